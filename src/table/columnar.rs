//! Parquet, Arrow IPC and data frames, through polars.

use super::column::BatchSink;
use std::fs::File;
use std::io::Seek;
use std::sync::Arc;

use chrono::{Offset, TimeZone};
use polars::prelude::{
    ArrowDataType, DataFrame, DataType, IpcReader, ParquetReader, PolarsError, PolarsResult, Schema, SchemaExt,
    SerReader, TimeUnit,
};

use super::categories::{self, has_chosen_order};
use super::frame::as_written;
use super::needs::{Heading, Kind};
use super::source::{Bytes, Container, read_error};
use super::{Column, Labels, Need, Origin, Remarks, Role, Typing, dates, sort_levels};
use crate::message::{Error, Result, quoted, trim_zeros};
use crate::numeric::parallel::pieces;

/// The most that are read from a row group at once.
const MAX_CELLS: usize = 1 << 21;

pub(super) enum Columnar {
    Frame(DataFrame),
    Parquet(File),
    ArrowIpc(File),
}

fn unreadable(origin: &Origin, error: PolarsError) -> Error {
    origin.error(format!("cannot be read ({error}); write the file again"))
}

impl Columnar {
    pub fn open(source: &mut Bytes, container: &Container, origin: &Origin) -> Result<Self> {
        let file = match source.file()? {
            Some(file) => file,
            None => {
                let bytes = source.bytes()?;
                let mut copy = source.copy_of(&mut bytes.as_slice()).map_err(|error| read_error(origin, &error))?;
                return Self::open(&mut copy, container, origin);
            }
        };
        Ok(if matches!(container, Container::Parquet) { Self::Parquet(file) } else { Self::ArrowIpc(file) })
    }

    fn rewound(file: &File) -> PolarsResult<File> {
        let mut file = file.try_clone()?;
        file.rewind()?;
        Ok(file)
    }

    pub fn headings(&self, origin: &Origin) -> Result<Vec<Heading>> {
        let schema = || -> PolarsResult<Schema> {
            Ok(match self {
                Self::Frame(frame) => frame.schema().as_ref().clone(),
                Self::Parquet(file) => Schema::from_arrow_schema(&*ParquetReader::new(Self::rewound(file)?).schema()?),
                Self::ArrowIpc(file) => Schema::from_arrow_schema(&*IpcReader::new(Self::rewound(file)?).schema()?),
            })
        };
        let coded = guarded(|| self.categorical_names(), origin)?;
        let heading = |name: &str, dtype: &DataType| {
            // Like row names, the index that pandas stores is no variable.
            let kind =
                if is_number(dtype) && !coded.iter().any(|coded| coded == name) { Kind::Numbers } else { Kind::Text };
            Heading::new(if name.starts_with("__index_level_") { String::new() } else { name.into() }, kind)
        };
        Ok(guarded(schema, origin)?.iter().map(|(name, dtype)| heading(name, dtype)).collect())
    }

    /// The columns that are categorical, whatever type polars gives them.
    fn categorical_names(&self) -> PolarsResult<Vec<String>> {
        Ok(match self {
            Self::Frame(_) => Vec::new(),
            Self::Parquet(file) => {
                categories::named_by_pandas(ParquetReader::new(Self::rewound(file)?).get_metadata()?)
            }
            Self::ArrowIpc(file) => {
                let schema = IpcReader::new(Self::rewound(file)?).schema()?;
                let ordered = schema.iter_values().filter(|field| has_chosen_order(field));
                ordered.map(|field| field.name.to_string()).collect()
            }
        })
    }

    /// The levels of a categorical column in their owner's order, where the file holds that and polars would not.
    fn levels(&self, name: &str) -> PolarsResult<Option<Vec<String>>> {
        match self {
            Self::Frame(_) => Ok(None),
            Self::ArrowIpc(file) => categories::in_arrow(Self::rewound(file)?, name),
            Self::Parquet(file) => {
                let mut reader = ParquetReader::new(Self::rewound(file)?);
                let (schema, metadata) = (reader.schema()?, reader.get_metadata()?.clone());
                match schema.get(name) {
                    Some(field) if has_chosen_order(field) => {
                        categories::in_parquet(Self::rewound(file)?, &metadata, name)
                    }
                    // Parquet stores a categorical of numbers as plain numbers, so only their own order is left.
                    _ if categories::named_by_pandas(&metadata).iter().any(|known| known == name) => {
                        let frame = reader.with_columns(Some(vec![name.into()])).finish()?;
                        let mut levels =
                            convert(frame.column(name)?, &Need::new(name, Role::Label))?.labels().used_levels();
                        sort_levels(&mut levels, |level| level);
                        Ok(Some(levels))
                    }
                    _ => Ok(None),
                }
            }
        }
    }

