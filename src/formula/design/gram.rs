//! X'WX of a design, in doubles or with 32 digits.

use super::matrix::Design;
use super::tile::{Products, Tile, block_rows};
use crate::numeric::Matrix;
use crate::numeric::double_double::{DoubleDouble, Precision};
use crate::numeric::kernels::{TILE, vectorised};
use crate::numeric::parallel::{pieces, reduce};

/// In place of a number of rows, where a fit is only a start.
pub(super) const FOR_A_START: usize = usize::MAX;

/// X'WX of the standardised columns; only the entries `[i * width + j]` with j ≤ i count.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Gram<T>(pub(super) Vec<T>);

impl<T: Precision> Gram<T> {
    pub fn plus(mut self, other: Self) -> Self {
        self.0.iter_mut().zip(other.0).for_each(|(sum, more)| *sum = *sum + more);
        self
    }

    /// With a slight ridge on the design's penalised columns, which stands for their penalty in a start.
    fn steadied(mut self, design: &Design) -> Self {
        const RIDGE_SHARE: f64 = 0.01;
        for (diagonal, _) in self.0.iter_mut().step_by(design.width + 1).zip(design.penalised()).filter(|own| own.1) {
            *diagonal = *diagonal * (1.0 + RIDGE_SHARE).into();
        }
        self
    }

    /// Of each column before centring, in its standardised units.
    pub(super) fn lengths(&self, standards: &[(f64, f64)]) -> Vec<f64> {
        let root = |column: usize| self.0[column * (standards.len() + 1)].rounded().sqrt();
        let length = |column: usize| root(column) + (standards[column].0 * standards[column].1).abs() * root(0);
        (0..standards.len()).map(length).collect()
    }
}

/// X'WX of a partition. Those of several are added with 32 digits, so that a long file loses none.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) enum CrossProducts {
    Double(Gram<f64>),
    Extended(Gram<DoubleDouble>),
}

impl CrossProducts {
    pub fn of(design: &Design, weights: Option<&[f64]>, extended: bool) -> Self {
        if extended { Self::Extended(Summed::sum(design, weights)) } else { Self::Double(Summed::sum(design, weights)) }
    }

    pub fn plus(self, other: Self) -> Self {
        Self::Extended(self.widened().plus(other.widened()))
    }

    pub(super) fn widened(self) -> Gram<DoubleDouble> {
        match self {
            Self::Double(gram) => Gram(gram.0.into_iter().map(DoubleDouble::from).collect()),
            Self::Extended(gram) => gram,
        }
    }

    pub(super) fn rounded(self) -> Gram<f64> {
        match self {
            Self::Double(gram) => gram,
            Self::Extended(gram) => Gram(gram.0.into_iter().map(Precision::rounded).collect()),
        }
    }
}

pub(crate) trait Summed: Precision {
    /// Whether a pivot that is this share of its diagonal still has the digits wanted.
    fn is_trusted(share: f64, rows: usize, width: usize) -> bool;
    fn sum(design: &Design, weights: Option<&[f64]>) -> Gram<Self>;
    fn as_doubles(sums: &[Self]) -> Option<&[f64]>;
}

impl Summed for f64 {
    /// Thirteen digits; eleven where there are so many rows that extended precision is slow; nine for a start.
    fn is_trusted(share: f64, rows: usize, width: usize) -> bool {
        let most_inflation = match rows {
            FOR_A_START => 1e7,
            100_001.. => 1e5,
            _ => 1e3 + 10.0 * width as f64,
        };
        share * most_inflation > 1.0
    }

    fn sum(design: &Design, weights: Option<&[f64]>) -> Gram<Self> {
        Gram(design.products(weights).data.into()).steadied(design)
    }

    fn as_doubles(sums: &[Self]) -> Option<&[f64]> {
        Some(sums)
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

    fn sum(design: &Design, weights: Option<&[f64]>) -> Gram<Self> {
        let block = |rows| {
            let (mut sums, mut entries) = (vec![Self::default(); design.width * design.width], Vec::new());
            for row in rows {
                entries.clear();
                entries.extend(design.exact_entries(row));
                let weight = weights.map_or(1.0, |weights: &[f64]| weights[row]);
                add_outer_product(&entries, weight, design.width, &mut sums);
            }
            Gram(sums)
        };
        // Each block has a whole matrix of its own.
        let rows = block_rows(design).max(4 * design.width.pow(2) / design.blocks.len().pow(2).max(1));
        reduce(0..design.rows, rows, &block, &Gram::plus).steadied(design)
    }

    fn as_doubles(_: &[Self]) -> Option<&[f64]> {
        None
    }
}

impl Design {
    /// X'WX of the standardised columns.
    pub fn products(&self, weights: Option<&[f64]>) -> Matrix {
        self.products_in(0..self.rows, weights)
    }

    /// The same in some rows.
    pub fn products_in(&self, rows: std::ops::Range<usize>, weights: Option<&[f64]>) -> Matrix {
        let block = |rows| {
            let mut tile = Tile::new(self);
            let mut products = tile.no_products();
            for rows in pieces(rows, TILE) {
                let weights = weights.map(|weights| &weights[rows.clone()]);
                if weights.is_none_or(|weights| weights.iter().any(|&weight| weight != 0.0)) {
                    tile.load(rows);
                    tile.add_products(weights, &mut products);
                }
            }
            products
        };
        reduce(rows, block_rows(self), &block, &Products::plus).matrix(self)
    }
}
