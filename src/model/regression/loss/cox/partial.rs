//! The partial likelihood, in each row's linear predictor.
//!
//! It is a sum of terms, each the logarithm of the total risk in a risk set. Breslow's method has one term for each time.
//! Efron's has one for each event, from which a growing fraction of the risk of the tied events is left out. Two
//! operations give every derivative: a column's mean in each term, and the transpose of that.

use std::ops::{AddAssign, Deref, Mul, Range, Sub};
use std::sync::Arc;

use wide::f64x4;

use crate::family::Observations;
use crate::inference::concordance::{Ordered, Pairs};
use crate::inference::survival::{RiskSets, Run, Stratum};
use crate::numeric::kernels::{TILE, dot, exp, ln, plus, range, sum, sum_pairs, vectorised};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, each_part, join_if};
use crate::options::Ties;

/// A risk set with less than this share of the greatest risk is summed again on a scale of its own, before it underflows.
const MIN_TOTAL: f64 = 1e-120;
/// With more scales than this, hazard ratios are beyond 10 to the power 10,000, and no optimum is near.
const MAX_LAYERS: usize = 100;

/// Fewer rows are summed in less time than it takes to wake a thread.
pub(super) fn is_long(rows: usize) -> bool {
    rows > BLOCK_ROWS
}

/// A column in the order of the risk sets, whose means are wanted once it is less its centre and times its shrink.
#[derive(Clone)]
pub(super) struct RiskColumn<Values> {
    values: Values,
    standard: (f64, f64),
    /// For each layer and run, what the means need of the later runs.
    beyond: Vec<Vec<f64>>,
}

pub(crate) struct Partial {
    pub sets: Arc<RiskSets>,
    pub ties: Ties,
    /// For Fine and Gray's model, whether each observation failed from a competing cause.
    pub competing: Option<Vec<bool>>,
    /// Whether a weight stands for so many equal rows, whose events are tied. Otherwise it scales a row's risk and its event.
    pub are_counts: bool,
    /// Each row's weight, and the same where it is an event and otherwise 0.
    pub weights: Vec<f64>,
    pub events: Vec<f64>,
    /// Where the terms of each event time begin, and at last their number.
    firsts: Vec<u32>,
    /// The event times that have several terms, and whether any has none.
    tied: Vec<u32>,
    has_idle_times: bool,
    /// For each term, its weight, and the fraction of the tied events that it leaves out.
    pub term_weights: Vec<f64>,
    fractions: Vec<f64>,
}

/// The risks on one scale, and the terms that are summed on it.
struct Tier {
    /// For each stratum, the predictor whose risk is 1.
    tops: Vec<f64>,
    risks: Vec<f64>,
    /// For each term, 1 over its total risk; 0 if another layer has it.
    inverses: Vec<f64>,
}

/// The partial likelihood at some predictors.
pub(crate) struct Risks<'a> {
    pub partial: &'a Partial,
    /// Minus its logarithm.
    pub loss: f64,
    layers: Vec<Tier>,
}

vectorised! {
    fn write_risks(predictors: &[f64], weights: &[f64], top: f64, risks: &mut [f64]) {
        for ((risk, predictor), weight) in risks.iter_mut().zip(predictors).zip(weights) {
            *risk = weight * exp(if *predictor < top { predictor - top } else { 0.0 });
        }
    }

    /// Replaces each total that is not 0 by its inverse, and gives the weighted sum of their logarithms.
    fn invert(totals: &mut [f64], weights: &[f64]) -> f64 {
        let mut logarithms = [0.0; TILE];
        let mut sum = 0.0;
        for (totals, weights) in totals.chunks_mut(TILE).zip(weights.chunks(TILE)) {
            for (total, logarithm) in totals.iter_mut().zip(&mut logarithms) {
                let safe = if *total > 0.0 { *total } else { 1.0 };
                (*logarithm, *total) = (ln(safe), if *total > 0.0 { safe.recip() } else { 0.0 });
            }
            sum += dot(&logarithms[..weights.len()], weights);
        }
        sum
    }

    fn standardised_sum(risks: &[f64], values: &[f64], centre: f64, shrink: f64) -> f64 {
        sum_pairs(risks, values, |risk, value| risk * ((value - centre) * shrink))
    }

    /// The sum of how far the predictor of each of `events` is below `top`.
    fn gaps(events: &[f64], predictors: &[f64], top: f64) -> f64 {
        sum_pairs(events, predictors, |event, predictor| if event > 0.0 { event * (top - predictor) } else { 0.0 })
    }
}

