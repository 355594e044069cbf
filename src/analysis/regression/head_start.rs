//! A start for a generalised linear model of very many rows, from a sixteenth of them.

use crate::fitter::{View, search_in};
use crate::model::regression::{Cholesky, Glm, Linear, Response, Rows};
use crate::numeric::parallel::spread_sample;
use crate::optimize::Settings;

pub(super) const LEAST_ROWS: usize = 200_000;
const SHARE: usize = 16;
/// Rows are taken in runs, which are quicker to copy.
const RUN: usize = 16;

/// A factor whose coefficients are near the optimum, and the sample. `None` unless the sample's columns are clearly
/// independent, which shows that those of all the rows are too.
pub(super) fn factor(rows: &Rows, response: Response) -> Option<(Cholesky, Rows)> {
    // Beyond this, the matrices cost more than the rows, and are no smaller for a sample.
    let is_long = |&count: &usize| count >= LEAST_ROWS.max(4 * rows.design.width.pow(2));
    let runs = Some(rows.design.rows).filter(|count| is_long(count) && !response.is_linear())? / RUN;
    let sample =
        rows.gather(&spread_sample(runs, runs / SHARE).flat_map(|run| run * RUN..(run + 1) * RUN).collect::<Vec<_>>());
    let rough = Rows { response: Glm::rough_predictors(&sample, response), offset: None, ..sample.clone() };
    let mut factor =
        Linear::refactored(&rough, &sample.design, sample.weight_slice()).filter(|factor| factor.inflation < 1e5)?;
    let model = Glm::new(sample, response, &vec![String::new(); rows.design.width], &factor);
    // A few steps only, so that a level which is separated in the sample does not run far.
    let settings = Settings { max_iterations: Some(3), tolerance: Some(3e-3), ..Settings::default() };
    factor.coefficients = search_in(&model, View::Basis, &factor.coefficients, &settings).at;
    Some((factor, model.rows))
}
