//! The combinations of a regression's columns that its rows could not tell from 0, for its saved form.

use crate::model::regression::rows::RegressionRows;
use crate::report::result::SavedAlias;

pub(crate) fn saved(rows: &RegressionRows) -> Vec<SavedAlias> {
    let mut aliases = Vec::new();
    for (index, input) in rows.inputs.iter().enumerate() {
        let Some(coding) = &input.columns.coding else { continue };
        // The columns that were factorised are those that are kept and those found to be aliased. A penalty leaves out others.
        if input.fit.kept.len() != coding.width() {
            continue;
        }
        // A smooth loses nothing with a column that another term has too.
        for (aliased, relation) in input.fit.relations.iter().filter(|(column, _)| *column < coding.fixed_width()) {
            let mut weights: Vec<f64> = relation.iter().take(coding.width()).map(|weight| -weight).collect();
            weights[*aliased] = 1.0;
            let constants = rows.absorbed().filter(|_| index == 0).and_then(|absorbed| {
                Some(absorbed.effects_in(&coding.design(rows.table.as_ref()?, false).ok()?.times(&weights)))
            });
            // An ordinal model's cuts take the place of its intercept, so no column is left for a relation with that.
            if rows.skipped(index) > 0 && weights[0] != 0.0 {
                continue;
            }
            let columns =
                weights.into_iter().skip(rows.skipped(index)).enumerate().filter(|(_, weight)| *weight != 0.0);
            aliases.push(SavedAlias {
                input: index,
                columns: columns.collect(),
                constants: constants.unwrap_or_default(),
            });
        }
    }
    aliases
}
