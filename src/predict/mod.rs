//! Predictions from a fit, one for each row of a new table.

use std::ops::Range;

use self::intervals::Intervals;
use self::predictor::Predictor;
use self::targets::Target;
use crate::error::{Error, Result};
use crate::numeric::parallel::{overlapped, pieces};
use crate::options::Options;
use crate::result::{Fit, Prediction, Predictions, SCHEMA, Spool, SpooledPredictions};
use crate::rows::{Account, Selection};
use crate::table::{Data, Need, Reader, Remarks, Role, Table};
use crate::words::count;

mod intervals;
mod predictor;
mod targets;

/// Takes the predictions in order, some at a time.
type Sink<'a> = &'a mut (dyn FnMut(Vec<Prediction>) + Send);
type Predict<'a> = &'a (dyn Fn(&Table) -> Result<Vec<Prediction>> + Sync);

/// Columns that are in memory are predicted in pieces of this many rows, several at once.
const PIECE_ROWS: usize = 1 << 14;

/// Predicts for the complete rows, and leaves a blank for each of the others. A row has `each` predictions.
fn for_every_row(
    data: &Data,
    expected: &[String],
    each: usize,
    needs: impl FnOnce(&Reader) -> Result<Vec<Need>>,
    predict: Predict,
    sink: Sink,
) -> Result<Remarks> {
    let mut data = data.clone();
    data.format.keep_every_row = true;
    let mut reader = Reader::open(&data, &expected.iter().map(String::as_str).collect::<Vec<_>>(), false)?;
    let mut selection = Selection::new(&data, &reader, needs(&reader)?)?;
    if selection.needs.is_empty() {
        selection.needs.extend(reader.names().next().map(|name| Need::new(name, Role::Label)));
    }
    let piece = |mut table: Table| {
        let complete = selection.complete_rows(&table)?.unwrap_or_else(|| vec![true; table.rows()]);
        table.retain(complete.clone());
        let made = if table.rows() > 0 { predict(&table)? } else { Vec::new() };
        let blanks = [complete.len() - table.rows(), made.iter().filter(|made| made.estimate.is_none()).count()];
        let (places, mut made) =
            (complete.into_iter().flat_map(|is_complete| std::iter::repeat_n(is_complete, each)), made.into_iter());
        Ok((places.map(|is_complete| is_complete.then(|| made.next()).flatten().unwrap_or_default()).collect(), blanks))
    };
    let (mut total, mut incomplete, mut undefined) = (Account::default(), 0, 0);
    let mut merge = |(rows, blanks): (Vec<Prediction>, [usize; 2])| {
        (incomplete, undefined) = (incomplete + blanks[0], undefined + blanks[1]);
        sink(rows);
    };
    let filtered = |table: &mut Table| {
        let mut account = selection.filter(table)?;
        account.kept = table.rows();
        Ok::<_, Error>(account)
    };
    let mut remarks = if selection.is_by_row() && reader.streams(&selection.needs) {
        let block = |mut table: Table| Ok((filtered(&mut table)?, piece(table)?));
        reader.fold(&selection.needs, block, |(account, piece)| {
            total.merge(account);
            merge(piece);
        })?
    } else {
        let (mut table, remarks) = reader.load(&selection.needs)?;
        total = filtered(&mut table)?;
        let pieces: Vec<Range<usize>> = pieces(0..table.rows(), PIECE_ROWS).collect();
        let work = |index: usize| piece(table.gather(pieces[index].clone().collect()));
        overlapped(pieces.len(), 2, work, |made| made.map(&mut merge))?;
        remarks
    };
    total.tell(&reader.origin, &mut remarks)?;
    remarks.notes.extend(
        (incomplete > 0).then(|| format!("no prediction for {} with a missing value", count(incomplete, "row"))),
    );
    remarks.warnings.extend(
        (undefined > 0).then(|| format!("the model gives no finite prediction for {}", count(undefined, "row"))),
    );
    Ok(remarks)
}

impl Fit {
    /// Predicts the mean for each row of `data`, with intervals at the options' [`level`](Options::level).
    ///
    /// The options' [`quantiles`](Options::quantiles), or the chances to
    /// [`exceed`](Options::exceed) some values, can take the mean's place. A model of classes gives each one's probability.
    /// A written-out log density predicts its own value.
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
        let heading = options.wording.of(self.predicted(data, options, &mut |rows| predictions.extend(rows)))?;
        Ok(Predictions { predictions, ..heading })
    }

    /// As [`predict`](Self::predict), in memory that does not grow with the rows of a text file.
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if a temporary file cannot be written.
    pub fn predict_spooled(&self, data: &Data, options: &Options) -> Result<SpooledPredictions> {
        let (mut spool, mut failure) = (Spool::new(), None);
        let mut sink = |rows: Vec<Prediction>| failure = failure.take().or_else(|| spool.add(&rows).err());
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        match failure {
            Some(error) => Err(Error::data(format!("the predictions cannot be kept in a temporary file: {error}"))),
            None => Ok(SpooledPredictions { heading, spool: spool.into() }),
        }
    }

    /// Everything but the rows, which go to `sink`.
    fn predicted(&self, data: &Data, options: &Options, sink: Sink) -> Result<Predictions> {
        options.check()?;
        let predictor = Predictor::new(self, Target::all_in(options)?)?;
        let (intervals, classes) = (Intervals::new(self, options.level), predictor.labels());
        let predict = |table: &Table| {
            let mut predictions = Vec::with_capacity(table.rows());
            predictor.predict(table, &mut |predicted| {
                predictions.push(intervals.around(&predicted, predictor.is_of_mean()))
            })?;
            Ok(predictions)
        };
        let (names, each) = (predictor.names(), classes.len().max(1));
        let mut remarks = for_every_row(data, &names, each, |reader| predictor.needs(reader), &predict, sink)?;
        remarks.extend(predictor.remarks());
        let (title, Remarks { warnings, notes }) = (format!("Predictions of {}", predictor.subject()), remarks);
        let level = options.level;
        Ok(Predictions { schema: SCHEMA, title, level, classes, predictions: Vec::new(), warnings, notes })
    }
}
