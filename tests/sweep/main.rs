//! Random samples of every family in every kind of data, each fitted and then judged by a plain search.
//!
//! `SWEEP_SAMPLES=20000 cargo test --release --test sweep -- --nocapture` runs a large sweep.
//! `SWEEP_FIRST` is the number of the first sample, so that one can be run again alone.
//! `SWEEP_ONLY='Truncated 3-parameter'` keeps the samples whose family, kind of data and size have all these words.

mod judge;
mod samples;
mod search;
mod wrapped;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::samples::Model;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |value| value.parse().unwrap())
}

#[test]
fn distributions() {
    sweep(Model::Plain);
}

#[test]
fn wrappers() {
    sweep(Model::Wrapped);
}

#[test]
fn regressions() {
    sweep(Model::Regression);
}

/// A profile that levels off at a limit, and a limit at the end of a long and bent ridge.
#[test]
fn hard_truncated_samples_of_the_large_sweep() {
    for number in [371, 1315] {
        let sample = samples::draw_among(&mlefit::Family::ALL[..27], number, Model::Plain);
        judge::judge(&sample, number == 371).unwrap();
    }
}

/// There must be no false optimum, no lower peak, and no peak refused.
fn sweep(model: Model) {
    let (first, samples) =
        (setting("SWEEP_FIRST", 0), setting("SWEEP_SAMPLES", if model == Model::Plain { 108 } else { 27 }));
    let judged = |number: u64| {
        let sample = samples::draw(number, model);
        let outcome = judge::judge(&sample, number.is_multiple_of(7));
        if let Err((fault, detail)) = &outcome {
            println!(
                "sample {number}, {} {:?} {:?}, {} rows: {fault}: {detail}",
                sample.family,
                sample.wrapper,
                sample.kind,
                sample.rows.len()
            );
        }
        if samples == 1 {
            println!(
                "{}{:?}",
                sample.as_csv(),
                sample
                    .problem()
                    .fit(&mlefit::Options::new())
                    .map(|fit| fit.to_string())
                    .map_err(|error| error.to_string())
            );
        }
        outcome.map_err(|fault| fault.0)
    };
    // Without optimisation, a long sample that has no peak can take minutes, so only a sweep that is asked for has any.
    let is_asked = std::env::var("SWEEP_SAMPLES").is_ok();
    let is_affordable = |&number: &u64| is_asked || samples::draw(number, model).rows.len() <= 50;
    let only = std::env::var("SWEEP_ONLY").unwrap_or_default();
    let is_wanted = |&number: &u64| {
        let sample = samples::draw(number, model);
        let description = format!("{} {:?} {}-parameter", sample.family, sample.kind, sample.family.parameters().len());
        only.split(' ').all(|word| description.contains(word))
    };
    let mut counts = BTreeMap::new();
    for outcome in Vec::from_iter((first..first + samples).filter(is_affordable).filter(is_wanted))
        .into_par_iter()
        .with_max_len(8)
        .map(judged)
        .collect::<Vec<_>>()
    {
        *counts.entry(outcome).or_insert(0) += 1;
    }
    counts.iter().for_each(|(outcome, count)| println!("{count:6} {outcome:?}"));
    assert!(!counts.is_empty() && counts.keys().all(Result::is_ok));
}
