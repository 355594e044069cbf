//! The public description of where data is and how to read it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::frame::Executors;
use super::{Column, DateOrder, Frame, Labels};
use crate::progress::{Observer, Progress};

/// The character between the whole and fractional parts of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

crate::message::named_enum! {
    /// What weights mean.
pub enum WeightKind("kind of weight") {
        /// Each row stands for that many equal rows, so the weights are whole.
        Counts = "counts",
        /// Each row's variance is inversely proportional to its weight, as in R's `lm`, `glm` and `nls`.
        Precision = "precision",
        /// Each row stands for that share of a population, as in R's `svyglm`. Errors and tests are by the sandwich,
        /// and nothing depends on the scale of the weights.
        Sampling = "sampling",
    }
}

impl WeightKind {
    /// What a title ends with, for rows that have weights of this `kind` or none.
    pub(crate) fn in_title(kind: Option<Self>) -> String {
        kind.map_or(String::new(), |kind| format!(", weighted by {}", kind.description()))
    }

    /// As it reads in a result.
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Counts => "counts of equal rows",
            Self::Precision => "precisions",
            Self::Sampling => "sampling weights",
        }
    }
}

/// A table to fit: a file, standard input, or columns in memory, with the rows to use.
///
/// Nothing is read until a fit needs it, and then only the columns in use. A file's format is
/// detected; methods such as [`delimiter`](Self::delimiter) override what is detected.
///
/// ```
/// use mlefit::Data;
///
/// let flowers = Data::file("data/iris.csv").filter("Species != 'setosa'");
/// let columns = Data::new().numbers("dose", [1.0, 2.0, 4.0]).text("batch", ["a", "a", "b"]);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Data {
    pub(super) place: Place,
    pub(super) added: Vec<(String, Column)>,
    pub(crate) format: Format,
    pub(crate) filter: Option<String>,
    pub(crate) weights: Option<String>,
    pub(crate) weight_kind: Option<WeightKind>,
    pub(crate) sigma: Option<String>,
    pub(crate) cluster: Option<String>,
    /// The column of the folds of a cross-validation, which the options name.
    pub(crate) folds: Option<String>,
    pub(crate) incomplete: Incomplete,
    pub(super) observer: Observer,
    pub(crate) memory: Option<u64>,
    pub(crate) executors: Option<Arc<dyn Executors>>,
}

/// The columns and limits that say how values were censored or truncated.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Incomplete {
    pub event: Option<String>,
    /// Whether `event` is the status of `Surv`, which may also be coded as 1 and 2.
    pub is_status: bool,
    /// Whether that status is coded as 1 and 2, if that is known without seeing the rows.
    pub is_one_and_two: Option<bool>,
    /// Whether a row without an event is left-censored.
    pub is_left: bool,
    pub interval: Option<(String, String)>,
    pub entry: Option<String>,
    pub window: Option<(f64, f64)>,
    /// Whether the response itself has cells such as `<0.5`.
    pub is_marked: bool,
    /// Among competing risks, the cause that `event` is of.
    pub cause: Option<String>,
    /// The times, in rising order, at which each follow-up is cut into periods.
    pub cuts: Vec<f64>,
}

