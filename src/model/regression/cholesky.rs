//! The Cholesky factor of X'WX, taken in the columns' own order, passing over those that are aliased.
//!
//! Forming X'WX squares the condition number. Where doubles cannot afford that, the same is done
//! with 32 digits, which is more accurate than a QR decomposition in doubles.

use std::ops::Range;

use std::sync::Arc;

use super::design::{Design, Rotation};
use super::tile::{Tile, block_rows};
use crate::numeric::Matrix;
use crate::numeric::double_double::{DoubleDouble, Precision};
use crate::numeric::kernels::{TILE, vectorised};
use crate::numeric::parallel::{pieces, reduce};

/// A relation among columns that holds to this share of their sizes holds but for the rounding of
/// numbers written to 15 digits.
const ROUNDING: f64 = 2e-14;

/// X'WX of the standardised columns; only the entries `[i * width + j]` with j ≤ i count.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Gram<T>(Vec<T>);

impl<T: Precision> Gram<T> {
    pub fn plus(mut self, other: Self) -> Self {
        self.0.iter_mut().zip(other.0).for_each(|(sum, more)| *sum = *sum + more);
        self
    }

    pub fn widened(self) -> Gram<DoubleDouble> {
        Gram(self.0.into_iter().map(T::widened).collect())
    }

    pub fn rounded(self) -> Gram<f64> {
        Gram(self.0.into_iter().map(T::rounded).collect())
    }
}

pub(crate) trait Summed: Precision {
    /// Whether a pivot that is this share of its diagonal still has the digits wanted.
    fn is_trusted(share: f64, rows: usize, width: usize) -> bool;
    fn sum(design: &Design, weights: Option<&[f64]>, rows: Range<usize>) -> Vec<Self>;
}

impl Summed for f64 {
    /// Thirteen digits, or eleven where there are so many rows that extended precision is slow.
    fn is_trusted(share: f64, rows: usize, width: usize) -> bool {
        share * if rows > 100_000 { 1e5 } else { 1e3 + 10.0 * width as f64 } > 1.0
    }

    fn sum(design: &Design, weights: Option<&[f64]>, rows: Range<usize>) -> Vec<Self> {
        let mut tile = Tile::new(design);
        let mut products = tile.no_products();
        for rows in pieces(rows, TILE) {
            tile.load(rows.clone());
            tile.add_products(weights.map(|weights| &weights[rows]), &mut products);
        }
        tile.matrix(&products).data.into()
    }
}

vectorised! {
    fn add_outer_product(entries: &[(usize, DoubleDouble)], weight: f64, width: usize, sums: &mut [DoubleDouble]) {
        for (place, &(i, value)) in entries.iter().enumerate() {
            let weighted = value * weight.into();
            for &(j, other) in &entries[..=place] {
                let sum = &mut sums[i.max(j) * width + i.min(j)];
                *sum = *sum + weighted * other;
            }
        }
    }
}

impl Summed for DoubleDouble {
    fn is_trusted(_: f64, _: usize, _: usize) -> bool {
        true
    }

    fn sum(design: &Design, weights: Option<&[f64]>, rows: Range<usize>) -> Vec<Self> {
        let (mut sums, mut entries) = (vec![Self::default(); design.width * design.width], Vec::new());
        for row in rows {
            entries.clear();
            entries.extend(design.exact_entries(row));
            add_outer_product(&entries, weights.map_or(1.0, |weights| weights[row]), design.width, &mut sums);
        }
        sums
    }
}

pub(crate) fn gram<T: Summed>(design: &Design, weights: Option<&[f64]>) -> Gram<T> {
    reduce(0..design.rows, block_rows(design), &|rows| Gram(T::sum(design, weights, rows)), &Gram::plus)
}

