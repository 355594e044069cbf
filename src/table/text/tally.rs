//! What each block saw besides its values, and what follows from that once all have been read.

use std::collections::BTreeSet;

use super::convert::{Plan, not_a_number, other_decimal_mark};
use super::grid::FOOT_ROWS;
use super::header::ROW_NAMES_ADVICE;
use super::layout::Layout;
use super::record::decode;
use super::summary_labels::{Certainty, SummaryLabel};
use super::summary_rows::unconfirmed;
use crate::message::{Result, count, list, quoted};
use crate::table::number::{self, Cell, Number};
use crate::table::{DecimalMark, Labels, Origin, Remarks, Role};

/// How often something occurred, with its first line and text.
#[derive(Default)]
pub(super) struct Sightings {
    count: usize,
    first: Option<(u64, String)>,
}

impl Sightings {
    pub fn note(&mut self, line: u64, text: &[u8]) {
        self.count += 1;
        self.first.get_or_insert_with(|| (line, decode(text).into_owned()));
    }

    fn merge(&mut self, later: Self) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }
}

/// How the cells of a column were written, apart from the plain ones.
#[derive(Default)]
pub(super) struct Spellings {
    pub unitless: usize,
    points: Sightings,
    commas: Sightings,
    either_with_point: Sightings,
    either_with_comma: Sightings,
    grouped: bool,
    /// Each unit, with its first line and cell.
    units: Vec<(String, u64, String)>,
    numeric_labels: usize,
    other_labels: Sightings,
    /// Of the other labels, those such as <0.5.
    censored_labels: usize,
    /// The first few different labels that are numbers, and that are not.
    distinct_numbers: BTreeSet<String>,
    distinct_words: BTreeSet<String>,
    pub has_times: bool,
    /// Cells that are a lone dash, which is a missing value in measurements and a zero in accounts.
    pub dashes: Sightings,
    /// Whether some cell is written as only accounts are: a negative number in brackets, or a padded dash.
    pub is_accounting: bool,
    /// Whether NA was read as missing, and whether any label is a code among which NA may be one, or is unlike such a code.
    pub has_na: bool,
    pub has_codes: bool,
    pub has_longer_labels: bool,
}

/// So many different numbers are no set of categories, and no more need be remembered.
const MANY_VALUES: usize = 10;
/// What laboratories and weather services write for an amount too small to measure.
const NON_DETECTS: [&str; 11] = ["t", "tr", "trace", "nd", "n.d.", "bdl", "bql", "blq", "<lod", "<loq", "<dl"];

fn remember(levels: &mut BTreeSet<String>, level: &str) {
    if levels.len() < MANY_VALUES {
        levels.insert(level.into());
    }
}

impl Spellings {
    pub fn note(&mut self, number: &Number, line: u64, cell: &str) {
        let sightings = match number.evidence() {
            Some(DecimalMark::Point) => Some(&mut self.points),
            Some(DecimalMark::Comma) => Some(&mut self.commas),
            None if !number.is_ambiguous() => None,
            None if cell.contains(',') => Some(&mut self.either_with_comma),
            None => Some(&mut self.either_with_point),
        };
        sightings.into_iter().for_each(|sightings| sightings.note(line, cell.as_bytes()));
        self.grouped |= number.grouped;
        self.is_accounting |= cell.contains('(');
        if !number.unit.is_empty() && self.units.iter().all(|(unit, ..)| unit != number.unit) {
            self.units.push((number.unit.into(), line, cell.into()));
        }
    }

    pub fn count_labels(&mut self, labels: &Labels, line: impl Fn(usize) -> u64) {
        let cells: Vec<Cell> = labels.levels.iter().map(|level| number::read(level)).collect();
        let cell = |code: u32| cells.get(code as usize).copied().unwrap_or(Cell::Missing);
        if let Some(row) = labels.codes.iter().position(|&code| cell(code) == Cell::Text) {
            self.other_labels.first = Some((line(row), labels.levels[labels.codes[row] as usize].clone()));
        }
        if cells.iter().all(|&cell| cell == Cell::Text) {
            self.other_labels.count = labels.codes.iter().filter(|&&code| (code as usize) < cells.len()).count();
            self.has_times = !cells.is_empty() && labels.durations().is_some();
        } else {
            self.other_labels.count = labels.codes.iter().filter(|&&code| cell(code) == Cell::Text).count();
            self.numeric_labels = labels.codes.iter().filter(|&&code| matches!(cell(code), Cell::Number(_))).count();
        }
        if self.numeric_labels > 0 || cells.len() < MANY_VALUES {
            for (level, cell) in labels.levels.iter().zip(&cells) {
                match cell {
                    Cell::Number(_) => remember(&mut self.distinct_numbers, level),
                    Cell::Text => remember(&mut self.distinct_words, level),
                    Cell::Missing => {}
                }
            }
        } else {
            labels.levels.iter().take(MANY_VALUES).for_each(|level| remember(&mut self.distinct_words, level));
        }
        let censored: Vec<bool> = labels.levels.iter().map(|level| number::censored(level).is_some()).collect();
        if censored.contains(&true) {
            self.censored_labels =
                labels.codes.iter().filter(|&&code| censored.get(code as usize) == Some(&true)).count();
        }
    }

