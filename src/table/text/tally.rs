//! What each block saw besides its values, and what follows from that once all have been read.

use super::convert::{Plan, not_a_number, other_decimal_mark};
use super::layout::Layout;
use super::record::decode;
use crate::Result;
use crate::table::number::{self, Cell, Number};
use crate::table::{DecimalMark, Labels, Origin, Remarks, Role};
use crate::words::{count, quoted};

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
            return;
        }
        self.other_labels.count = labels.codes.iter().filter(|&&code| cell(code) == Cell::Text).count();
        self.numeric_labels = labels.codes.iter().filter(|&&code| matches!(cell(code), Cell::Number(_))).count();
    }

    pub fn check_not_mostly_numbers(&self, name: &str, origin: &Origin) -> Result<()> {
        match &self.other_labels.first {
            Some((line, cell)) if self.numeric_labels > self.other_labels.count => {
                Err(origin.error_in(*line, name, not_a_number(cell, Role::Any)))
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
    fn conclude(&self, plan: &Plan, origin: &Origin) -> Result<Vec<String>> {
        self.check_not_mostly_numbers(plan.name(), origin)?;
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
            [(unit, line, cell)] if unit == "%" && self.unitless > 0 => {
                let problem = format!(
                    "{} is a percentage, but other cells of the column have no % sign; write them all one way",
                    quoted(cell)
                );
                return Err(origin.error_in(*line, plan.name(), problem));
            }
            [(unit, ..)] if unit == "%" => guesses.push("percentages as fractions (5% is 0.05)".into()),
            [(unit, ..)] => guesses.push(format!("the currency {unit} left off")),
            [(first, ..), (_, line, cell), ..] => {
                return Err(origin.error_in(
                    *line,
                    plan.name(),
                    format!("{} is not in {first} like earlier cells; convert the column to one unit", quoted(cell)),
                ));
            }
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
    /// The line of the last data row, and whether it is labelled as a total.
    pub last_row: Option<(u64, bool)>,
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
        self.trailing_empty = later.trailing_empty + if later.last_row.is_some() { 0 } else { self.trailing_empty };
        self.last_row = later.last_row.or(self.last_row);
        self.columns.resize_with(later.columns.len(), Spellings::default);
        self.columns.iter_mut().zip(later.columns).for_each(|(column, later)| column.merge(later));
    }

    pub fn conclude(&mut self, plans: &[Plan], layout: &Layout, origin: &Origin) -> Result<Remarks> {
        let (name, unit) = (&origin.name, origin.unit);
        let mut guesses = layout.guesses.clone();
        for (spellings, plan) in self.columns.iter().zip(plans) {
            let new: Vec<String> =
                spellings.conclude(plan, origin)?.into_iter().filter(|guess| !guesses.contains(guess)).collect();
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
            remarks.warnings.push(format!(
                "{name}: {} starting with # had the shape of data and counted as data, first on {unit} {line}: {}; put a space after the # of a comment",
                count(self.hashed_rows.count, unit),
                quoted(text)
            ));
        }
        if let Some((line, true)) = self.last_row {
            remarks.warnings.push(format!(
                "{name}, {unit} {line}: the last row is labelled as a total, and was read as data; if it sums the others, delete it or leave it out with ⟦where⟧"
            ));
        }
        Ok(remarks)
    }
}
