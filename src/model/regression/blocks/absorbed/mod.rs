//! A factor of very many levels, whose intercepts are never in the search. With others beside it, `crossed` finds them all.
//!
//! The rows are in the order of their levels, and a block holds whole levels. For given coefficients each
//! intercept is a problem in one variable. With all at their best, the score is unchanged, and the information
//! loses c cᵀ/h for each level, where h is its intercept's information and c that between it and the coefficients.

pub(crate) mod connections;
pub(crate) mod crossed;
mod diagonal;
pub(crate) mod equations;
pub(crate) mod incidental;
pub(crate) mod levels;
pub(crate) mod matched;
pub(crate) mod sorting;
pub(crate) mod within;

use std::ops::Range;
use std::sync::Arc;

use super::newton::find_modes;
use super::predictors::Tiles;
use crate::family::likelihood::{Lane, Terms, Weighted, pair};
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::pieces;
use crate::numeric::{Matrix, Vector};
use crossed::Crossed;
use diagonal::DiagonalSolver;
use levels::Levels;

/// A block ends with the first level that takes it past so many rows.
const BLOCK_ROWS: usize = 8192;

#[derive(Clone)]
pub(crate) struct Absorbed {
    /// Each row's level, in rising order from 0.
    pub codes: Arc<Vec<u32>>,
    /// The same for every factor, of which that one is the first.
    pub factors: Vec<Arc<Vec<u32>>>,
    pub levels: Levels,
    /// The first row of each block, and the number of rows.
    edges: Arc<Vec<usize>>,
    /// Where the search for each intercept starts.
    guesses: Arc<Vec<f64>>,
    /// For each row, the first input that would suit it alone, if the intercepts may have several peaks.
    targets: Option<Arc<Vec<f64>>>,
    /// A change in an intercept that is large.
    unit: f64,
    /// The solver where levels share rows.
    pub(crate) crossed: Option<Crossed>,
    /// The degrees of freedom of all the absorbed effects.
    rank: usize,
    /// Otherwise that is only a bound from above.
    pub is_rank_exact: bool,
}

/// The intercepts of one block, and the information that they take from the coefficients.
pub(crate) struct Intercepts<'a> {
    codes: &'a [u32],
    first: u32,
    intercepts: Vec<f64>,
    spans: &'a [Range<usize>],
    /// c and h of the level being summed.
    cross: Vector,
    curvature: f64,
    explained: Matrix,
}

/// The rows of each level, for codes in rising order.
pub(crate) fn spans(codes: &[u32]) -> impl Iterator<Item = Range<usize>> {
    codes.chunk_by(u32::eq).scan(0, |end, rows| {
        *end += rows.len();
        Some(*end - rows.len()..*end)
    })
}

impl Absorbed {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(factors: &[Arc<Vec<u32>>], are_rows_coupled: bool) -> Self {
        let codes = factors[0].clone();
        let (rank, is_rank_exact) = connections::rank(factors);
        let levels = Levels::new(factors);
        let mut edges = vec![0];
        for rows in levels.spans() {
            if rows.start - edges[edges.len() - 1] >= BLOCK_ROWS {
                edges.push(rows.start);
            }
        }
        edges.push(codes.len());
        Self {
            codes,
            factors: factors.into(),
            edges: Arc::new(edges),
            guesses: Arc::default(),
            targets: None,
            unit: 1.0,
            crossed: (factors.len() > 1 || are_rows_coupled).then(|| Crossed::new(levels.clone())),
            levels,
            rank,
            is_rank_exact,
        }
    }

    /// Starts each intercept at its level's mean of `rough`.
    pub fn starting_near(self, rough: &[f64], weights: Option<&[f64]>, unit: f64) -> Self {
        match self.crossed {
            Some(crossed) => Self { crossed: Some(crossed.starting_near(rough, weights, unit)), ..self },
            None => Self { guesses: Arc::new(self.means(|row| rough[row], weights)), unit, ..self },
        }
    }

    /// For a likelihood with several peaks, or with an end that the guesses may put on the wrong side of a row.
    pub fn searching_among(self, targets: Vec<f64>) -> Self {
        Self { targets: Some(Arc::new(targets)), ..self }
    }

    pub fn is_irregular(&self) -> bool {
        self.targets.is_some()
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn is_crossed(&self) -> bool {
        self.factors.len() > 1
    }

    /// Each level's rows.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.levels.spans()
    }

    pub(crate) fn blocks(&self) -> usize {
        self.edges.len() - 1
    }

    pub(crate) fn block(&self, index: usize) -> Range<usize> {
        self.edges[index]..self.edges[index + 1]
    }

    /// The best intercept of each level in a block.
    pub(crate) fn intercepts(&self, index: usize, tiles: &mut Tiles, likelihood: Weighted) -> Vec<f64> {
        let block = self.block(index);
        let first_level = self.codes[block.start] as usize;
        let mut starts = self.guesses[first_level..=self.codes[block.end - 1] as usize].to_vec();
        let load = |tile: Range<usize>| {
            tiles.load(tile.clone());
            (tile, tiles.inputs.clone())
        };
        let tiles = pieces(block, TILE).map(load).collect();
        let mut solver =
            DiagonalSolver { absorbed: self, likelihood, first_level, tiles, sums: vec![[0.0; 3]; starts.len()] };
        if let Some(targets) = &self.targets {
            solver.improve_starts(&mut starts, targets);
        }
        find_modes(&mut solver, starts).after_last_steps()
    }

    pub(crate) fn settled<'a>(
        &'a self,
        index: usize,
        tiles: &mut Tiles,
        rows: Weighted,
        spans: &'a [Range<usize>],
    ) -> Intercepts<'a> {
        let size = spans.last().map_or(0, |span| span.end);
        let codes = &self.codes;
        let intercepts = self.intercepts(index, tiles, rows);
        let cross = Vector::zeros(size);
        let explained = Matrix::zeros(size, size);
        Intercepts { codes, first: codes[self.edges[index]], intercepts, spans, cross, curvature: 0.0, explained }
    }
}

impl Intercepts<'_> {
    pub fn add_intercepts(&self, rows: Range<usize>, input: &mut Lane) {
        let rows_with_codes = input.iter_mut().zip(&self.codes[rows]);
        rows_with_codes.for_each(|(input, code)| *input += self.intercepts[(code - self.first) as usize]);
    }

    pub fn add_information(&mut self, rows: Range<usize>, tiles: &Tiles, terms: &Terms) {
        for (place, row) in rows.enumerate() {
            self.curvature += terms.second[0][place];
            for (k, span) in self.spans.iter().enumerate() {
                let weight = terms.second[pair(k, 0)][place];
                for (column, value) in tiles.of(k).entries(place).filter(|entry| entry.0 < span.len()) {
                    self.cross[span.start + column] += weight * value;
                }
            }
            if self.codes.get(row + 1) != Some(&self.codes[row]) {
                if self.curvature > 0.0 {
                    self.explained.ger(1.0 / self.curvature, &self.cross, &self.cross, 1.0);
                }
                self.cross.fill(0.0);
                self.curvature = 0.0;
            }
        }
    }

    pub fn explained(self) -> Matrix {
        self.explained
    }
}
