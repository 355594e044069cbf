//! The test for dropping each term, where a term is some parameters that can be held at 0.

use super::Finished;
use crate::estimation::objective::Model;
use crate::estimation::search;
use crate::estimation::search::Constraints;
use crate::inference::Uncertainty;
use crate::inference::reference::chi_square_p;
use crate::inference::wald::Denominator;
use crate::message::{list, printable};
use crate::optimize::Settings;
use crate::report::result::{Fit, TermTest};

pub(crate) const NO_OPTIMUM: &str = "there are no tests for dropping terms, which need an optimum";

/// The second degrees of freedom of the test of the parameters in some places.
type ResidualDf<'a> = &'a (dyn Fn(&Uncertainty, &[usize]) -> Option<f64> + Sync);

#[derive(Clone, Copy)]
pub(crate) enum Test<'a> {
    LikelihoodRatio,
    Wald,
    F(ResidualDf<'a>),
}

/// Each of `terms` has the places of its parameters.
pub(crate) fn add(model: &dyn Model, finished: &Finished, terms: &[(String, Vec<usize>)], kind: Test, fit: &mut Fit) {
    let Finished { solution, options, .. } = finished;
    let Some(uncertainty) = finished.uncertainty else {
        return fit.warnings.push(NO_OPTIMUM.into());
    };
    let by_wald = |places: &[usize], denominator: Denominator| {
        uncertainty.test_parameters(places, denominator).map(|test| (test.statistic, test.p_value, test.df_residual))
    };
    let by_ratio = |places: &[usize]| {
        let mut held = Constraints::none(solution.at.len());
        places.iter().for_each(|&place| (held.fixed[place], held.given[place]) = (true, Some(0.0)));
        let smaller = search::solve(model, &held, &Settings::default());
        let rise = 2.0 * model.total()? * (smaller.value - solution.value);
        (smaller.status.is_optimum() && !smaller.is_lower_than(solution, model) && !places.is_empty())
            .then(|| (rise.max(0.0), chi_square_p(rise, places.len() as f64), None))
    };
    let tests = options.observer.map("dropping terms", terms.len(), |index| {
        let (name, places) = &terms[index];
        let (test, found) = match kind {
            Test::LikelihoodRatio => ("LR", by_ratio(places)),
            Test::Wald => {
                let denominator = fit.denominator(places.iter().copied());
                (if denominator.df.is_some() { "F" } else { "Wald" }, by_wald(places, denominator))
            }
            Test::F(df) => ("F", df(uncertainty, places).and_then(|df| by_wald(places, Some(df).into()))),
        };
        let (statistic, p_value, df_residual) = found.map_or((None, None, None), |own| (Some(own.0), own.1, own.2));
        TermTest { df_residual, p_value, ..TermTest::by_chi_square(name, test, statistic, places.len()) }
    });
    fit.term_tests = tests;
    let untested: Vec<&String> =
        fit.term_tests.iter().filter(|test| test.statistic.is_none()).map(|test| &test.name).collect();
    fit.warnings.extend((!untested.is_empty()).then(|| {
        printable(&format!(
            "there is no test for dropping {}: it is aliased, or the model without it has no optimum",
            list(untested)
        ))
    }));
}
