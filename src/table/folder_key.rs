//! A column whose value is in a folder's name, as Spark, Hive and Arrow write `region=north/part-0.csv`.

use std::sync::Arc;

use super::{Column, Labels, MISSING_CODE};

/// What those writers put for a missing value.
const MISSING: &str = "__HIVE_DEFAULT_PARTITION__";

pub(super) struct FolderKey {
    pub name: String,
    value: Option<String>,
}

/// Undoes the `%2F` that stands for a character which a folder's name cannot hold.
fn unescaped(text: &str) -> String {
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    while let Some((&first, after)) = rest.split_first() {
        let digit = |place: usize| char::from(*after.get(place)?).to_digit(16);
        match digit(0).zip(digit(1)).filter(|_| first == b'%') {
            Some((high, low)) => {
                bytes.push((16 * high + low) as u8);
                rest = &after[2..];
            }
            None => {
                bytes.push(first);
                rest = after;
            }
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

impl FolderKey {
    pub fn parse(folder: &str) -> Option<Self> {
        let (name, value) = folder.split_once('=').filter(|(name, _)| !name.is_empty())?;
        Some(Self { name: unescaped(name), value: (!value.is_empty() && value != MISSING).then(|| unescaped(value)) })
    }

    pub fn is_numeric(&self) -> bool {
        self.value.as_ref().is_none_or(|value| value.parse::<f64>().is_ok_and(f64::is_finite))
    }

    /// A file that is under no such folder has a missing value.
    pub fn column(key: Option<&Self>, rows: usize) -> Column {
        let levels: Vec<String> = key.and_then(|key| key.value.clone()).into_iter().collect();
        let code = if levels.is_empty() { MISSING_CODE } else { 0 };
        Column::Text(Labels::of_codes(Arc::new(vec![code; rows]), levels))
    }
}
