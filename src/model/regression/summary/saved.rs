//! The one saved form of a regression.

use crate::estimation::partition::Totals;
use crate::family::Wrappers;
use crate::inference::job::Finished;
use crate::model::regression::RegressionFamily;
use crate::model::regression::blocks::absorbed::sorting;
use crate::model::regression::blocks::random::variances::IncludedEffects;
use crate::model::regression::job::RegressionJob;
use crate::model::regression::rows::{Input, RegressionRows};
use crate::numeric::Matrix;
use crate::report::result::{Fit, SavedAlias, SavedCoding, SavedLevels, SavedModel, SavedRegression, SavedResponse};

/// Beyond this condition number, a prediction's variance would lose digits if it came from the covariance.
const MAX_CONDITION: f64 = 1e3;

/// For each level that takes an intercept's place in the first input, its constant in a combination of that input's columns.
fn level_constants(rows: &RegressionRows, combination: &[f64]) -> Option<Vec<Vec<f64>>> {
    let table = rows.table.as_ref()?;
    let values = || Some(rows.inputs[0].columns.coding.as_ref()?.design(table, false).ok()?.times(combination));
    if let Some(absorbed) = rows.absorbed() {
        return Some(absorbed.effects_in(&values()?));
    }
    let strata = rows.conditional().hazards()?.strata_in(table).ok()??;
    let mut constants = vec![0.0; *strata.iter().max()? as usize + 1];
    for (row, value) in
        values()?.into_iter().enumerate().filter(|&(row, _)| rows.responses.observations.get(row).is_exact())
    {
        constants[strata[row] as usize] = value;
    }
    Some(vec![constants])
}

/// The combinations of the columns that the rows could not tell from 0.
fn aliases(rows: &RegressionRows) -> Vec<SavedAlias> {
    let mut aliases = Vec::new();
    for (index, input) in rows.inputs.iter().enumerate() {
        // The columns that were factorised are those that are kept and those found to be aliased. A penalty leaves out others.
        let Some(coding) = input.columns.coding.as_ref().filter(|coding| input.fit.kept.len() == coding.width()) else {
            continue;
        };
        // A smooth loses nothing with a column that another term has too.
        for (aliased, relation) in input.fit.relations.iter().filter(|(column, _)| *column < coding.fixed_width()) {
            let mut weights: Vec<f64> = relation.iter().take(coding.width()).map(|weight| -weight).collect();
            weights[*aliased] = 1.0;
            let constants = (index == 0).then(|| level_constants(rows, &weights)).flatten().unwrap_or_default();
            let columns =
                weights.split_off(rows.skipped(index)).into_iter().enumerate().filter(|(_, weight)| *weight != 0.0);
            let intercept = weights.iter().sum();
            aliases.push(SavedAlias { input: index, columns: columns.collect(), intercept, constants });
        }
    }
    aliases
}

impl RegressionJob {
    /// Adds the saved form, and what tells which rows were fitted.
    pub fn save(&self, finished: &Finished, totals: &Totals, fit: &mut Fit) {
        let rows = &self.model.rows;
        fit.model = Some(SavedModel::Regression(Box::new(self.saved(finished))));
        fit.response = Some(SavedResponse::new(&rows.response, rows.table.as_ref()));
        fit.data.response = Some(totals.checksum);
        fit.censored = Some(totals.censored).filter(|&count| count > 0.0);
    }

    fn saved(&self, Finished { solution, uncertainty, .. }: &Finished) -> SavedRegression {
        let rows = &self.model.rows;
        let conditional = rows.conditional();
        let is_ill_conditioned = rows.formulas().any(|(_, Input { fit, .. }, _)| {
            let mut squares = fit.inverse_root.row_squares().into_iter().enumerate();
            squares.any(|(column, square)| square.sqrt() * fit.root.column_length(column) > MAX_CONDITION)
        });
        let root = match uncertainty {
            Some(uncertainty) if is_ill_conditioned => {
                self.blocks.smooth.iter().fold(uncertainty.root.dense(), |root, smoothing| smoothing.widened(root))
            }
            _ => Matrix::default(),
        };
        let mut codings = rows.inputs.iter().map(|input| input.columns.coding.as_deref().map(SavedCoding::from));
        let mut coding = codings.next().flatten().unwrap_or_default();
        coding.intercept &= !conditional.replaces_intercept();
        let intercepts = (solution.status().has_result() && !self.blocks.flat.is_empty()).then(|| {
            let with_intercepts = self.inputs(&solution.at, IncludedEffects::Absorbed)?.swap_remove(0);
            sorting::intercepts(rows, &solution.at, with_intercepts)
        });
        let by_factor = self.blocks.flat.iter().zip(intercepts.flatten().unwrap_or_default());
        let mut absorbed = by_factor.map(|(factor, intercepts)| SavedLevels {
            variable: (&factor.variable).into(),
            intercepts,
            sets: factor.sets.clone(),
            left_out: factor.left_out.clone(),
        });
        // The sd of a linear mixed model is reported as a linear model's sigma, and is saved as one.
        let has_sigma = self.blocks.random.as_ref().is_some_and(|random| random.model.plain.has_sigma);
        SavedRegression {
            formula: self.formula.clone(),
            family: if has_sigma { RegressionFamily::Gaussian.name() } else { conditional.family_name() }.into(),
            link: conditional.link(),
            full_likelihood: conditional.glm().is_none() && !has_sigma,
            wrappers: conditional.linked().map_or(Wrappers::default(), |linked| linked.form.wrappers).into(),
            classes: conditional.classes().into(),
            coding,
            further_codings: if has_sigma { Vec::new() } else { codings.collect() },
            covariance_root: root.row_iter().map(|row| row.iter().copied().collect()).collect(),
            absorbed: absorbed.next(),
            further_absorbed: absorbed.collect(),
            level_treatment: self.level_treatment(),
            aliases: aliases(rows),
            hazards: None,
        }
    }
}
