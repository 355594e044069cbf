//! Regressions with random combinations of features, each judged without a reference: by what must not change its result.
//!
//! `SWEEP_SAMPLES=5000 cargo test --release --test combinations -- --nocapture` runs a large sweep, which also has the
//! sizes at which short cuts begin. `SWEEP_FIRST` is the number of the first, so that one can be run again alone.

mod combination;
mod judge;
mod rows;

use std::collections::BTreeMap;

use combination::Combination;
use rayon::prelude::*;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

#[test]
fn no_result_depends_on_how_its_model_is_written() {
    let (first, samples) = (setting("SWEEP_FIRST").unwrap_or(0), setting("SWEEP_SAMPLES"));
    let judged = |number: u64| {
        let combination = Combination::draw(number, samples.is_some());
        if samples == Some(1) {
            let path = std::env::temp_dir().join("mlefit-combination.csv");
            std::fs::write(&path, combination.rows.csv()).unwrap();
            println!("{combination} is in {}", path.display());
        }

        let (started, (status, faults)) = (std::time::Instant::now(), judge::judge(&combination));
        for (fault, detail) in &faults {
            println!("sample {number}, {combination}: {fault}: {detail}");
        }
        if started.elapsed().as_secs() > 5 {
            println!("sample {number}, {combination}: all its fits took {} s", started.elapsed().as_secs());
        }
        match faults.is_empty() {
            true => vec![Ok(status)],
            false => faults.into_iter().map(|fault| Err(fault.0)).collect(),
        }
    };
    let numbers: Vec<u64> = (first..first + samples.unwrap_or(60)).collect();
    let mut counts = BTreeMap::new();
    for outcome in numbers.into_par_iter().with_max_len(1).flat_map_iter(judged).collect::<Vec<_>>() {
        *counts.entry(outcome).or_insert(0) += 1;
    }
    counts.iter().for_each(|(outcome, count)| println!("{count:6} {outcome:?}"));
    assert!(counts.keys().all(Result::is_ok));
}

/// A generalised gamma whose limit lies beyond a dip, three times; and a mixed model's term held at 0 far from its origin.
#[test]
fn hard_samples_of_the_large_sweep_have_no_fault() {
    [40308, 40369, 51518, 40290].into_par_iter().for_each(|number| {
        assert_eq!(judge::judge(&Combination::draw(number, true)).1, [], "{number}");
    });
}

/// A long GEV regression, with a row outside the support of every start.
#[test]
fn a_row_that_no_start_covers_is_no_obstacle() {
    let combination = Combination::draw(204194, true);
    combination.problem(combination.rows.data()).fit(&mlefit::Options::new()).unwrap();
}

/// A normal model with the log link and gross outliers, in which Laplace's approximation jumps.
#[test]
fn a_search_that_meets_a_jump_ends_soon() {
    let combination = Combination::draw(50152, true);
    let by_laplace = mlefit::Regression::new(combination.formula()).link(mlefit::Link::Log).quadrature(1);
    let error = by_laplace.fit(&combination.rows.data()).unwrap_err();
    assert!(error.to_string().contains("two modes") && error.fit().unwrap().iterations() < 100, "{error}");
}
