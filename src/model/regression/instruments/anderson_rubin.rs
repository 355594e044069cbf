//! Anderson and Rubin's intervals for one endogenous column, which hold however weak the instruments are.
//!
//! A coefficient b is kept if the instruments have no effect on y − bx. An exogenous coefficient is kept if that holds for some b
//! together with its own value, at the same critical value (Guggenberger and others, 2012). The covariance is a quadratic in b.
//! Each b is the tangent of an angle, so that an open end is a point like any other.

use std::f64::consts::FRAC_PI_2;

use super::stages::{Role, Stages};
use super::strength::Spread;
use crate::inference::wald::Wald;
use crate::message::{list, number, printable};
use crate::numeric::roots::{refine, solve_increasing};
use crate::numeric::{Matrix, Vector, evenly_spaced, extent, finite};
use crate::options::Interval;
use crate::report::result::Fit;

/// With so many angles, the ends for an exogenous coefficient have about five digits.
const ANGLES: usize = 721;

pub(super) struct AndersonRubin<'a> {
    stages: &'a Stages,
    first_stage: Spread,
    /// Of the residuals at the estimate.
    errors: Spread,
    /// Twice the covariance between the coefficients of those two.
    cross: Matrix,
}

/// The test of one value of the endogenous coefficient.
struct Trial {
    /// All the rest is multiplied by this cosine.
    scale: f64,
    chi_square: f64,
    /// For each coefficient of the reduced form, its mean and variance given that the instruments have none.
    means: Vector,
    variances: Vector,
}

impl<'a> AndersonRubin<'a> {
    /// `further` is of the residuals less so many `unit`s of the endogenous column.
    pub fn new(stages: &'a Stages, first_stage: Spread, errors: Spread, (further, unit): (&Spread, f64)) -> Self {
        let cross = (&errors.covariance - &further.covariance) / unit + &first_stage.covariance * unit;
        Self { stages, first_stage, errors, cross }
    }

    /// At the estimate plus `unit` times the tangent of `angle`.
    fn trial(&self, angle: f64, unit: f64) -> Option<Trial> {
        let Self { first_stage, errors, cross, stages } = self;
        let scale = angle.cos();
        let step = unit * angle.sin();
        let coefficients = &errors.coefficients * scale - &first_stage.coefficients * step;
        let covariance =
            &errors.covariance * (scale * scale) - cross * (scale * step) + &first_stage.covariance * (step * step);
        let size = coefficients.len();
        let mut columns = covariance.clone().insert_column(size, 0.0);
        columns.set_column(size, &coefficients);
        let whitened = Spread::whitened(&covariance, &stages.excluded, &columns)?;
        let (shared, moments) = whitened.columns_range_pair(..size, size);
        let variances =
            Vector::from_fn(size, |place, _| covariance[(place, place)] - shared.column(place).norm_squared());
        Some(Trial {
            scale,
            chi_square: finite(moments.norm_squared())?,
            means: coefficients - shared.tr_mul(&moments),
            variances,
        })
    }

    fn p_value(&self, chi_square: f64) -> Option<f64> {
        Wald::of_chi_square(chi_square, self.stages.excluded.len(), self.first_stage.denominator)?.p_value
    }

    /// Gives every coefficient of the fit its interval and p-value. `name` is that of the endogenous one.
    pub fn set_intervals(&self, name: &str, fit: &mut Fit) -> Option<()> {
        let mut estimates = Vec::from_iter(fit.parameters.iter_mut().filter(|parameter| parameter.estimate.is_some()));
        let slope = self.stages.slopes[0];
        let unit = estimates[self.stages.endogenous_places()[0]].std_error?;
        let excess = |log: f64| self.p_value(log.exp()).map_or(f64::NAN, |p_value| 1.0 - fit.level - p_value);
        let critical = finite(solve_increasing(excess, 1.0, 1.0).exp())?;
        let angles = Vec::from_iter(evenly_spaced(-FRAC_PI_2, FRAC_PI_2, ANGLES));
        let trials = angles.iter().map(|&angle| self.trial(angle, unit)).collect::<Option<Vec<_>>>()?;
        let gaps =
            Vec::from_iter(angles.iter().zip(&trials).map(|(&angle, trial)| (angle, trial.chi_square - critical)));
        let crossing = |&[first, second]: &[(f64, f64); 2]| {
            let (below, above) = if first.1 < 0.0 { (first, second) } else { (second, first) };
            let gap = |angle: f64| self.trial(angle, unit).map_or(f64::NAN, |trial| trial.chi_square - critical);
            (below.1 < 0.0 && above.1 >= 0.0).then(|| slope + unit * refine(gap, below, above, 1e-12).tan())
        };
        let crossings = Vec::from_iter(gaps.array_windows().filter_map(crossing));
        let is_open = gaps[0].1 < 0.0;
        for (estimate, role) in estimates.iter_mut().zip(&self.stages.roles) {
            let (ends, chi_square) = match *role {
                Role::Endogenous(_) => {
                    (extent(crossings.iter().copied()), self.trial((-slope / unit).atan(), unit)?.chi_square)
                }
                Role::Exogenous(place) => {
                    let value = estimate.estimate?;
                    let ends = trials.iter().filter(|trial| trial.chi_square < critical).flat_map(|trial| {
                        let reach = (trial.variances[place] * (critical - trial.chi_square)).sqrt();
                        [-reach, reach].map(|reach| value + (trial.means[place] + reach) / trial.scale)
                    });
                    let at_zero = |trial: &Trial| {
                        trial.chi_square + (value * trial.scale + trial.means[place]).powi(2) / trial.variances[place]
                    };
                    (extent(ends), extent(trials.iter().map(at_zero)).0)
                }
            };
            if !is_open {
                (estimate.lower, estimate.upper) = (finite(ends.0), finite(ends.1));
            }
            estimate.p_value = Some(self.p_value(chi_square));
        }
        fit.interval = Interval::AndersonRubin;
        let rejected =
            crossings.as_chunks().0.iter().map(|&[from, to]| format!("from {} to {}", number(from), number(to)));
        let finding = match (is_open, crossings.is_empty()) {
            (true, true) => format!("the data reject no value of {name}, so every interval is open"),
            (true, false) => {
                format!("the data reject only the values of {name} {}, so every interval is open", list(rejected))
            }
            (false, true) => format!(
                "the data reject every value of {name}, which says that the instruments disagree; there are no intervals"
            ),
            (false, false) => return Some(()),
        };
        fit.warnings.push(printable(&finding));
        Some(())
    }
}
