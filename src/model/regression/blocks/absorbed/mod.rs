//! A factor of very many levels, whose intercepts are never in the search. With others beside it, `crossed` finds them all.
//!
//! The rows are in the order of their levels, and a block holds whole levels. For given coefficients each
//! intercept is a problem in one variable. With all at their best, the score is unchanged, and the information
//! loses c cᵀ/h for each level, where h is its intercept's information and c that between it and the coefficients.

pub(crate) mod connections;
pub(crate) mod crossed;
mod diagonal;
pub(crate) mod incidental;
pub(crate) mod levels;
pub(crate) mod matched;
pub(crate) mod sorting;

use std::ops::Range;
use std::sync::Arc;

use super::newton::find_modes;
use super::predictors::Tiles;
use crate::family::likelihood::{Lane, RowScore, Terms, Weighted, pair};
use crate::formula::design::Design;
use crate::numeric::kernels::{TILE, add_multiple, dot, sum_pairs};
use crate::numeric::parallel::{map, map_if, pieces};
use crate::numeric::{Matrix, Vector};
use crossed::Crossed;
use diagonal::DiagonalSolver;
use levels::Levels;

/// A block ends with the first level that takes it past so many rows.
const BLOCK_ROWS: usize = 8192;

/// Several factors are taken out of a column until this share of their part is left, or for a start the second.
const CENTRED_SHARE: f64 = 1e-10;
const START_SHARE: f64 = 1e-3;
/// A sandwich's scores need no smaller error than this share of their size.
const SCORE_SHARE: f64 = 1e-10;

