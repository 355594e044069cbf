//! Distances between a sample and its fitted distribution. Their usual tables assume known
//! parameters, so the p-values come from refitting simulated samples.

use std::sync::Arc;

use super::rounding::Rounding;
use crate::family::{Censoring, Observations, Support};
use crate::fitter::{Constraints, refit};
use crate::model::Sample;
use crate::numeric::finite;
use crate::numeric::random::{stream, uniform};
use crate::options::Options;
use crate::result::{Fit, GoodnessOfFit};
use crate::words::count;

/// By default, no more values than this are simulated in all, unless that gives too few samples.
const SIMULATED_VALUES: f64 = 2e7;

/// The values in rising order, each with its count.
pub(crate) fn sorted_counts(observations: &Observations) -> Vec<(f64, f64)> {
    let mut pairs: Vec<(f64, f64)> =
        observations.values.iter().enumerate().map(|(row, &value)| (value, observations.count(row))).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    pairs.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
    pairs
}

/// ln P(X ≤ x) and ln P(X > x), given that X is within the truncation.
pub(crate) fn tails_within(sample: &Sample, (after, until): (f64, f64), at: &[f64], x: f64) -> (f64, f64) {
    let (law, all) = (sample.law(), sample.completed(at));
    if !after.is_finite() && !until.is_finite() {
        let tails = law.tails(x, &all);
        return (tails.lower, tails.upper);
    }
    let whole = law.ln_between(after, until, &all);
    (law.ln_between(after, x.min(until), &all) - whole, law.ln_between(x.max(after), until, &all) - whole)
}

/// Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling, each integrated over the steps of the empirical CDF.
fn distances(sample: &Sample, observations: &Observations, at: &[f64]) -> [f64; 3] {
    let (total, mut so_far) = (observations.total(), 0.0);
    let [mut ks, mut cvm, mut ad] = [0.0f64; 3];
    for (value, count) in sorted_counts(observations) {
        let (ln_lower, ln_upper) = tails_within(sample, observations.window, at, value);
        let (step, middle) = (count / total, (so_far + 0.5 * count) / total);
        let gap = ln_lower.exp() - middle;
        so_far += count;
        ks = ks.max(gap.abs() + 0.5 * step);
        cvm += count * (gap * gap + step * step / 12.0);
        ad -= count * (1.0 + 2.0 * (middle * ln_lower + (1.0 - middle) * ln_upper));
    }
    [ks, cvm, ad]
}

/// The upper ends of cells, from `candidates` in rising order, that are each expected `least` times; with the
/// number expected up to each.
fn cells(below: impl Fn(f64) -> f64, candidates: impl Iterator<Item = f64>, least: f64) -> Vec<(f64, f64)> {
    let (total, mut cells) = (below(f64::INFINITY), Vec::<(f64, f64)>::new());
    for edge in candidates {
        let cumulative = below(edge);
        if cumulative - cells.last().map_or(0.0, |last| last.1) >= least && total - cumulative >= least {
            cells.push((edge, cumulative));
        }
    }
    cells.push((f64::INFINITY, total));
    cells
}

/// Pearson's statistic, over runs of counts that are each expected at least five times. Where those
/// leave no degree of freedom it is over single counts, and the number of runs comes with it.
fn chi_square(sample: &Sample, observations: &Observations, at: &[f64], free: usize) -> (f64, Option<usize>) {
    let (total, counts) = (observations.total(), sorted_counts(observations));
    let below = |edge: f64| total * tails_within(sample, observations.window, at, edge).0.exp();
    let edges = |parts: f64| {
        let quantile = move |part: usize| {
            sample.law().quantile_within(part as f64 / parts, observations.window, &sample.completed(at))
        };
        (1..parts as usize).map(quantile)
    };
    let wanted = (total / 5.0).floor().clamp(2.0, 50.0);
    let mut chosen = cells(below, edges(wanted).flat_map(|edge| [edge - 1.0, edge]), 5f64.min(0.25 * total));
    let too_few = Some(chosen.len()).filter(|&cells| cells < free + 2);
    if too_few.is_some() {
        let around = edges(free as f64 + 3.0).flat_map(|edge| [edge - 2.0, edge - 1.0, edge, edge + 1.0, edge + 2.0]);
        chosen = cells(below, around, 1e-6);
    }
    let (mut statistic, mut last) = (0.0, (f64::NEG_INFINITY, 0.0));
    for &(edge, cumulative) in &chosen {
        let observed: f64 = counts.iter().filter(|pair| pair.0 > last.0 && pair.0 <= edge).map(|pair| pair.1).sum();
        statistic += (observed - (cumulative - last.1)).powi(2) / (cumulative - last.1);
        last = (edge, cumulative);
    }
    (if chosen.len() < free + 2 { f64::NAN } else { statistic }, too_few)
}

fn statistics(sample: &Sample, at: &[f64], free: usize) -> Option<[f64; 4]> {
    let observations = sample.observations.as_ref()?;
    if sample.law().support() == Support::Count {
        return Some([f64::NAN, f64::NAN, f64::NAN, chi_square(sample, observations, at, free).0]);
    }
    let [ks, cvm, ad] = distances(sample, observations, at);
    Some([ks, cvm, ad, f64::NAN])
}

