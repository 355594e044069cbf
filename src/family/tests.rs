//! One table of parameters, and the properties that every family must have at them.

use std::sync::Arc;

use super::*;
use crate::numeric::random::stream;
use crate::numeric::{Order, assert_close, evenly_spaced};
use crate::{Data, Distribution, Fit};

/// A new family does not compile until it has a row here.
fn examples(family: Family) -> &'static [&'static [f64]] {
    match family {
        Family::Gamma => &[&[2.0, 0.7], &[0.3, 5.0], &[400.0, 3.0]],
        Family::Normal | Family::Logistic | Family::Cauchy | Family::Gumbel => &[&[-3.0, 2.0]],
        Family::Lognormal => &[&[1.0, 0.6]],
        Family::Exponential => &[&[0.4]],
        Family::Weibull | Family::Loglogistic => &[&[3.5, 20.0], &[0.6, 0.2]],
        Family::Lomax => &[&[2.5, 3.0]],
        Family::Beta => &[&[2.0, 5.0], &[0.6, 0.8]],
        Family::StudentT => &[&[1.0, 2.0, 3.5]],
        Family::Gev => &[&[10.0, 2.0, 0.3], &[10.0, 2.0, 0.0], &[10.0, 2.0, -0.2]],
        Family::Gpd => &[&[2.0, 0.4], &[2.0, 0.0], &[2.0, -0.15]],
        Family::InverseGaussian => &[&[2.0, 5.0]],
        Family::Poisson => &[&[4.2], &[300.0]],
        Family::NegativeBinomial => &[&[1.7, 6.0]],
        Family::NegativeBinomial1 => &[&[6.0, 2.5]],
        Family::Geometric => &[&[0.2]],
        Family::Binomial => &[&[0.3, 20.0]],
        Family::Pearson3 => &[&[10.0, 2.0, 0.7], &[10.0, 2.0, 0.0], &[10.0, 2.0, -0.015], &[-3.0, 2.0, -0.5]],
        Family::GeneralizedGamma => &[&[1.0, 0.5, 1.4], &[1.0, 0.5, 0.0], &[1.0, 0.4, -0.6]],
        Family::Burr => &[&[1.5, 3.0, 20.0]],
        Family::InverseGamma => &[&[3.5, 20.0]],
        Family::Gompertz => &[&[0.8, 0.15]],
        Family::SkewNormal => &[&[1.0, 2.0, 3.0], &[1.0, 2.0, -1.5]],
        Family::Pareto => &[&[2.5, 3.0]],
        Family::Tweedie => &[&[30.0, 0.2, 1.5]],
        Family::BetaBinomial => &[&[2.0, 5.0, 20.0], &[0.8, 4.0, 30.0]],
    }
}

