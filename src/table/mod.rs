//! From bytes to typed columns, block by block, with line numbers.

mod archive;
#[cfg(feature = "polars")]
mod categories;
pub(crate) mod coincidence;
mod column;
#[cfg(feature = "polars")]
mod columnar;
mod compressed;
mod data;
pub(crate) mod dates;
mod doubles;
mod folder_key;
mod frame;
mod gathering;
mod lines;
mod matrix;
mod missing;
mod names;
mod needs;
mod number;
mod packed;
mod pages;
mod reader;
mod several;
mod source;
mod spill;
mod stata;
mod statistics;
pub(crate) mod text;
mod workbook;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::message::{Error, Result, quoted};
use crate::numeric::parallel::{BLOCK_ROWS, map_if};
use lines::Lines;

pub use column::Typing;
pub(crate) use column::{Column, Labels, MISSING_CODE, Numbers, are_rising_numbers, composed, sort_levels};
pub use data::{Data, DecimalMark, WeightKind};
pub(crate) use data::{Format, Incomplete};
pub use dates::DateOrder;
pub use doubles::LentNumbers;
pub(crate) use doubles::{Doubles, Survey};
pub use frame::{Executors, Frame, FrameColumn};
pub(crate) use gathering::Gathering;
pub(crate) use matrix::{MatrixColumns, Nonzeros};
pub(crate) use names::Names;
pub(crate) use needs::{Kind, Need, Role, Sign};
pub(crate) use number::is_missing_text;
pub(crate) use packed::{decoded, encoded};
pub(crate) use reader::{Reader, Remarks};
pub(crate) use spill::{Extent, Spill};
pub(crate) use statistics::{Bins, Moments, Population, Statistics};
pub(crate) use text::is_spreadsheet_error;

/// Where rows came from, for messages.
#[derive(Debug)]
pub(crate) struct Origin {
    pub name: String,
    /// "line" for a text file, and otherwise "row".
    pub unit: &'static str,
    /// Which names its rows itself.
    pub frame: Option<Arc<dyn Frame>>,
    /// Of several files, each with the number of lines before it.
    files: Mutex<Vec<(u64, Arc<Origin>)>>,
}

impl Origin {
    pub fn new(name: String, unit: &'static str) -> Self {
        Self { name, unit, frame: None, files: Mutex::default() }
    }

    fn files(&self) -> MutexGuard<'_, Vec<(u64, Arc<Self>)>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Among several files, the one with this line, and the line within it.
    fn file_with(&self, line: u64) -> Option<(Arc<Self>, u64)> {
        self.files().iter().rfind(|file| file.0 < line).map(|(before, file)| (file.clone(), line - before))
    }

    /// The name without its folders. A remark is saved with its fit, which should not tell where its user keeps files.
    pub fn file_name(&self) -> &str {
        self.name.rsplit(std::path::is_separator).find(|part| !part.is_empty()).unwrap_or(&self.name)
    }

    /// Such as "line 7".
    pub fn place(&self, line: u64) -> String {
        if let Some((file, line)) = self.file_with(line) {
            return format!("{} of {}", file.place(line), file.file_name());
        }
        let named = |frame: &Arc<dyn Frame>| crate::message::printable(&frame.row_name(line as usize - 1));
        format!("{} {}", self.unit, self.frame.as_ref().map_or_else(|| line.to_string(), named))
    }

    /// Such as "a.csv, line 7".
    pub fn full_place(&self, line: u64) -> String {
        self.file_with(line)
            .map_or_else(|| format!("{}, {}", self.name, self.place(line)), |(file, line)| file.full_place(line))
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::data(format!("{}: {problem}", self.name))
    }

    pub fn misused_matrix(&self, name: &str) -> Error {
        self.error(format!("{} is a matrix, which can only be a term of a regression, as it is", quoted(name)))
    }

    pub fn error_on(&self, line: u64, problem: impl std::fmt::Display) -> Error {
        Error::data(format!("{}: {problem}", self.full_place(line))).on_line(line)
    }

    pub fn error_in(&self, line: u64, column: &str, problem: impl std::fmt::Display) -> Error {
        Error::data(format!("{}, column {}: {problem}", self.full_place(line), quoted(column))).on_line(line)
    }
}

