//! Stata's files. A column whose values all have labels is a factor, with its levels in the order of those values.

use super::column::BatchSink;
use std::collections::BTreeMap;
use std::io::BufReader;
use std::sync::Arc;

use dta::stata::dta::dta_error::DtaError;
use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::record_reader::RecordReader;
use dta::stata::dta::value::Value;
use dta::stata::dta::value_label_table::ValueLabelTable;
use dta::stata::dta::variable::Variable;
use dta::stata::dta::variable_type::VariableType;

use super::frame::{as_written, labels};
use super::needs::{Heading, Kind};
use super::source::{Bytes, Seekable, encoding_named};
use super::{Column, Labels, MISSING_CODE, Origin, Typing, dates};
use crate::message::{Error, Result};

/// So many rows are read at once.
const BLOCK_ROWS: usize = 1 << 16;
/// Stata counts time from the start of 1960, which is so many milliseconds before 1970.
const EPOCH_MILLISECONDS: f64 = 3653.0 * 86_400_000.0;

type Records = RecordReader<BufReader<Box<dyn Seekable>>>;

pub(super) struct Stata {
    source: Bytes,
    encoding: &'static encoding_rs::Encoding,
    variables: Vec<Variable>,
    /// For each column that is a factor, its values' labels.
    value_labels: Vec<Option<BTreeMap<i32, String>>>,
    /// By the variable and the observation that first had each.
    long_strings: BTreeMap<(u32, u64), String>,
}

/// How a fit wants a column.
pub(super) struct Request {
    pub index: usize,
    /// Whether a factor is wanted as the numbers behind its labels, as it is in `died == 1`.
    pub as_numbers: bool,
    pub is_compared: bool,
}

fn damaged(origin: &Origin, error: &DtaError) -> Error {
    let cure = "if its text is not UTF-8, give ⟦encoding=windows-1252⟧, or else save it again";
    origin.error(format!("this Stata file cannot be read ({error})")).advising(cure)
}

/// NaN for each of Stata's missing values, and for text.
fn number(value: &Value, is_compared: bool) -> f64 {
    let present = match value {
        Value::Byte(byte) => byte.present().map(f64::from),
        Value::Int(int) => int.present().map(f64::from),
        Value::Long(long) => long.present().map(f64::from),
        Value::Float(float) => float.present().map(if is_compared { as_written } else { f64::from }),
        Value::Double(double) => double.present(),
        Value::String(_) | Value::LongStringRef(_) => None,
    };
    present.unwrap_or(f64::NAN)
}

/// The milliseconds in a unit of a column that is shown as dates or times.
fn time_unit(variable: &Variable) -> Option<f64> {
    match variable.format().trim_start_matches(['%', '-']).as_bytes() {
        [b't', b'd', ..] | [b'd', ..] => Some(86_400_000.0),
        [b't', b'c' | b'C', ..] => Some(1.0),
        _ => None,
    }
}

fn holds_text(variable: &Variable) -> bool {
    matches!(variable.variable_type(), VariableType::FixedString(_) | VariableType::LongString)
}

impl Stata {
    pub fn open(source: Bytes, encoding: Option<&str>, origin: &Origin) -> Result<Self> {
        let encoding = encoding.map_or(Ok(encoding_rs::UTF_8), encoding_named)?;
        let mut stata =
            Self { source, encoding, variables: Vec::new(), value_labels: Vec::new(), long_strings: BTreeMap::new() };
        let records = stata.records(origin)?;
        stata.read_labels(records).map_err(|error| damaged(origin, &error))?;
        Ok(stata)
    }

    fn records(&mut self, origin: &Origin) -> Result<Records> {
        let file = DtaReader::new().encoding(self.encoding).from_reader(BufReader::new(self.source.seekable()?));
        let open = || {
            let mut characteristics = file.read_header()?.read_schema()?;
            characteristics.skip_to_end()?;
            characteristics.into_record_reader()
        };
        open().map_err(|error| damaged(origin, &error))
    }

