//! The linear mixed model, whose marginal likelihood is exact and needs only cross-products.
//!
//! Λ is relative to the residual sd σ. With V = ZΛΛᵀZᵀ + W⁻¹, all that depends on Λ is ln det H and Q = [X y]ᵀV⁻¹[X y].

use std::f64::consts::TAU;

use super::blocks::Factored;
use super::layout::Chunk;
use super::model::Joint;
use super::terms::RandomEffects;
use crate::numeric::parallel::{map, reduce};
use crate::numeric::{Evaluation, Matrix, Vector};

/// Those of one chunk.
struct Products {
    /// ZᵀWZ in each cell.
    curvatures: Vec<f64>,
    /// ZᵀW times each column of [X y].
    cross: Vec<Vec<f64>>,
}

#[derive(Clone)]
pub(super) struct CrossProducts {
    chunks: std::sync::Arc<[Products]>,
    /// [X y]ᵀW[X y].
    own: Matrix,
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
    pub factor: Vec<f64>,
    /// The part of the loss that has no coefficient and no σ in it.
    value: f64,
    slopes: Vec<f64>,
    form: Matrix,
    pub form_slopes: Vec<Matrix>,
    /// Of the block of Q for X.
    pub inverse: Matrix,
}

impl CrossProducts {
    /// `origin` has the coefficients and then ln σ. In REML, `log_scale` is ln det of the map from those coefficients to the user's.
    pub fn new(joint: &Joint, values: &[f64], effects: &RandomEffects, origin: &[f64], log_scale: Option<f64>) -> Self {
        let (size, design) = (origin.len() - 1, &joint.predictors.parts[0].design);
        let of_chunk = |index: usize| {
            let (chunk, first) = (&effects.chunks[index], effects.chunks[index].rows.start);
            let (inputs, rows) = (joint.predictors.inputs_in(chunk.rows.clone(), origin), chunk.rows.len());
            let count = |row: usize| joint.weights.as_ref().map_or(1.0, |weights| weights[first + row]);
            // A row's precision is an offset of ln σ.
            let offset = |row: usize| inputs[1][row] - origin[size];
            let weights: Vec<f64> = (0..rows).map(|row| count(row) * (-2.0 * offset(row)).exp()).collect();
            let mut columns = Matrix::zeros(rows, size + 1);
            for row in 0..rows {
                design.exact_entries(first + row).for_each(|(column, value)| columns[(row, column)] += value.high);
                columns[(row, size)] = values[first + row] - inputs[0][row];
            }
            let weighted = Matrix::from_fn(rows, size + 1, |row, column| weights[row] * columns[(row, column)]);
            let cross =
                weighted.column_iter().map(|column| effects.scores(chunk, &[column.as_slice().to_vec()])).collect();
            let sums = [(0..rows).map(count).sum::<f64>(), (0..rows).map(|row| count(row) * offset(row)).sum()];
            (
                Products { curvatures: effects.curvatures(chunk, &[weights]), cross },
                weighted.transpose() * columns,
                sums,
            )
        };
        let (mut chunks, mut own, mut df, mut constant) = (Vec::new(), Matrix::zeros(size + 1, size + 1), 0.0, 0.0);
        for (products, more, [count, offsets]) in map(effects.chunks.len(), of_chunk) {
            chunks.push(products);
            own += more;
            df += count;
            constant += offsets;
        }
        df -= log_scale.map_or(0.0, |_| size as f64);
        constant += 0.5 * df * TAU.ln() - log_scale.unwrap_or(0.0);
        Self {
            chunks: chunks.into(),
            penalty: Matrix::zeros(size + 1, size + 1),
            own,
            origin: Vector::from_column_slice(&origin[..size]),
            df,
            constant,
            is_restricted: log_scale.is_some(),
        }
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
        let (size, combination, form) =
            (self.origin.len(), self.combination(coefficients), &reduced.form - &self.penalty);
        let (weighted, mut squares) =
            (&form * &combination, Evaluation::zeros(coefficients.len(), crate::numeric::Order::Hessian));
        squares.gradient.rows_mut(0, size).copy_from(&-weighted.rows(0, size));
        squares.hessian.view_mut((0, 0), (size, size)).copy_from(&form.view((0, 0), (size, size)));
        squares.with_value(0.5 * combination.dot(&weighted))
    }

