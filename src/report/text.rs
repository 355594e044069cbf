//! A document as plain text.

use unicode_width::UnicodeWidthStr;

use super::document::{Block, Document, Grid};
use crate::words::printable;

const LINE_WIDTH: usize = 100;

fn table(grid: &Grid) -> String {
    let rows: Vec<Vec<String>> = [grid.header.iter().map(|name| printable(name)).collect()]
        .into_iter()
        .chain(grid.rows.iter().map(|row| row.iter().map(|cell| printable(&cell.shown())).collect()))
        .collect();
    let columns: Vec<(usize, bool)> = (0..grid.header.len())
        .map(|column| (rows.iter().map(|row| row[column].width()).max().unwrap_or(0), grid.is_numeric(column)))
        .collect();
    let padded = |(cell, &(width, is_numeric)): (&String, &(usize, bool))| {
        let gap = " ".repeat(width - cell.width());
        if is_numeric { gap + cell } else { cell.clone() + &gap }
    };
    rows.iter()
        .map(|row| row.iter().zip(&columns).map(padded).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n")
        .collect()
}

fn wrapped(text: &str) -> String {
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
