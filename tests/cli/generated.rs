//! Files that follow from the source: Python's keywords, and the manual's table of what combines.
//!
//! `MLEFIT_REWRITE=1 cargo test --test cli generated` writes them again.

use mlefit::request::{Arity, Command, Keyword};
use rayon::prelude::*;

use crate::support::run;

#[track_caller]
fn assert_is_current(path: &str, wanted: &str) {
    if std::env::var_os("MLEFIT_REWRITE").is_some() {
        std::fs::write(path, wanted).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == wanted, "{path} is out of date; see tests/cli/generated.rs");
}

const PYTHON_TOP: &str = r#""""The types of the commands' keywords. tests/cli/generated.rs writes this file from src/keywords.rs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

FilePath = str | os.PathLike[str]
#: The name of a column, an expression of columns, or the values themselves.
Column = Any
#: None is an open end.
Range = tuple[float | None, float | None]
"#;

fn class_name(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_uppercase() + &word[1..].to_lowercase()).collect()
}

#[test]
fn pythons_keywords_are_those_of_the_table() {
    // These are arguments of their own in Python, since its overloads or its positions need them.
    let is_keyword = |keyword: &&Keyword| !matches!((keyword.name, keyword.group), ("by", "FITS") | ("of", _));
    let commands =
        Command::ALL.iter().filter(|command| ![Command::Compare, Command::Table, Command::Anova].contains(command));
    let mut text = PYTHON_TOP.to_owned();
    let mut written = Vec::new();
    for &command in commands {
        let mut groups = Vec::from_iter(Keyword::all_of(command).map(|keyword| keyword.group));
        groups.sort_unstable();
        groups.dedup();
        for &group in groups.iter().filter(|group| !written.contains(*group)) {
            text += &format!("\n\nclass {}(TypedDict, total=False):\n", class_name(group));
            for keyword in Keyword::all_of(command).filter(|keyword| keyword.group == group).filter(is_keyword) {
                let name = keyword.name.replace("lambda", "lambda_");
                let is_switch = matches!(keyword.arity, Arity::Switch | Arity::KeptInResult);
                text += &format!("    {name}: {}{}\n", (keyword.python_type)(), if is_switch { "" } else { " | None" });
            }
        }
        let bases = Vec::from_iter(groups.iter().map(|group| class_name(group))).join(", ");
        let class = format!("class {}Keywords({bases}):", class_name(command.name()));
        let class = if class.len() > 120 { class.replace('(', "(\n    ").replace(')', "\n)") } else { class };
        text += &format!("\n\n{class}\n    pass\n");
        written.extend(groups);
    }
    assert_is_current("python/mlefit/_keywords.py", &text);
}

/// Each row of the table: its name, its response, any further terms, and its flags.
const MODELS: [[&str; 4]; 19] = [
    ["linear", "y", "", ""],
    ["logit", "event", "", "--family logit"],
    ["Poisson", "count", "", "--family poisson"],
    ["quasi-Poisson", "count", "", "--family quasipoisson"],
    ["Tweedie", "loss", "", "--family tweedie"],
    ["Weibull, or another distribution", "time", "", "--family weibull"],
    ["ordinal", "grade", "", "--family ordinal"],
    ["multinomial", "grade", "", "--family multinomial"],
    ["Cox", "Surv(time, status)", "", "--family cox"],
    ["Fine-Gray", "Surv(time, status * (1 + event))", "", "--family fine_gray --cause 1"],
    ["with `--split`", "Surv(time, status)", "", "--family cox --split 5"],
    ["with `--instruments`", "y", "", "--instruments \"x ~ heavy\""],
    ["with `(1 \\| g)`", "count", " + (1 | firm)", "--family poisson"],
    ["with `--correlation`", "y", "", "--correlation \"cs(1 | firm:g)\""],
    ["with `s(x)`", "count", " + s(z, k = 5)", "--family poisson"],
    ["with `absorb()`", "count", " + absorb(g)", "--family poisson"],
    ["with `--penalty`", "count", "", "--family poisson --penalty ridge --lambda 0.1"],
    ["with `--components`", "count", "", "--family poisson --components 2"],
    ["with `--firth`", "count", "", "--family poisson --firth"],
];

/// Each column: its name, its terms and its flags.
const ADDITIONS: [[&str; 3]; 12] = [
    ["`(1 \\| g)`", " + (1 | firm)", ""],
    ["`s(x)`", " + s(z, k = 5)", ""],
    ["`absorb()`", " + absorb(g)", ""],
    ["`--penalty`", "", "--penalty ridge --lambda 0.1"],
    ["`--components`", "", "--components 2"],
    ["`--firth`", "", "--firth"],
    ["`--drop1`", "", "--drop1"],
    ["`--cluster`", "", "--cluster firm"],
    ["`--se hc3`", "", "--se hc3"],
    ["profile", "", "--ci profile"],
    ["bootstrap", "", "--ci bootstrap --resamples 4"],
    ["parametric", "", "--ci parametric --resamples 4"],
];

/// The capability that a combination lacks, or `None` if it is fitted. No other refusal may stand in its way.
fn lacking([_, response, terms, flags]: [&str; 4], [_, more_terms, more_flags]: [&str; 3]) -> Option<String> {
    let terms = if terms == more_terms { terms.into() } else { format!("{terms}{more_terms}") };
    let line = format!("regress \"{response} ~ x{terms}\" tests/reference/rows.csv {flags} {more_flags}");
    let ran = run(&line);
    let capability =
        ran.stderr.split_once(", and there is none with").and_then(|(start, _)| start.rsplit_once(" needs "));
    let is_fitted = matches!(ran.code, Some(0 | 3));
    assert!(is_fitted || capability.is_some() || flags.contains("--penalty"), "{line}: {}", ran.stderr);
    (!is_fitted).then(|| capability.map_or("folds to keep its rows together in", |(_, capability)| capability).into())
}

#[test]
fn the_manual_has_the_table_of_what_combines() {
    let cells: Vec<Vec<_>> =
        MODELS.par_iter().map(|&model| ADDITIONS.map(|addition| lacking(model, addition)).into()).collect();
    let mut table =
        format!("| | {} |\n|{}\n", ADDITIONS.map(|[name, ..]| name).join(" | "), " --- |".repeat(ADDITIONS.len() + 1));
    let mut capabilities: Vec<&String> = Vec::new();
    for ([name, ..], cells) in MODELS.iter().zip(&cells) {
        table += &format!("| {name} |");
        for cell in cells {
            capabilities.extend(cell.as_ref().filter(|capability| !capabilities.contains(capability)));
            let number = capabilities.iter().position(|&known| Some(known) == cell.as_ref());
            table += &number.map_or(" yes |".into(), |number| format!(" no ({}) |", number + 1));
        }
        table += "\n";
    }
    table += "\nA combination is refused where one of its parts needs something that another lacks:\n\n";
    for (number, capability) in capabilities.iter().enumerate() {
        table += &format!("{}. {capability}\n", number + 1);
    }
    const MARK: &str = "<!-- tests/cli/generated.rs writes the rest of this page. -->\n\n";
    let page = std::fs::read_to_string("docs/combinations.md").unwrap();
    assert_is_current("docs/combinations.md", &format!("{}{MARK}{table}", page.split_once(MARK).unwrap().0));
}
