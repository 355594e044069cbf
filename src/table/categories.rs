//! The order of a categorical column's levels in a Parquet or Arrow file, which polars does not keep.

use std::fs::File;
use std::io::{Cursor, Read, Seek, SeekFrom};

use polars::prelude::{ArrowDataType, ArrowField, DataType, PolarsResult, Series};
use polars_arrow::array::DictionaryArray;
use polars_arrow::datatypes::IntegerType;
use polars_arrow::io::ipc::read::{FileReader, read_file_metadata};
use polars_parquet::parquet::metadata::FileMetadata;
use polars_parquet::parquet::read::{BasicDecompressor, PageReader};

/// A dictionary that polars wrote for a `Categorical` is in the order of first appearance, which means nothing.
pub(super) fn has_chosen_order(field: &ArrowField) -> bool {
    let is_from_polars = field.metadata.iter().flat_map(|entries| entries.keys()).any(|key| key.starts_with("_PL_"));
    matches!(field.dtype, ArrowDataType::Dictionary(..)) && !is_from_polars
}

/// Text in Parquet's plain encoding: each value follows its length in four bytes.
fn plain_texts(mut bytes: &[u8]) -> Vec<String> {
    let next = || {
        let (length, rest) = bytes.split_first_chunk()?;
        let (text, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        bytes = rest;
        Some(String::from_utf8_lossy(text).into_owned())
    };
    std::iter::from_fn(next).collect()
}

/// The columns that were categorical in the pandas frame from which the file was written.
pub(super) fn named_by_pandas(metadata: &FileMetadata) -> Vec<String> {
    let entry = metadata.key_value_metadata.iter().flatten().find(|entry| entry.key == "pandas");
    let described: serde_json::Value =
        entry.and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok()).unwrap_or_default();
    let columns = described["columns"].as_array().into_iter().flatten();
    let categorical = columns.filter(|column| column["pandas_type"] == "categorical");
    categorical.filter_map(|column| column["field_name"].as_str().map(String::from)).collect()
}

/// From the dictionary page of the first row group, in which pyarrow writes all the levels.
pub(super) fn in_parquet(mut file: File, metadata: &FileMetadata, name: &str) -> PolarsResult<Option<Vec<String>>> {
    let chunk = metadata.row_groups.first().and_then(|group| group.columns_under_root_iter(name)?.next());
    let Some(chunk) = chunk else { return Ok(None) };
    let (range, mut bytes) = (chunk.byte_range(), Vec::new());
    file.seek(SeekFrom::Start(range.start))?;
    file.take(range.end - range.start).read_to_end(&mut bytes)?;
    let pages = PageReader::new(Cursor::new(bytes.into()), chunk, Vec::new(), usize::MAX);
    let page = BasicDecompressor::new(pages, Vec::new()).read_dict_page()?;
    Ok(page.map(|page| plain_texts(&page.buffer)))
}

/// From the dictionary of the first batch.
pub(super) fn in_arrow(mut file: File, name: &str) -> PolarsResult<Option<Vec<String>>> {
    let metadata = read_file_metadata(&mut file)?;
    let Some((index, _, field)) = metadata.schema.get_full(name).filter(|found| has_chosen_order(found.2)) else {
        return Ok(None);
    };
    let ArrowDataType::Dictionary(key, ..) = field.dtype else { return Ok(None) };
    let Some(batch) = FileReader::new(file, metadata, Some(vec![index]), None).next().transpose()? else {
        return Ok(None);
    };
    let array = batch.arrays()[0].as_any();
    let values = match key {
        IntegerType::Int8 => array.downcast_ref().map(DictionaryArray::<i8>::values),
        IntegerType::Int16 => array.downcast_ref().map(DictionaryArray::<i16>::values),
        IntegerType::Int32 => array.downcast_ref().map(DictionaryArray::<i32>::values),
        IntegerType::Int64 => array.downcast_ref().map(DictionaryArray::<i64>::values),
        IntegerType::UInt8 => array.downcast_ref().map(DictionaryArray::<u8>::values),
        IntegerType::UInt16 => array.downcast_ref().map(DictionaryArray::<u16>::values),
        IntegerType::UInt32 => array.downcast_ref().map(DictionaryArray::<u32>::values),
        _ => array.downcast_ref().map(DictionaryArray::<u64>::values),
    };
    let Some(values) = values else { return Ok(None) };
    let levels = Series::from_arrow(name.into(), values.clone())?.cast(&DataType::String)?;
    Ok(Some(levels.str()?.iter().flatten().map(String::from).collect()))
}
