//! Marginal means: the prediction in each cell of some columns, averaged over the rows or over a balanced grid.

use std::sync::Arc;

use super::averages::{Averaging, GroupSums};
use super::batches::Batches;
use super::columns::{Change, Covariate, Covariates, Span};
use super::contrasts::Comparisons;
use super::effects::{Agenda, MAX_SCENARIOS, explained, open, scenarios, summed};
use super::predictor::Predictor;
use super::weighing::Weighing;
use crate::formula::split_at_commas;
use crate::message::{Error, Result, list, refuse_if};
use crate::numeric::kernels::{dot, sum};
use crate::options::Options;
use crate::report::result::{Effects, Fit};
use crate::table::{Column, Data, Labels, Remarks, Table};

/// A numeric column with more distinct values has no levels to take means at.
const MAX_NUMERIC_LEVELS: usize = 30;
/// A balanced grid has a row for each combination of the other factors' levels.
const MAX_GRID_ROWS: usize = 1_000_000;

/// The values at which a column is taken: those that the options give it, or else its levels.
fn values_of(
    covariate: &Covariate,
    covariates: &Covariates,
    batches: &mut Batches,
    options: &Options,
) -> Result<Vec<String>> {
    let is_it = |name: &str| covariates.find(name, "").is_ok_and(|known| known.column == covariate.column);
    let given =
        Vec::from_iter(options.at.iter().filter(|(name, _)| is_it(name)).flat_map(|(_, values)| values.clone()));
    if !given.is_empty() {
        return Ok(given);
    }
    let mut covariate = covariate.clone();
    if covariate.levels().is_none() {
        covariate.list_levels(batches.whole()?, MAX_NUMERIC_LEVELS)?;
    }
    Ok(covariate.levels().unwrap_or_default().into())
}

/// Every combination of the levels of the factors that are not `set`, with each other column at its mean in the `rows`.
fn balanced_grid(covariates: &Covariates, set: &[&String], rows: &Table, weights: &Weighing) -> Result<Table> {
    let weights = weights.in_rows(rows)?;
    if sum(&weights) == 0.0 {
        return Err(Error::data("no row is left to take the columns' means from"));
    }
    let others = Vec::from_iter(covariates.0.iter().filter(|covariate| !set.contains(&&covariate.column)));
    let size = others
        .iter()
        .filter_map(|covariate| covariate.levels())
        .fold(1usize, |size, levels| size.saturating_mul(levels.len()));
    let too_many = format!(
        "⟦balanced⟧ averages over up to {MAX_GRID_ROWS} combinations of the other factors' levels; set some of them with ⟦at⟧"
    );
    refuse_if(size > MAX_GRID_ROWS, &too_many)?;
    let mut grid = rows.gather(vec![0; size]);
    let mut stride = 1;
    for covariate in others {
        let column = match (&covariate.values, rows.numbers(&covariate.column)) {
            (Span::Levels(levels), _) => {
                let codes = Arc::new((0..size).map(|row| (row / stride % levels.len()) as u32).collect());
                stride *= levels.len();
                Column::Text(Labels::of_codes(codes, levels.clone()))
            }
            (_, Ok(values)) => Column::Numbers(Arc::new(vec![dot(&values, &weights) / sum(&weights); size].into())),
            // Text that is only within a computed factor has no part once that factor is set.
            (_, Err(_)) => continue,
        };
        grid.remove(&covariate.column);
        grid.add(&covariate.column, column);
    }
    Ok(grid)
}

/// The sums over a balanced grid, with what is to be said of them.
fn on_grid(
    averaging: &Averaging,
    mut batches: Batches,
    covariates: &Covariates,
    set: &[&String],
    weights: &Weighing,
) -> Result<(GroupSums, Remarks)> {
    let rows = averaging.predictor.fitted_rows(batches.whole()?.clone())?;
    let sums = averaging.sums(&balanced_grid(covariates, set, &rows, weights)?, None)?;
    let mut remarks = batches.each(|_, _| Ok(()), |()| {})?;
    remarks.extend(averaging.predictor.remarks(false));
    remarks.warnings.extend(weights.warning());
    Ok((sums, remarks))
}

