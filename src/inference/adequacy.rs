//! Tests of residuals, each for one way in which a model can be wrong.

use std::f64::consts::LN_2;

use super::reference::two_sided_p;
use crate::message::{count, significant};
use crate::numeric::finite;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::special::normal_cdf;
use crate::report::result::Check;

/// With fewer rows the tests have no power, and their p-values are rough.
const MIN_ROWS: usize = 8;
const MIN_ROWS_FOR_TAILS: usize = 20;
/// With fewer rows for each parameter, residuals are too dependent to be tested as a sample.
const MIN_ROWS_PER_PARAMETER: usize = 4;

/// A quantity along which residuals should show no pattern, as its centred ranks, so that no far value dominates.
pub(crate) struct Ranks {
    name: String,
    ranks: Vec<f64>,
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// `values` less their mean and their projection on `along`, which is centred.
fn without(values: &[f64], along: Option<&[f64]>) -> Vec<f64> {
    let (centre, dot) = (mean(values), |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>());
    let slope = along.map_or(0.0, |along| dot(values, along) / dot(along, along));
    let rows = values.iter().enumerate();
    rows.map(|(row, value)| value - centre - along.map_or(0.0, |along| slope * along[row])).collect()
}

/// The p-value of the slope of `y` on `x`, both of which have lost their projections on `used` columns.
fn slope_p(x: &[f64], y: &[f64], used: f64) -> Option<f64> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (share, df) = (finite(dot(x, y).powi(2) / dot(x, x) / dot(y, y))?, x.len() as f64 - used - 1.0);
    if share >= 1.0 { Some(0.0) } else { two_sided_p((df * share / (1.0 - share)).sqrt(), Some(df)) }
}

impl Ranks {
    /// `None` if it is constant. Values that differ only by rounding are tied.
    pub fn new(name: impl Into<String>, values: &[f64]) -> Option<Self> {
        const TIE_SHARE: f64 = 1e-9;
        let (low, high) = crate::numeric::extent(values.iter().copied());
        let tie = TIE_SHARE * (high - low) + 8.0 * f64::EPSILON * high.abs().max(low.abs());
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
        let (mut ranks, mut below) = (vec![0.0; values.len()], 0);
        for tied in order.chunk_by(|&a, &b| values[b] - values[a] <= tie) {
            let rank = (2 * below + tied.len()) as f64 / values.len() as f64 - 1.0;
            tied.iter().for_each(|&row| ranks[row] = rank);
            below += tied.len();
        }
        ranks.iter().any(|&rank| rank != 0.0).then(|| Self { name: name.into(), ranks })
    }

    /// The squared ranks less what the ranks explain of them; `None` where there are only two values.
    fn bend(&self) -> Option<Vec<f64>> {
        let bend = without(&self.ranks.iter().map(|rank| rank * rank).collect::<Vec<_>>(), Some(&self.ranks));
        bend.iter().any(|value| value.abs() > 1e-9).then_some(bend)
    }
}

/// Residuals that are a standard normal sample if the model is right, or at least have mean 0 and one variance.
pub(crate) struct ResidualSample<'a> {
    residuals: &'a [f64],
    axes: Vec<Ranks>,
}

impl<'a> ResidualSample<'a> {
    /// `None` if there are too few for a model with so many `parameters`.
    pub fn new(residuals: &'a [f64], parameters: usize, axes: Vec<Ranks>) -> Option<Self> {
        let are_enough = residuals.len() >= MIN_ROWS.max(MIN_ROWS_PER_PARAMETER * parameters);
        (are_enough && residuals.iter().all(|residual| residual.is_finite())).then_some(Self { residuals, axes })
    }