/// The columns that a fit uses, under the names by which it asked for them.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub origin: Arc<Origin>,
    names: Names,
    columns: Vec<Column>,
    rows: usize,
    lines: Lines,
    /// Whether some of its rows were left out.
    pub has_lost_rows: bool,
    /// Whether it is what a fold of a cross-validation leaves, and so may lack levels that the formula names.
    pub lacks_a_fold: bool,
    pub scope: Scope,
}

/// What a table is of the rows in use.
#[derive(Clone, Debug)]
pub(crate) enum Scope {
    Whole,
    Sample(Arc<dyn Population>),
    Partition,
}

/// The most cells that are stored as one block.
const PIECE_CELLS: usize = 1 << 16;

impl Table {
    pub fn is_one_piece(&self) -> bool {
        self.rows * self.columns.len() <= 2 * PIECE_CELLS
    }

    /// Its rows in blocks that are small enough to store.
    pub fn pieces(&self) -> impl Iterator<Item = Self> {
        self.pieces_of_at_least(0)
    }

    pub fn pieces_of_at_least(&self, rows: usize) -> impl Iterator<Item = Self> {
        let whole = Self { lines: Lines::from_runs(self.lines.runs().into_owned()), ..self.clone() };
        let size = (PIECE_CELLS / self.columns.len().max(1)).max(256).max(rows);
        crate::numeric::parallel::pieces(0..self.rows, size).map(move |rows| whole.extract(rows.collect()))
    }

    /// Every row's line.
    pub fn lines(&self) -> impl Iterator<Item = u64> {
        self.lines.all(self.rows)
    }

