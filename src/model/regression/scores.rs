//! Each row's part in a regression's score, for sandwiches and leverages.

use std::ops::Range;

use super::blocks::absorbed::equations::{Equations, RightSide};
use super::loss::conditional::InputRole;
use super::loss::{Expansion, Loss};
use super::rows::RegressionRows;
use crate::family::likelihood::{RowScore, Scores, Weighted, pair};
use crate::numeric::Order;
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::pieces;

/// A sandwich's scores need no smaller error than this share of their size.
const SCORE_SHARE: f64 = 1e-10;

impl RegressionRows {
    /// The scores under a loss that couples its rows.
    fn coupled_scores(&self, coefficients: &[f64], visit: Scores) {
        let inputs = self.input_columns(coefficients);
        let design = &self.inputs[0].design;
        let design = if self.skipped(0) > 0 { design.without_intercept() } else { design.clone() };
        let standards = design.standards();
        let design = self.predictors.beyond_levels(design, &inputs, &self.responses);
        let coupling = self.responses.expand(0..self.len(), &inputs, Order::Hessian).coupling;
        let scores = coupling.map_or(Vec::new(), |coupling| coupling.scores(&design));
        let mut gradient = Vec::new();
        for row in 0..self.len() {
            gradient.clear();
            gradient
                .extend(scores.iter().zip(&standards).map(|(scores, (_, shrink))| scores[row] / shrink).enumerate());
            let count = self.responses.observations.count(row);
            visit(RowScore { residual: count.recip(), count, ..RowScore::of(row, &gradient) });
        }
    }

    /// Visits the scores of some rows in the parameters `at`, whose working coefficients are given too. Where levels are
    /// absorbed or the rows are coupled, the rows must be all.
    pub fn scores(&self, rows: Range<usize>, at: &[f64], coefficients: &[f64], visit: Scores) {
        if self.responses.coupled.is_some() {
            return self.coupled_scores(coefficients, visit);
        }
        let size = self.inputs.len();
        let spans = self.predictors.spans();
        let glm = self.conditional().glm();
        let order = match glm {
            Some(_) => Order::Expected,
            None if size == 1 || self.absorbed().is_some() => Order::Hessian,
            None => Order::Gradient,
        };
        let inputs = match self.absorbed() {
            Some(_) => self.input_columns(coefficients),
            None => self.predictors.inputs_in(rows.clone(), coefficients),
        };
        let Expansion { first, second, .. } =
            Weighted { likelihood: &self.responses, weights: None }.expand(rows.clone(), &inputs, order);
        let added = self.added_slopes(coefficients);
        // One observation's score in an input, and the information between that input and the first.
        let of_row = |row: usize, k: usize| {
            let precision = self.responses.loss_precision(row);
            let more = added.as_ref().map_or(0.0, |added| added[k][row] / self.responses.observations.count(row));
            let information = second.get(pair(k, 0)).map_or(0.0, |second| second[row - rows.start]);
            [-precision * first[k][row - rows.start] - more, precision * information]
        };
        // A single parameter with a range is not its own input, so the chain rule has a further factor.
        let single = |(k, role): (usize, InputRole)| match self.inputs[k].columns.coding {
            None => role.domain.derivatives(at[spans[k].start]).0.recip(),
            Some(_) => 1.0,
        };
        let factors: Vec<f64> = self.conditional().roles().into_iter().enumerate().map(single).collect();
        // With one input, a score is a residual times the row of the design, which has a leverage.
        let slope = |row: usize, k: usize| if size == 1 { 1.0 } else { of_row(row, k)[0] };
        let score = |row: usize| {
            let (residual, weight) = if size == 1 { (of_row(row, 0)[0], Some(of_row(row, 0)[1])) } else { (1.0, None) };
            RowScore { residual, weight, count: self.responses.observations.count(row), ..RowScore::of(row, &[]) }
        };
        let Some(absorbed) = self.absorbed() else {
            let designs = Vec::from_iter((0..size).map(|k| (self.inputs[k].design.by_row(), self.skipped(k))));
            let mut gradient = Vec::new();
            return rows.clone().for_each(|row| {
                gradient.clear();
                for (k, span) in spans.iter().enumerate() {
                    let factor = slope(row, k) * factors[k];
                    let (design, skipped) = &designs[k];
                    let entries = design.entries(row).filter(|(column, _)| column >= skipped);
                    entries.for_each(|(column, value)| gradient.push((span.start + column - skipped, factor * value)));
                }
                visit(RowScore { gradient: &gradient, ..score(row) });
            });
        };
        // Each row's score loses the part that its levels' intercepts take up.
        let counts = &self.responses.observations;
        let information = |k: usize| Vec::from_iter(rows.clone().map(|row| counts.count(row) * of_row(row, k)[1]));
        let curvatures = information(0);
        let equations = Equations::new(&absorbed.levels, &curvatures);
        let columns =
            Vec::from_iter((0..size).map(|k| self.inputs[k].design.shared_columns().split_off(self.skipped(k))));
        let taken_from = |k: usize| {
            let weights = Vec::from_iter(information(k).into_iter().map(|weight| weight * factors[k]));
            let side = |column| RightSide::of_column(column, &weights, if k == 0 { SCORE_SHARE } else { 0.0 });
            let sides = columns[k].iter().map(|column| side(column.as_slice()));
            equations.solve(&Vec::from_iter(sides), SCORE_SHARE)
        };
        let inputs_with_parts = if self.projection().is_some() { 0 } else { size };
        let taken = Vec::from_iter((0..inputs_with_parts).flat_map(taken_from));
        let mut parts = vec![[0.0; TILE]; columns.iter().map(Vec::len).sum()];
        let mut gradient = Vec::from_iter((0..parts.len()).map(|place| (place, 0.0)));
        for tile in pieces(rows.clone(), TILE) {
            let slopes = Vec::from_iter((0..size).map(|k| Vec::from_iter(tile.clone().map(|row| slope(row, k)))));
            let with_inputs =
                columns.iter().enumerate().flat_map(|(k, columns)| columns.iter().map(move |column| (k, column)));
            for (place, ((k, column), part)) in with_inputs.zip(&mut parts).enumerate() {
                let part = &mut part[..tile.len()];
                part.fill(0.0);
                taken.get(place).into_iter().for_each(|taken| absorbed.levels.add_to(&taken.effects, tile.start, part));
                for ((part, value), (slope, level_slope)) in
                    part.iter_mut().zip(&column[tile.clone()]).zip(slopes[k].iter().zip(&slopes[0]))
                {
                    *part = slope * factors[k] * value - level_slope * *part;
                }
            }
            for (place, row) in tile.enumerate() {
                gradient.iter_mut().zip(&parts).for_each(|(entry, part)| entry.1 = part[place]);
                // Only the first factor's part of a leverage is known, which is the least that it can be.
                let absorbed_leverage = of_row(row, 0)[1] * equations.inverse[absorbed.codes[row] as usize];
                visit(RowScore { gradient: &gradient, absorbed_leverage, ..score(row) });
            }
        }
    }
}
