//! The report of predictions, which is written row by row.

use super::Json;
use std::io::{self, Write};

use super::document::{Block, Cell, Document, Grid, RowSink};
use super::result::{Prediction, Predictions, SpooledPredictions};
use super::{Shown, write_serialised};
use crate::message::significant;

const COLUMNS: [&str; 6] = ["estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper"];

type Visit<'a> = &'a mut dyn FnMut(&Prediction) -> io::Result<()>;

/// Predictions, wherever their rows are kept.
pub(super) trait PredictionRows: Sync {
    fn heading(&self) -> &Predictions;
    fn each(&self, visit: Visit) -> io::Result<()>;

    /// Which of the columns have a number in some row.
    fn filled(&self) -> io::Result<[bool; 6]> {
        let mut filled = [false; 6];
        self.each(&mut |row| {
            filled.iter_mut().zip(row.numbers()).for_each(|(filled, number)| *filled |= number.is_some());
            Ok(())
        })?;
        Ok(filled)
    }

    fn table(&self, shown: [bool; 6], sink: RowSink) -> io::Result<()> {
        let classes = &self.heading().classes;
        let names = COLUMNS.into_iter().zip(shown).filter(|column| column.1).map(|column| column.0);
        let names = ["row"].into_iter().chain((!classes.is_empty()).then_some("class")).chain(names);
        sink(&names.map(Cell::text).collect::<Vec<_>>())?;
        let (each, mut index, mut cells) = (classes.len().max(1), 0, Vec::new());
        self.each(&mut |row| {
            cells.clear();
            cells.push(Cell::count(index / each + 1));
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
        self.predictions.iter().try_for_each(visit)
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
        let heading @ Predictions { title, classes, warnings, notes, .. } = self.heading();
        let (title, classes, warnings, notes) = (title.clone(), classes.clone(), warnings.clone(), notes.clone());
        let empty = Predictions { title, classes, warnings, notes, predictions: Vec::new(), ..*heading };
        super::write_spliced(&empty, "predictions", writer, |writer| {
            let mut separator = "";
            self.each(&mut |row| {
                writer.write_all(std::mem::replace(&mut separator, ",").as_bytes())?;
                write_serialised(row, writer)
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
        let has_prediction_interval = self.filled()?[4];
        self.table(std::array::from_fn(|column| column < 4 || has_prediction_interval), sink)
    }
}
