//! The number type that log densities are written in.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::special;

pub(super) mod sealed {
    use crate::numeric::tape::Symbol;

    pub trait Sealed: Sized {
        /// Whether adding `self` would change neither the value nor any derivative of `sum`.
        fn is_negligible_beside(&self, sum: &Self) -> bool;

        #[inline(always)]
        fn as_symbol(&self) -> Option<Symbol> {
            None
        }

        fn of_symbol(_: Symbol) -> Option<Self> {
            None
        }
    }
}

/// A number that may carry exact first and second derivatives.
///
/// Write a log density once over `T: Real`, and the fitter runs it with `f64` for values and with a
/// dual number for the score and information. An `f64` goes on the right of an operator:
/// `x * 2.0`, and `-x + 1.0` for 1 − x.
pub trait Real:
    Copy
    + sealed::Sealed
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// A number that does not depend on the parameters.
    fn constant(value: f64) -> Self;

    /// The plain value, for comparisons.
    fn value(self) -> f64;

    /// Applies a function of your own, given its value and its first two derivatives at `self`.
    fn chain(self, value: f64, derivatives: impl FnOnce() -> (f64, f64)) -> Self;

    /// The natural logarithm.
    fn ln(self) -> Self;

    /// eˣ.
    fn exp(self) -> Self {
        let value = self.value().exp();
        self.chain(value, || (value, value))
    }

    /// eˣ − 1, accurate near 0.
    fn exp_m1(self) -> Self {
        let x = self.value();
        self.chain(x.exp_m1(), || (x.exp(), x.exp()))
    }

    /// ln(1 + x), accurate near 0.
    fn ln_1p(self) -> Self {
        let x = self.value();
        if x > 1.0 {
            return (self + 1.0).ln();
        }
        self.chain(x.ln_1p(), || (1.0 / (1.0 + x), -1.0 / ((1.0 + x) * (1.0 + x))))
    }

    /// ln(1 + eˣ), without overflow.
    fn softplus(self) -> Self {
        let x = self.value();
        let small = (-x.abs()).exp();
        self.chain(x.max(0.0) + small.ln_1p(), || {
            let share = 1.0 / (1.0 + small);
            (if x > 0.0 { share } else { small * share }, small * share * share)
        })
    }

    /// 1/x.
    fn recip(self) -> Self {
        Self::constant(1.0) / self
    }

    /// The square root.
    fn sqrt(self) -> Self {
        let root = self.value().sqrt();
        self.chain(root, || (0.5 / root, -0.25 / (root * self.value())))
    }

    /// An integer power.
    fn powi(self, exponent: i32) -> Self {
        self.powf(f64::from(exponent))
    }

    /// A constant power. For an exponent that is a parameter, write `(x.ln() * exponent).exp()`.
    fn powf(self, exponent: f64) -> Self {
        let x = self.value();
        let term = |factor: f64, power: f64| if factor == 0.0 { 0.0 } else { factor * x.powf(power) };
        self.chain(x.powf(exponent), || {
            (term(exponent, exponent - 1.0), term(exponent * (exponent - 1.0), exponent - 2.0))
        })
    }

    /// The absolute value.
    fn abs(self) -> Self {
        if self.value() < 0.0 { -self } else { self }
    }

    /// The sine.
    fn sin(self) -> Self {
        let (sine, cosine) = self.value().sin_cos();
        self.chain(sine, || (cosine, -sine))
    }

    /// The cosine.
    fn cos(self) -> Self {
        let (sine, cosine) = self.value().sin_cos();
        self.chain(cosine, || (-sine, -cosine))
    }

    /// The arc tangent.
    fn atan(self) -> Self {
        let x = self.value();
        let slope = 1.0 / (1.0 + x * x);
        self.chain(x.atan(), || (slope, -2.0 * x * slope * slope))
    }

    /// ln Γ(x).
    fn lgamma(self) -> Self {
        let x = self.value();
        self.chain(libm::lgamma(x), || (special::digamma(x), special::trigamma(x)))
    }

    /// The logarithm of the standard normal distribution function, accurate in both tails.
    fn ln_pnorm(self) -> Self {
        let z = self.value();
        self.chain(special::ln_normal_cdf(z), || special::ln_normal_cdf_derivatives(z))
    }
}

impl sealed::Sealed for f64 {
    fn is_negligible_beside(&self, sum: &Self) -> bool {
        self.abs() <= 0.25 * f64::EPSILON * sum.abs() || !sum.is_finite()
    }
}

impl Real for f64 {
    #[inline]
    fn constant(value: f64) -> Self {
        value
    }

    #[inline]
    fn value(self) -> f64 {
        self
    }

    #[inline]
    fn chain(self, value: f64, _: impl FnOnce() -> (f64, f64)) -> Self {
        value
    }

    #[inline]
    fn ln(self) -> Self {
        f64::ln(self)
    }
}
