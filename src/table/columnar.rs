//! Parquet, Arrow IPC and data frames, through polars.

use std::fs::File;
use std::io::{Seek, Write};
use std::sync::Arc;

use polars::prelude::{
    DataFrame, DataType, IpcReader, ParquetReader, PolarsError, PolarsResult, Schema, SchemaExt, SerReader,
};

use super::reader::{Heading, Kind};
use super::source::{Container, Source, read_error};
use super::{Column, Labels, Origin};
use crate::{Error, Result};

pub(super) enum Columnar {
    Frame(DataFrame),
    Parquet(File),
    ArrowIpc(File),
}

fn unreadable(origin: &Origin, error: PolarsError) -> Error {
    origin.error(format!("cannot be read ({error}); write the file again"))
}

impl Columnar {
    pub fn open(source: &mut Source, container: &Container, origin: &Origin) -> Result<Self> {
        let file = match source.file()? {
            Some(file) => file,
            None => {
                let mut bytes = source.seekable()?;
                let mut copy = || -> std::io::Result<File> {
                    let mut file = tempfile::tempfile()?;
                    std::io::copy(&mut bytes, &mut file)?;
                    file.flush()?;
                    Ok(file)
                };
                copy().map_err(|error| read_error(origin, &error))?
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
        let heading = |name: &str, dtype: &DataType| Heading {
            name: name.into(),
            kind: if dtype.is_numeric() { Kind::Numbers } else { Kind::Text },
        };
        Ok(schema()
            .map_err(|error| unreadable(origin, error))?
            .iter()
            .map(|(name, dtype)| heading(name, dtype))
            .collect())
    }

    /// Reads the named columns and no others.
    pub fn read(&self, names: &[&str], origin: &Origin) -> Result<Vec<Column>> {
        let read = || -> PolarsResult<Vec<Column>> {
            let mut wanted: Vec<String> = names.iter().map(|&name| name.to_owned()).collect();
            wanted.sort();
            wanted.dedup();
            let frame = match self {
                Self::Frame(frame) => frame.clone(),
                Self::Parquet(file) => ParquetReader::new(Self::rewound(file)?).with_columns(Some(wanted)).finish()?,
                Self::ArrowIpc(file) => IpcReader::new(Self::rewound(file)?).with_columns(Some(wanted)).finish()?,
            };
            names.iter().map(|name| convert(frame.column(name)?)).collect()
        };
        read().map_err(|error| unreadable(origin, error))
    }
}

fn convert(column: &polars::prelude::Column) -> PolarsResult<Column> {
    Ok(if column.dtype().is_numeric() {
        let values = column.cast(&DataType::Float64)?;
        Column::Numbers(Arc::new(values.f64()?.iter().map(|value| value.unwrap_or(f64::NAN)).collect()))
    } else if column.dtype().is_bool() {
        Column::Text(Labels::of_text(
            column.bool()?.iter().map(|truth| truth.map(|truth| if truth { "TRUE" } else { "FALSE" })),
        ))
    } else {
        Column::Text(Labels::of_text(column.cast(&DataType::String)?.str()?.iter()))
    })
}
