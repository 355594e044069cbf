//! The Cholesky factor of X'WX, taken in the columns' own order, passing over those that are aliased.
//!
//! Forming X'WX squares the condition number. Where doubles cannot afford that, the same is done
//! with 32 digits, which is more accurate than a QR decomposition in doubles.

use std::convert::Infallible;
use std::sync::Arc;

use nalgebra::DMatrixView;

use super::aliases::{Suspects, remainders};
use super::elimination::Elimination;
use super::gram::{CrossProducts, FOR_A_START, Gram, Summed};
use super::matrix::{Design, Rotation};
use crate::numeric::Vector;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::skyline::Skyline;
use crate::table::Numbers;

/// From so many columns on, a design in which nothing is aliased is factorised by blocks.
const WIDE: usize = 64;

/// The least-squares fit of a design's last column on the others, in the columns as given.
#[derive(Clone, Debug, Default)]
pub(crate) struct LeastSquares {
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
    pub root: Skyline,
    pub inverse_root: Skyline,
    /// The greatest variance inflation factor of the standardised columns.
    pub inflation: f64,
    pub(super) standard_inverse: Skyline,
}

impl LeastSquares {
    /// From X'WX of some rows with their number, asked for in doubles and then, if those are not enough, with 32 digits.
    /// Columns that may be aliased are tried on the rows, by their [`remainders`]. `design` gives only the standards.
    /// `None` if the sums overflow.
    pub fn of_sums<E>(
        design: &Design,
        products: impl Fn(bool) -> Result<(CrossProducts, usize), E>,
        remainders: impl FnOnce(Vec<Option<Vec<f64>>>) -> Result<Vec<f64>, E>,
    ) -> Result<Option<Self>, E> {
        let (sums, rows) = products(false)?;
        let (gram, standards) = (sums.rounded(), design.standards());
        let mut fit = Self::by_blocks_or(design.width <= WIDE, &gram, design, rows);
        if let Some(suspects) = fit.is_none().then(|| Suspects::of(&gram, &standards)).flatten() {
            fit = suspects.factor(&gram, design, rows, &remainders(suspects.combinations(design.width))?);
        }
        match fit.or_else(|| (design.width > WIDE).then(|| Self::new(&gram, design, rows))?) {
            None => Ok(Self::new(&products(true)?.0.widened(), design, rows)),
            fit => Ok(fit),
        }
    }

    /// The fit of `target`, to the nine digits that are enough for a start. With none, it only shows what is aliased.
    pub fn rough(design: &Design, target: Option<Numbers>, weights: Option<&[f64]>) -> Option<Self> {
        let target = target.unwrap_or_else(|| Arc::new(vec![0.0; design.rows].into()));
        let design = design.with_column(target.into()).standardised();
        let sums = |extended| Ok::<_, Infallible>((CrossProducts::of(&design, weights, extended), FOR_A_START));
        let Ok(fit) = Self::of_sums(&design, sums, |combinations| Ok(remainders(&design, weights, &combinations)));
        fit
    }

    /// As [`Self::rough`], but `None` unless the columns are clearly independent.
    pub fn if_independent(design: &Design, target: Numbers, weights: Option<&[f64]>) -> Option<Self> {
        /// A share of the rows with a greater variance inflation says too little of what is aliased in them all.
        const MAX_INFLATION: f64 = 1e5;
        let design = design.with_column(target.into()).standardised();
        let fit = Self::by_blocks_or(design.width <= WIDE, &f64::sum(&design, weights), &design, FOR_A_START)?;
        (fit.relations.is_empty() && fit.inflation < MAX_INFLATION).then_some(fit)
    }

    /// For a design that is an intercept alone.
    pub fn of_constant() -> Self {
        Self { kept: vec![true], coefficients: vec![0.0], ..Self::default() }
    }

    /// `None` if the precision is not enough, or the sums have overflowed.
    pub fn new<T: Summed>(gram: &Gram<T>, design: &Design, rows: usize) -> Option<Self> {
        Self::by_blocks_or(true, gram, design, rows)
    }

    fn by_blocks_or<T: Summed>(in_order: bool, gram: &Gram<T>, design: &Design, rows: usize) -> Option<Self> {
        let (size, standards) = (design.width, design.standards());
        let (diagonal, lengths) = (|column: usize| gram.0[column * size + column], gram.lengths(&standards));
        if !lengths.iter().all(|length| length.is_finite()) {
            return None;
        }
        let (response, sums) = (size - 1, Sums { gram, standards: &standards, lengths: &lengths });
        let is_trusted = |share: f64| T::is_trusted(share, rows, size);
        let mut fit = sums
            .by_blocks(design)
            .or_else(|| in_order.then(|| sums.in_order(design.has_intercept(), is_trusted))?)?;
        let columns: Vec<usize> = (0..response).filter(|&column| fit.kept[column]).collect();
        let inflations = fit.standard_inverse.row_squares().into_iter().zip(&columns);
        fit.inflation = inflations.map(|(square, &column)| square * diagonal(column).rounded()).fold(1.0, f64::max);

        let unshrunk = |squares: f64| squares / standards[response].1 / standards[response].1;
        let (residual, coefficients) = (fit.residual_squares, &fit.coefficients);
        let intercept_terms: f64 =
            coefficients.iter().zip(&columns).map(|(value, &column)| (value * standards[column].0).abs()).sum();
        let intercept_size = coefficients.first().map_or(0.0, |intercept| {
            intercept.abs() + fit.inverse_root.row_length(0) * (unshrunk(residual) / rows as f64).sqrt()
        });
        let residual_share = residual / diagonal(response).rounded();
        let shares = [1.0 / fit.inflation, 10.0 * residual_share, 10.0 * intercept_size / intercept_terms];
        let response_squares = unshrunk(lengths[response].powi(2));
        let is_in_range = lengths[response] == 0.0 || (1e-270..1e290).contains(&response_squares);
        let [residual_squares, explained_squares] = [residual, fit.explained_squares].map(unshrunk);
        let is_sound = is_in_range && shares.into_iter().all(|share| share.is_nan() || is_trusted(share));
        is_sound.then_some(Self { residual_squares, explained_squares, response_squares, ..fit })
    }