impl Fit {
    /// The prediction averaged over the rows of `data`, with `column` set to each of its levels in all of them. Several columns, as
    /// in `"a, b"`, give a mean for each of their cells.
    ///
    /// A numeric column takes the values that [`Options::at`] gives it, or else its own if they are few. [`Options::pairwise`] or
    /// [`Options::versus`] adds contrasts, and [`Options::balanced`] gives the means of emmeans. Otherwise it is as
    /// [`effects`](Self::effects).
    ///
    /// # Errors
    /// As [`effects`](Self::effects), or if the model does not use a column.
    pub fn means(&self, data: &Data, column: &str, options: &Options) -> Result<Effects> {
        let fit = &*self.with_basis();
        let mut options = options.clone();
        options.typical |= options.balanced && !options.population && fit.has_random_effects();
        let predictor = &Predictor::of_population(fit, &options)?;
        let is_of_regression = predictor.conditional().is_some();
        refuse_if(
            options.balanced && !is_of_regression,
            "⟦balanced⟧ averages linear predictors, and is for a fit by regress",
        )?;
        let covariance = &predictor.covariance(options.level.0);
        let (mut batches, covariates, weights) = open(predictor, data, &options)?;
        // A grid has no rows to group, so each level of the grouping column becomes a scenario.
        if let Some(column) = options.within.take_if(|_| options.balanced) {
            let values =
                values_of(covariates.find(&column, "⟦by⟧ with ⟦balanced⟧")?, &covariates, &mut batches, &options)?;
            options.at.retain(|(name, _)| *name != column);
            options = options.at(column, values);
        }
        let names = covariates.find(column, "").map_or_else(|_| split_at_commas(column).collect(), |_| vec![column]);
        let compared = names.into_iter().map(|name| covariates.find(name, "⟦of⟧")).collect::<Result<Vec<_>>>()?;
        let mut cells = vec![Vec::<Change>::new()];
        for covariate in &compared {
            let values = values_of(covariate, &covariates, &mut batches, &options)?;
            refuse_if(
                cells[0].iter().any(|known| known.column == covariate.column),
                &format!("⟦of⟧ names {} twice", covariate.name),
            )?;
            refuse_if(
                cells.len() > 1 && cells.len() * values.len() > MAX_SCENARIOS,
                &format!("⟦of⟧ may give up to {MAX_SCENARIOS} cells"),
            )?;
            cells = Change::crossed(
                &cells,
                &values.iter().map(|value| covariate.set_to(value)).collect::<Result<Vec<_>>>()?,
            );
        }
        let Agenda { measures, lines } = Agenda::of_cells(cells);
        let control = options.versus.as_ref().map(|name| match &compared[..] {
            [only] => only.set_to(name).map_or(name.clone(), |change| change.value),
            _ => name.clone(),
        });
        let comparisons = Comparisons::of(&lines, control.as_deref(), &options)?;
        let mut set = Vec::from_iter(compared.iter().map(|covariate| &covariate.column));
        let scenarios = scenarios(&covariates, &options, &set)?;
        let mut averaging = Averaging {
            scenarios,
            within: options.within.as_deref(),
            ..Averaging::new(predictor, covariance, measures, &weights)
        };
        let subject = predictor.subject_with_response();
        let columns = list(compared.iter().map(|covariate| &covariate.name));
        let equal_weights = Weighing::default();
        let (sums, remarks) = if options.balanced {
            (averaging.weights, averaging.is_balanced) = (&equal_weights, true);
            set.extend(averaging.scenarios[0].iter().map(|change| &change.column));
            on_grid(&averaging, batches, &covariates, &set, &weights)?
        } else {
            summed(&averaging, batches, false)?
        };
        let title = format!(
            "{} of {subject} at each {columns}",
            if options.balanced { "Balanced averages" } else { "Averages" }
        );
        let mut result = averaging.heading(title, &sums, options.level.0, remarks);
        if options.balanced {
            result.n = None;
        }
        result.means = averaging.estimates(&sums, &lines);
        if let Some(comparisons) = comparisons {
            result.contrasts = averaging
                .listed(&sums, &comparisons.lines, &|average, _| comparisons.estimates(&averaging, average))?;
            result.multiplicity = Some(comparisons.multiplicity);
        }
        options.wording.of(Ok(explained(result)))
    }
}
