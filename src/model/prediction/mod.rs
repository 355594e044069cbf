//! What a fit says of a new table: predictions for its rows, their averages, and scores; and tests from a saved fit.

mod averages;
mod baselines;
mod batches;
mod columns;
mod contrasts;
mod covariance;
mod effect_plots;
mod effects;
mod extrapolation;
mod hypothesis;
pub(crate) mod inputs;
mod means;
mod over_groups;
mod predictor;
mod random;
mod score;
mod survival_plot;
mod targets;
mod term_table;
mod weighing;

pub(crate) use effect_plots::add_effects;
pub(crate) use score::Scorer;
pub(crate) use survival_plot::add_survival_plot;

use crate::estimation::partition::Selection;
use crate::message::{Error, Result, count, refuse_if};
use crate::options::{Interval, Options};
use crate::report::result::{Fit, Prediction, Predictions, SCHEMA, Spool, SpooledPredictions};
use crate::table::{Data, Remarks, Table};
use batches::Batches;
use extrapolation::Extrapolation;
use predictor::Predictor;

/// Takes the predictions in order, some at a time, with the kept cells of each.
type RowTaker<'a> = &'a mut (dyn FnMut(Vec<Prediction>, Vec<String>) + Send);

/// For each of the `each` predictions of every row, its cells in some columns.
fn kept_cells(table: &Table, columns: &[String], each: usize) -> Result<Vec<String>> {
    let columns = columns.iter().map(|name| Ok(table.column(name)?.labels())).collect::<Result<Vec<_>>>()?;
    let cells = |index: usize| {
        columns
            .iter()
            .map(move |labels| labels.levels.get(labels.codes[index / each] as usize).cloned().unwrap_or_default())
    };
    Ok(if columns.is_empty() { Vec::new() } else { (0..each * table.rows()).flat_map(cells).collect() })
}

/// Predicts for the complete rows, and leaves a blank for each of the others. A row has `each` predictions.
/// `lack` is what is said of why one may not be finite.
fn for_every_row(
    batches: Batches,
    (each, keep): (usize, &[String]),
    lack: &str,
    predict: impl Fn(&Table) -> Result<Vec<Prediction>> + Sync,
    sink: RowTaker,
) -> Result<Remarks> {
    let piece = |mut table: Table, selection: &Selection| {
        let complete = selection.complete_rows(&table)?.unwrap_or_else(|| vec![true; table.rows()]);
        let kept = kept_cells(&table, keep, each)?;
        table.retain(complete.clone());
        let made = if table.rows() > 0 { predict(&table)? } else { Vec::new() };
        let blanks = [complete.len() - table.rows(), made.iter().filter(|made| made.estimate.is_none()).count()];
        let places = complete.into_iter().flat_map(|is_complete| std::iter::repeat_n(is_complete, each));
        let mut made = made.into_iter();
        Ok((
            places.map(|is_complete| is_complete.then(|| made.next()).flatten().unwrap_or_default()).collect(),
            kept,
            blanks,
        ))
    };
    let mut incomplete = 0;
    let mut undefined = 0;
    let mut remarks = batches.each(piece, |(rows, kept, blanks)| {
        incomplete += blanks[0];
        undefined += blanks[1];
        sink(rows, kept);
    })?;
    remarks.notes.extend(
        (incomplete > 0).then(|| format!("no prediction for {} with a missing value", count(incomplete, "row"))),
    );
    remarks.warnings.extend(
        (undefined > 0).then(|| format!("the model gives no finite prediction for {}{lack}", count(undefined, "row"))),
    );
    Ok(remarks)
}

impl Fit {
    /// Predicts the mean for each row of `data`, with intervals at the options' [`level`](Options::level).
    ///
    /// The options' [`quantiles`](Options::quantiles), or the chances to
    /// [`exceed`](Options::exceed) some values, can take the mean's place, and so can a [`parameter`](Options::parameter)
    /// or the [`link_scale`](Options::link_scale). A model of classes gives each one's probability.
    /// A written-out log density predicts its own value, and Cox's model the hazard relative to the average row's.
    ///
    /// ```
    /// use mlefit::{Data, Options, Regression};
    ///
    /// let fit = Regression::new("Petal.Length ~ Species").fit(&Data::file("data/iris.csv"))?;
    /// let predictions = fit.predict(&Data::new().text("Species", ["setosa"]), &Options::new())?;
    /// assert!((predictions.rows()[0].estimate().unwrap() - 1.462).abs() < 1e-12);
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit has no estimates or no model, or the data lacks a column or has an unseen level.
    pub fn predict(&self, data: &Data, options: &Options) -> Result<Predictions> {
        let mut predictions = Vec::new();
        let mut kept = Vec::new();
        let mut sink = |rows, cells| {
            predictions.extend(rows);
            kept.extend(cells);
        };
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        Ok(Predictions { predictions, kept, ..heading })
    }