    /// The labels follow the rows, which show whether every value has one.
    fn read_labels(&mut self, mut records: Records) -> std::result::Result<(), DtaError> {
        /// A column with more values than this is a measurement, whatever labels it has.
        const MAX_LEVELS: usize = 1 << 16;
        self.variables = records.schema().variables().to_vec();
        let has_labels = |variable: &Variable| !variable.value_label_name().is_empty() && !holds_text(variable);
        let mut seen: Vec<Option<BTreeMap<i32, String>>> =
            self.variables.iter().map(|variable| has_labels(variable).then(BTreeMap::new)).collect();
        while seen.iter().any(Option::is_some)
            && let Some(record) = records.read_lazy_record()?
        {
            for (index, column) in seen.iter_mut().enumerate() {
                let Some(values) = column else { continue };
                match number(&record.value(index)?, false) {
                    value if value.is_nan() => {}
                    value if value.fract() != 0.0 || values.len() > MAX_LEVELS => *column = None,
                    value => _ = values.entry(value as i32).or_default(),
                }
            }
        }
        records.skip_to_end()?;
        let (mut long_strings, mut sets) = (records.into_long_string_reader()?, ValueLabelTable::new());
        while let Some(string) = long_strings.read_long_string()? {
            let text = self.encoding.decode(string.data()).0.trim_end_matches('\0').trim().into();
            self.long_strings.insert((string.variable(), string.observation()), text);
        }
        long_strings.into_value_label_reader()?.read_remaining_into(&mut sets)?;
        let labelled = |(values, variable): (Option<BTreeMap<i32, String>>, &Variable)| {
            values?.into_keys().map(|value| Some((value, sets.label_for(variable, value)?.to_owned()))).collect()
        };
        self.value_labels = seen.into_iter().zip(&self.variables).map(labelled).collect();
        Ok(())
    }

    pub fn headings(&self) -> Vec<Heading> {
        let heading = |(variable, labels): (&Variable, &Option<_>)| {
            let is_text = holds_text(variable) || labels.is_some() || time_unit(variable).is_some();
            Heading::new(variable.name().into(), if is_text { Kind::Text } else { Kind::Numbers })
        };
        self.variables.iter().zip(&self.value_labels).map(heading).collect()
    }

    fn text(&self, value: &Value) -> String {
        match value {
            Value::LongStringRef(reference) => {
                self.long_strings.get(&(reference.variable(), reference.observation())).cloned().unwrap_or_default()
            }
            Value::String(text) => text.trim().into(),
            _ => String::new(),
        }
    }

    fn column(&self, request: &Request, numbers: Vec<f64>, texts: Vec<String>) -> Column {
        let variable = &self.variables[request.index];
        if holds_text(variable) {
            let labels = Labels::of_text(texts.iter().map(|text| Some(text).filter(|text| !text.is_empty())));
            return Column::Text(Labels { typing: Typing::Text, ..labels });
        }
        match (&self.value_labels[request.index], time_unit(variable)) {
            (Some(by_value), _) if !request.as_numbers => {
                let (values, levels): (Vec<i32>, Vec<String>) = by_value.clone().into_iter().unzip();
                let place = |&number: &f64| match values.binary_search(&(number as i32)) {
                    Ok(place) if !number.is_nan() => place as u32,
                    _ => MISSING_CODE,
                };
                Column::Text(Labels { typing: Typing::Ranked, ..labels(numbers.iter().map(place), &levels) })
            }
            (None, Some(unit)) => {
                let text =
                    |number: &f64| dates::iso_text(crate::numeric::finite(number * unit - EPOCH_MILLISECONDS)? as i64);
                Column::Text(Labels::of_text(numbers.iter().map(text)))
            }
            _ => Column::Numbers(Arc::new(numbers.into())),
        }
    }

    /// Reads the requested columns and no others, a block of rows at a time.
    pub fn read(&mut self, requests: &[Request], origin: &Origin, visit: BatchSink) -> Result<()> {
        let mut records = self.records(origin)?;
        loop {
            crate::supervision::checkpoint();
            let (mut cells, mut rows) = (vec![(Vec::new(), Vec::new()); requests.len()], 0);
            while rows < BLOCK_ROWS
                && let Some(record) = records.read_lazy_record().map_err(|error| damaged(origin, &error))?
            {
                for (request, (numbers, texts)) in requests.iter().zip(&mut cells) {
                    match record.value(request.index).map_err(|error| damaged(origin, &error))? {
                        text @ (Value::String(_) | Value::LongStringRef(_)) => texts.push(self.text(&text)),
                        value => numbers.push(number(&value, request.is_compared)),
                    }
                }
                rows += 1;
            }
            if rows == 0 {
                return Ok(());
            }
            let columns = requests.iter().zip(cells);
            visit(columns.map(|(request, (numbers, texts))| self.column(request, numbers, texts)).collect())?;
        }
    }
}