    /// Whether the numbers are measurements, however many of the cells hold a code such as `T` for a trace.
    fn is_measured(&self) -> bool {
        let (numbers, words) = (self.distinct_numbers.len(), self.distinct_words.len());
        let are_non_detects =
            self.distinct_words.iter().all(|word| NON_DETECTS.contains(&word.to_lowercase().as_str()));
        // Categories repeat, and measurements seldom do.
        let seldom_repeat = numbers == MANY_VALUES || 2 * numbers > self.numeric_labels;
        (numbers > 0 && are_non_detects) || (numbers > 2 * words && seldom_repeat)
    }

    /// A column that `is_text` by its type may have any number of codes that are digits.
    pub fn check_not_mostly_numbers(&self, name: &str, is_text: bool, origin: &Origin) -> Result<()> {
        match &self.other_labels.first {
            Some((line, cell))
                if (self.numeric_labels > self.other_labels.count && !is_text)
                    || (self.numeric_labels > 0 && self.censored_labels == self.other_labels.count) =>
            {
                Err(origin.error_in(*line, name, not_a_number(cell, Role::Any)))
            }
            Some((line, cell)) if self.is_measured() => {
                let (cell, example) =
                    (quoted(cell), self.distinct_numbers.first().map_or(String::new(), |level| quoted(level)));
                Err(origin.error_in(*line, name, format!(
                    "{cell} is not a number, among measurements such as {example}; put a number in its place, declare it missing with ⟦na={cell}⟧, or use factor() if these are categories"
                )))
            }
            _ => Ok(()),
        }
    }

    fn merge(&mut self, later: Self) {
        self.unitless += later.unitless;
        self.points.merge(later.points);
        self.commas.merge(later.commas);
        self.either_with_point.merge(later.either_with_point);
        self.either_with_comma.merge(later.either_with_comma);
        self.grouped |= later.grouped;
        for found in later.units {
            if self.units.iter().all(|(unit, ..)| *unit != found.0) {
                self.units.push(found);
            }
        }
        self.numeric_labels += later.numeric_labels;
        self.censored_labels += later.censored_labels;
        self.has_times |= later.has_times;
        self.dashes.merge(later.dashes);
        self.is_accounting |= later.is_accounting;
        later.distinct_numbers.into_iter().for_each(|level| remember(&mut self.distinct_numbers, &level));
        later.distinct_words.into_iter().for_each(|level| remember(&mut self.distinct_words, &level));
        self.has_na |= later.has_na;
        self.has_codes |= later.has_codes;
        self.has_longer_labels |= later.has_longer_labels;
        self.other_labels.merge(later.other_labels);
    }

    /// The decimal mark of a column whose first rows did not settle it, if the rest has.
    fn settle_decimal(&self, plan: &Plan, origin: &Origin) -> Result<Option<DecimalMark>> {
        let shown = match (&self.points.first, &self.commas.first) {
            (Some(point), Some(comma)) => {
                let ((line, cell), usual) =
                    if point.0 < comma.0 { (comma, DecimalMark::Point) } else { (point, DecimalMark::Comma) };
                return Err(origin.error_in(*line, plan.name(), other_decimal_mark(cell, usual)));
            }
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            (None, None) => None,
        };
        let plain_points = shown.is_none() && plan.assumed == DecimalMark::Point && self.either_with_comma.count == 0;
        match self.either_with_comma.first.as_ref().or(self.either_with_point.first.as_ref()) {
            Some((line, cell)) if shown != Some(plan.assumed) && !plain_points => {
                let problem = format!(
                    "{} is ambiguous: its separator may mark decimals or thousands; say which mark the decimals have, with ⟦decimal=.⟧ or ⟦decimal=,⟧",
                    quoted(cell)
                );
                Err(origin.error_in(*line, plan.name(), problem))
            }
            _ => Ok(shown),
        }
    }

