//! Negative binomial, with mean `mu` and variance mu + mu²/size.

use super::poisson::Poisson;
use super::prelude::*;
use crate::numeric::incomplete::beta_tails;
use crate::numeric::special::ln_beta_kernel;

pub(super) struct NegativeBinomial;

/// R calls the size `theta` in a regression. This gives the name of such a parameter, or of one of its coefficients, as it is here.
pub(crate) fn theta_as_size(name: &str) -> Option<String> {
    let rest = name.strip_prefix("theta").filter(|rest| !rest.starts_with(char::is_alphabetic))?;
    Some(format!("size{rest}"))
}

impl Density<2> for NegativeBinomial {
    const PARAMETERS: [(&'static str, Domain); 2] = [("size", Domain::Positive), ("mu", Domain::Positive)];
    const SUPPORT: Support = Support::Count;
    const MAIN: usize = 1;

    /// P(X = x) = pˢⁱᶻᵉ (1 − p)ˣ / (x B(size, x)) for x > 0, with p = size/(size + mu).
    fn kernel<T: Real>(x: T, [size, mu]: [T; 2]) -> T {
        let x = held(x);
        let positive = || ln_beta_kernel(size, x, size / (size + mu), mu / (size + mu)) - x.ln();
        if_below(x, 0.5, || -size * (mu / size).ln_1p(), positive)
    }

    fn tails<T: Real>(x: T, [size, mu]: [T; 2]) -> Tails<T> {
        beta_tails(size, x + 1.0, size / (size + mu), mu / (size + mu))
    }

    fn mean<T: Real>([_, mu]: [T; 2]) -> Option<T> {
        Some(mu)
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let mean = sketch.mean().max(1e-9);
        vec![[mean * mean / (sketch.sd().powi(2) - mean).max(0.02 * mean), mean]]
    }

    fn draw([size, mu]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Poisson::draw([draw(rand_distr::Gamma::new(size, mu / size), generator)], generator)
    }

    fn limit([size, mu]: [f64; 2]) -> Option<Cause> {
        (size > 1e4 * mu.max(1.0))
            .then(|| Cause::other_family("size", "the counts vary no more than their mean", "poisson"))
    }
}