    /// A chunk's part of ½ ln det H with its slopes, and what it takes from Q with the slopes of Q.
    fn reduce_chunk(
        products: &Products,
        effects: &RandomEffects,
        chunk: &Chunk,
        lambda: &[f64],
        has_slopes: bool,
    ) -> (Evaluation, Vec<Matrix>) {
        let (mut factored, Products { curvatures, cross }, width) = (Factored::new(chunk), products, effects.width());
        let log_determinant: f64 = chunk
            .components
            .iter()
            .map(|component| factored.factor(component, lambda, curvatures, 0.0).unwrap_or(f64::NAN))
            .sum();
        let scaled: Vec<Vec<f64>> = cross.iter().map(|column| effects.scaled(chunk, lambda, true, column)).collect();
        let mut modes = scaled.clone();
        modes.iter_mut().for_each(|mode| factored.solve_all(mode));
        let gathered = |columns: &[Vec<f64>], places: Vec<usize>| {
            Matrix::from_fn(places.len(), columns.len(), |row, column| columns[column][places[row]])
        };
        let all = || (0..chunk.size()).collect();
        let (mut forms, mut slopes) =
            (vec![-(gathered(&scaled, all()).transpose() * gathered(&modes, all()))], Vec::new());
        if has_slopes {
            slopes.resize(effects.entries.len(), 0.0);
            effects.add_trace_slopes(lambda, curvatures, &factored.inverse_in_cells(), &mut slopes);
            // ZᵀW times what the random effects leave of each column.
            let mut left = cross.clone();
            for (left, mode) in left.iter_mut().zip(&modes) {
                let fitted = effects.scaled(chunk, lambda, false, mode);
                for (cell, curvature) in curvatures.chunks_exact(width * width).enumerate() {
                    for (place, row) in chunk.places_of(cell).zip(curvature.chunks_exact(width)) {
                        left[place] -= row
                            .iter()
                            .zip(chunk.places_of(cell))
                            .map(|(entry, other)| entry * fitted[other])
                            .sum::<f64>();
                    }
                }
            }
            forms.extend(effects.entries.iter().map(|&(i, j)| {
                let half = gathered(&left, effects.places(chunk, i).collect()).transpose()
                    * gathered(&modes, effects.places(chunk, j).collect());
                -(half.transpose() + half)
            }));
        }
        (Evaluation::of_sums(slopes).with_value(0.5 * log_determinant), forms)
    }

    pub fn reduced(&self, effects: &RandomEffects, factor: &[f64], has_slopes: bool) -> Option<Reduced> {
        let (lambda, size) = (effects.lambda(factor, |_| 1.0), self.origin.len());
        let one = |chunks: std::ops::Range<usize>| {
            Self::reduce_chunk(&self.chunks[chunks.start], effects, &effects.chunks[chunks.start], &lambda, has_slopes)
        };
        let plus = |(a, first): (Evaluation, Vec<Matrix>), (b, second): (Evaluation, Vec<Matrix>)| {
            (a.plus(b), first.into_iter().zip(second).map(|(a, b)| a + b).collect())
        };
        let (Evaluation { mut value, gradient, .. }, mut form_slopes) = reduce(0..self.chunks.len(), 1, &one, &plus);
        let (form, mut slopes) = (&self.own + &self.penalty + form_slopes.remove(0), Vec::from(gradient.data));
        let root = form.view((0, 0), (size, size)).into_owned().cholesky()?;
        let inverse = root.inverse();
        if self.is_restricted {
            value += 0.5 * root.ln_determinant();
            slopes
                .iter_mut()
                .zip(&form_slopes)
                .for_each(|(slope, own)| *slope += 0.5 * inverse.dot(&own.view((0, 0), (size, size))));
        }
        Some(Reduced { factor: factor.into(), value, slopes, form, form_slopes, inverse })
    }

    /// What multiplies the columns of [X y] in the residuals.
    fn combination(&self, coefficients: &[f64]) -> Vector {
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
        let (size, combination) = (self.origin.len(), self.combination(coefficients));
        let (ln_sigma, weighted) = (coefficients[size], &reduced.form * &combination);
        let precision = (-2.0 * ln_sigma).exp();
        let squares = precision * combination.dot(&weighted);
        let by_factor = reduced
            .slopes
            .iter()
            .zip(&reduced.form_slopes)
            .map(|(slope, form)| slope + 0.5 * precision * combination.dot(&(form * &combination)));
        let gradient =
            weighted.iter().take(size).map(|slope| -precision * slope).chain([self.df - squares]).chain(by_factor);
        let gradient = if reduced.slopes.is_empty() { Vec::new() } else { gradient.collect() };
        Evaluation::of_sums(gradient).with_value(self.constant + reduced.value + self.df * ln_sigma + 0.5 * squares)
    }
}