impl Partial {
    pub fn new(sets: Arc<RiskSets>, ties: Ties, observations: &Observations, are_counts: bool) -> Self {
        let weights =
            observations.weights().map_or_else(|| vec![1.0; sets.rows()], |weights| sets.sorted(weights).into());
        let mut events = vec![0.0; sets.rows()];
        let mut firsts = Vec::with_capacity(sets.times() + 1);
        let [mut term_weights, mut fractions] = [(); 2].map(|()| Vec::with_capacity(sets.rows()));
        firsts.push(0);
        for rows in (0..sets.times()).map(|time| sets.events_at(time)) {
            rows.clone().for_each(|row| events[row] = weights[row]);
            let weight: f64 = weights[rows.clone()].iter().sum();
            let terms = match ties {
                Ties::Efron if are_counts => weight.ceil(),
                Ties::Efron => rows.filter(|&row| weights[row] > 0.0).count() as f64,
                Ties::Breslow => f64::from(weight > 0.0),
            };
            for term in 0..terms as usize {
                term_weights.push(weight / terms);
                fractions.push(term as f64 / terms);
            }
            firsts.push(fractions.len() as u32);
        }
        let counts = || firsts.windows(2).map(|pair| pair[1] - pair[0]);
        let tied = counts().zip(0..).filter(|counted| counted.0 > 1).map(|counted| counted.1).collect();
        let has_idle_times = counts().any(|count| count == 0);
        let competing = None;
        Self {
            sets,
            ties,
            competing,
            are_counts,
            weights,
            events,
            firsts,
            tied,
            has_idle_times,
            term_weights,
            fractions,
        }
    }

    /// How many equal rows a row stands for.
    pub fn count(&self, row: usize) -> f64 {
        if self.are_counts { self.weights[row] } else { 1.0 }
    }

    pub fn terms_at(&self, time: usize) -> Range<usize> {
        self.firsts[time] as usize..self.firsts[time + 1] as usize
    }

    pub fn terms_in(&self, times: &Range<usize>) -> Range<usize> {
        self.firsts[times.start] as usize..self.firsts[times.end] as usize
    }

    fn tied_in(&self, run: &Run) -> impl Iterator<Item = usize> {
        let [first, end] =
            [run.times.start, run.times.end].map(|end| self.tied.partition_point(|&time| (time as usize) < end));
        self.tied[first..end].iter().map(|&time| time as usize)
    }

    /// For each term of a run, the sum of `value` over its risk set, less its fraction of the tied events.
    #[inline(always)]
    fn over_terms<T>(&self, run: &Run, beyond: T, value: impl Fn(usize) -> T + Copy, sums: &mut [T])
    where
        T: Copy + Default + AddAssign + Sub<Output = T> + Mul<f64, Output = T>,
    {
        let firsts = &self.firsts[..];
        let first = self.terms_in(&run.times).start;
        let has_idle_times = self.has_idle_times;
        self.sets.each_risk_set(run, beyond, value, |time, sum| {
            if !has_idle_times || firsts[time] < firsts[time + 1] {
                sums[firsts[time] as usize - first] = sum;
            }
        });
        for time in self.tied_in(run) {
            let terms = self.terms_at(time);
            let mut tied = T::default();
            self.sets.events_at(time).for_each(|row| tied += value(row));
            let sums = &mut sums[terms.start - first..];
            let whole = sums[0];
            sums.iter_mut().zip(&self.fractions[terms]).for_each(|(sum, &fraction)| *sum = whole - tied * fraction);
        }
    }

    /// The transpose of [`Self::over_terms`].
    fn over_rows(&self, run: &Run, before: f64, amount: impl Fn(usize) -> f64, sums: &mut [f64]) {
        let first = |pair: &[u32]| if pair[0] < pair[1] { amount(pair[0] as usize) } else { 0.0 };
        let mut by_time = Vec::from_iter(self.firsts[run.times.start..=run.times.end].windows(2).map(first));
        self.tied_in(run).for_each(|time| by_time[time - run.times.start] = self.terms_at(time).map(&amount).sum());
        self.sets.write_while_at_risk(run, before, &mut by_time, sums);
        for time in self.tied_in(run) {
            let left_out: f64 = self.terms_at(time).map(|term| amount(term) * self.fractions[term]).sum();
            self.sets.events_at(time).for_each(|row| sums[row - run.rows.start] -= left_out);
        }
    }

    /// Each term's total risk.
    fn totals(&self, risks: &[f64]) -> Vec<f64> {
        let runs = &self.sets.runs;
        let beyond = self.sets.beyond(|rows| sum(&risks[rows]));
        let mut totals = vec![0.0; self.fractions.len()];
        each_part(&mut totals, runs.iter().map(|run| self.terms_in(&run.times).len()), |index, totals| {
            self.over_terms(&runs[index], beyond[index], |row| risks[row], totals)
        });
        totals
    }