impl Incomplete {
    /// The column of 0 and 1 that holds the events. A recoded status must not take the place of the user's own column.
    pub fn event_column(&self) -> Option<String> {
        self.event.as_ref().map(|event| if self.is_status { format!("status {event}") } else { event.clone() })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) enum Place {
    #[default]
    Memory,
    File(PathBuf),
    StandardInput,
    Lent(Arc<dyn Frame>),
    Several(Vec<Place>),
    #[cfg(feature = "polars")]
    Frame(polars::prelude::DataFrame),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Format {
    pub delimiter: Option<char>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<String>,
    pub skip: usize,
    pub header: Option<bool>,
    pub missing: Vec<String>,
    /// Spellings with commas between them, which may be decimal commas.
    pub missing_lists: Vec<String>,
    pub keep_na: bool,
    pub row_names: Option<bool>,
    pub quotes: Option<bool>,
    pub fill: bool,
    pub dates: Option<DateOrder>,
    /// The latest year that one of two digits can be.
    pub last_year: Option<i32>,
    /// Whether suspect values, such as a total or -999, are data.
    pub as_is: bool,
    /// The text in quotes in the filter. A label that the user names is not suspect.
    pub filter_texts: Vec<String>,
    pub sheet: Option<String>,
    /// Whether an empty row among the data counts as missing values, and a comment with the shape of a row as that row.
    pub keep_every_row: bool,
    /// Tests cut blocks smaller than usual.
    pub block_bytes: Option<usize>,
}

impl Data {
    /// An empty table in memory; add to it with [`numbers`](Self::numbers) and [`text`](Self::text).
    pub fn new() -> Self {
        Self::default()
    }

    /// A delimited text file, plain or in gzip, Zstandard or zip; an xlsx, xls or ods workbook; a Stata file; with the `polars`
    /// feature, also Parquet or Arrow IPC. A folder stands for all the files in it.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { place: Place::File(path.into()), ..Self::default() }
    }

    /// Several tables with the same columns, one after another. Only the place of each is taken from it.
    pub fn concat(tables: impl IntoIterator<Item = Self>) -> Self {
        Self { place: Place::Several(tables.into_iter().map(|table| table.place).collect()), ..Self::default() }
    }

    setters! {
        /// Caps the bytes that a fit of files holds. Past it, the columns in use go to a temporary file.
        ///
        /// The default is three quarters of what the machine, the container or the batch job allows.
        memory(bytes: u64) { memory = Some(bytes) }
        /// Weighs rows by a column, in the way that [`weight_kind`](Self::weight_kind) says.
        weights(column: impl Into<String>) { weights = Some(column.into()) }
        /// What the weights mean. By default they are precisions in least squares and in a regression with the family of a
        /// generalised linear model, and counts everywhere else.
        weight_kind(kind: WeightKind) { weight_kind = Some(kind) }
        /// Takes as data the values that would be refused or left out as suspect: a total, a code such as -999, the label `.`.
        as_is(as_is: bool) { format.as_is = as_is }
        /// A column of each row's known standard deviation, so that least squares estimates no variance.
        sigma(column: impl Into<String>) { sigma = Some(column.into()) }
        /// Groups rows that are not independent, for clustered standard errors and the bootstrap. Two columns, as in
        /// `"firm,year"`, give two-way clustered errors.
        cluster(column: impl Into<String>) { cluster = Some(column.into()) }
        /// A column that is 1 where the value was observed, and 0 where it is right-censored.
        event(column: impl Into<String>) { incomplete.event = Some(column.into()) }
        /// Columns between which each value lies. A missing end is open, and equal ends are exact.
        interval(left: impl Into<String>, right: impl Into<String>) { incomplete.interval = Some((left.into(), right.into())) }
        /// Whether, in the column that is fitted, `<0.5` is left-censored, and `>100` and `100+` are right-censored.
        censored(is_marked: bool) { incomplete.is_marked = is_marked }
        /// A column of the values at which rows came under observation (left truncation).
        entry(column: impl Into<String>) { incomplete.entry = Some(column.into()) }
        /// Says that only values above `lower` and up to `upper` could be recorded. Either may be infinite.
        truncate(lower: f64, upper: f64) { incomplete.window = Some((lower, upper)) }
        /// The character between cells; a space stands for any run of spaces and tabs.
        delimiter(delimiter: char) { format.delimiter = Some(delimiter) }
        /// The decimal mark.
        decimal(mark: DecimalMark) { format.decimal = Some(mark) }
        /// The encoding of text that is not UTF-8 and has no byte-order mark, such as `windows-1252` or `shift_jis`.
        encoding(label: impl Into<String>) { format.encoding = Some(label.into()) }
        /// Skips lines at the top of the file.
        skip(lines: usize) { format.skip = lines }
        /// Whether the first row holds names. Without names, the columns are `V1`, `V2` and so on.
        header(present: bool) { format.header = Some(present) }
        /// Whether `NA`, `null` and the like are labels in a column of text, so that only an empty cell is missing.
        keep_na(keep: bool) { format.keep_na = keep }
        /// Where the rows have one cell more than the header, whether that is the first, as R writes row names.
        row_names(present: bool) { format.row_names = Some(present) }
        /// Whether `"` encloses a cell, however many lines that takes, or is a character like any other.
        quotes(enclose: bool) { format.quotes = Some(enclose) }
        /// Whether a short row's last cells are missing values.
        fill(fill: bool) { format.fill = fill }
        /// The order of the numbers in dates.
        dates(order: DateOrder) { format.dates = Some(order) }
        /// The latest year that a year of two digits can be: with 2020, `55` is 1955. By default it is 2068, and a year that
        /// would then be in the future is refused.
        last_year(year: i32) { format.last_year = Some(year) }
        /// The sheet of a workbook, by name or by number from 1.
        sheet(sheet: impl Into<String>) { format.sheet = Some(sheet.into()) }
        /// Calls `observer`, from any thread, as the file is read.
        on_progress(observer: impl Fn(Progress) + Send + Sync + 'static) { observer = Observer::new(observer) }
    }

    /// The bytes in a size such as `256M`, `1.5GB` or `2GiB`, for [`memory`](Self::memory). A K is 1,024 bytes.
    ///
    /// # Errors
    /// If it is no size, or under 64K.
    pub fn parse_memory(size: &str) -> crate::Result<u64> {
        let upper = size.trim().to_uppercase();
        let (digits, unit) = upper.split_at(upper.find(char::is_alphabetic).unwrap_or(upper.len()));
        let power = ["", "K", "M", "G", "T"]
            .iter()
            .position(|&known| known == unit.trim_end_matches('B').trim_end_matches('I'));
        let bytes =
            digits.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
        let problem = || crate::Error::usage("memory must be a size of at least 64K, such as 256M or 4G");
        bytes.filter(|&bytes| bytes >= 65_536.0).map(|bytes| bytes as u64).ok_or_else(problem)
    }

    /// For a frame that has only the headings of rows that are on a cluster.
    #[doc(hidden)]
    pub fn on_executors(self, executors: impl Executors) -> Self {
        Self { executors: Some(Arc::new(executors)), ..self }
    }

    pub(crate) fn with_frame(&self, frame: impl Frame) -> Self {
        Self { place: Place::Lent(Arc::new(frame)), ..self.clone() }
    }

    /// Standard input, in any format that [`file`](Self::file) takes. It serves for one fit.
    pub fn stdin() -> Self {
        Self { place: Place::StandardInput, ..Self::default() }
    }

    /// A table of your own. Only the columns in use are asked for, and their numbers stay where they lie.
    #[doc(hidden)]
    pub fn frame(frame: impl Frame) -> Self {
        Self { place: Place::Lent(Arc::new(frame)), ..Self::default() }
    }

    /// A polars data frame. Its columns are converted when a fit uses them.
    #[cfg(feature = "polars")]
    pub fn from_dataframe(frame: &polars::prelude::DataFrame) -> Self {
        Self { place: Place::Frame(frame.clone()), ..Self::default() }
    }

    /// Adds a column of numbers to a table in memory. NaN is a missing value.
    pub fn numbers(mut self, name: impl Into<String>, values: impl Into<Vec<f64>>) -> Self {
        self.added.push((name.into(), Column::Numbers(Arc::new(values.into().into()))));
        self
    }

    /// Adds a column of text to a table in memory. An empty string is a missing value.
    pub fn text<S: AsRef<str>>(mut self, name: impl Into<String>, values: impl IntoIterator<Item = S>) -> Self {
        let values = values.into_iter().map(|value| (!value.as_ref().is_empty()).then_some(value));
        self.added.push((name.into(), Column::Text(Labels::of_text(values))));
        self
    }

    /// Keeps the rows for which an expression such as `age >= 18 & site != 'B'` is true.
    ///
    /// A further condition adds to those before it.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        let condition = condition.into();
        self.format.filter_texts.extend(condition.split(['\'', '"']).skip(1).step_by(2).map(String::from));
        let filter = Some(self.filter.map_or(condition.clone(), |earlier| format!("({earlier}) & ({condition})")));
        Self { filter, ..self }
    }

    /// Gives any weights the kind `default`, unless the user has named one.
    pub(crate) fn with_default_weight_kind(self, default: WeightKind) -> Self {
        Self { weight_kind: self.weight_kind.or(self.weights.as_ref().map(|_| default)), ..self }
    }

    /// A column whose own name has a comma is one column.
    pub(crate) fn cluster_columns(&self, is_column: impl Fn(&str) -> bool) -> Vec<String> {
        match self.cluster.as_deref() {
            Some(names) if !is_column(names) => names.split(',').map(|name| name.trim().into()).collect(),
            name => name.map(String::from).into_iter().collect(),
        }
    }

    /// Adds a spelling of a missing value, such as `-999`.
    pub fn missing(mut self, spelling: impl Into<String>) -> Self {
        self.format.missing.push(spelling.into());
        self
    }

    /// Adds spellings of a missing value with commas between them. Among decimal commas, `-99,9` is one.
    pub fn missing_list(mut self, spellings: impl Into<String>) -> Self {
        self.format.missing_lists.push(spellings.into());
        self
    }

    /// Whether `path` is the file that it is read from, by any name.
    pub(crate) fn is_read_from(&self, path: impl AsRef<Path>) -> bool {
        let Ok(path) = path.as_ref().canonicalize() else { return false };
        let is_it =
            |place: &Place| matches!(place, Place::File(file) if file.canonicalize().is_ok_and(|file| file == path));
        super::several::places_in(&self.place).is_ok_and(|places| places.iter().map(|part| &part.place).any(is_it))
    }
}