    /// The axis with the least p-value, which is multiplied by their number. An axis that repeats another is left out.
    fn worst(&self, subject: &'static str, finding: &str, test: impl Fn(&Ranks) -> Option<f64>) -> Option<Check> {
        let mut tested: Vec<(f64, &Ranks)> = Vec::new();
        for axis in &self.axes {
            let is_same = |known: &Ranks| {
                [1.0, -1.0]
                    .iter()
                    .any(|side| known.ranks.iter().zip(&axis.ranks).all(|(a, b)| (a - side * b).abs() < 1e-9))
            };
            if !tested.iter().any(|known| is_same(known.1)) {
                tested.extend(test(axis).map(|p| (p, axis)));
            }
        }
        let (p, axis) = tested.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let finding = format!("{finding} {}", axis.name);
        Some(Check { subject, finding, p_value: (p * tested.len() as f64).min(1.0) })
    }

    pub fn curvature(&self) -> Option<Check> {
        let test = |axis: &Ranks| slope_p(&axis.bend()?, &without(self.residuals, Some(&axis.ranks)), 2.0);
        self.worst("curvature", "the residuals curve against", test)
    }

    /// The root of a normal's size is nearly symmetric, so its trend has a t test.
    pub fn spread(&self) -> Option<Check> {
        let sizes = without(&self.residuals.iter().map(|residual| residual.abs().sqrt()).collect::<Vec<_>>(), None);
        self.worst("uneven spread", "the spread changes with", |axis| slope_p(&axis.ranks, &sizes, 1.0))
    }

    /// The standardised moment of this power.
    fn moment(&self, power: i32) -> f64 {
        let centred = without(self.residuals, None);
        let raw = |power: i32| centred.iter().map(|value| value.powi(power)).sum::<f64>() / centred.len() as f64;
        raw(power) / raw(2).sqrt().powi(power)
    }

    /// By D'Agostino's (1970) transformation of the sample's skewness to a standard normal.
    pub fn skewness(&self) -> Option<Check> {
        let n = self.residuals.len() as f64;
        let standard = self.moment(3) * ((n + 1.0) * (n + 3.0) / (6.0 * (n - 2.0))).sqrt();
        let kurtosis =
            3.0 * (n * n + 27.0 * n - 70.0) * (n + 1.0) * (n + 3.0) / ((n - 2.0) * (n + 5.0) * (n + 7.0) * (n + 9.0));
        let w = (2.0 * (kurtosis - 1.0)).sqrt() - 1.0;
        let z = (standard * (0.5 * (w - 1.0)).sqrt()).asinh() / (0.5 * w.ln()).sqrt();
        let finding = format!("the residuals are skewed to the {}", if z > 0.0 { "right" } else { "left" });
        Some(Check { subject: "skewness", finding, p_value: two_sided_p(z, None)? })
    }

    /// By Anscombe and Glynn's (1983) transformation of the sample's kurtosis to a standard normal.
    pub fn tails(&self) -> Option<Check> {
        let n = Some(self.residuals.len()).filter(|&rows| rows >= MIN_ROWS_FOR_TAILS)? as f64;
        let variance = 24.0 * n * (n - 2.0) * (n - 3.0) / ((n + 1.0).powi(2) * (n + 3.0) * (n + 5.0));
        let standard = (self.moment(4) - 3.0 * (n - 1.0) / (n + 1.0)) / variance.sqrt();
        let skewness = 6.0 * (n * n - 5.0 * n + 2.0) / ((n + 7.0) * (n + 9.0))
            * (6.0 * (n + 3.0) * (n + 5.0) / (n * (n - 2.0) * (n - 3.0))).sqrt();
        let df = 6.0 + 8.0 / skewness * (2.0 / skewness + (1.0 + 4.0 / skewness.powi(2)).sqrt());
        let ratio = (1.0 - 2.0 / df) / (1.0 + standard * (2.0 / (df - 4.0)).sqrt()).max(f64::MIN_POSITIVE);
        let z = (1.0 - 2.0 / (9.0 * df) - ratio.cbrt()) * (4.5 * df).sqrt();
        let finding = format!("the tails are {} than the model's", if z > 0.0 { "heavier" } else { "lighter" });
        Some(Check { subject: "tails", finding, p_value: two_sided_p(z, None)? })
    }

