//! Every kind of model's score and information against differences, as the optimiser sees them.

use super::*;
use crate::estimation::search::{Constraints, Reparameterisation, Working, own_starts};
use crate::numeric::{Order, Vector};
use crate::optimize::Objective;
use crate::{Data, Family, Options, RegressionFamily};

fn assert_derivatives_match(problem: &Problem) {
    let (job, _) = problem.prepare(&Options::new()).unwrap();
    let (model, title) = (job.model(), job.title());
    let constraints = Constraints::none(model.parameters().len());
    let start = own_starts(model, &constraints, 2, 1).swap_remove(0);
    for variables in [
        Reparameterisation::best(model, &constraints, &start),
        Reparameterisation::scaled(
            model,
            &constraints,
            &start,
            &crate::estimation::objective::Scaling::by_curvature(model, &start),
        ),
    ] {
        let working = Working { model, variables: &variables };
        let point = working.point_of(&start).add_scalar(1e-3);
        let (exact, step) = (working.evaluate(&point, Order::Hessian), 1e-6);
        for variable in 0..point.len() {
            let [ahead, behind] = [step, -step].map(|step| {
                working.evaluate(
                    &(&point + Vector::from_fn(point.len(), |i, _| step * f64::from(i == variable))),
                    Order::Gradient,
                )
            });
            let size = exact.hessian.amax() + exact.value.abs();
            assert!(
                ((ahead.value - behind.value) / (2.0 * step) - exact.gradient[variable]).abs() < 1e-6 * size,
                "{title}: score {variable}"
            );
            assert!(
                ((ahead.gradient - behind.gradient) / (2.0 * step) - exact.hessian.column(variable)).amax()
                    < 1e-6 * size,
                "{title}: information {variable}"
            );
        }
        assert!(
            (working.evaluate(&point, Order::Value).value - exact.value).abs() < 1e-12 * exact.value.abs(),
            "{title}: value"
        );
    }
}

fn trial() -> Data {
    Data::file("data/trial.csv")
}

#[test]
fn regressions_have_exact_derivatives() {
    for &family in RegressionFamily::ALL {
        let response = if family.name().ends_with("binomial") && family != RegressionFamily::NegativeBinomial {
            "status"
        } else if family == RegressionFamily::FineGray {
            "Surv(ceiling(time), status * (1 + (age %% 5 > 2)))"
        } else {
            "ceiling(time)"
        };
        for &link in family.links() {
            let regression = Regression::new(format!("{response} ~ age * factor(age %% 2) + factor(age %% 3)"))
                .family(family)
                .link(link);
            let regression = if family == RegressionFamily::FineGray { regression.cause("1") } else { regression };
            assert_derivatives_match(&regression.on(trial().weights("age")));
        }
    }
    for family in [RegressionFamily::Binomial, RegressionFamily::Poisson] {
        assert_derivatives_match(
            &Regression::new("status ~ time + factor(age %% 3)").family(family).firth(true).on(trial()),
        );
    }
}

#[test]
fn written_models_have_exact_derivatives() {
    for model in ["time ~ a * exp(-k * age)", "log(k) - lgamma(a) + a * log(time) - k * time"] {
        assert_derivatives_match(&Mle::new(model).on(trial()));
    }
    for model in [
        "time ~ weibull(k, exp(a + b * age))",
        "time ~ lognormal(a + b * age, s)",
        "time ~ gamma(exp(a), r * age / 60)",
        "time ~ gev(a + b * age)",
    ] {
        assert_derivatives_match(
            &Mle::new(model).on(trial().event("status").truncate(0.01, f64::INFINITY).weights("age")),
        );
    }
}

#[test]
fn a_sample_has_exact_derivatives_in_every_view() {
    for family in [Family::Gamma, Family::Weibull, Family::Normal, Family::StudentT] {
        for data in [trial(), trial().event("status")] {
            assert_derivatives_match(&Distribution::new(family).column("time").on(data));
        }
    }
}

#[test]
fn integrals_over_random_effects_have_exact_derivatives() {
    let (crossed, slopes) = ("(1 | factor(age %% 7)) + (1 | factor(age %% 3))", "(age | factor(age %% 7))");
    for terms in [crossed, slopes] {
        for (response, family) in [("time", "gaussian"), ("status", "probit"), ("Surv(time, status)", "weibull")] {
            let regression = Regression::new(format!("{response} ~ age + {terms}")).family_named(family).unwrap();
            assert_derivatives_match(&regression.clone().on(trial()));
            if terms == slopes && family != "gaussian" {
                assert_derivatives_match(&regression.quadrature(3).on(trial()));
            }
        }
    }
    let both = Regression::new("time ~ age + (1 | factor(age %% 7)); sd ~ (1 | factor(age %% 7))");
    assert_derivatives_match(&both.on(trial()));
    let curve = Mle::new("grams ~ a * exp(k * day)").random("a + k | chick");
    assert_derivatives_match(&curve.on(Data::file("data/chicks.csv")));
}
