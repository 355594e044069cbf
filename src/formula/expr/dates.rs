//! Dates in expressions: they compare, subtract to days, and have parts. Nothing else takes one for a number.

use std::sync::Arc;

use super::compile::{Compiler, Labelled, Meaning};
use super::graph::{Input, Value};
use super::operation::Binary;
use super::syntax::Id;
use crate::message::{Result, quoted};
use crate::table::DateOrder;
use crate::table::dates::{self, DateStyle, Dates};

pub(super) const FUNCTIONS: [&str; 4] = ["year", "month", "yday", "as.Date"];

impl Compiler<'_> {
    pub(super) fn is_date(&self, id: Id) -> bool {
        match self.meaning_of(id) {
            Meaning::Date(_) => true,
            Meaning::Labels(Labelled { labels, is_factor: false, .. }) => labels.holds_dates(),
            _ => false,
        }
    }

    fn dates_in(&self, id: Id, Labelled { name, labels, .. }: &Labelled) -> Result<Dates> {
        labels.dates().map_err(|problem| match self.table {
            Some(table) => table.origin.error(format!("in the column {}, {problem}", quoted(name))),
            None => self.syntax.error(id, problem),
        })
    }

    /// Whether it is a time with a zone, or a column of those.
    fn has_zone(&self, id: Id) -> bool {
        let has_zone = |text: &String| {
            let mut styles = DateOrder::ALL.iter().map(|&order| DateStyle { order: Some(order), last_year: None });
            styles.find_map(|style| dates::date(text, style)).is_some_and(|moment| moment.offset.is_some())
        };
        match self.meaning_of(id) {
            Meaning::Labels(labelled) => labelled.labels.levels.iter().take(1).any(has_zone),
            Meaning::Text(text) => has_zone(&text),
            _ => false,
        }
    }

    /// The days since 1970 of a date. Text is read in the style of any column `beside` it. Two times with zones are both
    /// taken in UTC, and any other is taken as its own clock showed it.
    pub(super) fn days(&mut self, id: Id, beside: Id) -> Result<Value> {
        self.days_in(id, beside, self.has_zone(beside))
    }

    fn days_in(&mut self, id: Id, beside: Id, is_universal: bool) -> Result<Value> {
        match self.meaning_of(id) {
            Meaning::Date(days) => Ok(days),
            Meaning::Labels(labelled) if self.is_date(id) || labelled.labels.levels.is_empty() => {
                let days =
                    self.dates_in(id, &labelled)?.moments.iter().map(|moment| moment.days(is_universal)).collect();
                let days = self.graph.input(Input::Coded(labelled.labels.codes, days));
                Ok(self.varying(&labelled.name, days))
            }
            Meaning::Text(text) => {
                let style = match self.meaning_of(beside) {
                    Meaning::Labels(labelled) => self.dates_in(beside, &labelled)?.style,
                    _ => DateStyle::default(),
                };
                let days = dates::date(&text, style)
                    .map(|moment| moment.days(is_universal))
                    .or_else(|| dates::compact_days(&text));
                Ok(self.graph.constant(days.ok_or_else(|| self.syntax.error(id, "write this date as '2020-05-31'"))?))
            }
            _ => self.compact_dates(id).ok_or_else(|| {
                self.syntax.error(id, "a date is needed here: a column of dates, or one in quotes, as '2020-05-31'")
            }),
        }
    }

    /// The days of numbers such as 20000101, if every one of them is a date.
    fn compact_dates(&mut self, id: Id) -> Option<Value> {
        let value = self.number(id).ok().filter(|&value| !self.graph.has_parameters(value))?;
        let days = |number: f64| if number.is_nan() { Some(number) } else { dates::compact_days(&number.to_string()) };
        if let Some(number) = self.graph.as_constant(value) {
            return Some(self.graph.constant(days(number)?));
        }
        let days: Vec<f64> = self.in_every_row(value).into_iter().map(days).collect::<Option<_>>()?;
        Some(self.graph.input(Input::Numbers(Arc::new(days.into()))))
    }

    fn in_every_row(&self, value: Value) -> Vec<f64> {
        let rows = self.table.map_or(1, |table| table.rows());
        super::Program::column(&Arc::new(self.graph.clone()), value, &[], rows)
    }

    /// A sum or a difference in which one side is a date.
    pub(super) fn date_arithmetic(&mut self, operator: Binary, left: Id, right: Id) -> Result<Meaning> {
        let is_number = |id: Id| !self.is_date(id) && !matches!(self.meaning_of(id), Meaning::Text(_));
        let (a, b, gives_date) = match (operator, is_number(left), is_number(right)) {
            (Binary::Subtract, false, false) => (self.days(left, right)?, self.days(right, left)?, false),
            (_, false, _) => (self.days(left, right)?, self.number(right)?, true),
            (Binary::Add, true, _) => (self.number(left)?, self.days(right, left)?, true),
            _ => (self.days(left, right)?, self.days(right, left)?, false),
        };
        let value = self.graph.binary(operator, a, b);
        Ok(if gives_date { Meaning::Date(value) } else { Meaning::Number(value) })
    }

    /// Both sides as days, if they are dates or times and their text does not serve.
    pub(super) fn compared_times(&mut self, operator: Binary, left: Id, right: Id) -> Result<Option<[Value; 2]>> {
        match (self.meaning_of(left), self.meaning_of(right)) {
            (Meaning::Labels(Labelled { labels, is_factor: false, .. }), Meaning::Text(text))
            | (Meaning::Text(text), Meaning::Labels(Labelled { labels, is_factor: false, .. })) => {
                if dates::duration(&text).is_some() && labels.durations().is_some() {
                    return Ok(Some([self.number(left)?, self.number(right)?]));
                }
                let is_plain = || labels.levels.iter().all(|level| level.len() == 10 && dates::has_iso_shape(level));
                if dates::compact_days(&text).is_some() && labels.holds_dates() {
                    return Ok(Some([self.days(left, right)?, self.days(right, left)?]));
                }
                let is_partial = text.len() < 10 && text.len() >= 4 && !dates::is_date(&text);
                let is_start_of_date = is_partial && text.bytes().take(4).all(|byte| byte.is_ascii_digit());
                let is_as_written = operator == Binary::Equal
                    && (!dates::is_date(&text) || (labels.levels.contains(&text) && labels.dates().is_err()));
                if is_as_written
                    || (text.len() == 10 && dates::has_iso_shape(&text) && is_plain())
                    || (is_start_of_date && labels.levels.iter().all(|level| dates::has_iso_shape(level)))
                {
                    return Ok(None);
                }
            }
            (Meaning::Labels(a), Meaning::Labels(b))
                if !a.is_factor && !b.is_factor && a.labels.durations().and(b.labels.durations()).is_some() =>
            {
                return Ok(Some([self.number(left)?, self.number(right)?]));
            }
            _ => {}
        }
        if self.is_date(left) || self.is_date(right) {
            return Ok(Some([self.days(left, right)?, self.days(right, left)?]));
        }
        Ok(None)
    }

    pub(super) fn date_function(&mut self, name: &str, x: Id) -> Result<Meaning> {
        let days = self.days_in(x, x, false)?;
        if name == "as.Date" {
            return self.expand("floor(x)", [("x", days)]).map(Meaning::Date);
        }
        if self.graph.has_parameters(days) {
            return Err(self.syntax.error(x, format!("{name} takes a date, and no parameter")));
        }
        let parts: Vec<f64> = self.in_every_row(days).into_iter().map(|days| dates::date_part(name, days)).collect();
        Ok(Meaning::Number(self.graph.input(Input::Numbers(Arc::new(parts.into())))))
    }
}
