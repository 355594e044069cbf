//! The words that stand for names in a saved report: plain ones for coefficients and terms, and the user's for columns.

use std::cell::RefCell;
use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::document::{Block, Cell, Document};
use super::plot::Figure;
use super::result::{Fit, SavedModel};
use crate::formula::{Coding, Description};
use crate::message::{Error, Result, printable, quoted};

/// A wider model is read by its names, and describing each column takes time that grows with the square of the terms.
const MAX_DESCRIBED_TERMS: usize = 200;
/// In a sentence or a title, a column's name comes after one of the first and before one of the second. Elsewhere it is a word
/// like any other, as `weight` or `time` may be.
const BEFORE_NAME: [&str; 12] =
    ["of ", "Where ", "where ", "if ", "and ", "with ", "against ", "by ", "to ", "that ", "in ", "× "];
const AFTER_NAME: [&str; 8] = [" is ", " set ", " changes", " and ", " ×", ",", ":", "."];

/// A report's title, and labels for its columns, as its user gives them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Captions {
    pub(crate) title: Option<String>,
    pub(crate) labels: Vec<[String; 2]>,
}

impl Captions {
    /// The heading of the report. The model's own title then stands under it.
    #[must_use]
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: Some(title.into()), ..self }
    }

    /// The words, with any unit, that stand for a column or a parameter.
    #[must_use]
    pub fn label(mut self, name: impl Into<String>, label: impl Into<String>) -> Self {
        self.labels.push([name.into(), label.into()]);
        self
    }
}

impl Fit {
    /// The codings of a regression's formulas, unless they have very many terms.
    fn described_codings(&self) -> Vec<Coding> {
        let Some(SavedModel::Regression(saved)) = &self.model else { return Vec::new() };
        let codings = [&saved.coding].into_iter().chain(saved.further_codings.iter().flatten()).map(Coding::from);
        let mut codings =
            Vec::from_iter(codings.filter(|coding| coding.is_sound() && coding.terms.len() <= MAX_DESCRIBED_TERMS));
        codings.dedup();
        codings
    }

    /// The columns of its first formula, by their names.
    pub(super) fn descriptions(&self) -> FxHashMap<String, Description> {
        self.described_codings().iter().take(1).flat_map(Coding::descriptions).collect()
    }

    /// Plain words for the names of its coefficients, and of its terms. A further formula's names begin with its parameter or class.
    pub(super) fn plain_words(&self) -> PlainWords {
        let mut words = PlainWords::default();
        let mut columns = FxHashMap::from_iter([("(Intercept)".to_owned(), "intercept".to_owned())]);
        for coding in self.described_codings().iter().rev() {
            columns.extend(coding.descriptions().into_iter().map(|(name, description)| (name, description.label)));
            words.terms.extend(coding.term_labels());
        }
        for name in self.parameters.iter().map(|parameter| &parameter.name) {
            let prefixed =
                |(place, _): (usize, &str)| Some(format!("{}: {}", &name[..place], columns.get(&name[place + 1..])?));
            let label = columns.get(name).cloned().or_else(|| name.match_indices('.').find_map(prefixed));
            words.coefficients.extend(label.map(|label| (name.clone(), label)));
        }
        for name in self.variance_components.iter().map(|component| &component.name) {
            let Some((effects, group)) = name.rsplit_once('|') else { continue };
            let label = match (effects.strip_prefix("sd_"), effects.strip_prefix("cor_")) {
                (Some("(Intercept)"), _) => format!("sd between levels of {group}"),
                (Some(effect), _) => format!("sd of the effect of {effect}, by {group}"),
                (_, Some(pair)) => format!(
                    "correlation of {}, by {group}",
                    pair.replace("(Intercept)", "intercept").replace(',', " and ")
                ),
                _ => continue,
            };
            words.coefficients.insert(name.clone(), label);
        }
        words
    }
}

