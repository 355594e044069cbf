//! Putting the rows in the order of an absorbed factor, without the levels that can have no intercept.

use std::sync::Arc;

use super::Absorbed;
use super::connections::Network;
use super::crossed::running_rows;
use crate::formula::{Encoding, Variable};
use crate::message::{Result, count, list, printable};
use crate::model::regression::loss::responses::{Pull, Responses};
use crate::model::regression::rows::RegressionRows;
use crate::numeric::kernels::add_multiple;
use crate::numeric::parallel::{BLOCK_ROWS, counting_sort, join_if, map_if};
use crate::table::{Labels, Remarks, Table};

/// The rows that are still in use, and their codes in each factor.
struct Kept {
    rows: Vec<usize>,
    pulls: Vec<Pull>,
    codes: Vec<Vec<u32>>,
}

impl Kept {
    /// Says how many were left out.
    fn leave_out(&mut self, is_lost: &[bool]) -> usize {
        fn retain<T>(values: &mut Vec<T>, is_lost: &[bool]) {
            let mut lost = is_lost.iter();
            values.retain(|_| lost.next() != Some(&true));
        }
        let lost = is_lost.iter().filter(|&&is_lost| is_lost).count();
        if lost > 0 {
            retain(&mut self.rows, is_lost);
            retain(&mut self.pulls, is_lost);
            self.codes.iter_mut().for_each(|codes| retain(codes, is_lost));
        }
        lost
    }

    /// Leaves out the levels of a factor whose rows all pull one way, and says how many levels and rows those were.
    fn leave_out_one_sided(&mut self, factor: usize, levels: usize) -> [usize; 2] {
        let mut together = vec![(Pull::Either, false); levels];
        for (pull, &code) in self.pulls.iter().zip(&self.codes[factor]) {
            together[code as usize] = (pull.and(together[code as usize].0), true);
        }
        let is_lost = |&(pull, has_rows): &(Pull, bool)| has_rows && pull != Pull::Neither;
        let lost_levels = Vec::from_iter(together.iter().map(is_lost));
        match lost_levels.iter().filter(|&&is_lost| is_lost).count() {
            0 => [0, 0],
            count => [
                count,
                self.leave_out(&Vec::from_iter(self.codes[factor].iter().map(|&code| lost_levels[code as usize]))),
            ],
        }
    }

    /// Leaves out the rows that several factors together can fit perfectly. For two, their graph shows all of those.
    fn leave_out_separated(&mut self) -> usize {
        let mut lost = 0;
        for (first, second) in (0..self.codes.len()).flat_map(|second| (0..second).map(move |first| (first, second))) {
            let may_move =
                |place: usize| [Pull::Down, Pull::Up].map(|way| [way, Pull::Either].contains(&self.pulls[place]));
            lost += self.leave_out(&Network::new(&self.codes[first], &self.codes[second]).separated(may_move));
        }
        if lost > 0 || self.codes.len() < 3 || self.rows.is_empty() {
            return lost;
        }
        // As in any separation, a logistic regression on the pulls runs away in the same rows as the model itself.
        let each = |value: fn(Pull) -> f64| self.pulls.iter().map(|&pull| value(pull)).collect::<Vec<f64>>();
        let values = each(|way| 0.5 + 0.5 * (f64::from(way == Pull::Up) - f64::from(way == Pull::Down)));
        let logistic = Responses::logistic(values, each(|way| f64::from(way != Pull::Either)));
        let codes: Vec<Arc<Vec<u32>>> = self.codes.iter().map(|codes| Arc::new(renumbered(codes).0)).collect();
        self.leave_out(&running_rows(&codes, &logistic))
    }
}

/// Codes from 0 in the order of their first rows, with the old code of each.
fn renumbered(codes: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let mut places = vec![u32::MAX; codes.iter().max().map_or(0, |&last| last as usize + 1)];
    let mut old = Vec::new();
    let place = |&code: &u32| {
        if places[code as usize] == u32::MAX {
            places[code as usize] = old.len() as u32;
            old.push(code);
        }
        places[code as usize]
    };
    (codes.iter().map(place).collect(), old)
}

/// The rows in the order of their levels. With levels of one size together, a processor foresees where each loop over a
/// level's rows ends, which takes a third off a pass.
fn rows_by_level(Labels { codes, levels, .. }: &Labels, is_by_size: bool) -> Vec<usize> {
    /// The end of a longer loop costs little beside the loop.
    const MAX_SIZE: u32 = 64;
    if !is_by_size {
        return counting_sort(codes, levels.len());
    }
    let mut sizes = vec![0; levels.len()];
    let mut places = vec![0; levels.len()];
    codes.iter().for_each(|&code| sizes[code as usize] = MAX_SIZE.min(sizes[code as usize] + 1));
    counting_sort(&sizes, MAX_SIZE as usize + 1).into_iter().zip(0..).for_each(|(level, place)| places[level] = place);
    counting_sort(&Vec::from_iter(codes.iter().map(|&code| places[code as usize])), levels.len())
}

/// An absorbed factor, with its levels in the order of their codes.
pub(crate) struct AbsorbedFactor {
    pub variable: Variable,
    /// Each level's connected set, for the two largest factors, if there are several sets.
    pub sets: Vec<u32>,
    /// The levels whose rows were all left out, since they have no finite intercept.
    pub left_out: Vec<String>,
}

