//! Lines among the data that are no observations: titles and footnotes.

use super::layout::Layout;
use super::record::{Delimiter, Record, Records, Syntax};
use crate::table::Kind;
use crate::table::number::{self, Cell};

const CREDITS: [&str; 7] = ["source", "sources", "data source", "note", "notes", "quelle", "fuente"];

/// Whether a line starts as `Source: ` does, whatever delimiters follow.
pub(super) fn is_credit(line: &[u8]) -> bool {
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    line.first().is_some_and(u8::is_ascii_alphabetic)
        && CREDITS
            .iter()
            .any(|word| line.get(word.len()) == Some(&b':') && line[..word.len()].eq_ignore_ascii_case(word.as_bytes()))
}

/// Words that fit no row, even with numbers among them. That they end the file must still bear this out.
pub(super) fn is_footnote(record: &Record, layout: &Layout) -> bool {
    let text = record.cells().collect::<Vec<_>>().join(" ");
    let words: Vec<&str> = text.split_whitespace().collect();
    let is_word = |word: &&&str| word.chars().filter(|c| c.is_alphabetic()).count() >= 2;
    let is_mark = |word: &str| word.len() <= 4 && word.ends_with([')', '*', ']']);
    let spelt = words.iter().filter(is_word).count();
    layout.columns.len() > 1
        && (record.len() != layout.columns.len() || record.filled_len() == 1)
        && (record.cell(0).contains(' ') || layout.syntax.delimiter == Delimiter::Spaces)
        && !layout.first_cells.contains(record.cell(0).as_ref())
        && !(record.filled_len() > 1 && layout.suits_columns(record))
        && (spelt >= 3 || (spelt >= 1 && is_mark(words[0])))
}

/// Whether the lines of one record would each be a row, if their quotes were ditto or inch marks.
pub(super) fn swallows_rows(raw: &[u8], layout: &Layout) -> bool {
    let is_row = |line: &[u8]| {
        let record = Records::single(line, Syntax { quotes: false, ..layout.syntax });
        record.len() == layout.columns.len()
            && layout.suits_columns(&record)
            && record.cells().any(|cell| number::is_number(&cell))
    };
    let mut lines = raw.split(|&byte| byte == b'\n' || byte == b'\r').filter(|line| !line.is_empty());
    lines.clone().filter(|line| is_row(line)).count() > 1 && lines.next().is_some_and(is_row)
}

/// #N/A, #DIV/0! and their kin.
pub(crate) fn is_spreadsheet_error(cell: &str) -> bool {
    cell.starts_with('#')
        && !cell.contains(' ')
        && (cell.ends_with(['!', '?']) && cell == cell.to_uppercase() || number::read(cell) == Cell::Missing)
}

/// Words on a line of their own, in a table that has numbers. A row that has merely lost its other
/// cells, or its delimiters, is no title.
pub(super) fn is_title(record: &Record, layout: &Layout) -> bool {
    let width = layout.columns.len();
    let stands_alone = match layout.syntax.delimiter {
        Delimiter::Spaces => record.len() != width,
        _ if record.len() == width => {
            layout.columns[0].heading.kind == Kind::Numbers && width > 1 && record.filled_len() == 1
        }
        _ => record.filled_len() == 1,
    };
    if !stands_alone || layout.columns.iter().all(|column| column.heading.kind != Kind::Numbers) {
        return false;
    }
    let first = record.cell(0);
    let is_measurement = |word: &str| word.contains(['.', ',']) && number::is_number(word);
    first.starts_with(|c: char| !c.is_ascii_digit() && !"<>".contains(c))
        && number::read(&first) == Cell::Text
        && !layout.first_cells.contains(first.as_ref())
        && !record.cells().any(|cell| cell.split([' ', ';', '\t', '|']).any(is_measurement))
}
