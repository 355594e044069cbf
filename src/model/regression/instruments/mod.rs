//! Instrumental variables, as the one regression on other columns.
//!
//! The `stages` regress each endogenous column, and the response, on the exogenous columns and the instruments. With V their
//! residuals, a k-class estimate b is the least-squares fit on X − κV with the offset κVb. That regression has the residuals
//! y − Xb, so its errors of every kind are the right ones. `strength` adds the tests of the instruments, and `anderson_rubin`
//! the intervals that hold when they are weak.

mod anderson_rubin;
mod stages;
mod strength;

use std::sync::Arc;

use super::objective::RegressionModel;
use super::rows::{InputColumns, RegressionRows};
use crate::estimation::objective::Model;
use crate::estimation::partition::Reading;
use crate::formula::ReducedForm;
use crate::formula::design::LeastSquares;
use crate::inference::Uncertainty;
use crate::message::{Error, Result, count, list, printable};
use crate::numeric::Matrix;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::add_multiple;
use crate::options::InstrumentEstimator;
use stages::{ReducedFit, Role, Stages};

pub(crate) struct Instrumented {
    pub estimator: InstrumentEstimator,
    /// The rows of the reduced form, whose response is still that of the regression.
    reduced: RegressionRows,
    /// The names of the endogenous columns.
    names: Vec<String>,
    stages: Stages,
}

fn unidentified(names: &[String]) -> Error {
    let cause =
        format!("the instruments do not move {} apart from the other terms, so there is no estimate", list(names));
    Error::data(printable(&cause)).advising("give each endogenous term an instrument of its own")
}

