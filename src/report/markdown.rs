//! A document as Markdown.

use std::io::{self, Write};

use super::document::{Block, Cell, Document, Grid, RowSink};
use super::plot::Figure;
use crate::message::printable;

fn escape(text: &str) -> String {
    let characters: Vec<char> = printable(text).chars().collect();
    let mut escaped = String::new();
    for (place, &character) in characters.iter().enumerate() {
        let is_in_word = place > 0
            && characters[place - 1].is_alphanumeric()
            && characters.get(place + 1).is_some_and(|next| next.is_alphanumeric());
        match character {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '_' if is_in_word => escaped.push(character),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '#' | '$' => escaped.extend(['\\', character]),
            _ => escaped.push(character),
        }
    }
    escaped
}

fn link(file: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    file.bytes()
        .map(|byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") })
        .collect()
}

pub(super) fn line(cells: impl Iterator<Item = String>) -> String {
    format!("| {} |\n", cells.map(|cell| escape(&cell)).collect::<Vec<_>>().join(" | "))
}

fn rule(are_numeric: impl Iterator<Item = bool>) -> String {
    line(are_numeric.map(|is_numeric| if is_numeric { "---:" } else { "---" }.to_owned()))
}

fn table(grid: &Grid) -> String {
    let rule = rule((0..grid.header.len()).map(|column| grid.is_numeric(column)));
    let rows = grid.rows.iter().map(|row| line(row.iter().map(Cell::shown)));
    [line(grid.header.iter().cloned()), rule].into_iter().chain(rows).collect()
}

/// All that stands before a table's rows.
pub(super) fn table_top(heading: Option<&str>, header: &[&str], are_numeric: impl Iterator<Item = bool>) -> String {
    let heading = heading.map_or("\n".into(), |heading| format!("\n## {}\n\n", escape(heading)));
    heading + &line(header.iter().copied().map(String::from)) + &rule(are_numeric)
}

/// The first row shows which columns are numeric.
pub(super) fn write_table(rows: &dyn Fn(RowSink) -> io::Result<()>, writer: &mut dyn Write) -> io::Result<()> {
    let mut written = 0;
    rows(&mut |row| {
        let before = match written {
            0 => "\n".into(),
            1 => rule(row.iter().map(|cell| matches!(cell, Cell::Number(..)))),
            _ => String::new(),
        };
        written += 1;
        writer.write_all((before + &line(row.iter().map(Cell::shown))).as_bytes())
    })
}

/// `figures` are each with the name of its file.
pub(super) fn render(document: &Document, figures: &[(String, &Figure)]) -> String {
    let block = |block: &Block| match block {
        Block::Heading(heading) => format!("## {}\n", escape(heading)),
        Block::Paragraph(paragraph) => escape(paragraph) + "\n",
        Block::Facts(facts) => facts.iter().map(|(label, value)| format!("- {label}: {}\n", escape(value))).collect(),
        Block::Table(grid) => table(grid),
    };
    let figure = |(file, figure): &(String, &Figure)| {
        let all_captions = [&figure.caption].into_iter().chain(figure.steps.first().map(|step| &step.caption));
        let captions = all_captions.filter(|caption| !caption.is_empty());
        let captions: String = captions.map(|caption| format!("\n{}\n", escape(caption.trim()))).collect();
        format!("## {0}\n\n![{0}]({1})\n{captions}", escape(&figure.title), link(file))
    };
    let remarks = document.remarks.iter().map(|remark| format!("> {}\n", escape(remark)));
    let source = || format!("## Source\n\n{}", block(&Block::Facts(document.source.clone())));
    [format!("# {}\n", escape(&document.title))]
        .into_iter()
        .chain(document.subtitle.iter().map(|subtitle| escape(subtitle) + "\n"))
        .chain((!document.finding.is_empty()).then(|| escape(&document.finding.join(" ")) + "\n"))
        .chain(remarks)
        .chain(figures.iter().take(1).map(figure))
        .chain(document.blocks.iter().map(block))
        .chain(figures.iter().skip(1).map(figure))
        .chain((!document.source.is_empty()).then(source))
        .collect::<Vec<_>>()
        .join("\n")
}
