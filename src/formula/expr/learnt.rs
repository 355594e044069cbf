//! Functions that take constants from all the rows: `mean`, `scale`, `cut` and the like.
//!
//! Each call is worked out once, and can be written again with its constants in it. That text gives the
//! same values on any other rows, so it is what is resampled, saved and predicted from.

use std::sync::Arc;

use super::compile::{Compiler, Labelled, Meaning};
use super::program::Program;
use super::syntax::{Argument, Id, Node, Syntax};
use crate::message::{Result, as_r_prints, count};
use crate::numeric::evenly_spaced;
use crate::table::{Column, Labels, MISSING_CODE, Statistics, Table, sort_levels};

pub(super) const NAMES: [&str; 11] =
    ["mean", "sd", "var", "median", "sum", "scale", "center", "standardize", "cut", "factor", "as.factor"];

pub(super) fn is_learnt(name: &str, arguments: &[Argument]) -> bool {
    let values = arguments.iter().filter(|argument| argument.name.as_deref() != Some("na.rm")).count();
    NAMES.contains(&name) || (matches!(name, "min" | "max") && values == 1)
}

impl Syntax {
    /// Whether a subtree's value in one row may depend on the others.
    pub fn learns(&self, root: Id) -> bool {
        self.subtree(root).any(|id| matches!(self.node(id), Node::Call(name, arguments) if is_learnt(name, arguments)))
    }

    /// Whether `function` is called anywhere.
    pub fn calls(&self, function: &str) -> bool {
        self.subtree(self.root()).any(|id| matches!(self.node(id), Node::Call(name, _) if name == function))
    }

    /// The source with the constants that `parts` learn from `table` written in, and what there is to note.
    pub fn with_constants(&self, parts: &[Id], table: &Table, parameters: &[String]) -> Result<(String, Vec<String>)> {
        let mut compiler = Compiler::new(self, Some(table), parameters);
        for &part in parts {
            compiler.interpret(part)?;
        }
        Ok((compiler.rewritten(self.root()), compiler.notes))
    }
}

fn summary(name: &str, values: &Statistics) -> Result<f64> {
    if name == "median" {
        return Ok(values.quantiles((f64::NEG_INFINITY, f64::INFINITY), &[(1, 2)])?[0]);
    }
    let plain = values.moments(&[], &[])?;
    Ok(match name {
        _ if plain.count == 0 => f64::NAN,
        "min" => plain.range.0,
        "max" => plain.range.1,
        "sum" => plain.weighted,
        "var" => variance_about(plain.centre(), values)?,
        "sd" => variance_about(plain.centre(), values)?.sqrt(),
        _ => plain.centre(),
    })
}

fn variance_about(centre: f64, values: &Statistics) -> Result<f64> {
    values.moments(&[centre], &[1.0]).map(|moments| moments.squares / (moments.count as f64 - 1.0))
}

/// A number that reads back exactly.
fn literal(value: f64) -> String {
    format!("({value:?})").replace("inf", "Inf")
}

fn text_list(texts: &[String]) -> String {
    let quoted = texts.iter().map(|text| format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")));
    format!("c({})", quoted.collect::<Vec<_>>().join(", "))
}

/// As C's `%g`, with which R labels intervals.
fn general(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific.replace("inf", "Inf") };
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text.to_owned() }
    };
    match usize::try_from(digits as i32 - 1 - exponent) {
        Ok(decimals) if exponent >= -4 => trimmed(&format!("{value:.decimals$}")),
        _ => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}

fn interval_labels(breaks: &[f64], is_right: bool, has_lowest: bool, least_digits: usize) -> Vec<String> {
    let spelt = |digits: usize| breaks.iter().map(|&edge| general(edge, digits)).collect::<Vec<_>>();
    let distinct = (least_digits..=12).map(spelt).find(|edges| edges.windows(2).all(|pair| pair[0] != pair[1]));
    let edges = distinct.unwrap_or_else(|| spelt(17));
    let label = |(index, pair): (usize, &[String])| {
        let open = if !is_right || (has_lowest && index == 0) { '[' } else { '(' };
        let close = if is_right || (has_lowest && index + 2 == edges.len()) { ']' } else { ')' };
        format!("{open}{},{}{close}", pair[0], pair[1])
    };
    edges.windows(2).enumerate().map(label).collect()
}

