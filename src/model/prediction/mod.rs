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
mod kind;
mod means;
mod over_groups;
mod predictor;
mod random;
mod score;
mod survival_plot;
mod targets;
mod term_table;
mod weighing;
mod wording;

pub(crate) use effect_plots::add_effects;
pub(crate) use score::Scorer;
pub(crate) use survival_plot::add_survival_plot;

use crate::estimation::partition::Selection;
use crate::message::{Error, Result, count, printable, refuse_if};
use crate::numeric::finite;
use crate::options::{Interval, Options};
use crate::report::result::{Fit, Prediction, Predictions, SCHEMA, Spool, SpooledPredictions};
use crate::table::{Data, Remarks, Table};
use batches::Batches;
use extrapolation::{Extrapolation, UnseenLevels};
use predictor::Predictor;

/// The estimates alone, or the six numbers of a [`Prediction`], as columns. NaN is a number that does not exist.
type NumberColumns = Vec<Vec<f64>>;

/// Takes the predictions in order, some at a time, with the kept cells of each.
type RowTaker<'a> = &'a mut (dyn FnMut(NumberColumns, Vec<String>) + Send);

fn as_rows(columns: &NumberColumns) -> impl Iterator<Item = Prediction> {
    (0..columns[0].len())
        .map(|row| Prediction::of_numbers(std::array::from_fn(|place| finite(columns.get(place)?[row]))))
}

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
    predict: impl Fn(Table) -> Result<NumberColumns> + Sync,
    sink: RowTaker,
) -> Result<Remarks> {
    let piece = |mut table: Table, selection: &Selection| {
        let complete = selection.complete_rows(&table)?;
        let kept = kept_cells(&table, keep, each)?;
        let rows = table.rows();
        complete.iter().for_each(|complete| table.retain(complete.clone()));
        let incomplete = rows - table.rows();
        let mut columns = if table.rows() > 0 { predict(table)? } else { vec![Vec::new()] };
        let undefined = columns[0].iter().filter(|estimate| !estimate.is_finite()).count();
        if undefined > 0 {
            columns[0].iter_mut().for_each(|estimate| *estimate = finite(*estimate).unwrap_or(f64::NAN));
        }
        for (complete, column) in complete.iter().cycle().zip(&mut columns) {
            let mut made = std::mem::take(column).into_iter();
            let places = complete.iter().flat_map(|&is_complete| std::iter::repeat_n(is_complete, each));
            column.extend(places.map(|is_complete| is_complete.then(|| made.next()).flatten().unwrap_or(f64::NAN)));
        }
        Ok((columns, kept, [incomplete, undefined]))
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
        let mut sink = |columns: NumberColumns, cells| {
            predictions.extend(as_rows(&columns));
            kept.extend(cells);
        };
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        Ok(Predictions { predictions, kept, ..heading })
    }

    /// As [`predict`](Self::predict), with the numbers as columns and not as rows: the estimates alone, or all six.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    #[doc(hidden)]
    pub fn predict_columns(&self, data: &Data, options: &Options) -> Result<(Predictions, Vec<Vec<f64>>)> {
        let mut all = vec![Vec::new(); if options.lacks_intervals { 1 } else { 6 }];
        let mut kept = Vec::new();
        let mut sink = |columns: NumberColumns, cells| {
            let rows = all[0].len() + columns[0].len();
            all.iter_mut().zip(columns).for_each(|(all, column)| all.extend(column));
            all.iter_mut().for_each(|all| all.resize(rows, f64::NAN));
            kept.extend(cells);
        };
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        Ok((Predictions { kept, ..heading }, all))
    }

    /// As [`predict`](Self::predict), in memory that does not grow with the rows of a text file.
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if a temporary file cannot be written.
    pub fn predict_spooled(&self, data: &Data, options: &Options) -> Result<SpooledPredictions> {
        let mut spool = Spool::new();
        let mut failure = None;
        let mut sink = |columns: NumberColumns, kept: Vec<String>| {
            failure = failure.take().or_else(|| spool.add(&Vec::from_iter(as_rows(&columns)), &kept).err())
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
        let predictor = Predictor::new(fit, options)?.without_idle_terms();
        predictor.check_target()?;
        let mut covariance = predictor.covariance(options.level.0);
        let classes = predictor.labels();
        covariance.has_errors &= !options.lacks_intervals;
        let unseen = UnseenLevels::of(&predictor);
        let outside = Extrapolation::of(&predictor);
        let predict = |mut table: Table| {
            unseen.replace(&mut table)?;
            let table = &table;
            outside.count(table)?;
            let inputs = predictor.inputs(table)?;
            if !covariance.has_errors {
                let mut estimates = predictor.estimates(&inputs.values, predictor.responses(table)?.as_deref());
                let each = classes.len().max(1);
                inputs.undetermined.iter().for_each(|row| estimates[row * each..][..each].fill(f64::NAN));
                return Ok(vec![estimates]);
            }
            let mut columns = [(); 6].map(|()| Vec::with_capacity(table.rows()));
            let mut margin = covariance.margins(&inputs);
            let is_of_mean = predictor.is_of_mean();
            predictor.predict(&inputs.values, predictor.responses(table)?.as_deref(), &mut |row, predicted| {
                let mut prediction = Prediction::default();
                if !inputs.is_undetermined(row) {
                    prediction = covariance.around(predicted, |gradient| margin(row, gradient), is_of_mean);
                    if let Some(baselines) = predictor.kind.baselines() {
                        let target = predictor.targets[columns[0].len() % predictor.targets.len()];
                        let has_band = !covariance.has_absorbed && predictor.over_groups.is_none();
                        baselines.finish(&mut prediction, target, (&inputs, row), has_band.then_some(&covariance));
                    }
                }
                columns
                    .iter_mut()
                    .zip(prediction.numbers())
                    .for_each(|(column, number)| column.push(number.unwrap_or(f64::NAN)));
            });
            Ok(columns.into())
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
        remarks.warnings.extend(outside.warnings().chain(unseen.warnings()));
        remarks.notes.extend((self.interval != Interval::Wald && covariance.has_errors).then(|| format!("these intervals are Wald's, since a saved fit has no rows; with few rows they are narrower than the fit's own, which are by the {}", self.interval)));
        let condition =
            options.given.as_ref().map_or(String::new(), |time| format!(", given survival past {}", printable(time)));
        let title = format!("Predictions of {}{condition}", predictor.subject());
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
            lacks_intervals: options.lacks_intervals,
            predictions: Vec::new(),
            warnings,
            notes,
        })
    }
}
