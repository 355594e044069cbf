//! What predictions make of responses, summed over rows: likelihood, errors, discrimination and calibration.

use rustc_hash::FxHashMap;

use super::concordance::{Ordered, Pairs, concordance};
use crate::family::{Fitted, Observation};
use crate::message::count;
use crate::numeric::kernels::add_multiple;
use crate::numeric::{Order, finite};
use crate::report::result::{CalibrationBin, GroupTotals, SCHEMA, Score};
use crate::table::{Incomplete, Labels, sort_levels};

const CALIBRATION_BINS: usize = 10;

/// What kind of response is scored, which decides the measures that suit it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ResponseKind {
    Numbers,
    /// Of trials that succeeded.
    Shares,
    /// Right-censored. With late entries, not every pair was at risk together, and there is no concordance.
    Lifetimes {
        has_entries: bool,
    },
    Classes,
    /// Only the likelihood can judge them.
    Others,
}

impl ResponseKind {
    /// Of a family.
    pub fn of(takes_trials: bool, censoring: &Incomplete) -> Self {
        match censoring {
            _ if *censoring == Incomplete::default() => {
                if takes_trials {
                    Self::Shares
                } else {
                    Self::Numbers
                }
            }
            Incomplete { event: Some(_), is_left: false, window: None, entry, .. } => {
                Self::Lifetimes { has_entries: entry.is_some() }
            }
            _ => Self::Others,
        }
    }
}

/// A response beside its prediction.
#[derive(Clone, Copy, Default)]
pub(crate) struct Paired {
    /// A mean or a probability; for a lifetime, its median. For a class it is 1.
    pub predicted: f64,
    /// For a class, 1 if it is the likeliest, and otherwise 0.
    pub observed: f64,
    pub weight: f64,
    /// For a lifetime, whether it ended, and the cumulative hazard while it was watched.
    pub event: Option<(bool, f64)>,
}

/// The sums over some rows. The pairs are kept, since ranks need them all.
#[derive(Default)]
pub(crate) struct Tally {
    n: f64,
    log_likelihood: f64,
    impossible: usize,
    deviance: Option<f64>,
    pairs: Vec<Paired>,
    /// For each pair, if the model is of rates.
    exposures: Vec<f64>,
    /// The pairs of lifetimes, where only some may be compared.
    pub ordered: Option<Pairs>,
    /// For each group, its weight and its expected and actual totals.
    groups: FxHashMap<String, [f64; 3]>,
    /// The rows that were scored at another level than their own, which the fit never saw.
    pub unseen: usize,
}

impl Paired {
    pub fn new(predicted: f64, observed: f64, weight: f64) -> Self {
        Self { predicted, observed, weight, event: None }
    }

    /// What calibration compares: the prediction and the response, or the expected and observed events.
    fn calibrated(&self) -> [f64; 2] {
        self.event.map_or([self.predicted, self.observed], |(is_event, hazard)| [hazard, f64::from(is_event)])
    }
}

/// Bins of about equal weight, for pairs in the order of their predictions. Equal predictions share a bin.
pub(crate) fn calibration(pairs: &[Paired], bins: usize) -> Vec<CalibrationBin> {
    let total: f64 = pairs.iter().map(|pair| pair.weight).sum();
    let (mut sums, mut before) = (vec![CalibrationBin::default(); bins], 0.0);
    for tied in pairs.chunk_by(|a, b| a.predicted == b.predicted) {
        let weight: f64 = tied.iter().map(|pair| pair.weight).sum();
        let bin = &mut sums[(((before + 0.5 * weight) / total * bins as f64) as usize).min(bins - 1)];
        for pair in tied {
            let [predicted, observed] = pair.calibrated().map(|value| pair.weight * value);
            bin.predicted += predicted;
            bin.observed += observed;
        }
        bin.n += weight;
        before += weight;
    }
    let mean = |bin: CalibrationBin| CalibrationBin {
        predicted: bin.predicted / bin.n,
        observed: bin.observed / bin.n,
        ..bin
    };
    sums.into_iter().map(mean).filter(|bin| bin.predicted.is_finite()).collect()
}

