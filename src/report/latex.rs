//! A document as LaTeX that needs no package.

use super::document::{Block, Cell, Document, Grid};
use crate::message::printable;

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in printable(text).chars() {
        match character {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => escaped.extend(['\\', character]),
            '\\' => escaped += r"\textbackslash{}",
            '~' => escaped += r"\textasciitilde{}",
            '^' => escaped += r"\textasciicircum{}",
            '<' | '>' | '|' => escaped.extend(['$', character, '$']),
            // After a line break, these two would be read as its arguments.
            '[' | '*' => escaped.extend(['{', character, '}']),
            '²' => escaped += "$^2$",
            'Δ' => escaped += r"$\Delta$",
            _ => escaped.push(character),
        }
    }
    escaped
}

fn cell(cell: &Cell) -> String {
    let text = cell.shown();
    if matches!(cell, Cell::Text(_)) {
        return escape(&text);
    }
    let number = text.trim_end_matches('*');
    let stars = if number.len() < text.len() { format!("$^{{{}}}$", &text[number.len()..]) } else { String::new() };
    escape(number).replace('-', "$-$") + &stars
}

fn table(grid: &Grid) -> String {
    let columns: String =
        (0..grid.header.len()).map(|column| if grid.is_numeric(column) { 'r' } else { 'l' }).collect();
    let line = |cells: Vec<String>| cells.join(" & ") + " \\\\\n";
    let row = |row: &Vec<Cell>| {
        if row.iter().all(Cell::is_blank) { "\\hline\n".into() } else { line(row.iter().map(cell).collect()) }
    };
    let (header, rows) =
        (line(grid.header.iter().map(|name| escape(name)).collect()), grid.rows.iter().map(row).collect::<String>());
    format!("\\begin{{tabular}}{{{columns}}}\n\\hline\n{header}\\hline\n{rows}\\hline\n\\end{{tabular}}\n")
}

pub(super) fn render(document: &Document) -> String {
    let block = |block: &Block| match block {
        Block::Heading(heading) => format!("\\textbf{{{}}}\n", escape(heading)),
        Block::Paragraph(paragraph) => escape(paragraph) + "\n",
        Block::Facts(facts) => {
            let lines: String =
                facts.iter().map(|(label, value)| format!("{} & {} \\\\\n", escape(label), escape(value))).collect();
            format!("\\begin{{tabular}}{{ll}}\n{lines}\\end{{tabular}}\n")
        }
        Block::Table(grid) => table(grid),
    };
    let comments: String =
        [&document.title].into_iter().chain(&document.remarks).map(|line| format!("% {}\n", printable(line))).collect();
    comments + &document.blocks.iter().map(block).collect::<Vec<_>>().join("\n")
}
