//! Distances between a sample and its fitted distribution. Their usual tables assume known
//! parameters, so the p-values come from refitting simulated samples.

use std::sync::Arc;

use super::rounding::Rounding;
use super::simulation::Scheme;
use crate::estimation::objective::Sample;
use crate::estimation::search::{Constraints, refit};
use crate::family::{Censoring, Fitted, Observation, Observations};
use crate::message::count;
use crate::numeric::finite;
use crate::numeric::kernels::range;
use crate::numeric::parallel::spread_sample;
use crate::numeric::random::{Generator, stream};
use crate::options::{Estimator, Options};
use crate::report::result::{Fit, GoodnessOfFit};

/// By default, no more values than this are simulated in all, unless that gives too few samples.
const SIMULATED_VALUES: f64 = 2e7;
/// With so many rows the statistics have their limiting distributions, so a larger sample is simulated by one of this size.
const LIMITING_ROWS: usize = 10_000;
/// Ties do not move those statistics while the commonest value occurs less often than this times the root of the number of rows.
const MAX_SLIGHT_TIES: f64 = 0.04;

/// The same distances where rows are censored or enter late. Each row is placed on the scale of its own fitted
/// distribution function, and a censored one is spread evenly over its stretch of that.
fn spread_distances(law: &dyn Fitted, observations: &Observations) -> [f64; 3] {
    let place = |row: &Observation, x: f64| law.tails_within((row.after, row.until), x).0.exp().min(1.0);
    // At each place, a jump and a change of slope in the share of the rows up to there.
    let (total, mut changes) = (observations.total(), vec![(1.0, 0.0, 0.0)]);
    for (row, count) in observations.each() {
        let (from, share) = (place(&row, row.lower), count / total);
        let to = if row.is_exact() { from } else { place(&row, row.upper) };
        match to - from {
            width if width > 1e-9 => changes.extend([(from, 0.0, share / width), (to, 0.0, -share / width)]),
            _ => changes.push((from, share, 0.0)),
        }
    }
    changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let ([mut ks, mut cvm, mut ad], mut here, mut gap, mut slope) = ([0.0f64; 3], 0.0, 0.0, -1.0);
    for (next, jump, bend) in changes {
        let width = next - here;
        // Two-point Gauss-Legendre, which is exact for the squared gap.
        for offset in
            [-1.0, 1.0].map(|side| 0.5 * width * (1.0 + side / 3f64.sqrt())).into_iter().filter(|_| width > 0.0)
        {
            let square = 0.5 * width * total * (gap + slope * offset).powi(2);
            (cvm, ad) = (cvm + square, ad + square / ((here + offset) * (1.0 - here - offset)).max(1e-12));
        }
        gap += slope * width;
        ks = ks.max(gap.abs()).max((gap + jump).abs());
        (here, gap, slope) = (next, gap + jump, slope + bend);
    }
    [ks, cvm, ad]
}

/// Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling, each integrated over the steps of the empirical CDF.
fn distances(law: &dyn Fitted, observations: &Observations) -> [f64; 3] {
    let (total, mut so_far) = (observations.total(), 0.0);
    let [mut ks, mut cvm, mut ad] = [0.0f64; 3];
    for (value, count) in observations.sorted_counts() {
        let (ln_lower, ln_upper) = law.tails_within(observations.window, value);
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
fn chi_square(law: &dyn Fitted, observations: &Observations, free: usize) -> (f64, Option<usize>) {
    let (total, counts) = (observations.total(), observations.sorted_counts());
    let below = |edge: f64| total * law.tails_within(observations.window, edge).0.exp();
    let edges = |parts: f64| {
        let quantile = move |part: usize| law.quantile_within(part as f64 / parts, observations.window);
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
    let (observations, law) = (&sample.observations, sample.at(at));
    let [ks, cvm, ad] = if observations.is_censored()
        || observations.entry.is_some()
        || (sample.form.has_mass_at_zero() && !sample.form.is_count())
    {
        // A count, or an extra zero, is the stretch of probability that ends at it.
        let is_step = |row: &Observation| row.is_exact() && (sample.form.is_count() || row.lower == 0.0);
        let (lowers, uppers) = observations
            .each()
            .map(|(row, _)| (if is_step(&row) { row.lower.next_down() } else { row.lower }, row.upper))
            .unzip();
        let (values, censoring) = (Arc::new(lowers), Censoring::Interval(Arc::new(uppers)));
        spread_distances(&*law, &Observations { values, censoring, ..observations.clone() })
    } else if sample.form.is_count() {
        return Some([f64::NAN, f64::NAN, f64::NAN, chi_square(&*law, observations, free).0]);
    } else {
        distances(&*law, observations)
    };
    Some([ks, cvm, ad, f64::NAN])
}

/// The parameters from before the rounding, which adds a spread of its own.
fn unrounded(sample: &Sample, rounding: Rounding, constraints: &Constraints, at: &[f64]) -> Option<Vec<f64>> {
    let tallied = sample.observations.clone().tallied();
    let widened = |(row, _): (Observation, f64)| {
        let is_rounded = row.is_exact() && (row.lower != 0.0 || !sample.form.has_mass_at_zero());
        let half = if is_rounded { 0.5 * rounding.width(row.lower) } else { 0.0 };
        (row.lower - half, row.upper + half)
    };
    let (lowers, uppers) = tallied.each().map(widened).unzip();
    let binned = Observations { values: Arc::new(lowers), censoring: Censoring::Interval(Arc::new(uppers)), ..tallied };
    refit(&sample.with_observations(binned), constraints, at)
}

pub(crate) fn test(
    sample: &Sample,
    estimator: Estimator,
    at: &[f64],
    constraints: &Constraints,
    options: &Options,
    fit: &mut Fit,
) -> Option<GoodnessOfFit> {
    let (warnings, free) = (&mut fit.warnings, constraints.free().count());
    let observations = &sample.observations;
    let (observed, total, is_count) = (statistics(sample, at, free)?, observations.total(), sample.form.is_count());
    let has_cells = is_count && !observations.is_censored() && observations.entry.is_none();
    if let Some((statistic, Some(cells))) = has_cells.then(|| chi_square(&*sample.at(at), observations, free)) {
        let weak = "the chi-square is over finer cells, and has little power";
        let outcome = if statistic.is_nan() { "there is no test" } else { weak };
        warnings.push(format!(
            "the counts fill only {}, too few to leave a degree of freedom, so {outcome}",
            count(cells, "cell")
        ));
    }
    let is_measured = |row: &usize| {
        observations.get(*row).is_exact() && (!sample.form.has_mass_at_zero() || observations.values[*row] != 0.0)
    };
    let measured = observations.gather((0..observations.rows()).filter(is_measured));
    let (distinct, ties): (Vec<f64>, Vec<f64>) = measured.sorted_counts().into_iter().unzip();
    let is_regular = estimator.is_mle() && sample.form.is_plain() && !is_count && !sample.law().has_moving_end();
    let is_limiting = is_regular
        && observations.counts.is_none()
        && measured.rows() > 2 * LIMITING_ROWS
        && range(&ties).1 < MAX_SLIGHT_TIES * total.sqrt();
    let rounding = if is_count || is_limiting { None } else { Rounding::of(&distinct, measured.total()) };
    if let Some(rounding) = rounding {
        fit.notes.push(format!(
            "the values are rounded to {}, and so are the samples simulated for the p-values",
            rounding.description()
        ));
    } else if !is_count && !is_limiting && (distinct.len() as f64) < 0.9 * measured.total() {
        warnings.push("many values are tied, though they are not rounded; ties alone make the p-values small".into());
    }
    let truth = rounding.and_then(|rounding| unrounded(sample, rounding, constraints, at));
    let law = sample.at(truth.as_deref().unwrap_or(at));
    // Censored rows say little, so the smaller sample has enough rows that are not.
    let fewer = is_limiting.then(|| {
        observations.gather(spread_sample(observations.rows(), LIMITING_ROWS * observations.rows() / measured.rows()))
    });
    let pattern = fewer.as_ref().unwrap_or(observations);
    let scheme = Scheme::new(pattern);
    if scheme.is_none() {
        warnings.push(
            "the fit statistics have no p-values, which need whole weights and at most twenty million observations"
                .into(),
        );
    }
    let simulate = |index: usize| {
        // The streams differ from the bootstrap's, which has the same seed.
        let generator = &mut stream(!options.settings.seed, index);
        let draw = |_, (after, until): (f64, f64), generator: &mut Generator| {
            let mut exact = || law.draw_within((after, until), generator);
            let Some(rounding) = rounding else { return exact() };
            // A value that rounds to where none can be, such as a lifetime of 0, is not in the data either.
            let is_possible = |x: f64| sample.form.wrappers.shift || sample.law().support().contains(x);
            let can_be_seen = |&x: &f64| is_possible(x) && (after..=until).contains(&x);
            let recorded = |x: f64| if x == 0.0 { Some(x) } else { Some(rounding.apply(x)).filter(can_be_seen) };
            (0..100).find_map(|_| recorded(exact())).unwrap_or(distinct[0].max(after))
        };
        let simulated = scheme.as_ref()?.simulate(draw, generator);
        let simulated = sample.with_observations(if is_count { simulated.tallied() } else { simulated });
        let [ks, cvm, ad, chi_square] = statistics(&simulated, &estimator.refit(&simulated, constraints, at)?, free)?;
        Some([ks * (pattern.total() / total).sqrt(), cvm, ad, chi_square])
    };
    let affordable = (SIMULATED_VALUES / pattern.total()).clamp(19.0, 999.0) as usize;
    let wanted = if scheme.is_some() { options.resamples.unwrap_or(affordable) } else { 0 };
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
    let resamples = simulated.len();
    Some(GoodnessOfFit { ks, ks_p_value, cvm, cvm_p_value, ad, ad_p_value, chi_square, chi_square_p_value, resamples })
}