    /// The risks of the rows that are at risk at the `open` times, measured from the greatest of them in each stratum.
    fn scaled_risks(&self, predictors: &[f64], open: Option<&[bool]>) -> (Vec<f64>, Vec<f64>) {
        let live = open.map(|open| {
            let mut weights = self.sets.while_at_risk(open.iter().map(|&is_open| f64::from(is_open)).collect());
            weights
                .iter_mut()
                .zip(&self.weights)
                .for_each(|(at_risk, weight)| *at_risk = f64::from(*at_risk > 0.0) * weight);
            weights
        });
        let mut tops = Vec::new();
        let mut risks = vec![0.0; predictors.len()];
        for rows in self.sets.strata.iter().map(|stratum| stratum.rows.clone()) {
            let top = match &live {
                Some(live) => {
                    rows.clone().filter(|&row| live[row] > 0.0).map(|row| predictors[row]).fold(f64::MIN, f64::max)
                }
                None => range(&predictors[rows.clone()]).1,
            };
            let first = rows.start;
            let weights = live.as_ref().unwrap_or(&self.weights);
            each_chunk(&mut risks[rows], BLOCK_ROWS, |block, risks| {
                write_risks(
                    &predictors[first + block * BLOCK_ROWS..],
                    &weights[first + block * BLOCK_ROWS..],
                    top,
                    risks,
                )
            });
            tops.push(top);
        }
        (tops, risks)
    }

    /// `None` if the predictors are not finite, or lie too far apart.
    pub fn at(&self, predictors: &[f64]) -> Option<Risks<'_>> {
        crate::numeric::kernels::are_finite(predictors).then_some(())?;
        let mut all = Risks { partial: self, loss: 0.0, layers: Vec::new() };
        let mut open: Option<Vec<bool>> = None;
        while all.layers.len() < MAX_LAYERS {
            let (tops, risks) = self.scaled_risks(predictors, open.as_deref());
            let mut totals = self.totals(&risks);
            let mut events = std::borrow::Cow::from(&self.events);
            let mut still_open = Vec::new();
            if open.is_some() || range(&totals).0 < MIN_TOTAL {
                for time in 0..self.sets.times() {
                    let was_open = open.as_ref().is_none_or(|open| open[time]);
                    let is_small = totals[self.terms_at(time)].iter().any(|&total| total < MIN_TOTAL);
                    still_open.push(was_open && is_small);
                    if is_small || !was_open {
                        totals[self.terms_at(time)].fill(0.0);
                        events.to_mut()[self.sets.events_at(time)].fill(0.0);
                    }
                }
            }
            let of_stratum = |(stratum, &top): (&Stratum, &f64)| {
                gaps(&events[stratum.rows.clone()], &predictors[stratum.rows.clone()], top)
            };
            let below_tops = || self.sets.strata.iter().zip(&tops).map(of_stratum).sum::<f64>();
            let (logarithms, below) =
                join_if(is_long(risks.len()), || invert(&mut totals, &self.term_weights), below_tops);
            all.loss += logarithms + below;
            all.layers.push(Tier { tops, risks, inverses: totals });
            if !still_open.contains(&true) {
                return Some(all);
            }
            open = Some(still_open);
        }
        None
    }

    /// The pairs of rows whose order is known, within each stratum. The higher predictor should fail first. A row that fails from
    /// a competing cause never has the event, and so outlasts every other (Wolbers and others, 2009).
    pub fn pairs(&self, predictors: &[f64]) -> Pairs {
        let of_stratum = |stratum: &Stratum| {
            let ranked = |place: usize| {
                let row = stratum.rows.end - 1 - place;
                let span = self.sets.span(stratum, row);
                let is_exact = self.sets.is_event(row);
                let entry = (span.start > stratum.times.start).then_some(span.start as f64);
                let weight = if span.is_empty() { 0.0 } else { self.weights[row] };
                Ordered { predicted: -predictors[row], observed: span.end as f64, is_exact, entry, weight }
            };
            let Some(competing) = &self.competing else { return Pairs::of(stratum.rows.len(), ranked) };
            let row_at = |place: usize| stratum.rows.end - 1 - place;
            let (lingering, others): (Vec<usize>, Vec<usize>) =
                (0..stratum.rows.len()).partition(|&place| competing[self.sets.order[row_at(place)]]);
            let outlasting =
                |place| Ordered { observed: f64::INFINITY, weight: self.weights[row_at(place)], ..ranked(place) };
            let all = Vec::from_iter(lingering.into_iter().map(outlasting).chain(others.into_iter().map(ranked)));
            Pairs::of(all.len(), |place| all[place])
        };
        self.sets.strata.iter().map(of_stratum).fold(Pairs::default(), Pairs::plus)
    }
}