/// The least-squares fit of a design's last column on the others, in the columns as given.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky {
    pub kept: Vec<bool>,
    /// For each column that is not kept, its coefficients on all the columns.
    pub relations: Vec<(usize, Vec<f64>)>,
    /// Of the kept columns; so too the rest.
    pub coefficients: Vec<f64>,
    pub residual_squares: f64,
    /// The fall in the residual sum of squares due to the columns other than an intercept.
    pub explained_squares: f64,
    pub response_squares: f64,
    /// R with R'R = X'WX, and its inverse.
    pub root: Matrix,
    pub inverse_root: Matrix,
    /// The greatest variance inflation factor of the standardised columns.
    pub inflation: f64,
    standard_inverse: Matrix,
}

struct Elimination<'a, T> {
    /// The rows of the lower factor, for the kept columns.
    lower: Vec<Vec<T>>,
    columns: Vec<usize>,
    standards: &'a [(f64, f64)],
}

impl<T: Precision> Elimination<'_, T> {
    fn forward(&self, products: &[T]) -> Vec<T> {
        let mut row: Vec<T> = Vec::with_capacity(self.lower.len() + 1);
        for (k, (lower, &column)) in self.lower.iter().zip(&self.columns).enumerate() {
            row.push((products[column] - T::dot(&lower[..k], &row)) / lower[k]);
        }
        row
    }

    fn backward(&self, mut row: Vec<T>) -> Vec<T> {
        for k in (0..row.len()).rev() {
            let solved = row[k] / self.lower[k][k];
            row[..k].iter_mut().zip(&self.lower[k]).for_each(|(entry, &lower)| *entry = *entry - solved * lower);
            row[k] = solved;
        }
        row
    }

    /// Coefficients of the standardised columns, for a target with its own standard, as those of the given ones.
    fn as_given(&self, standardised: Vec<T>, (centre, shrink): (f64, f64)) -> Vec<f64> {
        let mut given: Vec<T> = standardised
            .iter()
            .zip(&self.columns)
            .map(|(&value, &column)| value * (self.standards[column].1 / shrink).into())
            .collect();
        let shift = given
            .iter()
            .zip(&self.columns)
            .fold(T::from(centre), |shift, (&value, &column)| shift - value * self.standards[column].0.into());
        given.iter_mut().take(1).for_each(|intercept| *intercept = *intercept + shift);
        given.into_iter().map(T::rounded).collect()
    }
}

impl Cholesky {
    /// In doubles if they are enough. `exact` gives the same design with the errors of its arithmetic.
    /// Unless the fit `is_final`, it is only a start, and doubles are enough if they show what is aliased.
    pub fn of<E>(
        design: &Design,
        weights: Option<&[f64]>,
        is_final: bool,
        exact: impl FnOnce() -> Result<Design, E>,
    ) -> Result<Option<Self>, E> {
        match Self::new(&gram::<f64>(design, weights), design, if is_final { design.rows } else { usize::MAX }) {
            None => Ok(Self::new(
                &gram::<DoubleDouble>(&exact()?.standardised_like(design), weights),
                design,
                if is_final { design.rows } else { usize::MAX },
            )),
            quick => Ok(quick),
        }
    }

