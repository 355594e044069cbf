//! The operations of a compiled expression, on one number and on a tile of them.

use crate::numeric::kernels::{self, vectorised};
use crate::numeric::special;

/// Declares the operations of one arity with a scalar and a vectorised form from a single formula.
macro_rules! operations {
    ($name:ident, $tile:ident, ($($operand:ident),+) { $($(#[$meta:meta])* $variant:ident => $formula:expr,)+ }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(super) enum $name {
            $($(#[$meta])* $variant,)+
        }

        impl $name {
            #[inline(always)]
            pub fn apply(self, $($operand: f64),+) -> f64 {
                match self {
                    $(Self::$variant => $formula,)+
                }
            }
        }

        vectorised! {
            pub(super) fn $tile(operation: $name, results: &mut [f64], $($operand: &[f64]),+) {
                $(let $operand = &$operand[..results.len()];)+
                macro_rules! each_row {
                    ($chosen:expr) => {
                        for (row, result) in results.iter_mut().enumerate() {
                            *result = $chosen.apply($($operand[row]),+);
                        }
                    };
                }
                match operation {
                    $($name::$variant => each_row!($name::$variant),)+
                }
            }
        }
    };
}

/// 1 or 0, unless something compared is missing.
#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { f64::from(holds) }
}

operations!(Unary, apply_unary, (x) {
    Negate => -x,
    Not => truth(x == 0.0, x, x),
    IsMissing => f64::from(x.is_nan()),
    Exp => kernels::exp(x),
    ExpM1 => x.exp_m1(),
    Ln => kernels::ln(x),
    Ln1p => x.ln_1p(),
    Log2 => x.log2(),
    Log10 => x.log10(),
    Sqrt => x.sqrt(),
    Abs => x.abs(),
    Sign => if x == 0.0 { 0.0 } else { x.signum() },
    Floor => x.floor(),
    Ceiling => x.ceil(),
    Round => x.round_ties_even(),
    Sin => x.sin(),
    Cos => x.cos(),
    Tan => x.tan(),
    Asin => x.asin(),
    Acos => x.acos(),
    Atan => x.atan(),
    Sinh => x.sinh(),
    Cosh => x.cosh(),
    Tanh => x.tanh(),
    Lgamma => libm::lgamma(x),
    LgammaOfPositive => if x < 0.0 { f64::NAN } else { libm::lgamma(x) },
    /// 0 where a condition holds, and otherwise undefined.
    Guard => if x > 0.0 { 0.0 } else { f64::NAN },
    Gamma => libm::tgamma(x),
    Digamma => special::digamma(x),
    Trigamma => special::trigamma(x),
    Pnorm => special::normal_cdf(x),
    LnPnorm => special::ln_normal_cdf(x),
    Plogis => 1.0 / (1.0 + kernels::exp(-x)),
});

operations!(Binary, apply_binary, (a, b) {
    Add => a + b,
    Subtract => a - b,
    Multiply => a * b,
    /// A product in the chain rule, where an exact 0 wins over ∞: d/dh of (dose/k)^h at dose 0 is 0.
    Chain => if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b },
    Divide => a / b,
    Power => a.powf(b),
    Modulo => a - (a / b).floor() * b,
    Atan2 => a.atan2(b),
    Equal => truth(a == b, a, b),
    Less => truth(a < b, a, b),
    AtMost => truth(a <= b, a, b),
    And => if (a == 0.0) | (b == 0.0) { 0.0 } else { truth(true, a, b) },
    Or => if (a.abs() > 0.0) | (b.abs() > 0.0) { 1.0 } else { truth(false, a, b) },
});

operations!(Ternary, apply_ternary, (condition, yes, no) {
    Select => if condition.is_nan() { f64::NAN } else if condition == 0.0 { no } else { yes },
});
