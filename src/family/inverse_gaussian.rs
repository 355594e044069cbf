//! Inverse Gaussian: f(x) = √(shape/(2π x³)) exp(−shape (x − mean)²/(2 mean² x)).

use super::prelude::*;
use super::summary::{with_log_gap, with_spread};
use crate::numeric::special::{HALF_LN_TAU, ln_complement, log_gap_between, polynomial};

pub(super) struct InverseGaussian;

impl Density<2> for InverseGaussian {
    const PARAMETERS: [(&'static str, Domain); 2] = [("mean", Domain::Positive), ("shape", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn normaliser<T: Real>([_, shape]: [T; 2]) -> T {
        shape.ln() * 0.5 - HALF_LN_TAU
    }

    fn kernel<T: Real>(x: T, [mean, shape]: [T; 2]) -> T {
        let excess = (mean - x) / mean;
        shape / (x * -2.0) * excess * excess - x.ln() * 1.5
    }

    /// P(X ≤ x) = Φ(a) + exp(2 shape/mean) Φ(−b), where a and b are √(shape/x) (x/mean ∓ 1).
    fn tails<T: Real>(x: T, [mean, shape]: [T; 2]) -> Tails<T> {
        let root = (shape / x).sqrt();
        let main = Tails::normal(root * (x - mean) / mean);
        let extra = shape / mean * 2.0 + (-root * (x + mean) / mean).ln_pnorm();
        if !falls_to(main.upper - extra, 1e-3) {
            let lower = || Tails::from_lower(main.lower + (extra - main.lower).softplus());
            let upper = || Tails::from_upper(main.upper + ln_complement(extra - main.upper));
            Tails::if_below(x - mean, 0.0, lower, upper)
        } else {
            // The two terms nearly cancel. With Mills' ratio M they are φ(a) ∫ (1 − t M(t)) dt from a to b.
            let (middle, a) = (root * x / mean, root * (x - mean) / mean);
            let [left, right] = [-1.0, 1.0].map(|side| {
                let t = middle + root * (side / 3f64.sqrt());
                if t.value() > 100.0 {
                    polynomial((t * t).recip(), &[0.0, 1.0, -3.0, 15.0, -105.0])
                } else {
                    -t * ((-t).ln_pnorm() + t * t * 0.5 + HALF_LN_TAU).exp() + 1.0
                }
            });
            Tails::from_upper(a * a * -0.5 - HALF_LN_TAU + (root * (left + right)).ln())
        }
    }

    fn mean<T: Real>([mean, _]: [T; 2]) -> Option<T> {
        Some(mean)
    }

    fn information([mean, shape]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[shape / mean / (mean * mean), 0.0], [0.0, 0.5 / (shape * shape)]])
    }

    fn draw([mean, shape]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Some(mean * draw(rand_distr::InverseGaussian::new(1.0, shape / mean), generator))
    }
}

#[inline(always)]
fn square_over_value(x: f64, mean: f64) -> f64 {
    ((x - mean) / mean).powi(2) / x
}

impl Sufficient for InverseGaussian {
    fn divergences(&self, x: f64, mean: f64) -> [f64; 2] {
        [square_over_value(x, mean), log_gap_between(x, mean)]
    }

    fn summarise_directly(&self, values: &[f64]) -> Option<Summary> {
        Some(with_spread(values, with_log_gap(values)?, square_over_value))
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        let variables = Jet::variables(parameters);
        Self::normaliser(variables) + Self::kernel(Jet::constant(summary.mean), variables)
            - variables[1] * (0.5 * summary.spreads[0])
            + 1.5 * summary.spreads[1]
    }

    fn start(&self, summary: &Summary) -> [f64; 2] {
        [summary.mean, 1.0 / summary.spread_or(0, 1.0 / summary.mean)]
    }
}