impl Compiler<'_> {
    /// A subtree's text, with each call that learnt a constant written again.
    fn rewritten(&self, root: Id) -> String {
        let (span, mut pieces) = (&self.syntax.spans[root], Vec::new());
        let mut end = span.end;
        // Backwards, a call comes before those within it.
        for (id, text) in self.rewrites.iter().rev().filter(|rewrite| self.syntax.subtree(root).contains(&rewrite.0)) {
            let call = &self.syntax.spans[*id];
            if call.end <= end {
                pieces.extend([&self.syntax.source[call.end..end], text]);
                end = call.start;
            }
        }
        pieces.push(&self.syntax.source[span.start..end]);
        pieces.into_iter().rev().collect()
    }

    fn rewrite(&mut self, id: Id, text: String) {
        let place = self.rewrites.partition_point(|rewrite| rewrite.0 < id);
        self.rewrites.insert(place, (id, text));
    }

    pub(super) fn column(&mut self, id: Id) -> Result<Vec<f64>> {
        let value = self.number(id)?;
        match self.table.filter(|_| !self.graph.has_parameters(value)) {
            Some(table) => Ok(Program::column(&Arc::new(self.graph.clone()), value, &[], table.rows())),
            None => {
                Err(self.syntax.error(id, "this function works over the rows of a table, and cannot take a parameter"))
            }
        }
    }

    fn learnt_from<T>(&mut self, x: Id, learn: impl FnOnce(&Statistics) -> Result<T>) -> Result<T> {
        let values = Arc::new(self.column(x)?.into());
        match self.table {
            Some(table) => learn(&Statistics::new(table, &self.rewritten(x), || Ok(values))?),
            None => learn(&Statistics::Here(values)),
        }
    }

    fn summarised(&mut self, call: Id, name: &str, x: Id) -> Result<f64> {
        let value = Some(self.learnt_from(x, |values| summary(name, values))?).filter(|value| value.is_finite());
        value.ok_or_else(|| crate::Error::data(format!("{} has no value in the rows used", self.syntax.text(call))))
    }

    fn items(&self, id: Id) -> Vec<Id> {
        if let Meaning::List(items) = self.meaning_of(id) { items } else { vec![id] }
    }

    fn constant_of(&mut self, id: Id) -> Result<f64> {
        let value = self.number(id)?;
        let known = self.graph.as_constant(value).filter(|value| !value.is_nan());
        known.ok_or_else(|| self.syntax.error(id, "expected a number here"))
    }

    fn texts(&mut self, list: Id) -> Result<Vec<String>> {
        let items = self.items(list);
        let text = |item: Id| match self.meaning_of(item) {
            Meaning::Text(text) => Ok(text),
            _ => self.constant_of(item).map(as_r_prints),
        };
        items.into_iter().map(text).collect()
    }

    pub(super) fn learn(&mut self, id: Id, name: &str, arguments: &[Argument]) -> Result<Meaning> {
        let names: &[&str] = match name {
            "scale" => &["x", "center", "scale"],
            "center" | "standardize" => &["x"],
            "cut" => &["x", "breaks", "labels", "include.lowest", "right", "dig.lab"],
            "factor" | "as.factor" => &["x", "levels"],
            _ => &["x", "na.rm"],
        };
        let given = self.syntax.match_arguments(id, arguments, names, if name == "cut" { 2 } else { 1 })?;
        let x = given[0].unwrap_or(id);
        let labels = match name {
            "scale" => return self.scale(id, x, given[1], given[2]),
            "center" | "standardize" => {
                let centre = self.summarised(id, "mean", x)?;
                // Unlike R's scale, patsy divides the squares by the number of rows.
                let sd = |values: &Statistics| {
                    values.moments(&[centre], &[1.0]).map(|moments| (moments.squares / moments.count as f64).sqrt())
                };
                let scale = if name == "center" { 1.0 } else { self.learnt_from(x, sd)? };
                return self.rescaled(id, x, centre, scale);
            }
            "cut" => self.cut(id, x, &given)?,
            "factor" | "as.factor" => self.factor(id, x, given[1])?,
            _ => {
                self.syntax.flag(given[1], true)?;
                let value = self.summarised(id, name, x)?;
                self.rewrite(id, literal(value));
                return Ok(Meaning::Number(self.graph.constant(value)));
            }
        };
        Ok(Meaning::Labels(Labelled { name: self.syntax.text(id).into(), labels, is_factor: true }))
    }

    fn scale(&mut self, id: Id, x: Id, centre: Option<Id>, scale: Option<Id>) -> Result<Meaning> {
        let is_switch =
            |argument: Id| self.syntax.as_name(argument).is_some_and(|name| matches!(name, "TRUE" | "FALSE"));
        let (gives_centre, gives_scale) = (centre.filter(|&id| !is_switch(id)), scale.filter(|&id| !is_switch(id)));
        let centre = match gives_centre {
            Some(given) => self.constant_of(given)?,
            None if self.syntax.flag(centre, true)? => self.summarised(id, "mean", x)?,
            None => 0.0,
        };
        let scale = match gives_scale {
            Some(given) => self.constant_of(given)?,
            None if self.syntax.flag(scale, true)? => {
                self.learnt_from(x, |values| variance_about(centre, values))?.sqrt()
            }
            None => 1.0,
        };
        self.rescaled(id, x, centre, scale)
    }

    fn rescaled(&mut self, id: Id, x: Id, centre: f64, scale: f64) -> Result<Meaning> {
        if !scale.is_normal() {
            return Err(crate::Error::data(format!("{} needs at least 2 distinct values", self.syntax.text(id))));
        }
        let (x, text) = (self.number(x)?, self.rewritten(x));
        let formula = |x: &str| format!("((({x}) - {})/{})", literal(centre), literal(scale));
        self.rewrite(id, formula(&text));
        self.expand(&formula("x"), [("x", x)]).map(Meaning::Number)
    }

    fn cut(&mut self, id: Id, x: Id, given: &[Option<Id>]) -> Result<Labels> {
        let (values, written) = (self.column(x)?, given[1].unwrap_or(id));
        let mut breaks =
            self.items(written).into_iter().map(|item| self.constant_of(item)).collect::<Result<Vec<_>>>()?;
        let (has_lowest, is_right) = (self.syntax.flag(given[3], false)?, self.syntax.flag(given[4], true)?);
        if let [intervals @ 2.0..=1000.0] = breaks[..] {
            let (least, greatest) = (self.summarised(id, "min", x)?, self.summarised(id, "max", x)?);
            breaks = evenly_spaced(least, greatest, intervals as usize + 1).collect();
            breaks[0] -= (greatest - least) / 1000.0;
            breaks[intervals as usize] += (greatest - least) / 1000.0;
        }
        breaks.sort_unstable_by(f64::total_cmp);
        if breaks.len() < 2 || breaks.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(self
                .syntax
                .error(written, "cut needs distinct breaks, or a number of intervals from 2 to 1000"));
        }
        let digits = given[5].map(|digits| self.constant_of(digits)).transpose()?.unwrap_or(3.0).clamp(1.0, 12.0);
        let levels = match given[2] {
            Some(labels) => self.texts(labels)?,
            None => interval_labels(&breaks, is_right, has_lowest, digits as usize),
        };
        if levels.len() + 1 != breaks.len() {
            return Err(self.syntax.error(id, format!("these breaks need {}", count(breaks.len() - 1, "label"))));
        }
        let outermost = if is_right { breaks[0] } else { breaks[levels.len()] };
        let code =
            |&value: &f64| match breaks.partition_point(|&edge| if is_right { edge < value } else { edge <= value }) {
                place if (1..=levels.len()).contains(&place) => place as u32 - 1,
                place if has_lowest && value == outermost => place.saturating_sub(2) as u32,
                _ => MISSING_CODE,
            };
        let codes = Arc::new(values.iter().map(code).collect());
        let edges = breaks.iter().map(|&edge| literal(edge)).collect::<Vec<_>>().join(", ");
        let (x, labels, [lowest, right]) =
            (self.rewritten(x), text_list(&levels), [has_lowest, is_right].map(u8::from));
        self.rewrite(id, format!("cut({x}, c({edges}), {labels}, {lowest}, {right})"));
        Ok(Labels::of_codes(codes, levels))
    }

    fn factor(&mut self, id: Id, x: Id, levels: Option<Id>) -> Result<Labels> {
        let (labels, is_sorted) = match self.meaning_of(x) {
            Meaning::Labels(labelled) => (labelled.labels, labelled.is_factor),
            _ => (Column::Numbers(Arc::new(self.column(x)?.into())).labels(), false),
        };
        let levels = match levels {
            Some(levels) => self.texts(levels)?,
            None => {
                let mut levels = labels.used_levels();
                if !is_sorted {
                    sort_levels(&mut levels, |level| level);
                }
                levels
            }
        };
        let place =
            |level: &String| levels.iter().position(|known| known == level).map_or(MISSING_CODE, |place| place as u32);
        let places: Vec<u32> = labels.levels.iter().map(place).collect();
        let codes = labels.codes.iter().map(|&code| places.get(code as usize).copied().unwrap_or(MISSING_CODE));
        self.rewrite(id, format!("factor({}, {})", self.rewritten(x), text_list(&levels)));
        Ok(Labels::of_codes(Arc::new(codes.collect()), levels))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_are_labelled_as_in_r() {
        let labels = interval_labels(&[0.5, 12.345, 1000.0, f64::INFINITY], true, true, 3);
        assert_eq!(labels, ["[0.5,12.3]", "(12.3,1e+03]", "(1e+03,Inf]"]);
        assert_eq!(interval_labels(&[1001.0, 1002.0], false, false, 3), ["[1001,1002)"]);
    }
}
