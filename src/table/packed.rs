//! A table as bytes: a short heading, and then each column as it lies in memory.

use std::sync::Arc;

use bytemuck::{Pod, cast_slice};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::dates::DateStyle;
use super::lines::Lines;
use super::{Column, DecimalMark, Labels, Origin, Scope, Table, Typing};
use crate::message::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Heading {
    rows: usize,
    runs: usize,
    names: Vec<String>,
    /// `None` for numbers.
    texts: Vec<Option<Text>>,
}

#[derive(Serialize, Deserialize)]
struct Text(Arc<Vec<String>>, bool, DateStyle, Typing);

/// MessagePack, which keeps every bit of a double.
pub(crate) fn encoded(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).unwrap_or_default()
}

pub(crate) fn decoded<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| {
        Error::data(format!("stored rows or their sums cannot be read ({error}); every process needs the same version"))
    })
}

fn damaged() -> Error {
    Error::data("stored rows are cut short; try again")
}

fn take<'a>(bytes: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    bytes.split_off(..length).ok_or_else(damaged)
}

fn take_items<T: Pod>(bytes: &mut &[u8], count: usize) -> Result<Vec<T>> {
    let bytes = take(bytes, count.saturating_mul(size_of::<T>()))?;
    Ok(bytemuck::try_cast_slice(bytes).map_or_else(|_| bytemuck::pod_collect_to_vec(bytes), <[T]>::to_vec))
}

impl Table {
    pub fn packed(&self) -> Vec<u8> {
        let text = |column: &Column| match column {
            Column::Numbers(_) | Column::Matrix(_) => None,
            Column::Text(Labels { levels, decimal, date_style, typing, .. }) => {
                Some(Text(levels.clone(), *decimal == DecimalMark::Comma, *date_style, *typing))
            }
        };
        let runs: Vec<[u64; 2]> = self.lines.runs().iter().map(|&(row, line)| [row as u64, line]).collect();
        let texts = self.columns.iter().map(text).collect();
        let mut heading = encoded(&Heading { rows: self.rows, runs: runs.len(), names: self.names.to_vec(), texts });
        heading.resize(heading.len().next_multiple_of(8), 0);
        let length = (heading.len() as u64).to_ne_bytes();
        let columns = self.columns.iter().flat_map(|column| match column {
            Column::Numbers(values) => [cast_slice(values.as_slice()), &[]],
            Column::Matrix(_) => crate::supervision::abandon(self.origin.error("a matrix must stay in memory")),
            Column::Text(labels) => [cast_slice(&labels.codes), &[0; 4][..4 * (self.rows % 2)]],
        });
        [&length, &heading[..], cast_slice(&runs)].into_iter().chain(columns).collect::<Vec<&[u8]>>().concat()
    }

    /// As a partition of the rows from `origin`.
    pub fn unpacked(mut bytes: &[u8], origin: &Arc<Origin>) -> Result<Self> {
        let length = take_items::<u64>(&mut bytes, 1)?[0];
        let Heading { rows, runs, names, texts } = decoded(take(&mut bytes, length as usize)?)?;
        let runs = take_items::<[u64; 2]>(&mut bytes, runs)?.into_iter().map(|[row, line]| (row as usize, line));
        let column = |text: Option<Text>| {
            let Some(Text(levels, has_commas, date_style, typing)) = text else {
                return Ok(Column::Numbers(Arc::new(take_items(&mut bytes, rows)?.into())));
            };
            let codes = Arc::new(take_items(&mut bytes, rows)?);
            take(&mut bytes, 4 * (rows % 2))?;
            let decimal = if has_commas { DecimalMark::Comma } else { DecimalMark::Point };
            Ok(Column::Text(Labels { codes, levels, decimal, date_style, typing }))
        };
        let (columns, lines) =
            (texts.into_iter().map(column).collect::<Result<_>>()?, Lines::from_runs(runs.collect()));
        Ok(Self {
            origin: origin.clone(),
            names: names.into_iter().collect(),
            columns,
            rows,
            lines,
            has_lost_rows: false,
            lacks_a_fold: false,
            scope: Scope::Partition,
        })
    }
}

impl Serialize for Table {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.packed())
    }
}

/// Whoever receives it gives it its origin.
impl<'de> Deserialize<'de> for Table {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let origin = Arc::new(Origin::new(String::new(), "row"));
        Self::unpacked(<&[u8]>::deserialize(deserializer)?, &origin).map_err(serde::de::Error::custom)
    }
}
