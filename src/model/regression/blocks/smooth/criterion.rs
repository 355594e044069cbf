//! Minus the log marginal likelihood of the smoothing parameters, for a loss that is quadratic in the coefficients.
//!
//! With the penalty S = Σ λ Sⱼ and the information H, it is P/φ + ½ ln det(H + S) − ½ ln det S, where P is the least
//! penalised loss. Its variables are ρ = ln λ.

use crate::numeric::cholesky::{DenseFactor, dense_factor, dense_inverse};
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::map;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::{self, Bounds, Objective, Settings};

/// How the least penalised loss enters.
#[derive(Clone, Copy)]
pub(super) enum Noise {
    /// It is divided by this dispersion.
    Known(f64),
    /// The dispersion is twice the loss over `df`. A loss below `floor` is rounding.
    Profiled { df: f64, floor: f64 },
}

/// The loss is that of the penalised coefficients, with the others at their best.
pub(super) struct Criterion<'a> {
    /// A column for each smoothing parameter, with the diagonal of its penalty.
    pub penalties: &'a Matrix,
    pub bounds: &'a Bounds,
    pub centre: Vector,
    /// At the centre.
    pub loss: Evaluation,
    pub scale: Noise,
    /// The slope of ½ ln det(H + S) in the coefficients, which a loss that is not quadratic has.
    pub tilt: Vector,
}

/// The penalised optimum at some smoothing parameters.
pub(super) struct Shrunk {
    pub coefficients: Vector,
    pub least: f64,
    /// A column for each λSⱼ.
    weights: Matrix,
    factor: DenseFactor,
}

impl Shrunk {
    /// The derivatives of the coefficients in each ρ.
    pub fn slopes(&self) -> Matrix {
        -self.factor.solve(&self.weighted(&self.coefficients))
    }

    fn weighted(&self, vector: &Vector) -> Matrix {
        Matrix::from_fn(self.weights.nrows(), self.weights.ncols(), |i, j| self.weights[(i, j)] * vector[i])
    }

    /// H + S.
    pub fn information(&self) -> Matrix {
        self.factor.l() * self.factor.l().transpose()
    }
}