/// Sorts `table` by the factor with most levels, and gives that one first. `responses` are those of the table as it was.
pub(crate) fn sorted_by<'a>(
    factors: impl Iterator<Item = &'a Variable>,
    table: &mut Table,
    responses: &Responses,
    remarks: &mut Remarks,
) -> Result<(Absorbed, Vec<AbsorbedFactor>)> {
    let mut factors = factors.map(|factor| Ok((factor, factor.labels(table)?))).collect::<Result<Vec<_>>>()?;
    factors.sort_by_cached_key(|(_, labels)| std::cmp::Reverse(labels.used().into_iter().filter(|&used| used).count()));
    let is_long = table.rows() > BLOCK_ROWS;
    let (rows, pulls) =
        join_if(is_long, || rows_by_level(&factors[0].1, is_long && factors.len() > 1), || responses.pulls());
    let codes = map_if(is_long, factors.len(), |factor| rows.iter().map(|&row| factors[factor].1.codes[row]).collect());
    let mut kept = Kept { pulls: rows.iter().map(|&row| pulls[row]).collect(), rows, codes };
    let mut lost = vec![[0; 2]; factors.len()];
    let mut separated = 0;
    let mut may_lose = pulls.iter().any(|&pull| pull != Pull::Neither);
    while may_lose {
        let before = kept.rows.len();
        for (index, (lost, (_, labels))) in lost.iter_mut().zip(&factors).enumerate() {
            let more = kept.leave_out_one_sided(index, labels.levels.len());
            *lost = [lost[0] + more[0], lost[1] + more[1]];
        }
        if kept.rows.len() == before {
            separated += kept.leave_out_separated();
        }
        may_lose = factors.len() > 1 && kept.rows.len() < before;
    }
    let cause = match responses.conditional.glm() {
        Some(glm) if glm.is_binomial() => "only failures or only successes",
        Some(_) => "only zeros",
        None => "only censored values or least counts",
    };
    let names: Vec<String> = factors.iter().map(|(factor, _)| printable(&factor.name)).collect();
    if kept.rows.is_empty() {
        return Err(table.origin.error(match &names[..] {
            [name] => format!("every level of {name} has {cause}, so none can have a finite intercept"),
            _ => format!("{} predict every row perfectly, so no level can have a finite effect", list(&names)),
        }));
    }
    for (name, [levels, rows]) in names.iter().zip(lost).filter(|losses| losses.1[0] > 0) {
        let levels = count(levels, "level");
        let rows = count(rows, "row");
        remarks.notes.push(format!("left out {levels} of {name} ({rows}) with {cause}, where no intercept is finite"));
    }
    remarks.notes.extend((separated > 0).then(|| {
        format!("left out {} that {} together predict perfectly (separation)", count(separated, "row"), list(&names))
    }));
    *table = table.gather(kept.rows);
    let mut codes = Vec::new();
    let mut placed = Vec::new();
    let mut levels = 0;
    for ((factor, labels), factor_codes) in factors.into_iter().zip(&kept.codes) {
        let (factor_codes, old) = renumbered(factor_codes);
        let encoding =
            Encoding::Factor { levels: old.iter().map(|&code| labels.levels[code as usize].clone()).collect() };
        let mut is_left_out = labels.used();
        old.iter().for_each(|&code| is_left_out[code as usize] = false);
        let dropped_levels = labels.levels.iter().zip(is_left_out).filter(|(_, is_left_out)| *is_left_out);
        let left_out = dropped_levels.map(|(level, _)| level.clone()).collect();
        placed.push(AbsorbedFactor { variable: Variable { encoding, ..factor.clone() }, sets: Vec::new(), left_out });
        codes.push(Arc::new(factor_codes));
        levels += old.len();
    }
    if let [first, second, ..] = &codes[..]
        && let (sets, number @ 2..) = Network::new(first, second).sets()
    {
        placed.iter_mut().zip(sets).for_each(|(factor, sets)| factor.sets = sets);
        remarks.notes.push(format!("the levels of {} fall into {number} unconnected sets", list(&names[..2])));
    }
    let absorbed = Absorbed::new(&codes, responses.coupled.is_some());
    remarks.notes.extend((!absorbed.is_rank_exact).then(|| {
        let taken = format!("the {levels} absorbed levels are taken to use {} degrees of freedom", absorbed.rank());
        format!(
            "{taken}, which is only a bound: they may use fewer, and the standard errors are then slightly too large"
        )
    }));
    Ok((absorbed, placed))
}

/// For each factor its levels' intercepts, to go with the columns as given. The search has them centred within the levels.
/// `predictor` is the first input, without any random effects.
pub(crate) fn intercepts(rows: &RegressionRows, at: &[f64], mut predictor: Vec<f64>) -> Option<Vec<Vec<f64>>> {
    let explained = rows.design_as_given(0)?.times(at);
    let offset = rows.inputs[0].columns.coding.as_ref()?.offset(rows.table.as_ref()?).ok()?;
    add_multiple(&mut predictor, -1.0, &explained);
    offset.iter().for_each(|offset| add_multiple(&mut predictor, -1.0, offset));
    Some(rows.absorbed()?.effects_in(&predictor))
}
