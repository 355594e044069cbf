//! New responses for a generalised linear model, drawn from its fit.

use std::sync::Arc;

use super::RegressionFamily;
use super::job::{Kind, RegressionJob};
use super::linear::Linear;
use super::old_rows::Rows;
use crate::family::Family;
use crate::job::{Finished, Job, Simulator, cannot_simulate};
use crate::model::Model;
use crate::numeric::random::Generator;
use crate::{Result, fitter};

pub(super) fn simulator<'a>(job: &'a RegressionJob, finished: &'a Finished, dispersion: f64) -> Result<Simulator<'a>> {
    let (at, response) = (&finished.solution.at, job.response());
    let rows = job.rows().ok_or_else(|| cannot_simulate("rows that were only streamed"))?;
    let has_whole_weights = (0..rows.design.rows).all(|row| rows.weight(row).fract() == 0.0);
    let family = match response.family {
        RegressionFamily::Gaussian => Family::Normal,
        RegressionFamily::Gamma => Family::Gamma,
        RegressionFamily::InverseGaussian => Family::InverseGaussian,
        RegressionFamily::Binomial if has_whole_weights => Family::Binomial,
        RegressionFamily::Poisson => Family::Poisson,
        RegressionFamily::NegativeBinomial if rows.weights.is_none() => Family::NegativeBinomial,
        _ => return Err(cannot_simulate("this family with these weights, since it gives no whole distribution")),
    };
    // A weight is a precision, or a number of trials.
    let parameters = move |mean: f64, weight: f64| match family {
        Family::Normal => [mean, (dispersion / weight).sqrt()],
        Family::Gamma => [weight / dispersion, weight / dispersion / mean],
        Family::InverseGaussian => [mean, weight / dispersion],
        Family::Binomial => [mean, weight],
        Family::Poisson => [mean * weight; 2],
        _ => [response.theta, mean],
    };
    let means: Vec<f64> = job.predictors(at).into_iter().map(|predictor| response.link.mean(predictor)).collect();
    Ok(Box::new(move |generator: &mut Generator| {
        let mut draw = |(row, &mean): (usize, &f64)| {
            let value = family.law().draw(&parameters(mean, rows.weight(row)), generator);
            if matches!(family, Family::Binomial | Family::Poisson) { value / rows.weight(row) } else { value }
        };
        let values = Arc::new(means.iter().enumerate().map(&mut draw).collect());
        match &job.kind {
            Kind::Linear { model, .. } => {
                let rows = Rows { response: values, ..rows.clone() };
                let names: Vec<String> =
                    job.model().parameters().iter().map(|parameter| parameter.name.clone()).collect();
                let factor = Linear::refactored(&rows, &rows.design, rows.weight_slice())?;
                fitter::refit(&Linear::new(factor, &names, model.total()? as usize, None), finished.constraints, at)
            }
            Kind::General { model, .. } => job.refit_general(
                &model.with(response, |rows| rows.response = values),
                vec![1.0; means.len()],
                finished.constraints,
                at,
            ),
        }
    }))
}