#[derive(Clone)]
pub(crate) struct Absorbed {
    /// Each row's level, in rising order from 0.
    pub codes: Arc<Vec<u32>>,
    /// The same for every factor, of which that one is the first.
    pub factors: Vec<Arc<Vec<u32>>>,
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

/// One row's part in the score and the information, in its gradient and in its level's intercept.
pub(crate) struct LevelRow {
    pub score: RowScore<'static>,
    pub gradient: Vec<(usize, f64)>,
    pub own_gradient: f64,
    pub cross: Vec<(usize, f64)>,
    pub curvature: f64,
}

/// The rows of each level, for codes in rising order.
pub(crate) fn spans(codes: &[u32]) -> impl Iterator<Item = Range<usize>> {
    codes.chunk_by(u32::eq).scan(0, |end, rows| {
        *end += rows.len();
        Some(*end - rows.len()..*end)
    })
}

/// Makes a column that the others and the absorbed factors explain, as far as iterations can show, their exact combination.
/// Its sum of squares was `before` until the further factors were taken out.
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
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(factors: &[Arc<Vec<u32>>], are_rows_coupled: bool) -> Self {
        let codes = factors[0].clone();
        let (rank, is_rank_exact) = connections::rank(factors);
        let mut edges = vec![0];
        for row in 1..codes.len() {
            if codes[row] != codes[row - 1] && row - edges[edges.len() - 1] >= BLOCK_ROWS {
                edges.push(row);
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
            crossed: (factors.len() > 1 || are_rows_coupled).then(|| Crossed::new(factors)),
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

    fn crossed_levels(&self) -> Option<&Levels> {
        self.crossed.as_ref().map(|crossed| &crossed.levels)
    }

    /// For each factor, the effects of its levels that fit some values best.
    pub fn effects_in(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let Some(crossed) = self.crossed_levels() else { return vec![self.means(|row| values[row], None)] };
        // The first factor takes any large constant, so that the others keep their digits.
        let means = self.means(|row| values[row], None);
        let mut effects = crossed.fitted(&self.within_first(values, None), None, CENTRED_SHARE);
        add_multiple(&mut effects[..means.len()], 1.0, &means);
        crossed.sizes.iter().map(|&size| effects.drain(..size).collect()).collect()
    }

    /// In each row, the move of the intercepts that takes up a change of these `slopes` in the rows, which have these
    /// `curvatures`.
    pub fn moves(&self, slopes: &[f64], curvatures: &[f64]) -> Vec<f64> {
        let Some(crossed) = self.crossed_levels() else {
            let of_level = |rows: Range<usize>| {
                let ratio = slopes[rows.clone()].iter().sum::<f64>() / curvatures[rows.clone()].iter().sum::<f64>();
                std::iter::repeat_n(ratio, rows.len())
            };
            return self.spans().flat_map(of_level).collect();
        };
        let effects = crossed.normal(curvatures).solve(&crossed.sums(|row| slopes[row]), CENTRED_SHARE, 0.0, None).0;
        crossed.added(&effects, vec![0.0; slopes.len()])
    }

    pub fn means(&self, value: impl Fn(usize) -> f64, weights: Option<&[f64]>) -> Vec<f64> {
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        // Measured from the first value, so that a constant is its own mean exactly.
        let mean = |rows: Range<usize>| {
            let first = value(rows.start);
            first
                + rows.clone().map(|row| weight(row) * (value(row) - first)).sum::<f64>()
                    / rows.map(weight).sum::<f64>()
        };
        self.spans().map(mean).collect()
    }

    /// `values` less their fit by the absorbed factors, as nearly as a start needs.
    pub fn within(&self, values: &[f64], weights: Option<&[f64]>) -> Vec<f64> {
        self.within_others(self.within_first(values, weights), weights, START_SHARE)
    }

    fn within_others(&self, values: Vec<f64>, weights: Option<&[f64]>, share: f64) -> Vec<f64> {
        let Some(crossed) = self.crossed_levels() else { return values };
        let effects: Vec<f64> = crossed.fitted(&values, weights, share).iter().map(|effect| -effect).collect();
        crossed.added(&effects, values)
    }

    /// `values` less their means in the first factor's levels.
    fn within_first(&self, values: &[f64], weights: Option<&[f64]>) -> Vec<f64> {
        let mut within = Vec::with_capacity(values.len());
        for rows in self.spans() {
            // The first value is taken away exactly, so that a large offset leaves no rounding behind.
            let first = values[rows.start];
            let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
            let add =
                |(sum, total): (f64, f64), row: usize| (sum + weight(row) * (values[row] - first), total + weight(row));
            let (sum, total) = rows.clone().fold((0.0, 0.0), add);
            within.extend(values[rows].iter().map(|value| value - first - sum / total));
        }
        within
    }

    /// The design less its levels' means. That changes only the intercepts, and shows what they alias.
    pub fn design_within(&self, design: &Design, weights: Option<&[f64]>) -> Design {
        let given = design.dense();
        let centred = |index: usize| {
            let first = self.within_first(&given[index], weights);
            (dot(&first, &first), self.within_others(first, weights, CENTRED_SHARE))
        };
        let (before, columns): (Vec<f64>, Vec<Vec<f64>>) =
            map_if(design.rows > BLOCK_ROWS, given.len(), centred).into_iter().unzip();
        let cleaned = if self.is_crossed() { with_exact_aliases(columns, &before) } else { columns }.into_iter();
        Design::of_columns(design.rows, cleaned)
    }

    /// Each level's rows.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        spans(&self.codes)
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

    /// Visits each row's score, less the part that its level's intercept takes up.
    pub fn visit_scores(&self, size: usize, row: impl Fn(usize) -> LevelRow, visit: &mut dyn FnMut(RowScore)) {
        if let Some(crossed) = self.crossed_levels() {
            let mut cross = vec![vec![0.0; self.codes.len()]; size];
            let mut curvatures = Vec::new();
            for (place, row) in (0..self.codes.len()).map(&row).enumerate() {
                row.cross.iter().for_each(|&(index, value)| cross[index][place] += row.score.count * value);
                curvatures.push(row.score.count * row.curvature);
            }
            let normal = crossed.normal(&curvatures);
            let totals = crossed.sums(|row| curvatures[row]);
            let taken = map(size, |index| {
                // A column that has been centred leaves little to solve for, and is judged by its own information.
                let squared =
                    |cross: f64, curvature: f64| if curvature > 0.0 { cross * cross / curvature } else { 0.0 };
                let floor = SCORE_SHARE.powi(2) * sum_pairs(&cross[index], &curvatures, squared);
                normal.solve(&crossed.sums(|row| cross[index][row]), CENTRED_SHARE, floor, None).0
            });
            return (0..self.codes.len()).map(&row).enumerate().for_each(|(place, row)| {
                let through_levels =
                    taken.iter().map(|effects_taken| -row.own_gradient * crossed.in_row(effects_taken, place));
                let mut gradient: Vec<(usize, f64)> = through_levels.enumerate().collect();
                row.gradient.iter().for_each(|&(index, slope)| gradient[index].1 += slope);
                // Only the first factor's part of a leverage is known, which is the least that it can be.
                let absorbed_leverage = row.curvature / totals[self.codes[place] as usize];
                visit(RowScore { gradient: &gradient, absorbed_leverage, ..row.score });
            });
        }
        for span in self.spans() {
            let mut cross = vec![0.0; size];
            let mut level_curvature = 0.0;
            for row in span.clone().map(&row) {
                row.cross.iter().for_each(|&(index, value)| cross[index] += row.score.count * value);
                level_curvature += row.score.count * row.curvature;
            }
            for row in span.map(&row) {
                let mut gradient: Vec<(usize, f64)> =
                    cross.iter().map(|cross| -row.own_gradient * cross / level_curvature).enumerate().collect();
                row.gradient.iter().for_each(|&(index, slope)| gradient[index].1 += slope);
                let absorbed_leverage = row.curvature / level_curvature;
                visit(RowScore { gradient: &gradient, absorbed_leverage, ..row.score });
            }
        }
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
