//! Columns less their least-squares fits by the absorbed factors.

use super::equations::{Equations, RightSide};
use super::{Absorbed, BLOCK_ROWS};
use crate::formula::design::Design;
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::parallel::map_if;
use crate::numeric::{Matrix, Vector};

/// Several factors are taken out of a column until this share of their part is left, or for a start the second.
const CENTRED_SHARE: f64 = 1e-10;
const START_SHARE: f64 = 1e-3;
/// The error of a fit goes with its size. So a column that keeps a smaller share of its sum of squares is fitted again.
const MIN_KEPT_SHARE: f64 = 1e-4;

/// Makes a column that the others and the absorbed factors explain, as far as iterations can show, their exact combination.
/// Each column's sum of squares was `before` until the further factors were taken out.
fn with_exact_aliases(mut columns: Vec<Vec<f64>>, before: &[f64]) -> Vec<Vec<f64>> {
    /// Of a sum of squares. It is well above the square of the iterations' own error.
    const ALIASED_SHARE: f64 = 1e-13;
    let mut kept = Vec::<usize>::new();
    let mut products = Matrix::default();
    for index in 0..columns.len() {
        let cross = Vector::from_iterator(kept.len(), kept.iter().map(|&other| dot(&columns[other], &columns[index])));
        let squares = dot(&columns[index], &columns[index]);
        let mut weights = products.clone().cholesky().map_or(Vector::zeros(kept.len()), |factor| factor.solve(&cross));
        if squares - weights.dot(&cross) > ALIASED_SHARE * before[index] {
            let size = kept.len();
            products = Matrix::from_fn(size + 1, size + 1, |i, j| match (i == size, j == size) {
                (true, true) => squares,
                (false, false) => products[(i, j)],
                _ => cross[i.min(j)],
            });
            kept.push(index);
            continue;
        }
        let mut exact = vec![0.0; columns[index].len()];
        for (place, (&other, weight)) in kept.iter().zip(&mut weights).enumerate() {
            if *weight * *weight * products[(place, place)] > ALIASED_SHARE * before[index] {
                add_multiple(&mut exact, *weight, &columns[other]);
            }
        }
        columns[index] = exact;
    }
    columns
}

impl Absorbed {
    fn equations<'a>(&'a self, weights: Option<&'a [f64]>) -> Equations<'a> {
        Equations::new(&self.levels, weights.unwrap_or_else(|| self.levels.ones()))
    }

    /// For each factor, the effects of its levels that fit some values best.
    pub fn effects_in(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let means = self.means(|row| values[row], None);
        if !self.is_crossed() {
            return vec![means];
        }
        // The first factor takes any large constant, so that the others keep their digits.
        let within = self.within_first(values, None);
        let mut effects = self.equations(None).fitted(&[&within], CENTRED_SHARE).swap_remove(0).effects;
        add_multiple(&mut effects[..means.len()], 1.0, &means);
        self.levels.sizes.iter().map(|&size| effects.drain(..size).collect()).collect()
    }

    /// In each row, the move of the intercepts that takes up a change of these `slopes` in the rows, which have these
    /// `curvatures`.
    pub fn moves(&self, slopes: &[f64], curvatures: &[f64]) -> Vec<f64> {
        let side = RightSide { factors: [slopes, self.levels.ones()], negligible: 0.0, start: None };
        let solved = self.equations(Some(curvatures)).solve(&[side], CENTRED_SHARE);
        self.levels.added(&solved[0].effects, vec![0.0; slopes.len()])
    }

    pub fn means(&self, value: impl Fn(usize) -> f64, weights: Option<&[f64]>) -> Vec<f64> {
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        // Measured from the first value, so that a constant is its own mean exactly.
        let mean = |rows: std::ops::Range<usize>| {
            let first = value(rows.start);
            first
                + rows.clone().map(|row| weight(row) * (value(row) - first)).sum::<f64>()
                    / rows.map(weight).sum::<f64>()
        };
        self.spans().map(mean).collect()
    }

    /// `values` less their fit by the absorbed factors, as nearly as a start needs.
    pub fn within(&self, values: &[f64], weights: Option<&[f64]>) -> Vec<f64> {
        let mut within = self.within_first(values, weights);
        if self.is_crossed() {
            self.take_fits(&self.equations(weights), &mut [&mut within], START_SHARE);
        }
        within
    }

    /// Takes from each column its fit by the levels, and says whether all of those fits were found.
    fn take_fits(&self, equations: &Equations, columns: &mut [&mut Vec<f64>], share: f64) -> bool {
        let fits = equations.fitted(&Vec::from_iter(columns.iter().map(|column| &column[..])), share);
        for (column, fit) in columns.iter_mut().zip(&fits) {
            let negated = Vec::from_iter(fit.effects.iter().map(|effect| -effect));
            **column = self.levels.added(&negated, std::mem::take(column));
        }
        fits.iter().all(|fit| fit.is_settled)
    }

    /// `values` less their means in the first factor's levels.
    fn within_first(&self, values: &[f64], weights: Option<&[f64]>) -> Vec<f64> {
        let mut within = Vec::with_capacity(values.len());
        for rows in self.spans() {
            // The first value is taken away exactly, so that a large offset leaves no rounding behind.
            let first = values[rows.start];
            let shifted = values[rows.clone()].iter().map(|value| value - first);
            let mean = match weights.map(|weights| &weights[rows.clone()]) {
                Some(weights) => {
                    shifted.clone().zip(weights).map(|(a, b)| a * b).sum::<f64>() / weights.iter().sum::<f64>()
                }
                None => shifted.clone().sum::<f64>() / rows.len() as f64,
            };
            within.extend(shifted.map(|value| value - mean));
        }
        within
    }

    /// The design less its fit by the levels, which changes only the intercepts and shows what they alias. Any `response` is
    /// given back likewise, if every fit was found.
    pub fn design_within(
        &self,
        design: &Design,
        response: Option<&[f64]>,
        weights: Option<&[f64]>,
    ) -> (Design, Option<Vec<f64>>) {
        let shared = design.shared_columns();
        let given = Vec::from_iter(shared.iter().map(|column| column.as_slice()).chain(response));
        let mut columns =
            map_if(design.rows > BLOCK_ROWS, given.len(), |index| self.within_first(given[index], weights));
        let mut are_found = true;
        let before = Vec::from_iter(columns.iter().map(|column| dot(column, column)));
        if self.is_crossed() {
            let equations = self.equations(weights);
            are_found = self.take_fits(&equations, &mut Vec::from_iter(&mut columns), CENTRED_SHARE);
            let shrunk = columns
                .iter_mut()
                .zip(&before)
                .filter(|(column, before)| dot(column, column) < MIN_KEPT_SHARE * **before);
            self.take_fits(&equations, &mut Vec::from_iter(shrunk.map(|(column, _)| column)), CENTRED_SHARE);
        }
        let response = columns.split_off(shared.len()).pop();
        let cleaned = if self.is_crossed() { with_exact_aliases(columns, &before) } else { columns };
        (Design::of_columns(design.rows, cleaned.into_iter()), are_found.then_some(response).flatten())
    }
}