pub(crate) fn for_every_example(check: impl Fn(Family, &'static dyn DynFamily, &[f64])) {
    for &family in Family::ALL {
        for parameters in examples(family) {
            println!("{family} {parameters:?}");
            check(family, family.law(), parameters);
        }
    }
}

pub(crate) fn sample(law: &dyn DynFamily, parameters: &[f64], size: usize) -> Vec<f64> {
    let generator = &mut stream(7, 0);
    (0..size).map(|_| law.draw(parameters, generator)).collect()
}

fn fit(family: Family, parameters: &[f64], values: Vec<f64>) -> Fit {
    let distribution = if family.takes_trials() {
        Distribution::new(family).trials(parameters[parameters.len() - 1] as u64)
    } else {
        Distribution::new(family)
    };
    distribution.fit(&Data::new().numbers("x", values)).unwrap()
}

fn assert_matches_differences(law: &dyn DynFamily, parameters: &[f64], function: impl Fn(&[f64]) -> RowJet) {
    let exact = function(parameters);
    for i in 0..law.estimated() {
        let step = 1e-6 * parameters[i].abs().max(0.1);
        let [ahead, behind] = [step, -step].map(|step| {
            function(
                &parameters
                    .iter()
                    .enumerate()
                    .map(|(k, value)| value + if k == i { step } else { 0.0 })
                    .collect::<Vec<_>>(),
            )
        });
        let agrees = |exact: f64, difference: f64| {
            assert!(
                (exact - difference / (2.0 * step)).abs() < 2e-6 * (1.0 + exact.abs()),
                "{exact} against {}",
                difference / (2.0 * step)
            )
        };
        agrees(exact.gradient[i], ahead.value - behind.value);
        (0..law.estimated()).for_each(|j| agrees(exact.hessian[i][j], ahead.gradient[j] - behind.gradient[j]));
    }
}

#[test]
fn derivatives_match_differences() {
    for_every_example(|_, law, parameters| {
        let [low, middle, high] = [0.05, 0.45, 0.97].map(|probability| law.quantile(probability, parameters));
        let mut observations = vec![
            Observation::between(low, high),
            Observation { after: low, until: high, ..Observation::exact(middle) },
        ];
        for x in [low, middle, high] {
            observations.extend([
                Observation::exact(x),
                Observation::between(x, f64::INFINITY),
                Observation::between(f64::NEG_INFINITY, x),
            ]);
        }
        if law.support() != Support::Count {
            observations.push(Observation::between(middle, middle + 1e-9 * (high - low)));
            assert_matches_differences(law, parameters, |at| law.quantile_jet(0.9, at));
        }
        observations.into_iter().for_each(|observation| {
            assert_matches_differences(law, parameters, |at| law.row(observation, at, Order::Hessian))
        });
    });
}

#[test]
fn the_cdf_is_the_integral_of_the_density() {
    for_every_example(|_, law, parameters| {
        let [low, high] = [0.1, 0.9].map(|probability| law.quantile(probability, parameters));
        let density = |x: f64| law.log_density(x, parameters).exp();
        let integral: f64 = if law.support() == Support::Count {
            (low as u64 + 1..=high as u64).map(|x| density(x as f64)).sum()
        } else {
            assert_close(law.tails(low, parameters).lower.exp(), 0.1, 1e-12);
            assert_close(law.tails(high, parameters).upper.exp(), 0.1, 1e-12);
            // Simpson's rule, on the scale on which the support is unconstrained.
            let domain = law.support().domain();
            let (from, to) = (domain.unconstrain(low), domain.unconstrain(high));
            let terms = evenly_spaced(from, to, 2001)
                .map(|free| domain.constrain(free))
                .map(|x| density(x) * domain.derivatives(x).0);
            terms
                .enumerate()
                .map(|(k, term)| term * if k % 2000 == 0 { 1.0 } else { 2.0 + 2.0 * (k % 2) as f64 })
                .sum::<f64>()
                * (to - from)
                / 6000.0
        };
        assert_close(law.ln_between(low, high, parameters).exp(), integral, 1e-10);
    });
}

#[test]
fn sums_and_summaries_agree_with_single_rows() {
    for_every_example(|_, law, parameters| {
        let values = sample(law, parameters, 300);
        let events = Arc::new((0..300).map(|row| f64::from(row % 3 > 0)).collect());
        let complete = Observations::exact(Arc::new(values.clone().into()), None);
        let censored = Observations {
            censoring: Censoring::Right(events),
            counts: Some(Arc::new((1..=300).map(f64::from).collect())),
            ..complete.clone()
        };
        let by_rows = |observations: &Observations| {
            (0..300)
                .map(|row| law.row(observations.get(row), parameters, Order::Hessian) * observations.count(row))
                .reduce(|a, b| a + b)
                .unwrap()
        };
        let mut pairs =
            Vec::from([&complete, &censored].map(|observations| {
                (law.sum(observations, 0..300, parameters, Order::Hessian), by_rows(observations))
            }));
        if let Some(sufficient) = law.sufficient() {
            let summary = sufficient
                .merge(sufficient.summarise(&values[..100], None), sufficient.summarise(&values[100..], None));
            pairs.push((sufficient.mean_log_density(&summary, parameters).resized() * 300.0, by_rows(&complete)));
        }
        for (got, want) in pairs {
            assert_close(got.value, want.value, 1e-11);
            for i in 0..law.estimated() {
                assert_close(got.gradient[i], want.gradient[i], 1e-9);
                (0..law.estimated()).for_each(|j| assert_close(got.hessian[i][j], want.hessian[i][j], 1e-9));
            }
        }
    });
}

#[test]
fn the_mean_and_the_information_are_expectations() {
    for_every_example(|_, law, parameters| {
        // Equally likely points, closer together in the tails.
        let angles = evenly_spaced(-6.0, 6.0, 2401).map(|t| (Domain::Probability.constrain(5.0 * t), 0.025));
        let points: Vec<(f64, f64)> = match law.support() {
            Support::Count => {
                (0..1000).map(|x| (f64::from(x), law.log_density(f64::from(x), parameters).exp())).collect()
            }
            _ => angles
                .map(|(probability, width)| {
                    (law.quantile(probability, parameters), probability * (1.0 - probability) * width)
                })
                .collect(),
        };
        let points: Vec<_> =
            points.into_iter().filter(|&(x, weight)| weight > 0.0 && law.support().contains(x)).collect();
        if let Some(mean) = law.mean(parameters) {
            assert_close(mean.value, points.iter().map(|(x, weight)| x * weight).sum(), 1e-6);
        }
        let expectation = |order| {
            points
                .iter()
                .map(|&(x, weight)| law.row(Observation::exact(x), parameters, order) * weight)
                .reduce(|a, b| a + b)
                .unwrap()
        };
        // The identity does not hold for a parameter that is the least value.
        let regular = law.least_value().unwrap_or(law.estimated());
        let (observed, expected) = (expectation(Order::Hessian).hessian, expectation(Order::Expected).hessian);
        for (i, j) in (0..regular).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            assert!(
                (observed[i][j] - expected[i][j]).abs() < 1e-5 * (observed[i][i] * observed[j][j]).sqrt(),
                "{observed:?} against {expected:?}"
            );
        }
    });
}