    /// The matrix from the coefficients of [`Self::rotation`]'s columns to those of the given ones, and its inverse.
    pub fn roots(&self, scale: f64) -> (Skyline, Skyline) {
        (self.inverse_root.scaled(scale), self.root.scaled(scale.recip()))
    }

    /// What makes the kept columns orthogonal: as given, they are multiplied by `scale` × [`Self::inverse_root`].
    pub fn rotation(&self, scale: f64) -> Arc<Rotation> {
        Arc::new(Rotation(self.standard_inverse.dense(), scale))
    }
}

/// What a factorisation starts from. Those here leave the sums of squares in the standardised response's units.
struct Sums<'a, T> {
    gram: &'a Gram<T>,
    standards: &'a [(f64, f64)],
    /// Of the columns before centring, in their standardised units.
    lengths: &'a [f64],
}

impl<T: Summed> Sums<'_, T> {
    /// Whether a column that has only `pivot` left of it may be aliased.
    fn is_slight(&self, pivot: f64, column: usize) -> bool {
        pivot <= 1e-10 * self.lengths[column].powi(2)
    }

    /// `None` unless the design is wide, and its columns are plainly independent.
    fn by_blocks(&self, design: &Design) -> Option<LeastSquares> {
        let (sums, kept) = (T::as_doubles(&self.gram.0).filter(|_| design.width > WIDE)?, design.width - 1);
        let factor = Cholesky::new(DMatrixView::from_slice(sums, kept + 1, kept + 1).view((0, 0), (kept, kept)))?;
        let standard_inverse = factor.inverse_root();
        if standard_inverse.row_squares().iter().zip(0..).any(|(square, column)| self.is_slight(square.recip(), column))
        {
            return None;
        }
        let (products, squares) = (&sums[kept * (kept + 1)..][..kept], sums[sums.len() - 1]);
        let (given, standardised) =
            design.keeping(&(0..=kept).map(|column| column < kept).collect::<Vec<_>>()).unstandardiser();
        let ((centre, shrink), explained) = (self.standards[kept], standard_inverse.tr_mul(products).norm_squared());
        let mut coefficients = &given * &factor.solve(Vector::from_column_slice(products)) / shrink;
        coefficients[0] += centre;
        Some(LeastSquares {
            kept: vec![true; kept],
            coefficients: coefficients.data.into(),
            residual_squares: (squares - explained).max(0.0),
            explained_squares: (explained - if design.has_intercept() { products[0].powi(2) / sums[0] } else { 0.0 })
                .max(0.0),
            root: &factor.root() * &standardised,
            inverse_root: &given * &standard_inverse,
            standard_inverse,
            ..LeastSquares::default()
        })
    }

    /// `None` if a pivot is too small a share of its diagonal to be trusted.
    fn in_order(&self, has_intercept: bool, is_trusted: impl Fn(f64) -> bool) -> Option<LeastSquares> {
        let (size, standards) = (self.lengths.len(), self.standards);
        let products = |column: usize| &self.gram.0[column * size..][..size];
        let diagonal = |column: usize| products(column)[column];
        let mut done = Elimination { lower: Vec::new(), columns: Vec::new(), standards };
        let mut relations = Vec::new();
        for column in 0..size - 1 {
            crate::supervision::checkpoint();
            let mut row = done.forward(products(column));
            let pivot = diagonal(column) - T::dot(&row, &row);
            let share = pivot.rounded() / diagonal(column).rounded();
            if diagonal(column).rounded() > 0.0 && !is_trusted(share) {
                return None;
            }
            if self.is_slight(pivot.rounded(), column) {
                let weights = done.backward(row.clone());
                if done.is_rounding(pivot.rounded(), column, &weights, self.lengths) {
                    relations.push((column, done.relation(column, weights, self.lengths)));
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
        let explained = &effects[usize::from(has_intercept).min(kept)..];
        let [mut root, mut inverse_root, mut standard_inverse] = [(); 3].map(|()| Skyline::new(kept));
        for (k, lower) in done.lower.iter().enumerate() {
            let column = done.backward((0..=k).map(|i| T::from(f64::from(i == k))).collect());
            standard_inverse.push(0, &column.iter().map(|entry| entry.rounded()).collect::<Vec<_>>());
            inverse_root.push(0, &done.as_given(column, (0.0, 1.0)));
            let (centre, shrink) = standards[done.columns[k]];
            let mut column: Vec<f64> = lower.iter().map(|entry| entry.rounded() / shrink).collect();
            column[0] += centre * done.lower[0][0].rounded();
            root.push(0, &column);
        }
        Some(LeastSquares {
            kept: (0..size - 1).map(|column| done.columns.binary_search(&column).is_ok()).collect(),
            relations,
            residual_squares: residual,
            explained_squares: T::dot(explained, explained).rounded(),
            coefficients: done.as_given(done.backward(effects), standards[response]),
            root,
            inverse_root,
            standard_inverse,
            ..LeastSquares::default()
        })
    }
}
