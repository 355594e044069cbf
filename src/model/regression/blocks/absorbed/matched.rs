//! The conditional likelihood of a logit: that of which rows of a level succeed, given how many do. No intercept is left in it.
//!
//! With each trial's chance p at any intercept, it is the joint likelihood over the chance of the level's total. That chance
//! comes from a recursion over the trials, forwards and backwards, which gives the moments of the sufficient statistic too.

use std::ops::Range;

use crate::family::Link;
use crate::model::regression::rows::RegressionRows;
use crate::numeric::kernels::add_multiple;
use crate::numeric::parallel::{map, pieces};
use crate::numeric::{Evaluation, Matrix, Order};

/// So many levels are worked out together.
const BLOCK_LEVELS: usize = 1024;

/// The rows of one level as single trials. Where most succeed, the failures are counted instead, which is quicker.
struct Set {
    /// Each trial's row, with the chance that it is counted and the chance that it is not.
    trials: Vec<(usize, f64, f64)>,
    counted: usize,
    /// 1 if the successes are counted, and otherwise −1.
    sign: f64,
    /// Minus the joint log-likelihood.
    loss: f64,
}

/// The trials and successes that a row stands for.
fn outcomes(rows: &RegressionRows, row: usize) -> [f64; 2] {
    let trials = rows.responses.weight(row);
    [trials.round(), (trials * rows.responses.values()[row]).round()]
}

fn totals(rows: &RegressionRows, level: Range<usize>) -> [f64; 2] {
    level.map(|row| outcomes(rows, row)).fold([0.0; 2], |sum, more| [sum[0] + more[0], sum[1] + more[1]])
}

/// The steps of the recursion in one level.
pub(crate) fn steps(rows: &RegressionRows, level: Range<usize>) -> f64 {
    let [trials, successes] = totals(rows, level);
    trials * (1.0 + successes.min(trials - successes))
}

impl Set {
    fn new(rows: &RegressionRows, level: Range<usize>, predictors: &[f64]) -> Self {
        let [trials, successes] = totals(rows, level.clone());
        let sign = if 2.0 * successes <= trials { 1.0 } else { -1.0 };
        let mut this =
            Self { trials: Vec::new(), counted: successes.min(trials - successes) as usize, sign, loss: 0.0 };
        for row in level {
            let [trials, successes] = outcomes(rows, row);
            let tails = Link::Logit.tails(sign * predictors[row]);
            let counted = if sign > 0.0 { successes } else { trials - successes };
            this.loss -= counted * tails.lower + (trials - counted) * tails.upper;
            this.trials.extend(std::iter::repeat_n((row, tails.lower.exp(), tails.upper.exp()), trials as usize));
        }
        this
    }

    /// For each trial and one more, the chance that it and those after it count k, for k up to the level's total.
    fn backwards(&self) -> Vec<f64> {
        let size = self.counted + 1;
        let mut chances = vec![0.0; (self.trials.len() + 1) * size];
        chances[self.trials.len() * size] = 1.0;
        for (index, &(_, yes, no)) in self.trials.iter().enumerate().rev() {
            let (here, later) = chances[index * size..].split_at_mut(size);
            add_multiple(here, no, &later[..size]);
            add_multiple(&mut here[1..], yes, &later[..size - 1]);
        }
        chances
    }

    /// Gives the conditional loss, and adds each row's expected count to `expected`. `columns` has a column for each row from
    /// `first`, or no entries. The information is the symmetric part of twice `columns` times the transpose of `halves`.
    fn add(&self, first: usize, columns: &Matrix, expected: &mut [f64], halves: &mut Matrix) -> f64 {
        let width = columns.nrows();
        let counted = self.counted;
        let later = self.backwards();
        let total = later[counted];
        // For k counted so far: its chance, and the sum of the counted rows' columns times that chance.
        let mut chances = vec![0.0; counted + 1];
        let mut moments = vec![0.0; (counted + 1) * width];
        chances[0] = 1.0;
        for (index, &(row, yes, no)) in self.trials.iter().enumerate() {
            let column = &columns.as_slice()[(row - first) * width..][..width];
            let half = &mut halves.as_mut_slice()[(row - first) * width..][..width];
            for k in (0..=counted.min(index + 1)).rev() {
                let (fewer, same) = moments.split_at_mut(k * width);
                same[..width].iter_mut().for_each(|moment| *moment *= no);
                chances[k] *= no;
                let Some(before) = k.checked_sub(1) else { continue };
                let rest = yes * later[(index + 1) * (counted + 1) + counted - k] / total;
                expected[row - first] += chances[before] * rest;
                add_multiple(half, rest, &fewer[before * width..]);
                add_multiple(&mut same[..width], yes, &fewer[before * width..]);
                add_multiple(&mut same[..width], yes * chances[before], column);
                chances[k] += yes * chances[before];
            }
        }
        let mean = &moments[counted * width..];
        for row in self.trials.chunk_by(|a, b| a.0 == b.0).map(|same| same[0].0 - first) {
            let half = &mut halves.as_mut_slice()[row * width..][..width];
            add_multiple(half, 0.5 * expected[row], &columns.as_slice()[row * width..][..width]);
            add_multiple(half, -0.5 * expected[row] / total, mean);
        }
        self.loss + total.ln()
    }
}

/// The conditional loss with any Hessian, and its slope in each row's predictor. `predictors` have the best intercepts, which
/// keep the chance of each total from underflowing.
pub(crate) fn sum(rows: &RegressionRows, predictors: &[f64], order: Order) -> (Evaluation, Vec<f64>) {
    let design = &rows.predictors.parts[0].design;
    let levels: Vec<Range<usize>> = rows.absorbed().into_iter().flat_map(|absorbed| absorbed.spans()).collect();
    let blocks: Vec<Range<usize>> = pieces(0..levels.len(), BLOCK_LEVELS).collect();
    let of_block = |block: usize| {
        let levels = &levels[blocks[block].clone()];
        let all = levels[0].start..levels[levels.len() - 1].end;
        let columns =
            if order.has_hessian() { design.standardised_rows(all.clone()).transpose() } else { Matrix::default() };
        let mut halves = Matrix::zeros(columns.nrows(), columns.ncols());
        let mut sum = Evaluation::zeros(design.width, order);
        let mut slopes = vec![0.0; all.len()];
        for span in levels {
            let level = Set::new(rows, span.clone(), predictors);
            sum.value += level.add(all.start, &columns, &mut slopes, &mut halves);
            for row in span.clone() {
                let [trials, successes] = outcomes(rows, row);
                let counted = slopes[row - all.start];
                slopes[row - all.start] = if level.sign > 0.0 { counted } else { trials - counted } - successes;
            }
        }
        if order.has_hessian() {
            sum.hessian = (columns * halves.transpose()).symmetric_part() * 2.0;
        }
        (sum, slopes)
    };
    let (sums, slopes): (Vec<Evaluation>, Vec<Vec<f64>>) = map(blocks.len(), of_block).into_iter().unzip();
    (sums.into_iter().fold(Evaluation::zeros(design.width, order), Evaluation::plus), slopes.concat())
}
