//! The report of predictions, which is written row by row.

use std::io::{self, Write};

use super::document::{Block, Cell, Document, Grid, RowSink};
use super::result::{Prediction, Predictions, SpooledPredictions};
use super::{Json, Shown, write_serialised};
use crate::message::phrases::quoted;
use crate::message::{Error, Result, significant};

const COLUMNS: [&str; 6] = ["estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper"];

type Visit<'a> = &'a mut dyn FnMut(&Prediction, &[String]) -> io::Result<()>;

#[derive(serde::Serialize)]
struct WithKept<'a> {
    #[serde(flatten)]
    kept: std::collections::BTreeMap<&'a String, Option<&'a String>>,
    #[serde(flatten)]
    row: &'a Prediction,
}

impl Predictions {
    /// Refuses to keep a column twice, or one that has the name of a column of the result.
    pub(crate) fn check_kept(keep: &[String]) -> Result<()> {
        let is_taken = |(place, name): &(usize, &String)| {
            COLUMNS.iter().chain(&["row", "class"]).any(|taken| taken == name) || keep[..*place].contains(name)
        };
        let refusal = |(_, name): (usize, &String)| {
            Error::usage(format!("⟦keep⟧ would give the result two columns {}", quoted(name)))
        };
        keep.iter().enumerate().find(is_taken).map(refusal).map_or(Ok(()), Err)
    }
}

/// Predictions, wherever their rows are kept.
pub(super) trait PredictionRows: Sync {
    fn heading(&self) -> &Predictions;
    fn each(&self, visit: Visit) -> io::Result<()>;

    /// Which of the columns have a number in some row.
    fn filled(&self) -> io::Result<[bool; 6]> {
        let mut filled = [false; 6];
        self.each(&mut |row, _| {
            filled.iter_mut().zip(row.numbers()).for_each(|(filled, number)| *filled |= number.is_some());
            Ok(())
        })?;
        Ok(filled)
    }

    fn table(&self, shown: [bool; 6], sink: RowSink) -> io::Result<()> {
        let Predictions { classes, keep, .. } = self.heading();
        let names = COLUMNS.into_iter().zip(shown).filter(|column| column.1).map(|column| column.0);
        let names = ["row"]
            .into_iter()
            .chain(keep.iter().map(String::as_str))
            .chain((!classes.is_empty()).then_some("class"))
            .chain(names);
        sink(&names.map(Cell::text).collect::<Vec<_>>())?;
        let (each, mut index, mut cells) = (classes.len().max(1), 0, Vec::new());
        self.each(&mut |row, kept| {
            cells.clear();
            cells.push(Cell::count(index / each + 1));
            cells.extend(kept.iter().map(Cell::text));
            cells.extend(classes.get(index % each).map(Cell::text));
            cells.extend(row.numbers().into_iter().zip(shown).filter(|cell| cell.1).map(|cell| Cell::number(cell.0)));
            index += 1;
            sink(&cells)
        })
    }
}

impl PredictionRows for Predictions {
    fn heading(&self) -> &Predictions {
        self
    }

    fn each(&self, visit: Visit) -> io::Result<()> {
        self.predictions.iter().enumerate().try_for_each(|(index, row)| visit(row, self.kept(index)))
    }
}

impl PredictionRows for SpooledPredictions {
    fn heading(&self) -> &Predictions {
        &self.heading
    }

    fn each(&self, visit: Visit) -> io::Result<()> {
        self.each(visit)
    }
}

impl<T: PredictionRows> Json for T {
    fn write_json(&self, writer: &mut dyn Write) -> io::Result<()> {
        let heading = self.heading();
        let empty = Predictions {
            title: heading.title.clone(),
            classes: heading.classes.clone(),
            keep: heading.keep.clone(),
            warnings: heading.warnings.clone(),
            notes: heading.notes.clone(),
            kept: Vec::new(),
            predictions: Vec::new(),
            ..*heading
        };
        super::write_spliced(&empty, "predictions", writer, |writer| {
            let mut separator = "";
            self.each(&mut |row, cells| {
                writer.write_all(std::mem::replace(&mut separator, ",").as_bytes())?;
                if cells.is_empty() {
                    return write_serialised(row, writer);
                }
                let kept =
                    heading.keep.iter().zip(cells.iter().map(|cell| (!cell.is_empty()).then_some(cell))).collect();
                write_serialised(&WithKept { kept, row }, writer)
            })
        })
    }
}

impl<T: PredictionRows> Shown for T {
    fn document(&self) -> Document {
        let (mut document, mut rows) = (self.opening(), Vec::new());
        let read = self.long_table(&mut |row| {
            rows.push(row.to_vec());
            Ok(())
        });
        document.blocks.push(match read {
            Ok(()) => Block::Table(Grid::new(rows.remove(0).iter().map(Cell::shown), rows)),
            Err(error) => Block::Paragraph(format!("The predictions could not be read back: {error}.")),
        });
        document
    }

    fn opening(&self) -> Document {
        let Predictions { title, level, warnings, notes, .. } = self.heading();
        if self.filled().is_ok_and(|filled| !filled[2]) {
            return Document::new(title, warnings, notes);
        }
        Document::new(&format!("{title}, with {}% Wald intervals", significant(100.0 * level, 6)), warnings, notes)
    }

    fn long_table(&self, sink: RowSink) -> io::Result<()> {
        self.table(self.filled()?, sink)
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        if self.heading().lacks_intervals {
            return self.table(std::array::from_fn(|column| column == 0), sink);
        }
        let has_prediction_interval = self.filled()?[4];
        self.table(std::array::from_fn(|column| column < 4 || has_prediction_interval), sink)
    }
}