    /// Checks the column as a whole, and says what was unusual about it.
    fn finish(&self, plan: &Plan, origin: &Origin) -> Result<Vec<String>> {
        self.check_not_mostly_numbers(plan.name(), false, origin)?;
        if self.has_na && self.has_codes && !self.has_longer_labels {
            let cause =
                format!("NA in {} may be missing, or a code like the others, as Namibia's is", quoted(plan.name()));
            return Err(origin.error(cause).advising("give ⟦keep_na⟧ if it is a code, or ⟦na=NA⟧ if it is missing"));
        }
        let decimal =
            if plan.layout.decimal.is_some() { plan.layout.decimal } else { self.settle_decimal(plan, origin)? };
        let mut guesses = Vec::new();
        let read_numbers = self.unitless > 0 || !self.units.is_empty();
        if decimal == Some(DecimalMark::Comma) && read_numbers && !plan.layout.decimal_is_given {
            guesses.push("decimal commas".into());
        }
        let in_thousands =
            if decimal == Some(DecimalMark::Comma) { &self.either_with_point } else { &self.either_with_comma };
        if self.grouped || in_thousands.count > 0 {
            guesses.push("thousands separators".into());
        }
        match self.units.as_slice() {
            [] => {}
            [(unit, line, cell)] if (unit == "%" || unit == number::TIME) && self.unitless > 0 => {
                let (kind, sign) = if unit == "%" { ("percentage", "% sign") } else { ("time", "colon") };
                let problem = format!(
                    "{} is a {kind}, but other cells of the column have no {sign}; write them all one way",
                    quoted(cell)
                );
                return Err(origin.error_in(*line, plan.name(), problem));
            }
            [(unit, ..)] if unit == "%" => guesses.push("percentages as fractions (5% is 0.05)".into()),
            [(unit, ..)] if unit == number::TIME => {}
            [(unit, ..)] => guesses.push(format!("the currency {unit} left off")),
            [(first, ..), (_, line, cell), ..] => {
                let cause = format!("{} is not in {first} like earlier cells", quoted(cell));
                return Err(origin.error_in(*line, plan.name(), cause).advising("convert the column to one unit"));
            }
        }
        let has_currency = self.units.iter().any(|(unit, ..)| unit != "%" && unit != number::TIME);
        if let Some((line, _)) = self.dashes.first.as_ref().filter(|_| has_currency || self.is_accounting) {
            let problem = "a lone dash among amounts may be a zero or a missing value; write 0 in its place, or declare it missing with ⟦na='-'⟧";
            return Err(origin.error_in(*line, plan.name(), problem));
        }
        if self.has_times {
            guesses.push(format!("the times in {} as h:mm:ss, counted in days", quoted(plan.name())));
        }
        Ok(guesses)
    }
}

#[derive(Default)]
pub(super) struct Tally {
    pub comments: Sightings,
    pub titles: Sightings,
    pub repeated_headers: Sightings,
    pub hashed_rows: Sightings,
    empty_rows: Sightings,
    /// Empty rows after the last data row, which are not worth a mention.
    pub trailing_empty: usize,
    pub footnotes: Sightings,
    pub short_rows: Sightings,
    /// Rows with words after their last cell.
    pub remarks: Sightings,
    /// The lines of the first and the last data rows, each with any label such as Total that could not be checked.
    pub first_row: Option<(u64, Option<SummaryLabel>)>,
    pub last_rows: Vec<(u64, Option<SummaryLabel>)>,
    /// Their hashes.
    pub row_names: Vec<u64>,
    pub columns: Vec<Spellings>,
}

impl Tally {
    pub fn note_empty(&mut self, line: u64) {
        self.empty_rows.note(line, b"");
        self.trailing_empty += 1;
    }

    pub fn merge(&mut self, later: Self) {
        self.comments.merge(later.comments);
        self.titles.merge(later.titles);
        self.repeated_headers.merge(later.repeated_headers);
        self.hashed_rows.merge(later.hashed_rows);
        self.empty_rows.merge(later.empty_rows);
        self.footnotes.merge(later.footnotes);
        self.short_rows.merge(later.short_rows);
        self.remarks.merge(later.remarks);
        self.trailing_empty = later.trailing_empty + if later.last_rows.is_empty() { self.trailing_empty } else { 0 };
        self.first_row = self.first_row.take().or(later.first_row);
        self.last_rows.extend(later.last_rows);
        self.last_rows.drain(..self.last_rows.len().saturating_sub(FOOT_ROWS));
        self.row_names.extend(later.row_names);
        self.columns.resize_with(later.columns.len(), Spellings::default);
        self.columns.iter_mut().zip(later.columns).for_each(|(column, later)| column.merge(later));
    }

