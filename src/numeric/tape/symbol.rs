//! The number that records what is done with it.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Operation, Tape, special};
use crate::numeric::real::Real;
use crate::numeric::real::sealed::Sealed;

/// A place on this thread's tape.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symbol(pub(super) usize);

impl Symbol {
    pub(crate) const ZERO: Self = Self(0);

    pub(super) fn number(value: f64) -> Self {
        Tape::record(Operation::Constant((value + 0.0).to_bits()), &[])
    }

    pub(super) fn as_number(self) -> Option<f64> {
        if let Operation::Constant(bits) = Tape::node(self).operation { Some(f64::from_bits(bits)) } else { None }
    }

    pub(crate) fn held(self) -> Self {
        if self.as_number().is_some() { self } else { Tape::record(Operation::Held, &[self]) }
    }

    /// Itself less its value.
    pub(super) fn change(self) -> Self {
        Tape::record(Operation::Change, &[self])
    }

    /// With its derivatives, and a value that is worked out another way.
    fn with_value(self, value: Self) -> Self {
        self.change() + value.held()
    }

    pub(super) fn chained(self, [value, first, second]: [Self; 3]) -> Self {
        Tape::record(Operation::Chain, &[self, value, first, second])
    }

    pub(crate) fn floor(self) -> Self {
        Tape::record(Operation::Floor, &[self])
    }

    /// Σ coefficients[k] xᵏ.
    pub(crate) fn polynomial(self, coefficients: &[f64]) -> Self {
        Tape::record(Operation::Polynomial(Tape::table(coefficients.into())), &[self])
    }

    /// `below` where it is below `bound`, and `otherwise` where it is not.
    pub(crate) fn select(self, bound: Self, below: Self, otherwise: Self) -> Self {
        match self.as_number().zip(bound.as_number()) {
            _ if below == otherwise => below,
            Some((value, bound)) if value < bound => below,
            Some((value, bound)) if value >= bound => otherwise,
            _ => Tape::record(Operation::Select, &[self, bound, below, otherwise]),
        }
    }

    /// Records both sides. What either requires is required only of the rows that take it.
    pub(crate) fn branch<const K: usize>(
        self,
        bound: f64,
        below: impl FnOnce() -> [Self; K],
        otherwise: impl FnOnce() -> [Self; K],
    ) -> [Self; K] {
        let (bound, before) = (Self::number(bound), Tape::replace_guard(Self::ZERO));
        let (below, below_guard) = (below(), Tape::replace_guard(Self::ZERO));
        let (otherwise, other_guard) = (otherwise(), Tape::replace_guard(Self::ZERO));
        Tape::replace_guard(before + self.select(bound, below_guard, other_guard));
        std::array::from_fn(|k| self.select(bound, below[k], otherwise[k]))
    }

    /// Leaves the rows in which it is not above `bound` to dual numbers.
    pub(crate) fn require_above(self, bound: f64) {
        let before = Tape::replace_guard(Self::ZERO);
        Tape::replace_guard(Self::number(bound).select(self, before, Self::number(f64::NAN)));
    }

    /// Leaves every row that comes here to dual numbers.
    pub(crate) fn unserved() -> Self {
        let nothing = Self::number(f64::NAN);
        Tape::replace_guard(nothing);
        nothing
    }

    /// Most derivatives are 0 or 1, and cost nothing.
    pub(super) fn binary(operation: Operation, a: Self, b: Self) -> Self {
        use Operation::{Add, Divide, Multiply, Subtract};
        match (operation, a.as_number(), b.as_number()) {
            (_, Some(known), _) if known.is_nan() => a,
            (_, _, Some(known)) if known.is_nan() => b,
            (Multiply | Divide, Some(0.0), _) | (Multiply, _, Some(0.0)) => Self::ZERO,
            (Add, Some(a), Some(b)) => Self::number(a + b),
            (Subtract, Some(a), Some(b)) => Self::number(a - b),
            (Multiply, Some(a), Some(b)) => Self::number(a * b),
            (Divide, Some(a), Some(b)) => Self::number(a / b),
            (Add | Subtract, _, Some(0.0)) | (Multiply | Divide, _, Some(1.0)) => a,
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) => b,
            (Add | Multiply, ..) => Tape::record(operation, &[a.min(b), a.max(b)]),
            _ => Tape::record(operation, &[a, b]),
        }
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $operation:ident) => {
        impl $name for Symbol {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                Self::binary(Operation::$operation, self, other)
            }
        }

        impl $name<f64> for Symbol {
            type Output = Self;

            fn $method(self, other: f64) -> Self {
                Self::binary(Operation::$operation, self, Self::number(other))
            }
        }
    };
}

operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);
operator!(Div, div, Divide);

impl Neg for Symbol {
    type Output = Self;

    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl Sealed for Symbol {
    fn is_negligible_beside(&self, _: &Self) -> bool {
        Self::unserved();
        true
    }

    fn as_symbol(&self) -> Option<Symbol> {
        Some(*self)
    }

    fn of_symbol(symbol: Symbol) -> Option<Self> {
        Some(symbol)
    }
}

impl Real for Symbol {
    fn constant(value: f64) -> Self {
        Self::number(value)
    }

    fn value(self) -> f64 {
        self.as_number().or_else(|| Self::unserved().as_number()).unwrap_or(f64::NAN)
    }

    fn chain(self, value: f64, _: impl FnOnce() -> (f64, f64)) -> Self {
        if self.as_number().is_some() { Self::number(value) } else { Self::unserved() }
    }

    fn ln(self) -> Self {
        self.as_number().map_or_else(|| Tape::record(Operation::Ln, &[self]), |value| Self::number(value.ln()))
    }

    fn exp(self) -> Self {
        self.as_number().map_or_else(|| Tape::record(Operation::Exp, &[self]), |value| Self::number(value.exp()))
    }

    fn exp_m1(self) -> Self {
        let series = self * self.polynomial(&crate::numeric::special::INVERSE_FACTORIALS[1..16]);
        self.exp().with_value(self.abs().select(Self::number(0.5), series, self.exp() - 1.0))
    }

    /// The logarithm of the rounded sum, with what the rounding lost.
    fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        sum.ln().with_value(sum.ln() + (self - (sum - 1.0)) * sum.recip())
    }

    fn softplus(self) -> Self {
        let x = self.held();
        let small = (-x.abs()).exp();
        let share = (small + 1.0).recip();
        let value = x.select(Self::ZERO, Self::ZERO, x) + small.ln_1p();
        self.chained([value, x.select(Self::ZERO, small * share, share), small * share * share])
    }

    fn sqrt(self) -> Self {
        Tape::record(Operation::Sqrt, &[self])
    }

    fn powf(self, exponent: f64) -> Self {
        match exponent {
            2.0 => self * self,
            -0.5 => self.sqrt().recip(),
            _ => (self.ln() * exponent).exp(),
        }
    }

    fn abs(self) -> Self {
        self * self.select(Self::ZERO, Self::number(-1.0), Self::number(1.0))
    }

    fn atan(self) -> Self {
        special::atan(self)
    }

    fn lgamma(self) -> Self {
        special::lgamma(self)
    }

    fn ln_pnorm(self) -> Self {
        special::ln_pnorm(self)
    }
}