impl Criterion<'_> {
    pub fn shrunk(&self, rho: &Vector) -> Option<Shrunk> {
        let weights = self.penalties * Matrix::from_diagonal(&rho.map(f64::exp));
        let diagonal = weights.column_sum();
        let Evaluation { value, gradient, hessian } = &self.loss;
        let factor = dense_factor(hessian + Matrix::from_diagonal(&diagonal))?;
        let coefficients = factor.solve(&(hessian * &self.centre - gradient));
        let step = &coefficients - &self.centre;
        let penalty = 0.5 * coefficients.dot(&coefficients.component_mul(&diagonal));
        let least = value + step.dot(&(gradient + hessian * &step * 0.5)) + penalty;
        Some(Shrunk { coefficients, least, weights, factor })
    }

    pub fn dispersion(&self, least: f64) -> f64 {
        match self.scale {
            Noise::Known(dispersion) => dispersion,
            Noise::Profiled { df, floor } => 2.0 * (least.max(0.0) + floor) / df,
        }
    }

    fn at(&self, rho: &Vector, order: Order) -> Option<Evaluation> {
        let shrunk = self.shrunk(rho)?;
        let Shrunk { coefficients, least, weights, factor } = &shrunk;
        let diagonal = weights.column_sum();
        let dispersion = self.dispersion(*least);
        let (fit, bend) = match self.scale {
            Noise::Known(_) => ((least - self.loss.value) / dispersion, 0.0),
            Noise::Profiled { df, .. } => {
                (0.5 * df * (dispersion / self.dispersion(self.loss.value)).ln(), -2.0 / (df * dispersion * dispersion))
            }
        };
        let ratios = factor.l_dirty().diagonal().component_div(&diagonal.map(f64::sqrt));
        let value = fit + ratios.map(f64::ln).sum() + self.tilt.dot(&(coefficients - &self.centre));
        if !order.has_gradient() {
            return Some(Evaluation::of_value(value));
        }
        let inverse = dense_inverse(factor);
        let pulls = shrunk.weighted(coefficients);
        let slopes = shrunk.slopes();
        let by_least = pulls.tr_mul(coefficients) * 0.5;
        let shares = shrunk.weighted(&diagonal.map(f64::recip));
        let by_determinants = (weights.tr_mul(&inverse.diagonal()) - shares.row_sum_tr()) * 0.5;
        let gradient = &by_least / dispersion + by_determinants + slopes.tr_mul(&self.tilt);
        let tilted = shrunk.weighted(&(&inverse * &self.tilt)).tr_mul(&slopes);
        let hessian = Matrix::from_diagonal(&gradient)
            + pulls.tr_mul(&slopes) / dispersion
            + &by_least * by_least.transpose() * bend
            + (shares.tr_mul(&shares) - weights.tr_mul(&(inverse.component_mul(&inverse) * weights))) * 0.5
            - (tilted.transpose() + tilted);
        Some(Evaluation { value, gradient, hessian })
    }

    pub fn value(&self, rho: &Vector) -> f64 {
        self.at(rho, Order::Value).map_or(f64::INFINITY, |there| there.value)
    }

    /// The minimum that is downhill from `start`.
    pub fn minimum_near(&self, start: Vector) -> Vector {
        /// Of ρ, in its standard errors. The curves then move by less than this share of theirs.
        const TOLERANCE: f64 = 1e-6;
        optimize::minimize(
            self,
            start,
            &Settings { tolerance: Some(TOLERANCE), is_tentative: true, ..Settings::default() },
        )
        .point
    }

    /// `best`, unless moving one parameter across its whole range shows a lower minimum. A straight line and a curve can
    /// each be a peak of the likelihood.
    pub fn lowest_minimum(&self, mut best: Vector) -> Vector {
        /// Two minima are seldom nearer in ρ than twice this.
        const SPACING: f64 = 2.0;
        const MIN_GAIN: f64 = 1e-3;
        for index in 0..best.len() {
            let lower = self.bounds.lower[index];
            let upper = self.bounds.upper[index];
            let least = self.value(&best);
            let moved = |moved_to: f64| Vector::from_fn(best.len(), |i, _| if i == index { moved_to } else { best[i] });
            let along_line = crate::numeric::evenly_spaced(lower, upper, ((upper - lower) / SPACING) as usize + 2);
            let places: Vec<Vector> = along_line.map(moved).collect();
            let values = crate::numeric::parallel::map_if(self.centre.len() > 50, places.len(), |place| {
                self.value(&places[place])
            });
            let is_hollow = |&place: &usize| {
                let is_lowest = values[place.saturating_sub(1)..values.len().min(place + 2)]
                    .iter()
                    .all(|&other| other >= values[place]);
                is_lowest
                    && values[place] < least + 1.0
                    && (places[place][index] - best[index]).abs() > SPACING
                    && (values[place] - least).abs() > MIN_GAIN
            };
            let others = (0..places.len()).filter(is_hollow).map(|place| self.minimum_near(places[place].clone()));
            let lowest = others.min_by(|a, b| self.value(a).total_cmp(&self.value(b)));
            best = lowest.filter(|other| self.value(other) < least - MIN_GAIN).unwrap_or(best);
        }
        best
    }

    /// The mean over one ρ's posterior of the coefficients' second moments about `centre`. The prior is uniform in the sd of the
    /// curve's bends, e^(−ρ/2), so a straight line, which every large ρ gives, does not take all the weight.
    fn second_moments(&self, rho: &Vector, index: usize, centre: &Vector) -> Option<Matrix> {
        /// The posterior of ρ has an sd of about this or more, and its tail is left once it has fallen by the second number.
        const SPACING: f64 = 0.75;
        const MAX_FALL: f64 = 10.0;
        let least = self.value(rho);
        let mut sum = Matrix::zeros(centre.len(), centre.len());
        let mut total = 0.0;
        for (first, step) in [(0.0, -SPACING), (SPACING, SPACING)] {
            let mut moved = rho.clone();
            let mut greatest = 0f64;
            moved[index] += first;
            while if step < 0.0 {
                moved[index] >= self.bounds.lower[index]
            } else {
                moved[index] <= self.bounds.upper[index]
            } {
                let log_weight = least - self.value(&moved) - 0.5 * (moved[index] - rho[index]);
                greatest = greatest.max(log_weight);
                let Some(shrunk) = (log_weight > greatest - MAX_FALL).then(|| self.shrunk(&moved)).flatten() else {
                    break;
                };
                let weight = log_weight.exp();
                let change = &shrunk.coefficients - centre;
                sum += dense_inverse(&shrunk.factor) * (weight * self.dispersion(shrunk.least));
                sum.ger(weight, &change, &change, 1.0);
                total += weight;
                moved[index] += step;
            }
        }
        (total > 0.0).then(|| sum / total)
    }

    /// A root of what the uncertainty of the smoothness adds to the coefficients' covariance. An expansion in ρ would miss most of
    /// it, since the curve that is smoothed too far is a straight line, which no longer moves with ρ.
    pub fn uncertain_root(&self, rho: &Vector) -> Option<Matrix> {
        let shrunk = self.shrunk(rho)?;
        let root = shrunk.factor.l();
        let dispersion = self.dispersion(shrunk.least);
        let mut excess = Matrix::zeros(root.nrows(), root.nrows());
        for moments in
            map(rho.len(), |index| self.second_moments(rho, index, &shrunk.coefficients)).into_iter().flatten()
        {
            excess += moments;
            excess -= dense_inverse(&shrunk.factor) * dispersion;
        }
        // Where the covariance is the identity, the positive part depends on no units.
        let Spectrum { values, mut directions, .. } = Spectrum::plain(&(root.tr_mul(&excess) * &root));
        directions.column_iter_mut().zip(&values).for_each(|(mut column, value)| column *= value.max(0.0).sqrt());
        root.tr_solve_lower_triangular(&directions.columns_range(values.partition_point(|&value| value <= 0.0)..))
    }

    /// The degrees of freedom that the uncertainty of ρ adds, to first order (Wood, Pya and Säfken, 2016).
    pub fn uncertain_df(&self, rho: &Vector) -> Option<f64> {
        /// Where the likelihood is flatter than this in ρ, the curve no longer moves with it.
        const MIN_CURVATURE: f64 = 0.01;
        let shrunk = self.shrunk(rho)?;
        let spectrum = Spectrum::plain(&self.at(rho, Order::Hessian)?.hessian);
        let moves = shrunk.slopes() * &spectrum.directions;
        let each = moves
            .column_iter()
            .zip(&spectrum.values)
            .map(|(direction, value)| direction.dot(&(&self.loss.hessian * direction)) / value.max(MIN_CURVATURE));
        Some(each.sum::<f64>() / self.dispersion(shrunk.least))
    }
}