impl Risks<'_> {
    pub(super) fn column<V: Deref<Target: Deref<Target = [f64]>>>(
        &self,
        values: V,
        (centre, shrink): (f64, f64),
    ) -> RiskColumn<V> {
        let of_layer = |layer: &Tier| {
            self.partial.sets.beyond(|rows| standardised_sum(&layer.risks[rows.clone()], &values[rows], centre, shrink))
        };
        RiskColumn { beyond: self.layers.iter().map(of_layer).collect(), values, standard: (centre, shrink) }
    }

    /// For each term of the run with this number, the means of up to four columns over its rows, each weighted by its risk.
    /// Four take little longer than one.
    pub(super) fn means_in<V: Deref<Target: Deref<Target = [f64]>>>(
        &self,
        index: usize,
        columns: &[RiskColumn<V>],
    ) -> Vec<Vec<f64>> {
        let run = &self.partial.sets.runs[index];
        let terms = self.partial.terms_in(&run.times);
        let four = [0, 1, 2, 3].map(|k| &columns[k.min(columns.len() - 1)]);
        let [a, b, c, d] = four.map(|column| &column.values[..]);
        let centres = f64x4::from(four.map(|column| column.standard.0));
        let shrinks = f64x4::from(four.map(|column| column.standard.1));
        let mut sums = vec![f64x4::ZERO; terms.len()];
        let mut means = vec![vec![0.0; terms.len()]; columns.len()];
        for (depth, Tier { risks, inverses, .. }) in self.layers.iter().enumerate() {
            let beyond = f64x4::from(four.map(|column| column.beyond[depth][index]));
            let risks = &risks[..];
            self.partial.over_terms(
                run,
                beyond,
                #[inline(always)]
                |row: usize| (f64x4::from([a[row], b[row], c[row], d[row]]) - centres) * shrinks * risks[row],
                &mut sums,
            );
            for (k, means) in means.iter_mut().enumerate().take(4) {
                let shares =
                    sums.iter().zip(&inverses[terms.clone()]).map(|(sums, inverse)| sums.as_array()[k] * inverse);
                means.iter_mut().zip(shares).for_each(|(mean, share)| *mean += share);
            }
        }
        means
    }

    /// The same for one column, in every term.
    pub fn means(&self, column: &[f64]) -> Vec<f64> {
        let column = [self.column(&column, (0.0, 1.0))];
        (0..self.partial.sets.runs.len()).flat_map(|run| self.means_in(run, &column)).collect::<Vec<_>>().concat()
    }

    /// For each row, its shares of the terms' weights, each multiplied by the term's `factor`. With factors of 1, these are
    /// the events that it is expected to have.
    pub fn shared(&self, factor: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let partial = self.partial;
        let runs = &self.partial.sets.runs;
        let of_layer = |Tier { risks, inverses, .. }: &Tier| {
            let inverses = &inverses[..];
            let weights = &partial.term_weights[..];
            let amount = |term: usize| inverses[term] * weights[term] * factor(term);
            let before = partial.sets.before(|times| partial.terms_in(&times).map(amount).sum());
            let mut sums = vec![0.0; risks.len()];
            each_part(&mut sums, runs.iter().map(|run| run.rows.len()), |index, sums| {
                partial.over_rows(&runs[index], before[index], amount, sums);
                sums.iter_mut().zip(&risks[runs[index].rows.clone()]).for_each(|(sum, risk)| *sum *= risk);
            });
            sums
        };
        self.layers.iter().map(of_layer).reduce(plus).unwrap_or_default()
    }

    /// Each row's part of the score of a column that comes from estimating the weights of lingering rows. The column has these
    /// `values` and `means`, and is multiplied by a `factor` of each term.
    pub(super) fn add_weight_scores(
        &self,
        values: &[f64],
        means: &[f64],
        factor: impl Fn(usize) -> f64,
        scores: &mut [f64],
    ) {
        let partial = self.partial;
        let Some(lingering) = &partial.sets.lingering else { return };
        for Tier { risks, inverses, .. } in &self.layers {
            let by_time = |value: &dyn Fn(usize) -> f64| {
                let amount = |term: usize| inverses[term] * partial.term_weights[term] * factor(term) * value(term);
                Vec::from_iter((0..partial.sets.times()).map(|time| partial.terms_at(time).map(amount).sum::<f64>()))
            };
            let weighted = Vec::from_iter(risks.iter().zip(values).map(|(risk, value)| risk * value));
            let of_means = lingering.influences(&partial.sets, risks, &by_time(&|term| means[term]));
            let of_values = lingering.influences(&partial.sets, &weighted, &by_time(&|_| 1.0));
            for (row, score) in scores.iter_mut().enumerate() {
                *score += partial.weights[row] * (of_means[row] - of_values[row]);
            }
        }
    }

    /// A term's total risk is exp(first) over second.
    pub fn scale_of(&self, stratum: usize, term: usize) -> (f64, f64) {
        let layer = self.layers.iter().find(|layer| layer.inverses[term] > 0.0).unwrap_or(&self.layers[0]);
        (layer.tops[stratum], layer.inverses[term])
    }
}