/// The parameters from before the rounding, which adds a spread of its own.
fn unrounded(sample: &Sample, rounding: Rounding, constraints: &Constraints, at: &[f64]) -> Option<Vec<f64>> {
    let tallied = sample.observations.clone()?.tallied();
    let [lowers, uppers] = [-0.5, 0.5]
        .map(|side| Arc::new(tallied.values.iter().map(|&value| value + side * rounding.width(value)).collect()));
    let binned = Observations { values: lowers, censoring: Censoring::Interval(uppers), ..tallied };
    refit(&sample.with_observations(binned), constraints, at)
}

pub(crate) fn test(
    sample: &Sample,
    at: &[f64],
    constraints: &Constraints,
    options: &Options,
    fit: &mut Fit,
) -> Option<GoodnessOfFit> {
    let (warnings, free) = (&mut fit.warnings, constraints.free().count());
    let observations = sample.observations.as_ref()?;
    if observations.is_censored() || observations.entry.is_some() {
        warnings.push(
            "there are no fit statistics for censored data or late entry; judge the fit by the plots of ⟦report⟧"
                .into(),
        );
        return None;
    }
    let (observed, total, law) = (statistics(sample, at, free)?, observations.total(), sample.law());
    let is_count = law.support() == Support::Count;
    if let Some((statistic, Some(cells))) = is_count.then(|| chi_square(sample, observations, at, free)) {
        let outcome = if statistic.is_nan() {
            "there is no test"
        } else {
            "the chi-square is over finer cells, and has little power"
        };
        warnings.push(format!(
            "the counts fill only {}, too few to leave a degree of freedom, so {outcome}",
            count(cells, "cell")
        ));
    }
    let distinct: Vec<f64> = sorted_counts(observations).into_iter().map(|pair| pair.0).collect();
    let rounding = if is_count { None } else { Rounding::of(&distinct, total) };
    if let Some(rounding) = rounding {
        fit.notes.push(format!(
            "the values are rounded to {}, and so are the samples simulated for the p-values",
            rounding.description()
        ));
    } else if !is_count && (distinct.len() as f64) < 0.9 * total {
        warnings.push("many values are tied, though they are not rounded; ties alone make the p-values small".into());
    }
    let truth = rounding.and_then(|rounding| unrounded(sample, rounding, constraints, at));
    let all = sample.completed(truth.as_deref().unwrap_or(at));
    let can_simulate = total <= SIMULATED_VALUES
        && observations.counts.iter().flat_map(|counts| counts.iter()).all(|count| count.fract() == 0.0);
    if !can_simulate {
        warnings.push(
            "the fit statistics have no p-values, which need whole weights and at most twenty million observations"
                .into(),
        );
    }
    let simulate = |index: usize| {
        // The streams differ from the bootstrap's, which has the same seed.
        let mut generator = stream(!options.settings.seed, index);
        let mut exact = || {
            if observations.is_truncated() {
                law.quantile_within(uniform(&mut generator), observations.window, &all)
            } else {
                law.draw(&all, &mut generator)
            }
        };
        // A value that rounds to where none can be, such as a lifetime of 0, is not in the data either.
        let (after, until) = observations.window;
        let is_recorded = |value: &f64| law.support().contains(*value) && (after..=until).contains(value);
        let mut draw = |_| match rounding {
            Some(rounding) => (0..100).map(|_| rounding.apply(exact())).find(is_recorded).unwrap_or(distinct[0]),
            None => exact(),
        };
        let simulated = Observations {
            window: observations.window,
            ..Observations::exact(Arc::new((0..total as usize).map(&mut draw).collect()), None)
        };
        let simulated = sample.with_observations(if is_count { simulated.tallied() } else { simulated });
        statistics(&simulated, &refit(&simulated, constraints, at)?, free)
    };
    let wanted = if can_simulate {
        options.resamples.unwrap_or((SIMULATED_VALUES / total).clamp(19.0, 999.0) as usize)
    } else {
        0
    };
    let simulated: Vec<[f64; 4]> = options.observer.map("simulating", wanted, simulate).into_iter().flatten().collect();
    if 20 * simulated.len() < 19 * wanted {
        warnings.push(format!(
            "{} of {wanted} simulated samples had no optimum, and the p-values rest on the others",
            wanted - simulated.len()
        ));
    }
    let p_value = |k: usize| {
        let as_large = simulated.iter().filter(|other| other[k] >= observed[k] * (1.0 - 1e-9)).count();
        (!observed[k].is_nan() && !simulated.is_empty()).then(|| (as_large + 1) as f64 / (simulated.len() + 1) as f64)
    };
    let ([ks, cvm, ad, chi_square], [ks_p_value, cvm_p_value, ad_p_value, chi_square_p_value]) =
        (observed.map(finite), [0, 1, 2, 3].map(p_value));
    Some(GoodnessOfFit {
        ks,
        ks_p_value,
        cvm,
        cvm_p_value,
        ad,
        ad_p_value,
        chi_square,
        chi_square_p_value,
        resamples: simulated.len(),
    })
}
