//! A document as plain text.

use crate::numeric::parallel::map_if;
use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::document::{Block, Cell, Document, Grid, RowSink};
use crate::message::printable;

const LINE_WIDTH: usize = 100;
const SPACES: &str = "                                ";

/// A small table is not worth a second thread.
const MAX_UNSHARED_ROWS: usize = 512;

pub(super) fn width(printable: &str) -> usize {
    if printable.is_ascii() { printable.len() } else { printable.width() }
}

pub(super) fn measured(text: String) -> (usize, String) {
    let text = if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) { text } else { printable(&text) };
    (width(&text), text)
}

/// `columns` are each one's width, and whether it is numeric.
pub(super) fn push_row(
    text: &mut String,
    row: impl IntoIterator<Item = (usize, impl AsRef<str>)>,
    columns: &[(usize, bool)],
) {
    let mut gap = 0;
    for ((width, cell), &(widest, is_numeric)) in row.into_iter().zip(columns) {
        let (before, after) = if is_numeric { (widest - width, 0) } else { (0, widest - width) };
        gap += before;
        while gap > SPACES.len() {
            *text += SPACES;
            gap -= SPACES.len();
        }
        *text += &SPACES[..gap];
        *text += cell.as_ref();
        gap = after + 2;
    }
    text.truncate(text.trim_end_matches(' ').len());
    text.push('\n');
}

/// Goes through the rows twice, first for the widths.
pub(super) fn write_table(rows: &dyn Fn(RowSink) -> io::Result<()>, writer: &mut dyn Write) -> io::Result<()> {
    let mut columns = Vec::new();
    rows(&mut |row| {
        columns.resize(row.len(), (0, false));
        for ((widest, is_numeric), cell) in columns.iter_mut().zip(row) {
            *widest = measured(cell.shown()).0.max(*widest);
            *is_numeric |= matches!(cell, Cell::Number(..));
        }
        Ok(())
    })?;
    let mut line = String::from("\n");
    rows(&mut |row| {
        push_row(&mut line, row.iter().map(|cell| measured(cell.shown())), &columns);
        writer.write_all(line.as_bytes()).map(|()| line.clear())
    })
}

fn table(grid: &Grid) -> String {
    let mut rows: Vec<Vec<(usize, String)>> = vec![grid.header.iter().map(|name| measured(name.clone())).collect()];
    let shown = |row: usize| grid.rows[row].iter().map(|cell| measured(cell.shown())).collect();
    rows.extend(map_if(grid.rows.len() > MAX_UNSHARED_ROWS, grid.rows.len(), shown));
    let columns: Vec<(usize, bool)> = (0..grid.header.len())
        .map(|column| (rows.iter().map(|row| row[column].0).max().unwrap_or(0), grid.is_numeric(column)))
        .collect();
    let mut text = String::new();
    rows.into_iter().for_each(|row| push_row(&mut text, row, &columns));
    text
}

pub(super) fn wrapped(text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in printable(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if line.width() + word.width() < LINE_WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.into()),
        }
    }
    lines.join("\n") + "\n"
}

pub(super) fn render(document: &Document) -> String {
    let (mut text, mut is_under_heading) = (printable(&document.title) + "\n", false);
    for block in &document.blocks {
        text += if is_under_heading { "" } else { "\n" };
        is_under_heading = matches!(block, Block::Heading(_));
        text += &match block {
            Block::Heading(line) | Block::Paragraph(line) => wrapped(line),
            Block::Table(grid) => table(grid),
            Block::Facts(facts) => {
                let width = facts.iter().map(|fact| fact.0.width()).max().unwrap_or(0);
                facts.iter().map(|(label, value)| format!("{label:width$}  {}\n", printable(value))).collect()
            }
        };
    }
    text
}
