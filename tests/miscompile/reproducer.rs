//! A wrong Hessian from LLVM 22's SLP vectoriser, which is why `src/numeric/jet.rs` never inlines its operations.
//!
//! With Rust 1.95 on x86-64, `rustc --edition 2024 -O -C codegen-units=1 reproducer.rs` gives a program that prints two
//! different numbers, and with `-C no-vectorize-slp` two equal ones. Once they are equal without it, that rule can go.

use std::array::from_fn;
use std::hint::black_box;

#[derive(Clone, Copy)]
struct Jet {
    value: f64,
    gradient: [f64; 2],
    hessian: [[f64; 2]; 2],
}

impl Jet {
    #[inline(always)]
    fn variable(values: &[f64], index: usize) -> Self {
        Self { value: values[index], gradient: from_fn(|i| f64::from(i == index)), hessian: [[0.0; 2]; 2] }
    }

    #[inline(always)]
    fn combined(self, b: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            value: operation(self.value, b.value),
            gradient: from_fn(|i| operation(self.gradient[i], b.gradient[i])),
            hessian: from_fn(|i| from_fn(|j| operation(self.hessian[i][j], b.hessian[i][j]))),
        }
    }

    #[inline(always)]
    fn square(self) -> Self {
        let (value, slope) = (self.value, self.gradient);
        let cross = |i: usize, j: usize| slope[i] * slope[j] + slope[j] * slope[i];
        Self {
            value: value * value,
            gradient: from_fn(|i| slope[i] * value + value * slope[i]),
            hessian: from_fn(|i| from_fn(|j| self.hessian[i][j] * value + value * self.hessian[i][j] + cross(i, j))),
        }
    }

    #[inline(always)]
    fn over(self, b: Self) -> Self {
        let (value, inverse) = (self.value / b.value, 1.0 / b.value);
        let gradient: [f64; 2] = from_fn(|i| (self.gradient[i] - value * b.gradient[i]) * inverse);
        let cross = |i: usize, j: usize| gradient[i] * b.gradient[j] + gradient[j] * b.gradient[i];
        let hessian = from_fn(|i| from_fn(|j| (self.hessian[i][j] - value * b.hessian[i][j] - cross(i, j)) * inverse));
        Self { value, gradient, hessian }
    }

    #[inline(always)]
    fn ln(self) -> Self {
        let relative = self.combined(self, |x, _| x / self.value);
        let slope = relative.gradient;
        let hessian = from_fn(|i| from_fn(|j| relative.hessian[i][j] - slope[i] * slope[j]));
        Self { value: self.value.ln(), gradient: slope, hessian }
    }

    #[inline(always)]
    fn ln_1p(self) -> Self {
        let (x, slope) = (self.value, self.gradient);
        if x > 1.0 {
            return Self { value: x + 1.0, ..self }.ln();
        }
        let (first, second) = (1.0 / (1.0 + x), -1.0 / ((1.0 + x) * (1.0 + x)));
        let hessian = from_fn(|i| from_fn(|j| first * self.hessian[i][j] + second * slope[i] * slope[j]));
        Self { value: x.ln_1p(), gradient: from_fn(|i| first * slope[i]), hessian }
    }
}

/// The Cauchy log density, but for a constant.
#[inline(never)]
fn cauchy(x: f64, parameters: &[f64]) -> Jet {
    let (location, scale) = (Jet::variable(parameters, 0), Jet::variable(parameters, 1));
    let kernel = Jet { value: location.value - x, ..location }.over(scale).square().ln_1p();
    kernel.combined(kernel, |x, _| x * -1.0).combined(scale.combined(scale, |x, _| x * 3.0).ln(), |a, b| a - b)
}

fn main() {
    let (scale, gap): (f64, f64) = (1.7, 1.0);
    let exact = -1.0 / scale.powi(2) - 2.0 * (gap * gap - scale * scale) / (gap * gap + scale * scale).powi(2);
    println!("{:.12} {exact:.12}", cauchy(black_box(2.3), black_box(&[1.3, scale])).hessian[1][1]);
}
