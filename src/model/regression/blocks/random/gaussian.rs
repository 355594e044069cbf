//! The linear mixed model, whose marginal likelihood is exact and needs only cross-products.
//!
//! Λ is relative to the residual sd σ. With V = ZΛΛᵀZᵀ + W⁻¹, all that depends on Λ is ln det H and Q = [X y]ᵀV⁻¹[X y].

use std::f64::consts::TAU;

use crate::numeric::{Evaluation, Matrix, Vector};

/// Those of all the rows.
#[derive(Clone)]
pub(super) struct Totals {
    /// [X y]ᵀW[X y].
    plain_products: Matrix,
    /// What any penalty adds to that, as rows of its own. It is relative to σ², as Λ is.
    penalty: Matrix,
    /// y is less its prediction by these coefficients, so that its squares keep their digits.
    origin: Vector,
    /// What multiplies ln σ: the observations, less the coefficients in REML.
    df: f64,
    constant: f64,
    is_restricted: bool,
}

/// What depends on Λ alone, with its derivatives in each entry.
pub(super) struct Reduced {
    /// The part of the loss that has no coefficient and no σ in it.
    value: f64,
    slopes: Vec<f64>,
    pub form: Matrix,
    pub form_slopes: Vec<Matrix>,
    /// Of the block of Q for X.
    pub inverse: Matrix,
}

impl Totals {
    /// From the `sums` of [`Products::new`](super::products::Products::new), with its `origin`. In REML, `log_scale` is ln det of
    /// the map from the working coefficients to the user's. So many `flat_effects` are integrated out in any case.
    pub fn new(sums: &[f64], origin: &[f64], log_scale: Option<f64>, flat_effects: usize) -> Self {
        let size = origin.len() - 1;
        let df = sums[0] - flat_effects as f64 - log_scale.map_or(0.0, |_| size as f64);
        Self {
            penalty: Matrix::zeros(size + 1, size + 1),
            plain_products: Matrix::from_column_slice(size + 1, size + 1, &sums[2..]),
            origin: Vector::from_column_slice(&origin[..size]),
            df,
            constant: sums[1] + 0.5 * df * TAU.ln() - log_scale.unwrap_or(0.0),
            is_restricted: log_scale.is_some(),
        }
    }

    /// That of the residuals without random effects.
    pub fn plain_variance(&self) -> f64 {
        self.plain_products[(self.origin.len(), self.origin.len())] / self.df
    }

    /// With the penalty ½|`root` × coefficients|²/σ². In REML, the coefficients that it holds back cost no observation.
    pub fn penalised(&self, root: &Matrix) -> Self {
        let mut rows = root.clone().insert_column(root.ncols(), 0.0);
        rows.set_column(root.ncols(), &-(root * &self.origin));
        let df = self.df + if self.is_restricted { root.nrows() as f64 } else { 0.0 };
        Self { penalty: rows.tr_mul(&rows), df, ..self.clone() }
    }

    /// Half the sum of squares without the penalty, with its derivatives in the coefficients alone.
    pub fn squares(&self, reduced: &Reduced, coefficients: &[f64]) -> Evaluation {
        let size = self.origin.len();
        let combination = self.combination(coefficients);
        let form = &reduced.form - &self.penalty;
        let weighted = &form * &combination;
        let mut squares = Evaluation::zeros(coefficients.len(), crate::numeric::Order::Hessian);
        squares.gradient.rows_mut(0, size).copy_from(&-weighted.rows(0, size));
        squares.hessian.view_mut((0, 0), (size, size)).copy_from(&form.view((0, 0), (size, size)));
        squares.with_value(0.5 * combination.dot(&weighted))
    }

    /// From the sum of the chunks' reductions.
    pub fn reduced(&self, reduction: &[f64]) -> Option<Reduced> {
        let size = self.origin.len();
        let pair = |sums_of_one: &[f64]| {
            (sums_of_one[0], Matrix::from_column_slice(size + 1, size + 1, &sums_of_one[1..]).symmetric_part())
        };
        let (mut slopes, mut form_slopes): (Vec<f64>, Vec<Matrix>) =
            reduction.chunks(1 + self.plain_products.len()).map(pair).unzip();
        let mut value = slopes.remove(0);
        let form = &self.plain_products + &self.penalty + form_slopes.remove(0);
        let root = form.view((0, 0), (size, size)).into_owned().cholesky()?;
        let inverse = root.inverse();
        if self.is_restricted {
            value += 0.5 * root.ln_determinant();
            slopes
                .iter_mut()
                .zip(&form_slopes)
                .for_each(|(slope, form_slope)| *slope += 0.5 * inverse.dot(&form_slope.view((0, 0), (size, size))));
        }
        Some(Reduced { value, slopes, form, form_slopes, inverse })
    }

    /// What multiplies the columns of [X y] in the residuals.
    pub fn combination(&self, coefficients: &[f64]) -> Vector {
        Vector::from_fn(self.origin.len() + 1, |k, _| self.origin.get(k).map_or(1.0, |origin| origin - coefficients[k]))
    }

    /// The best coefficients and ln σ for this Λ.
    pub fn profiled(&self, reduced: &Reduced) -> Vec<f64> {
        let size = self.origin.len();
        let mut coefficients =
            Vec::from((&self.origin + &reduced.inverse * reduced.form.view((0, size), (size, 1)).column(0)).data);
        let combination = self.combination(&coefficients);
        coefficients.push(0.5 * (combination.dot(&(&reduced.form * &combination)) / self.df).ln());
        coefficients
    }

    /// The loss, with its gradient in the coefficients, ln σ and Λ if `reduced` has slopes.
    pub fn loss(&self, reduced: &Reduced, coefficients: &[f64]) -> Evaluation {
        let size = self.origin.len();
        let combination = self.combination(coefficients);
        let ln_sigma = coefficients[size];
        let weighted = &reduced.form * &combination;
        let precision = (-2.0 * ln_sigma).exp();
        let squares = precision * combination.dot(&weighted);
        let pairs = reduced.slopes.iter().zip(&reduced.form_slopes);
        let by_factor = pairs.map(|(slope, form)| slope + 0.5 * precision * combination.dot(&(form * &combination)));
        let gradient =
            weighted.iter().take(size).map(|slope| -precision * slope).chain([self.df - squares]).chain(by_factor);
        let gradient = if reduced.slopes.is_empty() { Vec::new() } else { gradient.collect() };
        Evaluation::of_sums(gradient).with_value(self.constant + reduced.value + self.df * ln_sigma + 0.5 * squares)
    }
}