/// For pairs in the order of their predictions, whose responses have this `mean`. Equal predictions are one step of the curve.
fn gini(pairs: &[Paired], mean: f64) -> Option<f64> {
    let total: f64 = pairs.iter().map(|pair| pair.weight).sum();
    let mut share = 0.0;
    let mut area = 0.0;
    for tied in pairs.chunk_by(|a, b| a.predicted == b.predicted) {
        let rise = tied.iter().map(|pair| pair.weight * pair.observed).sum::<f64>() / (mean * total);
        area += (share + 0.5 * rise) * tied.iter().map(|pair| pair.weight).sum::<f64>() / total;
        share += rise;
    }
    finite(1.0 - 2.0 * area)
}

impl Tally {
    /// Sums the rows so far by their `groups`. `None` if they have no predictions to sum.
    pub fn group(&mut self, groups: &Labels) -> Option<()> {
        (self.pairs.len() == groups.codes.len()).then_some(())?;
        let mut sums = vec![[0.0; 3]; groups.levels.len()];
        for (pair, &code) in self.pairs.iter().zip(groups.codes.iter()) {
            let [expected, actual] = pair.calibrated();
            add_multiple(&mut sums[code as usize], pair.weight, &[1.0, expected, actual]);
        }
        self.groups = groups.levels.iter().cloned().zip(sums).filter(|(_, sums)| sums[0] > 0.0).collect();
        Some(())
    }

    /// Adds a row that stands for `count` observations. NaN is a likelihood that the family does not have.
    pub fn add(&mut self, count: f64, log_likelihood: f64, pair: Option<Paired>) {
        self.n += count;
        self.log_likelihood += log_likelihood;
        self.impossible += usize::from(log_likelihood == f64::NEG_INFINITY);
        self.pairs.extend(pair);
    }

    /// One for each row so far, whose prediction is a rate times that.
    pub fn set_exposures(&mut self, exposures: impl Iterator<Item = f64>) {
        self.exposures = exposures.collect();
    }

    /// The pairs as rates that are weighted by their exposures, in order, if every pair has one.
    fn rates(&self) -> Option<Vec<Paired>> {
        let rate = |(pair, exposure): (&Paired, &f64)| {
            // Equal rates differ by the rounding of their exposures, which must not sort them.
            let predicted = f64::from((pair.predicted / exposure) as f32);
            Paired::new(predicted, pair.observed / exposure, pair.weight * exposure)
        };
        (self.exposures.len() == self.pairs.len()).then_some(())?;
        let mut rates: Vec<Paired> = self.pairs.iter().zip(&self.exposures).map(rate).collect();
        rates.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
        Some(rates)
    }

    pub fn add_deviance(&mut self, deviance: f64) {
        *self.deviance.get_or_insert(0.0) += deviance;
    }

    /// Adds a row that has a whole distribution. `trials` are a binomial's.
    pub fn add_fitted(&mut self, kind: ResponseKind, own: &dyn Fitted, seen: Observation, count: f64, trials: f64) {
        if !own.is_possible() {
            return self.add(count, f64::NEG_INFINITY, None);
        }
        let mean = || own.mean(Order::Value).map_or(f64::NAN, |mean| mean.value);
        let pair = match kind {
            ResponseKind::Numbers => Some(Paired::new(mean(), seen.lower, count)),
            ResponseKind::Shares => Some(Paired::new(mean() / trials, seen.lower / trials, count * trials)),
            ResponseKind::Lifetimes { .. } => {
                let hazard = -own.tails_within((seen.after, seen.until), seen.lower).1;
                let event = Some((seen.is_exact(), hazard));
                Some(Paired { event, ..Paired::new(own.quantile(0.5), seen.lower, count) })
            }
            ResponseKind::Classes | ResponseKind::Others => None,
        };
        self.add(count, count * own.ln_chance(seen), pair);
    }

    pub fn merge(&mut self, mut other: Self) {
        self.n += other.n;
        self.log_likelihood += other.log_likelihood;
        self.impossible += other.impossible;
        other.deviance.into_iter().for_each(|deviance| self.add_deviance(deviance));
        self.unseen += other.unseen;
        other
            .groups
            .into_iter()
            .for_each(|(name, sums)| add_multiple(self.groups.entry(name).or_default(), 1.0, &sums));
        self.pairs.append(&mut other.pairs);
        self.exposures.append(&mut other.exposures);
        self.ordered = self.ordered.into_iter().chain(other.ordered).reduce(Pairs::plus);
    }

