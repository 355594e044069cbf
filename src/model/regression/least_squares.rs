//! The least-squares fit of each design, which finds the aliased columns and is the first step towards a start.

use std::sync::Arc;

use super::rows::RegressionRows;
use super::starts::{head_start, rough_predictors};
use crate::estimation::partition::{Query, RowSource, Size};
use crate::formula::design::LeastSquares;
use crate::message::{Error, Result};
use crate::numeric::Order;

/// Rows whose inputs have their [`Input::fit`], and have lost any aliased columns.
pub(crate) struct Factorised {
    pub rows: RegressionRows,
    pub source: RowSource,
    /// A share of the rows, if the fit was taken from one.
    pub subsample: Option<RegressionRows>,
}

pub(crate) fn overflow(rows: &RegressionRows) -> Error {
    let problem = "the values are so large or so small that their squares cannot be computed; rescale the columns";
    rows.table.as_ref().map_or(Error::data(problem), |table| table.origin.error(problem))
}

/// The linear model of all the rows: one pass as a rule, and more if aliases or the condition call for them.
fn of_all_rows(rows: &RegressionRows, source: &RowSource) -> Result<Option<LeastSquares>> {
    let template = rows.augmented(false)?.standardised();
    let products = |extended| {
        let products = source.fold(rows, Query::CrossProducts { standards: template.standards(), extended })?.products;
        Ok((products.ok_or_else(|| overflow(rows))?, source.size(Size::new(rows.len(), 0.0)).rows))
    };
    LeastSquares::of_sums(&template, products, |combinations| {
        let sums = source.fold(rows, Query::Remainders { standards: template.standards(), combinations })?.sum;
        Ok(sums.map_or(Vec::new(), |sums| sums.gradient.data.into()))
    })
}

impl Factorised {
    pub fn new(mut rows: RegressionRows, source: RowSource) -> Result<Self> {
        let mut fits = Vec::<Arc<LeastSquares>>::new();
        let mut subsample = None;
        for (k, input) in rows.inputs.iter().enumerate() {
            let design = &input.design;
            let weights = rows.responses.weights();
            let fit = match (rows.same_design(k), rows.conditional().glm(), rows.absorbed()) {
                (Some(same), ..) => {
                    fits.push(fits[same].clone());
                    continue;
                }
                (_, None, _) if design.width == 1 && design.has_intercept() => Some(LeastSquares::of_constant()),
                (_, None, _) if let Some(loss) = &rows.responses.coupled => {
                    // A row that is compared with no other says nothing, whatever its columns.
                    let expansion = loss.expand(0..rows.len(), &[vec![0.0; rows.len()]], Order::Hessian);
                    LeastSquares::rough(design, None, Some(&expansion.second[0]))
                }
                (_, None, _) => LeastSquares::rough(design, None, weights),
                _ if rows.is_quadratic() => of_all_rows(&rows, &source)?,
                _ if let Some(projection) = rows.projection() => {
                    LeastSquares::rough(design, Some(projection.within.clone()), weights)
                }
                // The design is orthogonal to the levels, whose part in the response then matters only for its spread.
                (_, Some(glm), Some(absorbed)) if glm.is_linear() => {
                    let within = absorbed.within(&rough_predictors(&rows, glm), weights);
                    LeastSquares::rough(design, Some(Arc::new(within.into())), weights)
                }
                (_, Some(glm), absorbed) if absorbed.is_some() || rows.has_smooths() => {
                    LeastSquares::rough(design, Some(rough_predictors(&rows, glm)), weights)
                }
                (_, Some(glm), _) => {
                    let fit;
                    (fit, subsample) = head_start::least_squares(&rows, glm);
                    fit.or_else(|| LeastSquares::rough(design, Some(rough_predictors(&rows, glm)), weights))
                }
            };
            fits.push(Arc::new(fit.ok_or_else(|| overflow(&rows))?));
        }
        for (input, fit) in rows.inputs.iter_mut().zip(fits) {
            input.keep(&fit.kept);
            input.fit = fit;
        }
        Ok(Self { rows, source, subsample })
    }

    /// How many observations there are. Precisions add none.
    pub fn total(&self) -> f64 {
        let observations = &self.rows.responses.observations;
        let size = self.source.size(Size::new(observations.rows(), observations.total()));
        if observations.counts.is_some() { size.weight } else { size.rows as f64 }
    }
}