    /// Refuses a guess that the whole file did not bear out.
    fn check_guesses(&mut self, origin: &Origin) -> Result<()> {
        let last = self.last_rows.last().map_or(0, |row| row.0);
        if let Some((line, text)) = self.footnotes.first.as_ref().filter(|footnote| footnote.0 < last) {
            let problem = "does not have the table's cells, and is no footnote, since rows follow it; correct it, or start it with #";
            return Err(origin.error_on(*line, format!("the row {} {problem}", quoted(text))));
        }
        if let Some((line, text)) = self.short_rows.first.as_ref().filter(|short| short.0 == last) {
            let problem = "alone lacks cells, so the file may have been cut off; give ⟦fill⟧ if it is whole";
            return Err(origin.error_on(*line, format!("the last row {} {problem}", quoted(text))));
        }
        let labels =
            || self.first_row.iter().chain(&self.last_rows).filter_map(|(line, label)| Some((*line, label.as_ref()?)));
        let is_statistic = |label: &SummaryLabel| {
            label.certainty == Certainty::Certain
                || (label.certainty == Certainty::Likely
                    && labels().filter(|other| other.1.text == label.text).count() == 1)
        };
        if let Some((line, label)) = labels().find(|row| is_statistic(row.1)) {
            let circumstance = "that can be checked only in a file that is not compressed or piped";
            return Err(unconfirmed(origin, line, label, circumstance));
        }
        self.row_names.sort_unstable();
        if self.row_names.windows(2).any(|pair| pair[0] == pair[1]) {
            let problem = "the rows have more cells than the header, and the first cells repeat, as row names do not";
            return Err(origin.error(format!("{problem}; {ROW_NAMES_ADVICE}")));
        }
        Ok(())
    }

    pub fn finish(&mut self, plans: &[Plan], layout: &Layout, origin: &Origin) -> Result<Remarks> {
        self.check_guesses(origin)?;
        let (name, unit) = (origin.file_name(), origin.unit);
        let mut guesses = layout.guesses.clone();
        for (spellings, plan) in self.columns.iter().zip(plans) {
            let new: Vec<String> =
                spellings.finish(plan, origin)?.into_iter().filter(|guess| !guesses.contains(guess)).collect();
            guesses.extend(new);
        }
        self.empty_rows.count -= self.trailing_empty;
        for (sightings, noun) in [
            (&self.comments, "comment line"),
            (&self.empty_rows, "empty row"),
            (&self.repeated_headers, "repeated header"),
        ] {
            if let Some((line, _)) = sightings.first.as_ref().filter(|_| sightings.count > 0) {
                guesses
                    .push(format!("{} skipped among the data (first on {unit} {line})", count(sightings.count, noun)));
            }
        }
        if let Some((line, _)) = &self.short_rows.first {
            let rows = count(self.short_rows.count, "short row");
            guesses.push(format!("the last cells of {rows} as empty (first on {unit} {line})"));
        }
        if let Some((line, text)) = &self.remarks.first {
            let (rows, example) = (count(self.remarks.count, "row"), quoted(text.trim()));
            guesses
                .push(format!("the words after the last cell of {rows} left off (first on {unit} {line}: {example})"));
        }
        if let Some((_, text)) = &self.footnotes.first {
            guesses.push(format!("{} skipped ({})", count(self.footnotes.count, "footnote"), quoted(text)));
        }
        let mut remarks = Remarks::default();
        if !guesses.is_empty() {
            remarks.notes.push(format!("read {name} with {}", guesses.join("; ")));
        }
        if let Some((line, text)) = &self.titles.first {
            let titles = count(self.titles.count, "title");
            remarks
                .warnings
                .push(format!("{name}: skipped {titles} among the data, first on {unit} {line}: {}", quoted(text)));
        }
        if let Some((line, text)) = &self.hashed_rows.first {
            let advice = if text.starts_with("# ") { "" } else { "; put a space after the # of a comment" };
            let (rows, first) = (count(self.hashed_rows.count, unit), quoted(text));
            remarks.warnings.push(format!("{name}: {rows} starting with # had the shape of data and counted as data, first on {unit} {line}: {first}{advice}"));
        }
        if let Some(rows) = layout.summary_rows.as_ref().filter(|rows| !rows.is_empty()) {
            let labels = list(rows.iter().map(|(line, label)| format!("{} on {unit} {line}", quoted(label))));
            let rows = count(rows.len(), "row");
            remarks.notes.push(format!(
                "left out {rows} of {name} with a total or a statistic of the others: {labels}; ⟦as_is⟧ keeps such rows"
            ));
        }
        Ok(remarks)
    }
}