    pub fn into_score(mut self, kind: ResponseKind, title: String) -> Score {
        let (n, log_likelihood, deviance) = (Some(self.n), finite(self.log_likelihood), self.deviance.and_then(finite));
        let mut score = Score { schema: SCHEMA, title, n, log_likelihood, deviance, ..Score::default() };
        score.warnings.extend((self.unseen > 0).then(|| {
            format!(
                "in {}, a level that the other folds lack was replaced by that factor's commonest level",
                count(self.unseen, "row")
            )
        }));
        if self.impossible > 0 {
            let rows = count(self.impossible, "row");
            score
                .warnings
                .push(format!("the fit gives no chance to {rows}, so the likelihood is 0 and has no logarithm"));
        }
        if self.pairs.iter().any(|pair| !pair.predicted.is_finite()) {
            score.notes.push("some rows have no finite mean or median, so there are no errors of prediction".into());
            return score;
        }
        let totals = |(name, [n, expected, actual]): (String, [f64; 3])| GroupTotals {
            name,
            n,
            actual,
            expected,
            ratio: finite(actual / expected),
        };
        score.groups = self.groups.drain().map(totals).collect();
        sort_levels(&mut score.groups, |group| &group.name);
        let rates = self.rates().filter(|rates| !rates.is_empty());
        score.notes.extend(rates.as_ref().map(|_| "the calibration is of rates, in bins of equal exposure".into()));
        self.pairs.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
        let (pairs, total) = (&self.pairs, self.pairs.iter().map(|pair| pair.weight).sum::<f64>());
        let mean = |of: fn(f64, f64) -> f64| {
            finite(pairs.iter().map(|pair| pair.weight * of(pair.predicted, pair.observed)).sum::<f64>() / total)
        };
        let ranked = |pair: &Paired, observed: f64, share: f64| {
            let is_exact = pair.event.is_none_or(|event| event.0);
            Ordered { predicted: pair.predicted, observed, is_exact, entry: None, weight: share * pair.weight }
        };
        match kind {
            ResponseKind::Numbers => {
                score.rmse = mean(|predicted, observed| (observed - predicted).powi(2)).map(f64::sqrt);
                score.mae = mean(|predicted, observed| (observed - predicted).abs());
            }
            ResponseKind::Shares => {
                score.brier = mean(|chance, share| share * (1.0 - chance).powi(2) + (1.0 - share) * chance * chance);
                let trials = pairs
                    .iter()
                    .flat_map(|pair| [ranked(pair, 1.0, pair.observed), ranked(pair, 0.0, 1.0 - pair.observed)]);
                score.auc = concordance(trials.filter(|trials| trials.weight > 0.0).collect());
            }
            _ if let Some(ordered) = self.ordered => score.concordance = ordered.concordance(),
            ResponseKind::Lifetimes { has_entries: false } => {
                score.concordance = concordance(pairs.iter().map(|pair| ranked(pair, pair.observed, 1.0)).collect());
            }
            ResponseKind::Classes => score.accuracy = mean(|_, is_likeliest| is_likeliest),
            ResponseKind::Lifetimes { has_entries: true } | ResponseKind::Others => {}
        }
        let ranked = rates.as_ref().unwrap_or(pairs);
        if kind != ResponseKind::Classes {
            score.calibration = calibration(ranked, CALIBRATION_BINS);
        }
        if kind == ResponseKind::Numbers && ranked.iter().all(|pair| pair.observed >= 0.0) {
            let sum = |value: fn(&Paired) -> f64| ranked.iter().map(|pair| pair.weight * value(pair)).sum::<f64>();
            let mean = sum(|pair| pair.observed) / sum(|_| 1.0);
            score.gini = gini(ranked, mean);
            score.calibration.iter_mut().for_each(|bin| bin.lift = finite(bin.observed / mean));
        }
        score
    }
}