    /// Whether a categorical column's levels are ranked. Those of numbers are ranked by their values.
    fn typing(&self, name: &str) -> PolarsResult<Typing> {
        let schema = match self {
            Self::Frame(_) => return Ok(Typing::Categories),
            Self::Parquet(file) => ParquetReader::new(Self::rewound(file)?).schema()?,
            Self::ArrowIpc(file) => IpcReader::new(Self::rewound(file)?).schema()?,
        };
        let is_unranked =
            schema.get(name).is_some_and(|field| matches!(field.dtype, ArrowDataType::Dictionary(.., false)));
        Ok(if is_unranked { Typing::Categories } else { Typing::Ranked })
    }

    /// Reads the named columns and no others; of Parquet, a row group or a part of one at a time.
    pub fn read(&self, wanted: &[Need], origin: &Origin, visit: BatchSink) -> Result<Remarks> {
        let mut names: Vec<String> = wanted.iter().map(|need| need.name.clone()).collect();
        names.sort();
        names.dedup();
        let factor = |name: &str| self.levels(name)?.map(|levels| Ok((levels, self.typing(name)?))).transpose();
        let levels = wanted.iter().map(|need| guarded(|| factor(&need.name), origin)).collect::<Result<Vec<_>>>()?;
        let mut remarks = Remarks::default();
        let mut take = |frame: DataFrame| {
            remarks.notes.clear();
            let columns = Self::columns(&frame, wanted, origin, &mut remarks)?.into_iter().zip(&levels);
            let ordered = |(column, levels): (Column, &Option<(Vec<String>, Typing)>)| match levels {
                Some((levels, typing)) => Column::Text(column.labels().ordered_as(levels, *typing)),
                None => column,
            };
            visit(columns.map(ordered).collect())
        };
        match self {
            Self::Frame(frame) => take(frame.clone())?,
            Self::ArrowIpc(file) => {
                take(guarded(|| IpcReader::new(Self::rewound(file)?).with_columns(Some(names)).finish(), origin)?)?
            }
            Self::Parquet(file) => {
                let (metadata, mut first) =
                    (guarded(|| ParquetReader::new(Self::rewound(file)?).get_metadata().cloned(), origin)?, 0);
                for group in &metadata.row_groups {
                    for rows in pieces(first..first + group.num_rows(), MAX_CELLS / names.len().max(1) + 1) {
                        let read = || {
                            let mut reader = ParquetReader::new(Self::rewound(file)?);
                            reader.set_metadata(metadata.clone());
                            reader.with_columns(Some(names.clone())).with_slice(Some((rows.start, rows.len()))).finish()
                        };
                        crate::supervision::checkpoint();
                        take(guarded(read, origin)?)?;
                    }
                    first += group.num_rows();
                }
            }
        }
        Ok(remarks)
    }

    fn columns(frame: &DataFrame, wanted: &[Need], origin: &Origin, remarks: &mut Remarks) -> Result<Vec<Column>> {
        let column = |need: &Need| {
            let name = need.name.as_str();
            let column = frame.column(name).map_err(|error| unreadable(origin, error))?;
            if column.dtype().is_nested() {
                let (name, dtype) = (quoted(name), column.dtype());
                return Err(
                    origin.error(format!("the column {name} has the type {dtype}, and one value a row is needed"))
                );
            }
            if matches!(column.dtype(), DataType::Duration(_) | DataType::Time) {
                remarks.notes.push(format!("the times in {} count in days", quoted(name)));
            }
            guarded(|| convert(column, need), origin)
        };
        wanted.iter().map(column).collect()
    }
}