    /// Makes it the rows of `origin` from `first_row` on.
    pub fn renumber(&mut self, first_row: u64, origin: &Arc<Origin>) {
        (self.lines, self.origin) = (Lines::from_runs(vec![(0, first_row + 1)]), origin.clone());
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn line(&self, row: usize) -> u64 {
        self.lines.line(row)
    }

    pub fn columns(&self) -> impl Iterator<Item = (&str, &Column)> {
        self.names.iter().map(String::as_str).zip(&self.columns)
    }

    pub fn find(&self, name: &str) -> Option<&Column> {
        self.names.place(name).map(|index| &self.columns[index])
    }

    pub fn column(&self, name: &str) -> Result<&Column> {
        self.find(name).ok_or_else(|| self.origin.error(format!("there is no column {}", quoted(name))))
    }

    /// A column as numbers; TRUE and FALSE count as 1 and 0.
    pub fn numbers(&self, name: &str) -> Result<Numbers> {
        let labels = match self.column(name)? {
            Column::Numbers(values) => return Ok(values.clone()),
            Column::Matrix(_) => return Err(self.origin.misused_matrix(name)),
            Column::Text(labels) => labels,
        };
        let values = labels.level_numbers().map_err(|level| {
            let row = labels.codes.iter().position(|&code| code as usize == level).unwrap_or(0);
            self.error_in(row, name, text::not_a_number(&labels.levels[level], Role::Number))
        })?;
        Ok(Arc::new(labels.look_up(&values).into()))
    }

    /// The lower and upper limits in a column with cells such as `<0.5`; NaN is an open end.
    pub fn limits(&self, name: &str) -> Result<[Numbers; 2]> {
        let labels = match self.column(name)? {
            Column::Matrix(_) => return Err(self.origin.misused_matrix(name)),
            Column::Numbers(values) => return Ok([values.clone(), values.clone()]),
            Column::Text(labels) => labels,
        };
        let limits = |level: &String| {
            let Some((is_below, limit)) = number::censored(level) else {
                return labels.number_in(level).map(|value| [value; 2]);
            };
            // An interval has its upper end and not its lower, which matters to counts.
            let is_strict = level.starts_with(['<', '>']) && !level.contains('=');
            let limit = labels
                .number_in(limit)
                .map(|limit| if is_below == is_strict && limit.fract() == 0.0 { limit.next_down() } else { limit })?;
            Some(if is_below { [f64::NAN, limit] } else { [limit, f64::NAN] })
        };
        let limits: Vec<[f64; 2]> = labels.levels.iter().map(|level| limits(level).unwrap_or([f64::NAN; 2])).collect();
        if let Some(row) = labels.codes.iter().position(|&code| limits[code as usize].iter().all(|end| end.is_nan())) {
            let cell = quoted(&labels.levels[labels.codes[row] as usize]);
            let cause = format!("{cell} is neither a number nor a limit such as <0.5");
            return Err(self.error_in(row, name, cause).advising("correct it, or declare it with ⟦na⟧"));
        }
        Ok([0, 1]
            .map(|end| Arc::new(labels.look_up(&limits.iter().map(|limits| limits[end]).collect::<Vec<_>>()).into())))
    }

    pub fn error_on(&self, row: usize, problem: impl std::fmt::Display) -> Error {
        self.origin.error_on(self.line(row), problem)
    }

    pub fn error_in(&self, row: usize, column: &str, problem: impl std::fmt::Display) -> Error {
        self.origin.error_in(self.line(row), column, problem)
    }

    /// Keeps the marked rows, in place.
    pub fn retain(&mut self, keep: Vec<bool>) {
        let kept = keep.iter().filter(|&&keep| keep).count();
        if kept < self.rows {
            // A few at a time, since a column may be copied.
            let at_once = if self.rows > 100_000 { self.columns.len().div_ceil(4) } else { usize::MAX };
            crate::numeric::parallel::each_chunk(&mut self.columns, at_once.max(2), |_, columns| {
                columns.iter_mut().for_each(|column| column.retain(&keep));
            });
            self.rows = kept;
            self.has_lost_rows = true;
            self.lines = self.lines.retained(keep);
        }
    }

    /// A column that has this name already stays as it is.
    pub fn add(&mut self, name: &str, column: Column) {
        if self.find(name).is_some() {
            return;
        }
        self.names = self.names.iter().cloned().chain([name.to_owned()]).collect();
        self.columns.push(column);
    }

    /// Lets go of a column that is no longer needed.
    pub fn remove(&mut self, name: &str) {
        if let Some(index) = self.names.place(name) {
            self.columns.remove(index);
            self.names = self.names.iter().filter(|known| *known != name).cloned().collect();
        }
    }

    /// A copy of some rows.
    pub fn gather(&self, rows: Vec<usize>) -> Self {
        let columns = map_if(rows.len() > BLOCK_ROWS, self.columns.len(), |column| self.columns[column].gather(&rows));
        self.with_rows(rows, columns)
    }

    /// Only its rows' lines.
    pub fn without_columns(&self) -> Self {
        let origin = Arc::new(Origin::new(self.origin.name.clone(), self.origin.unit));
        Self { rows: self.rows, lines: self.lines.clone(), ..Self::of(origin, Vec::new()) }
    }

    /// A run of its rows, which shares their numbers where it can.
    pub fn part(&self, rows: std::ops::Range<usize>) -> Self {
        if rows.len() == self.rows {
            return self.clone();
        }
        self.with_rows(rows.clone().collect(), self.columns.iter().map(|column| column.part(rows.clone())).collect())
    }

    fn with_rows(&self, rows: Vec<usize>, columns: Vec<Column>) -> Self {
        Self {
            origin: self.origin.clone(),
            names: self.names.clone(),
            columns,
            rows: rows.len(),
            has_lost_rows: self.has_lost_rows,
            lacks_a_fold: self.lacks_a_fold,
            scope: self.scope.clone(),
            lines: self.lines.gathered(rows),
        }
    }

    /// A table of values that come from no file. The columns must be equally long.
    pub fn of(origin: Arc<Origin>, columns: Vec<(String, Column)>) -> Self {
        let rows = columns.first().map_or(0, |(_, column)| column.len());
        let (names, columns): (Vec<_>, _) = columns.into_iter().unzip();
        let lines = Lines::from_runs(vec![(0, 1)]);
        Self {
            origin,
            names: Names::from_iter(names),
            columns,
            rows,
            lines,
            has_lost_rows: false,
            lacks_a_fold: false,
            scope: Scope::Whole,
        }
    }
}