#[derive(Default)]
pub(super) struct PlainWords {
    pub coefficients: FxHashMap<String, String>,
    terms: FxHashMap<String, String>,
}

pub(super) struct Glossary<'a> {
    plain: PlainWords,
    labels: &'a [[String; 2]],
    /// The places of the labels that have stood for something so far.
    used: RefCell<BTreeSet<usize>>,
}

impl<'a> Glossary<'a> {
    pub fn new(plain: PlainWords, captions: Option<&'a Captions>) -> Self {
        Self { plain, labels: captions.map_or(&[], |captions| &captions.labels), used: RefCell::default() }
    }

    /// With the user's labels in the place of the names in it.
    fn reworded(&self, text: &str) -> String {
        let mut reworded = String::new();
        let mut place = 0;
        while let Some(character) = text[place..].chars().next() {
            let (before, rest) = text.split_at(place);
            let may_start = before.is_empty() || BEFORE_NAME.iter().any(|words| before.ends_with(words));
            let is_here = |[name, _]: &[String; 2]| {
                let ends = |after: &str| after.is_empty() || AFTER_NAME.iter().any(|words| after.starts_with(words));
                let goes_on =
                    |after: &str| after.strip_prefix('.').is_some_and(|more| more.starts_with(char::is_alphanumeric));
                may_start
                    && !name.is_empty()
                    && rest.strip_prefix(name.trim_matches('`')).is_some_and(|after| ends(after) && !goes_on(after))
            };
            match self.labels.iter().position(is_here) {
                Some(found) => {
                    self.used.borrow_mut().insert(found);
                    reworded += &self.labels[found][1];
                    place += self.labels[found][0].trim_matches('`').len().max(character.len_utf8());
                }
                None => {
                    reworded.push(character);
                    place += character.len_utf8();
                }
            }
        }
        reworded
    }

    /// For a whole cell or label. A numeric column's term has the name of its coefficient, and a table of tests is of terms.
    fn named(&self, name: &str, is_term: bool) -> String {
        let plain = if is_term { self.plain.terms.get(name) } else { self.plain.coefficients.get(name) };
        let is_labelled =
            self.labels.iter().any(|[known, _]| known == name) && plain.is_none_or(|plain| !plain.starts_with(name));
        self.reworded(if is_labelled { name } else { plain.map_or(name, String::as_str) })
    }

    pub fn reword_document(&self, document: &mut Document) {
        document.finding.iter_mut().for_each(|sentence| *sentence = self.reworded(sentence));
        for block in &mut document.blocks {
            match block {
                Block::Heading(text) | Block::Paragraph(text) => *text = self.reworded(text),
                Block::Table(grid) => {
                    let is_of_terms = !grid.header.iter().any(|heading| heading == "estimate");
                    for row in grid.rows.iter_mut() {
                        if let Some(Cell::Text(name)) = row.first_mut() {
                            *name = self.named(name, is_of_terms);
                        }
                    }
                }
                Block::Facts(_) => {}
            }
        }
    }

    pub fn reword_figure(&self, mut figure: Figure) -> Figure {
        for text in [&mut figure.title, &mut figure.caption, &mut figure.x.label, &mut figure.y.label] {
            *text = self.reworded(text);
        }
        figure.y.categories.iter_mut().for_each(|name| *name = self.named(name, false));
        if figure.slug == "path" {
            let names = figure.layers.iter_mut().filter_map(|layer| layer.label.as_mut());
            names.for_each(|name| *name = self.named(name, false));
        }
        figure
    }

    /// Refuses a label that has stood for nothing.
    pub fn check(&self) -> Result<()> {
        let idle = self.labels.iter().enumerate().find(|(place, _)| !self.used.borrow().contains(place));
        idle.map_or(Ok(()), |(_, [name, _])| {
            Err(Error::usage(printable(&format!("the report has no column or parameter {} to label", quoted(name)))))
        })
    }
}