    /// `None` if the precision is not enough, or the sums have overflowed.
    pub fn new<T: Summed>(gram: &Gram<T>, design: &Design, rows: usize) -> Option<Self> {
        let (size, standards) = (design.width, design.standards());
        let (products, diagonal) =
            (|column: usize| &gram.0[column * size..][..size], |column: usize| gram.0[column * size + column]);
        // The length of a column before centring, in its standardised units.
        let length = |column: usize| {
            diagonal(column).rounded().sqrt()
                + (standards[column].0 * standards[column].1).abs() * diagonal(0).rounded().sqrt()
        };
        if !(0..size).all(|column| length(column).is_finite()) {
            return None;
        }
        let is_trusted = |share: f64| T::is_trusted(share, rows, size);
        let mut done = Elimination { lower: Vec::new(), columns: Vec::new(), standards: &standards };
        let mut relations = Vec::new();
        for column in 0..size - 1 {
            crate::supervision::checkpoint();
            let mut row = done.forward(products(column));
            let pivot = diagonal(column) - T::dot(&row, &row);
            let share = pivot.rounded() / diagonal(column).rounded();
            if diagonal(column).rounded() > 0.0 && !is_trusted(share) {
                return None;
            }
            if pivot.rounded() <= 1e-10 * length(column).powi(2) {
                let weights = done.backward(row.clone());
                let size_of_terms: f64 = weights
                    .iter()
                    .zip(&done.columns)
                    .map(|(weight, &other)| weight.rounded().abs() * length(other))
                    .sum();
                if pivot.rounded() <= (ROUNDING * (size_of_terms + length(column))).powi(2) {
                    let mut relation = vec![0.0; size - 1];
                    let given = done.as_given(weights, standards[column]);
                    let matters = |value: f64, other: usize| {
                        (value / standards[other].1).abs() * length(other) > 1e-9 * length(column) / standards[column].1
                    };
                    done.columns
                        .iter()
                        .zip(given)
                        .filter(|&(&other, value)| matters(value, other))
                        .for_each(|(&other, value)| relation[other] = value);
                    relations.push((column, relation));
                    continue;
                }
            }
            row.push(pivot.square_root());
            done.lower.push(row);
            done.columns.push(column);
        }

        let (response, kept) = (size - 1, done.columns.len());
        let effects = done.forward(products(response));
        let residual = (diagonal(response) - T::dot(&effects, &effects)).rounded().max(0.0);
        let explained = &effects[usize::from(design.has_intercept()).min(kept)..];
        let (mut inverse_root, mut standard_inverse) = (Matrix::zeros(kept, kept), Matrix::zeros(kept, kept));
        for k in 0..kept {
            let column = done.backward((0..=k).map(|i| T::from(f64::from(i == k))).collect());
            column.iter().enumerate().for_each(|(i, entry)| standard_inverse[(i, k)] = entry.rounded());
            done.as_given(column, (0.0, 1.0))
                .into_iter()
                .enumerate()
                .for_each(|(i, entry)| inverse_root[(i, k)] = entry);
        }
        let inflation = (0..kept)
            .map(|k| standard_inverse.row(k).norm_squared() * diagonal(done.columns[k]).rounded())
            .fold(1.0, f64::max);
        let coefficients = done.as_given(done.backward(effects.clone()), standards[response]);
        let intercept_terms: f64 =
            coefficients.iter().zip(&done.columns).map(|(value, &column)| (value * standards[column].0).abs()).sum();
        let unshrunk = |squares: f64| squares / standards[response].1 / standards[response].1;
        let intercept_size = (0..kept.min(1))
            .map(|k| coefficients[k].abs() + inverse_root.row(k).norm() * (unshrunk(residual) / rows as f64).sqrt())
            .sum::<f64>();
        let shares =
            [1.0 / inflation, 10.0 * residual / diagonal(response).rounded(), 10.0 * intercept_size / intercept_terms];
        if !shares.into_iter().all(|share| share.is_nan() || is_trusted(share)) {
            return None;
        }
        if length(response) > 0.0 && !(1e-270..1e290).contains(&unshrunk(length(response).powi(2))) {
            return None;
        }
        let root = |i: usize, j: usize| {
            let (centre, shrink) = standards[done.columns[j]];
            done.lower[j].get(i).map_or(0.0, |entry| entry.rounded() / shrink)
                + if i == 0 { centre * done.lower[0][0].rounded() } else { 0.0 }
        };
        Some(Self {
            kept: (0..size - 1).map(|column| done.columns.binary_search(&column).is_ok()).collect(),
            relations,
            coefficients,
            residual_squares: unshrunk(residual),
            explained_squares: unshrunk(T::dot(explained, explained).rounded()),
            response_squares: unshrunk(length(response).powi(2)),
            root: Matrix::from_fn(kept, kept, root),
            inverse_root,
            inflation,
            standard_inverse,
        })
    }

    /// What makes the kept columns orthogonal: as given, they are multiplied by `scale` × [`Self::inverse_root`].
    pub fn rotation(&self, scale: f64) -> Arc<Rotation> {
        Arc::new(Rotation(self.standard_inverse.clone(), scale))
    }
}