/// polars panics on some damaged files and unusual types.
fn guarded<T>(read: impl FnOnce() -> PolarsResult<T>, origin: &Origin) -> Result<T> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    outcome
        .map_err(|_| origin.error("cannot be read; write the file again"))?
        .map_err(|error| unreadable(origin, error))
}

/// A time stamp as the clocks of its zone showed it, with their offset from UTC.
fn local_text(milliseconds: i64, zone: chrono_tz::Tz) -> Option<String> {
    let offset =
        zone.offset_from_utc_datetime(&chrono::DateTime::from_timestamp_millis(milliseconds)?.naive_utc()).fix();
    let local = dates::iso_text(milliseconds + 1000 * i64::from(offset.local_minus_utc()))?;
    Some(format!("{local}{}{offset}", if local.contains(':') { "" } else { " 00:00" }))
}

fn is_number(dtype: &DataType) -> bool {
    dtype.is_numeric() || dtype.is_decimal() || matches!(dtype, DataType::Duration(_))
}

fn convert(column: &polars::prelude::Column, need: &Need) -> PolarsResult<Column> {
    let numbers = |column: &polars::prelude::Column, unit: f64| {
        let values = column.cast(&DataType::Float64)?;
        Ok(Column::Numbers(Arc::new(values.f64()?.iter().map(|value| value.unwrap_or(f64::NAN) / unit).collect())))
    };
    let text = || column.cast(&DataType::String);
    let ticks = || column.to_physical_repr().cast(&DataType::Int64);
    let texts = |text: &dyn Fn(i64) -> Option<String>| {
        Ok(Column::Text(Labels::of_text(ticks()?.i64()?.iter().map(|ticks| text(ticks?)))))
    };
    let a_millisecond = |unit: &TimeUnit| match unit {
        TimeUnit::Nanoseconds => 1_000_000,
        TimeUnit::Microseconds => 1000,
        TimeUnit::Milliseconds => 1,
    };
    match column.dtype() {
        DataType::Date => texts(&|days| dates::iso_text(days * 86_400_000)),
        DataType::Datetime(unit, Some(zone)) if let Ok(zone) = zone.parse::<chrono_tz::Tz>() => {
            texts(&|ticks| local_text(ticks.div_euclid(a_millisecond(unit)), zone))
        }
        DataType::Datetime(unit, _) => texts(&|ticks| dates::iso_text(ticks.div_euclid(a_millisecond(unit)))),
        DataType::Time => texts(&|nanoseconds| Some(dates::clock_text(nanoseconds / 1_000_000))),
        DataType::Duration(unit) => numbers(&ticks()?, 86_400_000.0 * a_millisecond(unit) as f64),
        DataType::Boolean => {
            let truths = column.bool()?.iter().map(|truth| truth.map(|truth| if truth { "TRUE" } else { "FALSE" }));
            Ok(Column::Text(Labels::of_text(truths)))
        }
        DataType::Enum(levels, _) => {
            let levels: Vec<String> = levels.categories().values_iter().map(String::from).collect();
            Ok(Column::Text(Labels::of_text(text()?.str()?.iter()).ordered_as(&levels, Typing::Ranked)))
        }
        DataType::Float32 if need.is_compared => {
            let values = column.f32()?.iter().map(|value| value.map_or(f64::NAN, as_written));
            Ok(Column::Numbers(Arc::new(values.collect())))
        }
        // By way of its digits, a decimal is correctly rounded as a number, and whole as a label.
        dtype if dtype.is_decimal() && !need.role.is_label() => numbers(&text()?, 1.0),
        dtype if dtype.is_decimal() => {
            Ok(Column::Text(Labels::of_text(text()?.str()?.iter().map(|digits| digits.map(trim_zeros)))))
        }
        // As labels, long whole numbers keep all their digits.
        dtype if is_number(dtype) && !(dtype.is_integer() && need.role.is_label()) => numbers(column, 1.0),
        DataType::String => Ok(Column::Text(Labels { typing: Typing::Text, ..Labels::of_text(column.str()?.iter()) })),
        _ => Ok(Column::Text(Labels::of_text(text()?.str()?.iter()))),
    }
}
