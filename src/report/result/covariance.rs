//! The covariance of a fit's parameters. In JSON it is a list of rows, with `null` for what is not known.

use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::numeric::{Matrix, finite};

/// Each row of the JSON is a column here, with NaN for what is not known. It has no entries if there are no errors.
#[derive(Clone, Debug, Default)]
pub(crate) struct Covariance(Arc<Matrix>);

pub(crate) struct Row<'a>(&'a [f64]);

impl Covariance {
    pub fn new(mut matrix: Matrix, is_known: impl Fn(usize) -> bool) -> Self {
        for unknown in (0..matrix.nrows()).filter(|&index| !is_known(index)) {
            matrix.fill_row(unknown, f64::NAN);
            matrix.fill_column(unknown, f64::NAN);
        }
        Self(Arc::new(matrix))
    }

    pub fn len(&self) -> usize {
        self.0.ncols()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, first: usize, second: usize) -> Option<f64> {
        finite(*self.0.get((second, first))?)
    }

    pub fn row(&self, index: usize) -> Row<'_> {
        Row(&self.0.as_slice()[index * self.len()..][..self.len()])
    }

    /// That of the parameters in some places.
    pub fn among(&self, places: &[usize]) -> Self {
        if self.is_empty() { self.clone() } else { Self(Arc::new(self.0.select_rows(places).select_columns(places))) }
    }

    /// With its parameters at the places that are `kept`, and nothing known of the others.
    pub fn spread(&self, kept: &[bool]) -> Self {
        if self.is_empty() || !kept.contains(&false) {
            return self.clone();
        }
        let mut known = 0..;
        let places: Vec<Option<usize>> = kept.iter().map(|&is_kept| is_kept.then(|| known.next())?).collect();
        let entry = |i: usize, j: usize| self.get(places[j]?, places[i]?);
        Self(Arc::new(Matrix::from_fn(kept.len(), kept.len(), |i, j| entry(i, j).unwrap_or(f64::NAN))))
    }
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|&entry| finite(entry)))
    }
}

impl Serialize for Covariance {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.len()).map(|index| self.row(index)))
    }
}

impl<'de> Deserialize<'de> for Covariance {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let rows = Vec::<Vec<Option<f64>>>::deserialize(deserializer)?;
        if rows.iter().any(|row| row.len() != rows.len()) {
            return Err(D::Error::custom("its covariance does not match its parameters"));
        }
        let entries = rows.iter().flatten().map(|entry| entry.unwrap_or(f64::NAN));
        Ok(Self(Arc::new(Matrix::from_iterator(rows.len(), rows.len(), entries))))
    }
}