#[test]
fn parameters_are_recovered_from_a_sample() {
    for_every_example(|family, law, parameters| {
        let fit = fit(family, parameters, sample(law, parameters, 4000));
        for (parameter, truth) in fit.parameters().iter().zip(parameters) {
            assert!(
                (parameter.estimate().unwrap() - truth).abs() < 4.0 * parameter.std_error().unwrap_or(truth / 4000.0),
                "{parameter:?}"
            );
        }
    });
}

#[test]
fn a_change_of_units_changes_nothing_else() {
    for_every_example(|family, law, parameters| {
        if matches!(law.support(), Support::Count | Support::Unit) {
            return;
        }
        // Only its zeros tell Tweedie's power in so few rows, and a zero's probability has no units.
        let parameters = if family == Family::Tweedie { &[3.0, 2.0, 1.5] } else { parameters };
        let values = sample(law, parameters, 200);
        let densities = values.iter().filter(|&&value| value != 0.0).count() as f64;
        let estimates =
            |fit: &Fit| fit.parameters().iter().map(|parameter| parameter.estimate().unwrap()).collect::<Vec<_>>();
        let plain = fit(family, parameters, values.clone());
        for factor in [1e-9, 1e9] {
            let scaled = fit(family, parameters, values.iter().map(|value| value * factor).collect());
            assert_close(
                scaled.log_likelihood().unwrap() + densities * factor.ln(),
                plain.log_likelihood().unwrap(),
                1e-10,
            );
            for probability in [0.1, 0.6, 0.99] {
                assert_close(
                    law.quantile(probability, &estimates(&scaled)),
                    factor * law.quantile(probability, &estimates(&plain)),
                    1e-7,
                );
            }
        }
    });
}

#[test]
fn far_and_narrow_intervals_keep_their_digits() {
    let law = Family::Exponential.law();
    assert_close(law.ln_between(800.0, 801.0, &[1.0]), -800.0 + (-(-1f64).exp()).ln_1p(), 1e-15);
    let width = 2f64.powi(-40);
    assert_close(law.ln_between(1.0, 1.0 + width, &[1.0]), -1.0 + (-(-width).exp_m1()).ln(), 1e-15);
}
