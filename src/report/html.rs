//! A document as one HTML page that fetches nothing.

use super::document::{Block, Document, Grid};
use super::plot::{Figure, escape};

const STYLE: &str = include_str!("page.css");
const SLIDER: &str = include_str!("slider.js");

fn table(grid: &Grid) -> String {
    let classes: Vec<&str> =
        (0..grid.header.len()).map(|column| if grid.is_numeric(column) { r#" class="number""# } else { "" }).collect();
    let row = |tag: &str, cells: Vec<String>| {
        let cells = cells.iter().zip(&classes).map(|(cell, class)| format!("<{tag}{class}>{}</{tag}>", escape(cell)));
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let body: String =
        grid.rows.iter().map(|cells| row("td", cells.iter().map(|cell| cell.shown()).collect())).collect();
    let heading_row = row("th", grid.header.clone());
    format!("<div class=\"table\"><table>\n<thead>{heading_row}</thead>\n<tbody>\n{body}</tbody></table></div>\n")
}

/// The slider stays hidden until the script has made it work.
fn figure(figure: &Figure) -> String {
    let slider = figure.steps.first().map_or(String::new(), |first| {
        let input = format!(
            r#"<input type="range" min="0" max="{}" value="0" aria-label="iteration" hidden>"#,
            figure.steps.len() - 1
        );
        format!("{input}<output>{}</output>", escape(&first.caption))
    });
    let (title, caption) = (escape(&figure.title), escape(&figure.caption));
    format!("<figure><h2>{title}</h2>\n{}\n{slider}<figcaption>{caption}</figcaption></figure>\n", figure.svg(true))
}

pub(super) fn render(document: &Document, figures: &[Figure]) -> String {
    let block = |block: &Block| match block {
        Block::Heading(heading) => format!("<h2>{}</h2>\n", escape(heading)),
        Block::Paragraph(paragraph) => format!("<p>{}</p>\n", escape(paragraph)),
        Block::Facts(facts) => {
            let lines = facts.iter().map(|(label, value)| format!("<dt>{label}</dt><dd>{}</dd>\n", escape(value)));
            format!("<dl>\n{}</dl>\n", lines.collect::<String>())
        }
        Block::Table(grid) => table(grid),
    };
    let title = escape(&document.title);
    let subtitle: String =
        document.subtitle.iter().map(|text| format!("<p class=\"subtitle\">{}</p>\n", escape(text))).collect();
    let sections = document.blocks.chunk_by(|_, next| !matches!(next, Block::Heading(_)));
    let blocks: String = sections
        .map(|blocks| format!("<section>\n{}</section>\n", blocks.iter().map(block).collect::<String>()))
        .collect();
    let remarks: String =
        document.remarks.iter().map(|remark| format!("<p class=\"remark\">{}</p>\n", escape(remark))).collect();
    let has_steps = figures.iter().any(|figure| !figure.steps.is_empty());
    let script = if has_steps { format!("<script>\n{SLIDER}</script>\n") } else { String::new() };
    let text = escape(&document.finding.join(" "));
    let conclusion = if text.is_empty() { text } else { format!("<p class=\"conclusion\">{text}</p>\n") };
    let source = block(&Block::Facts(document.source.clone()));
    let lead: String = figures.iter().take(1).map(figure).collect();
    let figures: String = figures.iter().skip(1).map(figure).collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{subtitle}\
         <div class=\"opening\">\n<div>\n{conclusion}{remarks}</div>\n{lead}</div>\n<div class=\"details\">\n{blocks}</div>\n\
         <div class=\"figures\">\n{figures}</div>\n<footer>\n{source}</footer>\n{script}</body>\n</html>\n"
    )
}