impl Objective for Criterion<'_> {
    fn evaluate(&self, rho: &Vector, order: Order) -> Evaluation {
        crate::supervision::checkpoint();
        self.at(rho, order).unwrap_or_else(|| Evaluation::of_value(f64::NAN))
    }

    fn unit(&self, _: f64) -> Option<f64> {
        Some(1.0)
    }

    fn bounds(&self) -> Option<&Bounds> {
        Some(self.bounds)
    }

    /// A first step changes no λ by more than a factor of about 150.
    fn cautious_step(&self, direction: &Vector) -> f64 {
        5.0 / direction.amax()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_differences() {
        let root = Matrix::from_fn(7, 4, |i, j| ((i * 4 + j) as f64).powi(2).sin());
        let penalties = Matrix::from_row_slice(4, 2, &[1.0, 0.0, 2.0, 0.5, 0.0, 3.0, 0.3, 1.0]);
        let some = |seed: f64| Vector::from_fn(4, |i, _| (seed * (i + 1) as f64).cos());
        let bounds = Bounds { lower: Vector::zeros(2), upper: Vector::zeros(2) };
        for scale in [Noise::Known(2.0), Noise::Profiled { df: 9.0, floor: 0.0 }] {
            let loss = Evaluation { value: 20.0, gradient: some(1.0), hessian: root.tr_mul(&root) };
            let criterion =
                Criterion { penalties: &penalties, bounds: &bounds, centre: some(2.0), loss, scale, tilt: some(3.0) };
            let at =
                |shift: Vector| criterion.at(&(Vector::from_vec(vec![0.3, -0.4]) + shift), Order::Hessian).unwrap();
            for index in 0..2 {
                let [below, here, above] =
                    [-1e-5, 0.0, 1e-5].map(|step| at(Vector::from_fn(2, |i, _| step * f64::from(i == index))));
                assert!(((above.value - below.value) / 2e-5 - here.gradient[index]).abs() < 1e-7);
                assert!(((above.gradient - below.gradient) / 2e-5 - here.hessian.column(index)).amax() < 1e-7);
            }
        }
    }
}
