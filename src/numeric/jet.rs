//! Second-order dual numbers: a value with its gradient and Hessian in `N` variables.
//!
//! These are ours rather than a crate's because [`Real`] is public and must not move with a
//! dependency's version, and because quotients and logarithms are arranged here not to overflow in
//! extreme units.
//!
//! The operations that mix entries must never be inlined. Inside a long formula, the SLP vectoriser
//! of LLVM 22 (Rust 1.95) confuses their lanes and silently gives a wrong Hessian. Kept apart, each is
//! one small function, which CI checks in an optimised build.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::real::Real;
use super::real::sealed::Sealed;
use super::{Evaluation, Matrix, Order, Vector};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Jet<const N: usize> {
    pub value: f64,
    pub gradient: [f64; N],
    pub hessian: [[f64; N]; N],
}

impl<const N: usize> Jet<N> {
    /// The first `N` of `values` as independent variables.
    #[inline]
    pub fn variables(values: &[f64]) -> [Self; N] {
        from_fn(|index| Self { gradient: from_fn(|i| f64::from(i == index)), ..Self::constant(values[index]) })
    }

    /// The same number in `M` variables; any new ones have zero derivatives.
    #[inline]
    pub fn resized<const M: usize>(self) -> Jet<M> {
        Jet {
            value: self.value,
            gradient: from_fn(|i| if i < N { self.gradient[i] } else { 0.0 }),
            hessian: from_fn(|i| from_fn(|j| if i < N && j < N { self.hessian[i][j] } else { 0.0 })),
        }
    }

    /// The chain rule, where this is a function of `inner`. An information has no term from their second derivatives.
    #[inline(never)]
    pub fn through<const M: usize>(&self, inner: &[Jet<M>; N], with_second: bool) -> Jet<M> {
        let mut result = Jet::<M>::constant(self.value);
        for (a, part) in inner.iter().enumerate() {
            let pulled: [f64; M] = from_fn(|j| (0..N).map(|b| self.hessian[a][b] * inner[b].gradient[j]).sum());
            let slope = if with_second { self.gradient[a] } else { 0.0 };
            for i in 0..M {
                result.gradient[i] += self.gradient[a] * part.gradient[i];
                for (j, pulled) in pulled.iter().enumerate() {
                    result.hessian[i][j] += part.gradient[i] * pulled + slope * part.hessian[i][j];
                }
            }
        }
        result
    }

    /// `factor` times it, in its first `size` variables.
    pub fn evaluation(&self, factor: f64, size: usize, order: Order) -> Evaluation {
        let (first, second) = (size * usize::from(order.has_gradient()), size * usize::from(order.has_hessian()));
        let hessian = Matrix::from_fn(second, second, |i, j| factor * self.hessian[i][j]);
        let gradient = Vector::from_fn(first, |i, _| factor * self.gradient[i]);
        Evaluation { value: factor * self.value, gradient, hessian }
    }

    /// For a log-likelihood: with the score's outer product as the information.
    pub fn with_outer_product(self) -> Self {
        Self { hessian: from_fn(|i| from_fn(|j| -self.gradient[i] * self.gradient[j])), ..self }
    }

    #[inline(never)]
    fn chained(&self, value: f64, (first, second): (f64, f64)) -> Self {
        let slope = self.gradient;
        Self {
            value,
            gradient: from_fn(|i| first * slope[i]),
            hessian: from_fn(|i| from_fn(|j| first * self.hessian[i][j] + second * slope[i] * slope[j])),
        }
    }

    #[inline(always)]
    fn combined(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            value: operation(self.value, other.value),
            gradient: from_fn(|i| operation(self.gradient[i], other.gradient[i])),
            hessian: from_fn(|i| from_fn(|j| operation(self.hessian[i][j], other.hessian[i][j]))),
        }
    }
}

impl<const N: usize> Sealed for Jet<N> {
    fn is_negligible_beside(&self, sum: &Self) -> bool {
        let all =
            |parts: &[f64], sums: &[f64]| parts.iter().zip(sums).all(|(part, sum)| part.is_negligible_beside(sum));
        self.value.is_negligible_beside(&sum.value)
            && all(&self.gradient, &sum.gradient)
            && all(self.hessian.as_flattened(), sum.hessian.as_flattened())
    }
}

