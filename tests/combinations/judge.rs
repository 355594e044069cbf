//! The fits that must agree with a combination's own, and those that must be no better.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use mlefit::{Data, Fit, Interval, Options};

use super::combination::{Addition, Combination, Errors, Values};
use super::rows::Rows;

/// Far above what any fit here should take, so that only a search that is lost passes it. The quick sweep may be
/// unoptimised or on a busy machine, and allows ten times as long.
const MAX_TIME: Duration = Duration::from_secs(30);
const MAX_ROWS_AFTER_FIT: usize = 5000;
const LIKELIHOOD_TOLERANCE: f64 = 1e-4;
/// Of a z statistic or a test, as a share of 1 plus its size.
const STATISTIC_TOLERANCE: f64 = 1e-3;

type Fault = (&'static str, String);

enum Outcome {
    /// With the size of the statistic of x's average effect, by the saved fit.
    Fit(Box<Fit>, Option<f64>),
    /// With the status, or the kind of error.
    Refused(&'static str, String),
}

/// Asks the other things of the saved fit too, which may refuse but must not panic.
fn effect_of(combination: &Combination, fit: &Fit) -> Option<f64> {
    (combination.rows.len() <= MAX_ROWS_AFTER_FIT).then_some(())?;
    let (saved, data) = (Fit::from_json(&serde_json::to_string(fit).unwrap()).unwrap(), combination.rows.data());
    let _ = (saved.predict(&data, &Options::new()), saved.score(&data, &Options::new()), saved.test(["z = 0"]));
    let _ = saved.means(&data, "x", &Options::new().at("x", ["0", "1"]).pairwise(true));
    saved.effects(&data, &Options::new()).ok()?.get("x")?.statistic().map(f64::abs)
}

fn fit_of(combination: &Combination, data: Data, options: &Options) -> Result<Outcome, Fault> {
    let deadline = Instant::now() + MAX_TIME * if super::setting("SWEEP_SAMPLES").is_some() { 1 } else { 10 };
    let fit = || mlefit::supervised(1, move || Instant::now() > deadline, || combination.problem(data).fit(options));
    match catch_unwind(AssertUnwindSafe(fit)) {
        Err(_) => Err(("a panic", String::new())),
        Ok(None) => Err(("too slow", combination.formula())),
        Ok(Some(Ok(fit))) => {
            let effect = catch_unwind(AssertUnwindSafe(|| effect_of(combination, &fit)));
            Ok(Outcome::Fit(Box::new(fit), effect.map_err(|_| ("a panic after the fit", String::new()))?))
        }
        Ok(Some(Err(error))) => {
            Ok(Outcome::Refused(error.fit().map_or("unusable", |fit| fit.status().name()), error.to_string()))
        }
    }
}

/// The rise in the log-likelihood, beyond a `jacobian`. An adjusted or restricted likelihood cannot be compared, and instruments have
/// none; those give 0.
fn gain(from: &Fit, to: &Fit, jacobian: f64) -> f64 {
    if from.report().text().contains("absorb(g) + (1") || !from.first_stage().is_empty() {
        return 0.0;
    }
    to.log_likelihood().unwrap() - jacobian - from.log_likelihood().unwrap()
}

/// What no way of writing the model changes, beside the likelihood: the size of z's statistic, and its test.
fn statistics(fit: &Fit) -> Vec<Option<f64>> {
    let test = fit.term_tests().iter().filter(|test| test.name() == "z").map(|test| test.statistic());
    let of_instruments = fit.first_stage().iter().chain(fit.overidentification()).map(|test| test.statistic());
    let by_anderson_rubin = fit.first_stage().iter().map(|_| fit.parameter("z")?.p_value());
    fit.parameter("z")
        .map(|z| z.statistic().map(f64::abs))
        .into_iter()
        .chain(test)
        .chain(of_instruments)
        .chain(by_anderson_rubin)
        .collect()
}

/// The same model written otherwise. Its log-likelihood is higher by `jacobian`.
struct Variant {
    name: &'static str,
    combination: Combination,
    jacobian: f64,
    has_same_statistics: bool,
    has_same_effects: bool,
}

fn variants(own: &Combination) -> Vec<Variant> {
    let variant = |name, combination| Variant {
        name,
        combination,
        jacobian: 0.0,
        has_same_statistics: true,
        has_same_effects: true,
    };
    let with_rows = |name, rows: Rows| variant(name, Combination { rows, ..own.clone() });
    let (rows, columns) = (|| own.rows.clone(), &own.rows.0);
    let exact = || (0..own.rows.len()).filter(|&row| columns["seen"][row] == 1.0 && columns["y"][row] != 0.0);
    let over_exact =
        |term: &dyn Fn(f64) -> f64| exact().map(|row| columns["w"][row] * term(columns["y"][row])).sum::<f64>();
    let mut variants = vec![
        with_rows("row order", own.rows.sorted_by("y")),
        with_rows("a covariate's units and origin", rows().changed("x", |x| 3e6 - 1e3 * x).changed("z", |z| 1e-4 * z)),
    ];
    // A penalty is against a reference level. REML counts the coefficients that it integrates over.
    let (is_penalised, is_smooth, is_cox) = (
        own.addition == Addition::Penalty,
        own.addition == Addition::Smooth,
        ["cox", "fine_gray"].contains(&own.family),
    );
    let is_least_squares = own.family == "gaussian" && !own.is_censored;
    let has_no_units = own.values == Values::Positive && !["gaussian", "inverse_gaussian"].contains(&own.family);
    if own.values == Values::Real || (own.values == Values::Positive && (has_no_units || !is_penalised)) {
        let jacobian = if is_cox { 0.0 } else { -over_exact(&|_| 1e3f64.ln()) };
        // A penalty has the units of the loss over those of the coefficients.
        let lambda = own.lambda
            * if has_no_units {
                1.0
            } else if is_least_squares {
                1e3
            } else {
                1e-3
            };
        let scaled = Combination { rows: rows().changed("y", |y| 1e3 * y), lambda, ..own.clone() };
        variants.push(Variant { jacobian, ..variant("the response's units", scaled) });
    }
    if own.values == Values::Real {
        variants.push(with_rows("the response's origin", rows().changed("y", |y| y + 1e5)));
    }
    if own.is_weighted {
        variants.push(variant(
            "repeated rows",
            Combination { rows: own.rows.repeated(), is_weighted: false, ..own.clone() },
        ));
    }
    if own.terms.contains("factor(g)") && !is_penalised {
        variants.push(with_rows("the reference level", rows().changed("g", |g| (g + 2.0) % 4.0)));
        let has_strata = matches!(own.addition, Addition::Split);
        if !(own.is_mixture || own.has_random_terms || is_smooth || has_strata) && own.values != Values::Classes {
            let absorbed = Combination { terms: own.terms.replace("factor", "absorb"), ..own.clone() };
            // The corrections for few clusters and few rows count absorbed levels otherwise than coefficients, and so does
            // Sargan's test.
            let has_same_statistics = matches!(own.errors, Errors::Own | Errors::Sandwich)
                && !own.has_default_interval
                && !matches!(own.addition, Addition::Instruments(_));
            variants.push(Variant { has_same_statistics, has_same_effects: false, ..variant("absorb", absorbed) });
        }
    }
    if own.family == "lognormal"
        && own.zero.is_none()
        && !own.is_shifted
        && matches!(own.addition, Addition::Nothing | Addition::SecondFactor)
    {
        let normal = Combination {
            family: "gaussian",
            second: own.second.map(|_| "sd"),
            rows: rows().changed("y", f64::ln),
            ..own.clone()
        };
        // The linear model has R's errors, which divide by n − k.
        let has_same_statistics = own.is_censored || own.second.is_some();
        variants.push(Variant {
            name: "the normal of logarithms",
            combination: normal,
            jacobian: over_exact(&f64::ln),
            has_same_statistics,
            has_same_effects: false,
        });
    }
    variants
}

fn agree((a, b): (Option<f64>, Option<f64>)) -> bool {
    match (a, b) {
        (Some(a), Some(b)) => (a - b).abs() <= STATISTIC_TOLERANCE * (1.0 + a.abs()),
        _ => a == b,
    }
}

fn other_effect(first: &Outcome, second: &Outcome) -> Option<String> {
    let (&Outcome::Fit(_, a), &Outcome::Fit(_, b)) = (first, second) else { return None };
    (!agree((a, b))).then(|| format!("the statistic of an effect, {a:?}, becomes {b:?}"))
}

fn difference(own: &Outcome, other: &Outcome, jacobian: f64, has_same_statistics: bool) -> Option<String> {
    match (own, other) {
        (Outcome::Refused(..), Outcome::Refused(..)) => None,
        // These two differences between absorb() and factor() are meant, and the user is told of them.
        (_, Outcome::Refused(_, reason)) if reason.contains("can absorb only one factor") => None,
        (Outcome::Refused("no_optimum", _), Outcome::Fit(fit, _))
            if fit.notes().iter().any(|note| note.starts_with("left out")) =>
        {
            None
        }
        (Outcome::Fit(_, _), Outcome::Refused(_, reason)) => Some(format!("only the variant is refused: {reason}")),
        (Outcome::Refused(_, reason), Outcome::Fit(_, _)) => Some(format!("only the variant has a fit: {reason}")),
        (Outcome::Fit(own, _), Outcome::Fit(other, _)) => match gain(own, other, jacobian) {
            gain if gain.abs() > LIKELIHOOD_TOLERANCE => Some(format!("the log-likelihood changes by {gain}")),
            _ if has_same_statistics && !statistics(own).into_iter().zip(statistics(other)).all(agree) => {
                Some(format!("{:?} become {:?}", statistics(own), statistics(other)))
            }
            _ => None,
        },
    }
}

/// The combination's own status, and its faults.
pub fn judge(combination: &Combination) -> (&'static str, Vec<Fault>) {
    let plain = |combination: &Combination, options: &Options| fit_of(combination, combination.rows.data(), options);
    let (options, mut faults) = (combination.options(), Vec::new());
    let own = match plain(combination, &options) {
        Ok(own) => own,
        Err(fault) => return ("", vec![fault]),
    };
    let mut compare = |name, other: Result<Outcome, Fault>, find: &dyn Fn(&Outcome) -> Option<String>| {
        faults.extend(other.map_or_else(Some, |other| Some((name, find(&other)?))));
    };
    for Variant { name, combination, jacobian, has_same_statistics, has_same_effects } in variants(combination) {
        compare(name, plain(&combination, &options), &|other| {
            difference(&own, other, jacobian, has_same_statistics)
                .or_else(|| has_same_effects.then(|| other_effect(&own, other))?)
        });
    }
    if combination.rows.len() > 200_000 {
        let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
        std::fs::write(&file, combination.rows.csv()).unwrap();
        let capped = fit_of(combination, Data::file(file.path()).memory(32 << 20), &options);
        compare("a cap on memory", capped, &|other| difference(&own, other, 0.0, true));
    }
    let higher = |other: &Outcome| match (&own, other) {
        (Outcome::Fit(own, _), Outcome::Fit(other, _)) if gain(own, other, 0.0) > LIKELIHOOD_TOLERANCE => {
            Some(format!("the log-likelihood is higher by {}", gain(own, other, 0.0)))
        }
        _ => None,
    };
    let nested = Combination { terms: combination.terms.replace(" + z", ""), ..combination.clone() };
    // A penalised fit does not maximise the likelihood itself.
    let is_maximum = !matches!(combination.addition, Addition::Smooth | Addition::Penalty | Addition::Instruments(_));
    if is_maximum {
        compare("a nested model fits better", plain(&nested, &Options::new().interval(Interval::Wald)), &higher);
    }
    if combination.rows.len() <= 2000 && is_maximum {
        let refused =
            |other: &Outcome| difference(&own, other, 0.0, false).filter(|_| matches!(own, Outcome::Refused(..)));
        // A search with random effects takes dozens of times as long.
        let starts = if combination.has_random_terms { 6 } else { 30 };
        compare(
            "more starts find more",
            plain(combination, &Options::new().interval(Interval::Wald).starts(starts)),
            &|other| higher(other).or(refused(other)),
        );
    }
    match own {
        // It is still a fault, but one that the user is told of.
        Outcome::Fit(fit, _) if fit.warnings().iter().any(|warning| warning.contains("a higher one may exist")) => (
            "converged, with a warning of other peaks",
            faults.into_iter().map(|(name, detail)| (name, detail + " (warned)")).collect(),
        ),
        Outcome::Fit(fit, _) => (fit.status().name(), faults),
        Outcome::Refused(status, _) => (status, faults),
    }
}