    /// As [`predict`](Self::predict), in memory that does not grow with the rows of a text file.
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if a temporary file cannot be written.
    pub fn predict_spooled(&self, data: &Data, options: &Options) -> Result<SpooledPredictions> {
        let mut spool = Spool::new();
        let mut failure = None;
        let mut sink = |rows: Vec<Prediction>, kept: Vec<String>| {
            failure = failure.take().or_else(|| spool.add(&rows, &kept).err())
        };
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        match failure {
            Some(error) => Err(Error::data(format!("the predictions cannot be kept in a temporary file: {error}"))),
            None => Ok(SpooledPredictions { heading, spool: spool.into() }),
        }
    }

    /// Everything but the rows, which go to `sink`.
    fn predicted(&self, data: &Data, options: &Options, sink: RowTaker) -> Result<Predictions> {
        options.check()?;
        refuse_if(options.asks_of_averages(), "⟦at⟧, ⟦pairwise⟧ and averages within groups are for effects and means")?;
        let fit = &*self.with_basis();
        let predictor = Predictor::new(fit, options)?;
        predictor.check_target()?;
        let mut covariance = predictor.covariance(options.level.0);
        let classes = predictor.labels();
        covariance.has_errors &= !predictor.random.uses_levels;
        let outside = Extrapolation::of(&predictor);
        let predict = |table: &Table| {
            outside.count(table)?;
            let inputs = predictor.inputs(table)?;
            let mut predictions = Vec::with_capacity(table.rows());
            let mut jacobian = Vec::new();
            predictor.predict(&inputs.values, predictor.responses(table)?.as_deref(), &mut |row, predicted| {
                if inputs.is_undetermined(row) {
                    return predictions.push(Prediction::default());
                }
                inputs.jacobian(row, predicted.gradient.as_deref().unwrap_or_default(), &mut jacobian);
                let mut prediction = covariance.around(predicted, &jacobian, predictor.is_of_mean());
                if let Some(baselines) = predictor.kind.baselines() {
                    let target = predictor.targets[predictions.len() % predictor.targets.len()];
                    let has_band = covariance.has_errors && !covariance.has_absorbed && predictor.over_groups.is_none();
                    baselines.finish(&mut prediction, target, (&inputs, row), has_band.then_some(&covariance));
                }
                predictions.push(prediction);
            });
            Ok(predictions)
        };
        let mut data = data.clone();
        data.format.keep_every_row = true;
        let keep = Vec::from_iter(options.keep.iter().map(|name| name.trim_matches('`').to_owned()));
        Predictions::check_kept(&keep)?;
        let mut batches =
            Batches::open(&data, &[predictor.names(), keep.clone()].concat(), |reader| predictor.needs(reader))?;
        batches.keep(&keep)?;
        let lack = predictor.cause_of_no_value().map_or(String::new(), |cause| format!(", since {cause}"));
        let mut remarks = for_every_row(batches, (classes.len().max(1), &keep), lack.as_str(), predict, sink)?;
        remarks.extend(predictor.remarks(false));
        remarks.warnings.extend(outside.warnings());
        remarks.notes.extend((self.interval != Interval::Wald && covariance.has_errors).then(|| format!("these intervals are Wald's, since a saved fit has no rows; with few rows they are narrower than the fit's own, which are by the {}", self.interval)));
        let title = format!("Predictions of {}", predictor.subject());
        let Remarks { warnings, notes } = remarks;
        let level = options.level.0;
        Ok(Predictions {
            schema: SCHEMA,
            title,
            level,
            interval: Interval::Wald,
            classes,
            keep,
            kept: Vec::new(),
            predictions: Vec::new(),
            warnings,
            notes,
        })
    }
}