impl Instrumented {
    /// Turns a linear `model` into its second stage.
    pub fn new(
        model: &mut RegressionModel,
        form: &ReducedForm,
        estimator: InstrumentEstimator,
        reading: &mut Reading,
    ) -> Result<Self> {
        let rows = &model.rows;
        let no_table = || Error::usage("instruments need the rows of a table");
        let table = rows.table.as_ref().ok_or_else(no_table)?;
        let coding = Arc::new(reading.coding(&form.formula, table)?);
        let reduced = model.with_columns(vec![InputColumns::of(Some(coding))], rows.absorbed().cloned());
        let reduced = reduced.ok_or_else(|| super::least_squares::overflow(rows))?.rows;
        let terms = rows.inputs[0].columns.coding.as_ref().ok_or_else(no_table)?.layout().terms;
        let instruments = reduced.kept_columns();
        let mut names = Vec::new();
        let mut roles = Vec::new();
        for column in rows.kept_columns() {
            let term = terms.iter().position(|(_, columns)| columns.contains(&column.place));
            let place = instruments.iter().position(|known| known.parameter.name == column.parameter.name);
            roles.push(match (term, place) {
                (Some(term), _) if form.is_endogenous[term] => {
                    names.push(if terms[term].1.len() == 1 { terms[term].0.clone() } else { column.parameter.name });
                    Role::Endogenous(names.len() - 1)
                }
                (_, Some(place)) => Role::Exogenous(place),
                _ => return Err(unidentified(&[column.parameter.name])),
            });
        }
        if names.is_empty() {
            return Err(table
                .origin
                .error("every endogenous term is aliased, so the instruments have nothing to estimate"));
        }
        let excluded = Vec::from_iter((0..instruments.len()).filter(|&place| !roles.contains(&Role::Exogenous(place))));
        let aliased = reduced.named_columns().into_iter().filter(|column| !column.is_kept);
        let in_regression = rows.named_columns();
        let aliased = Vec::from_iter(
            aliased
                .map(|column| column.parameter.name)
                .filter(|name| in_regression.iter().all(|known| known.parameter.name != *name)),
        );
        let idle = (!aliased.is_empty())
            .then(|| printable(&format!("as an instrument, {} adds nothing to the other columns", list(aliased))));
        if excluded.len() < names.len() {
            let cause = format!(
                "too few instruments: {} beside the formula's own terms, for {} ({})",
                excluded.len(),
                count(names.len(), "endogenous column"),
                list(&names)
            );
            let advice = idle.unwrap_or("each needs one, as z:w is for x:w".into());
            return Err(Error::data(printable(&cause)).advising(advice));
        } else if model.total() <= reduced.predictors.spans()[0].end as f64 + model.properties.absorbed as f64 {
            return Err(table
                .origin
                .error("there are no more rows than instruments and other columns, so the first stage is exact"));
        }
        reading.remarks.warnings.extend(idle);

        let mut design = rows.inputs[0].design.clone();
        let blocks = design.blocks_by_column();
        let places = Vec::from_iter((0..roles.len()).filter(|&place| matches!(roles[place], Role::Endogenous(_))));
        let column = |&place: &usize| {
            let mut values = vec![0.0; rows.len()];
            design.write_column(place, &blocks[place], &mut values);
            values
        };
        let mut offset = Vec::from_iter((0..rows.len()).map(|row| rows.inputs[0].offset_at(row)));
        let response = rows.responses.values().iter().zip(&offset).map(|(value, offset)| value - offset).collect();
        let fits = places.iter().map(column).chain([response]).map(|values| ReducedFit::of(&reduced, values));
        let stages = fits.collect::<Option<_>>().and_then(|fits| Stages::new(fits, roles, excluded, estimator));
        let stages = stages.ok_or_else(|| unidentified(&names))?;
        for (index, (&place, fit)) in places.iter().zip(&stages.fits).enumerate() {
            let mut values = fit.values().to_vec();
            add_multiple(&mut values, -stages.kappa, &fit.residuals);
            add_multiple(&mut offset, stages.kappa * stages.slopes[index], &fit.residuals);
            design = design.replacing(place, Arc::new(values.into()));
        }
        let mut second = RegressionRows { is_projected: true, ..rows.clone() };
        second.inputs[0].design = design.standardised();
        second.inputs[0].set_offset(offset);
        second.update_predictors();
        let mut second = RegressionModel::of(second, model.source.clone())?;
        if second.parameters().len() < model.parameters().len() {
            return Err(unidentified(&names));
        }
        // Predictions need the relations of the columns that were aliased before this stage.
        let LeastSquares { kept, relations, .. } = (*rows.inputs[0].fit).clone();
        let fit = Arc::make_mut(&mut second.rows.inputs[0].fit);
        (fit.kept, fit.relations) = (kept, relations);
        *model = second;
        Ok(Self { estimator, reduced, names, stages })
    }

    /// The estimates with each row taken `counts` times, in both stages.
    pub fn refit(&self, counts: &[f64]) -> Option<Vec<f64>> {
        let Stages { fits, roles, excluded, .. } = &self.stages;
        let fits = fits.iter().map(|fit| fit.recounted(counts)).collect::<Option<_>>()?;
        Some(Stages::new(fits, roles.clone(), excluded.clone(), self.estimator)?.estimates)
    }

    /// The covariance of a k-class estimate has X'(X − κV) where that of the second stage has (X − κV)'(X − κV). The two differ by
    /// κ(1 − κ)V'V.
    pub fn adjust(&self, total: f64, uncertainty: &mut Uncertainty) -> Result<()> {
        let Stages { kappa, residual_products, .. } = &self.stages;
        if *kappa == 1.0 || !uncertainty.precision.is_finite() {
            return Ok(());
        }
        let size = self.names.len();
        let moves = uncertainty.root.dense().select_rows(&self.stages.endogenous_places());
        let more = moves.tr_mul(&(residual_products.view((0, 0), (size, size)) * &moves));
        let information = Matrix::identity(more.nrows(), more.nrows())
            + more * (kappa * (1.0 - kappa) * uncertainty.precision / total);
        let factor = Cholesky::new(&information).ok_or_else(|| unidentified(&self.names))?;
        uncertainty.root = &uncertainty.root * &factor.inverse_root();
        Ok(())
    }
}