    /// The largest residual, by Bonferroni's rule. With `df`, the residuals are those of least squares over their own
    /// standard errors, and the largest is measured by the others' spread.
    pub fn outlier(&self, df: Option<f64>, line: impl Fn(usize) -> u64) -> Option<Check> {
        let (row, size) =
            self.residuals.iter().map(|residual| residual.abs()).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let p = match df {
            Some(df) if size * size >= df => 0.0,
            Some(df) => two_sided_p(size * ((df - 1.0) / (df - size * size)).sqrt(), Some(df - 1.0))?,
            None => two_sided_p(size, None)?,
        };
        let finding = format!("the row on line {} is an outlier", line(row));
        Some(Check { subject: "outliers", finding, p_value: (p * self.residuals.len() as f64).min(1.0) })
    }

    /// All those that need only normal residuals.
    pub fn all(&self, df: Option<f64>, line: impl Fn(usize) -> u64) -> Vec<Check> {
        let checks = [self.curvature(), self.spread(), self.skewness(), self.tails(), self.outlier(df, line)];
        checks.into_iter().flatten().collect()
    }

    /// That their variance is 1, for a family that has no parameter to make it so.
    pub fn dispersion(&self, parameters: usize) -> Option<Check> {
        let df = (self.residuals.len() - parameters) as f64;
        let squares: f64 = self.residuals.iter().map(|residual| residual * residual).sum();
        // A residual's random part loses no degrees of freedom, so too large a sum is measured against all the rows.
        let above = gamma_tails(0.5 * self.residuals.len() as f64, 0.5 * squares).upper;
        let below = gamma_tails(0.5 * df, 0.5 * squares).lower;
        let finding =
            format!("the response varies {} than the family allows", if above < below { "more" } else { "less" });
        Some(Check { subject: "dispersion", finding, p_value: finite((LN_2 + above.min(below)).exp())?.min(1.0) })
    }
}

/// That the `residuals` of successive rows, which are these `pairs`, are not positively correlated. Fitting makes the correlation a
/// little negative, so the test errs towards finding none.
pub(crate) fn autocorrelation(residuals: &[f64], pairs: &[[usize; 2]], finding: String) -> Option<Check> {
    (pairs.len() >= MIN_ROWS).then_some(())?;
    let centred = without(residuals, None);
    let products = || pairs.iter().map(|&[earlier, later]| centred[earlier] * centred[later]);
    // The products' own squares give their variance, so that an uneven spread raises no alarm.
    let z = finite(products().sum::<f64>() / products().map(|product| product * product).sum::<f64>().sqrt())?;
    Some(Check { subject: "autocorrelation", finding, p_value: normal_cdf(-z) })
}

/// That as many rows are 0 as their chances of it add up to.
pub(crate) fn zeros(seen: usize, chances: &[f64]) -> Option<Check> {
    /// With a smaller variance the count is too far from normal, and says too little.
    const MIN_VARIANCE: f64 = 2.0;
    let (expected, variance) =
        (chances.iter().sum::<f64>(), chances.iter().map(|chance| chance * (1.0 - chance)).sum::<f64>());
    let p_value = match seen as f64 - expected {
        gap if variance >= MIN_VARIANCE => two_sided_p((gap.abs() - 0.5).max(0.0) / variance.sqrt(), None)?,
        // The number of rare zeros is nearly Poisson.
        gap if gap > 0.0 => gamma_tails(seen as f64, expected).lower.exp(),
        _ => 1.0,
    };
    let finding = format!("there are {}, where {} are expected", count(seen, "zero"), significant(expected, 3));
    Some(Check { subject: "zeros", finding, p_value: finite(p_value)? })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn the_tests_of_shape_agree_with_scipy() {
        // scipy.stats.skewtest and kurtosistest of the logarithms of 1 to 30.
        let values: Vec<f64> = (1..=30).map(|value| f64::from(value).ln()).collect();
        let sample = ResidualSample::new(&values, 1, Vec::new()).unwrap();
        assert_close(sample.skewness().unwrap().p_value, 0.0051152212954102385, 1e-9);
        assert_close(sample.tails().unwrap().p_value, 0.1208981744723797, 1e-9);
    }
}