impl<const N: usize> Real for Jet<N> {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        Self { value, gradient: [0.0; N], hessian: [[0.0; N]; N] }
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn chain(self, value: f64, derivatives: impl FnOnce() -> (f64, f64)) -> Self {
        self.chained(value, derivatives())
    }

    #[inline(never)]
    fn ln(self) -> Self {
        let relative = self / self.value;
        let slope = relative.gradient;
        Self {
            value: self.value.ln(),
            gradient: slope,
            hessian: from_fn(|i| from_fn(|j| relative.hessian[i][j] - slope[i] * slope[j])),
        }
    }
}

impl<const N: usize> Mul for Jet<N> {
    type Output = Self;

    #[inline(never)]
    #[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule adds")]
    fn mul(self, other: Self) -> Self {
        let (a, b) = (self, other);
        let cross = |i: usize, j: usize| a.gradient[i] * b.gradient[j] + a.gradient[j] * b.gradient[i];
        Self {
            value: a.value * b.value,
            gradient: from_fn(|i| a.gradient[i] * b.value + a.value * b.gradient[i]),
            hessian: from_fn(|i| from_fn(|j| a.hessian[i][j] * b.value + a.value * b.hessian[i][j] + cross(i, j))),
        }
    }
}

impl<const N: usize> Div for Jet<N> {
    type Output = Self;

    #[inline(never)]
    fn div(self, other: Self) -> Self {
        let (a, b) = (self, other);
        let (value, inverse) = (a.value / b.value, 1.0 / b.value);
        let gradient: [f64; N] = from_fn(|i| (a.gradient[i] - value * b.gradient[i]) * inverse);
        let cross = |i: usize, j: usize| gradient[i] * b.gradient[j] + gradient[j] * b.gradient[i];
        let hessian = from_fn(|i| from_fn(|j| (a.hessian[i][j] - value * b.hessian[i][j] - cross(i, j)) * inverse));
        Self { value, gradient, hessian }
    }
}

macro_rules! linear_operator {
    ($name:ident<$other:ty>, $method:ident, |$a:ident, $b:ident| $body:expr) => {
        impl<const N: usize> $name<$other> for Jet<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $other) -> Self {
                let $a = self;
                $body
            }
        }
    };
}

linear_operator!(Add<Jet<N>>, add, |a, b| a.combined(b, |x, y| x + y));
linear_operator!(Sub<Jet<N>>, sub, |a, b| a.combined(b, |x, y| x - y));
linear_operator!(Add<f64>, add, |a, b| Jet { value: a.value + b, ..a });
linear_operator!(Sub<f64>, sub, |a, b| Jet { value: a.value - b, ..a });
linear_operator!(Mul<f64>, mul, |a, b| a.combined(a, |x, _| x * b));
linear_operator!(Div<f64>, div, |a, b| a.combined(a, |x, _| x / b));

impl<const N: usize> Neg for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn derivatives_match_a_closed_form() {
        // f = x² y / eʸ + ln x
        let [x, y] = Jet::<2>::variables(&[3.0, 0.5]);
        let f = x * x * y / y.exp() + x.ln();
        let decay = (-0.5f64).exp();
        assert_close(f.gradient[0], 3.0 * decay + 1.0 / 3.0, 1e-15);
        assert_close(f.gradient[1], 4.5 * decay, 1e-15);
        assert_close(f.hessian[0][0], decay - 1.0 / 9.0, 1e-15);
        assert_close(f.hessian[0][1], 3.0 * decay, 1e-15);
        assert_close(f.hessian[1][1], -13.5 * decay, 1e-15);
    }

    #[test]
    fn the_logarithm_of_a_tiny_product_keeps_its_derivatives() {
        let [x] = Jet::<1>::variables(&[2.0]);
        assert_close((x * 1e-250).ln().hessian[0][0], -0.25, 1e-15);
    }
}
