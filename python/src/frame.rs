//! The caller's table, whose arrays are read where they lie.

use std::sync::{Mutex, PoisonError};

use mlefit::{Frame, FrameColumn, LentNumbers, Typing};
use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;

use crate::digests::{Digest, Digests};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Double,
    Single,
    Long,
    Integer,
}

/// One column of a NumPy array, with its layout as it was when the fit began.
struct Chunk {
    /// Keeps the memory alive, and stops NumPy from resizing it.
    _array: Py<PyAny>,
    address: usize,
    stride: isize,
    rows: usize,
    first_row: usize,
    kind: Kind,
}

impl Chunk {
    /// From an array of one dimension, or from the `column` of one of two.
    fn new(array: &Bound<PyAny>, column: Option<usize>, first_row: usize) -> PyResult<Self> {
        fn layout<T: Element>(
            array: &Bound<PyAny>,
            column: Option<usize>,
            kind: Kind,
        ) -> Option<(usize, isize, usize, Kind)> {
            let array = array.cast::<PyArrayDyn<T>>().ok()?;
            let offset = match (column, array.shape()) {
                (None, [_]) => 0,
                (Some(column), &[_, columns]) if column < columns => column as isize * array.strides()[1],
                _ => return None,
            };
            Some((
                array.data().expose_provenance().wrapping_add_signed(offset),
                array.strides()[0],
                array.shape()[0],
                kind,
            ))
        }
        let (address, stride, rows, kind) = layout::<f64>(array, column, Kind::Double)
            .or_else(|| layout::<f32>(array, column, Kind::Single))
            .or_else(|| layout::<i64>(array, column, Kind::Long))
            .or_else(|| layout::<i32>(array, column, Kind::Integer))
            .ok_or_else(|| pyo3::exceptions::PyTypeError::new_err("is no array of numbers"))?;
        Ok(Self { _array: array.clone().unbind(), address, stride, rows, first_row, kind })
    }

    fn read<T>(&self, first: usize, values: &mut [f64], convert: impl Fn(T) -> f64) {
        assert!(first + values.len() <= self.rows);
        for (row, value) in (first..).zip(values) {
            let place =
                std::ptr::with_exposed_provenance::<T>(self.address.wrapping_add_signed(row as isize * self.stride));
            // SAFETY: NumPy has a T at each stride for `rows` rows, for as long as the array lives. A safe view
            // cannot outlive the GIL, and a copy would double the memory of a fit.
            *value = convert(unsafe { place.read_unaligned() });
        }
    }
}

struct Chunks(Vec<Chunk>);

impl LentNumbers for Chunks {
    fn rows(&self) -> usize {
        self.0.last().map_or(0, |last| last.first_row + last.rows)
    }

    fn copy_to(&self, mut first: usize, mut values: &mut [f64]) {
        for chunk in &self.0[self.0.partition_point(|chunk| chunk.first_row + chunk.rows <= first)..] {
            let within = first - chunk.first_row;
            let (here, rest) = values.split_at_mut(values.len().min(chunk.rows - within));
            match chunk.kind {
                Kind::Double => chunk.read(within, here, |value: f64| value),
                Kind::Single => chunk.read(within, here, |value: f32| value.into()),
                Kind::Long => chunk.read(within, here, |value: i64| value as f64),
                Kind::Integer => chunk.read(within, here, |value: i32| value.into()),
            }
            if rest.is_empty() {
                break;
            }
            (first, values) = (first + here.len(), rest);
        }
    }

    fn is_single_precision(&self) -> bool {
        self.0.iter().all(|chunk| chunk.kind == Kind::Single)
    }

    fn as_slice(&self) -> Option<&[f64]> {
        let [Chunk { address, stride: 8, rows: rows @ 1.., kind: Kind::Double, .. }] = self.0.as_slice() else {
            return None;
        };
        let start = std::ptr::with_exposed_provenance::<f64>(*address);
        // SAFETY: as in `read`, with the doubles aligned and side by side.
        start.is_aligned().then(|| unsafe { std::slice::from_raw_parts(start, *rows) })
    }
}

fn numbers(arrays: &[Bound<PyAny>]) -> PyResult<FrameColumn> {
    let mut chunks = Chunks(Vec::new());
    for array in arrays {
        chunks.0.push(Chunk::new(array, None, chunks.rows())?);
    }
    Ok(FrameColumn::numbers(chunks))
}

fn column_of(array: &Bound<PyAny>, column: usize) -> PyResult<Chunks> {
    Ok(Chunks(vec![Chunk::new(array, Some(column), 0)?]))
}

/// From the shape, and the arrays of SciPy's compressed sparse columns.
fn sparse_matrix(rows: usize, starts: &[usize], places: &[u32], values: &[f64]) -> PyResult<FrameColumn> {
    let is_sound = |span: &[usize]| {
        let places = places.get(span[0]..span[1]).filter(|_| span[1] <= values.len());
        places.is_some_and(|places| {
            places.is_sorted_by(|a, b| a < b) && places.last().is_none_or(|&last| (last as usize) < rows)
        })
    };
    if !starts.windows(2).all(is_sound) {
        return Err(pyo3::exceptions::PyValueError::new_err("its indices are damaged"));
    }
    let column = |span: &[usize]| (places[span[0]..span[1]].to_vec(), values[span[0]..span[1]].to_vec());
    Ok(FrameColumn::sparse_matrix(rows, starts.windows(2).map(column)))
}

/// From one of the forms in `mlefit._columns`.
fn converted(column: &Bound<PyAny>) -> PyResult<FrameColumn> {
    match &*column.get_type().name()?.to_cow()? {
        "Labels" => {
            let (places, levels, typing): (PyReadonlyArray1<i32>, Vec<String>, String) = column.extract()?;
            let typing = match typing.as_str() {
                "text" => Typing::Text,
                "categories" => Typing::Categories,
                "ranked" => Typing::Ranked,
                _ => Typing::Unknown,
            };
            Ok(FrameColumn::labels(places.as_array().iter().map(|&place| place as u32), &levels, typing))
        }
        "DenseMatrix" => {
            let array = column.get_item(0)?;
            let (rows, columns): (usize, usize) = array.getattr("shape")?.extract()?;
            let columns = (0..columns).map(|column| column_of(&array, column)).collect::<PyResult<Vec<_>>>()?;
            Ok(FrameColumn::matrix(rows, columns))
        }
        "SparseMatrix" => {
            let (rows, starts, places, values): (usize, Vec<usize>, PyReadonlyArray1<u32>, PyReadonlyArray1<f64>) =
                column.extract()?;
            sparse_matrix(rows, &starts, places.as_slice()?, values.as_slice()?)
        }
        _ => numbers(&column.extract::<Vec<_>>()?),
    }
}

/// One array of doubles, which needs no help from Python.
pub struct Values(FrameColumn);

impl Values {
    /// With their number, if `data` is a plain array.
    pub fn of(data: &Bound<PyAny>) -> Option<(Self, usize)> {
        let rows = data.cast_exact::<PyArray1<f64>>().ok()?.len();
        Some((Self(numbers(std::slice::from_ref(data)).ok()?), rows))
    }
}

impl Frame for Values {
    fn headings(&self) -> Vec<(String, bool)> {
        vec![("x".into(), true)]
    }

    fn column(&self, _: usize, _: bool) -> Result<FrameColumn, String> {
        Ok(self.0.clone())
    }

    fn row_name(&self, row: usize) -> String {
        row.to_string()
    }
}

/// The words of an exception from Python code that a fit called.
pub fn failure(py: Python, error: &PyErr) -> String {
    // A signal's handler ran in the midst of that code, and its exception is for the caller.
    if error.is_instance_of::<pyo3::exceptions::PyKeyboardInterrupt>(py) {
        _ = py.import("_thread").and_then(|module| module.call_method0("interrupt_main"));
    }
    error.value(py).to_string()
}

/// A `mlefit._table.Table`.
pub struct Table {
    object: Py<PyAny>,
    headings: Vec<(String, bool)>,
    /// The columns that are plain doubles, which need no call of Python.
    doubles: Vec<Option<FrameColumn>>,
    /// Where the caller wants the digests of the columns that are read.
    digests: Option<Py<Digests>>,
    /// Each of those columns, with its place and whether it was wanted as labels.
    read: Mutex<Vec<(usize, bool, FrameColumn)>>,
}

/// By now a fit has summed the columns, so their digests cost next to nothing.
impl Drop for Table {
    fn drop(&mut self) {
        let Some(digests) = &self.digests else { return };
        let read = self.read.get_mut().unwrap_or_else(PoisonError::into_inner).drain(..);
        let digest = |(index, as_labels, column): (usize, bool, FrameColumn)| {
            Digest::of(self.headings[index].0.clone(), as_labels, &column)
        };
        digests.get().list().extend(read.map(digest));
    }
}

impl Table {
    /// With its number of rows.
    pub fn of(data: &Bound<PyAny>) -> PyResult<(Self, usize)> {
        let py = data.py();
        let names: Vec<String> = data.getattr(intern!(py, "names"))?.extract()?;
        let are_numeric: Vec<bool> = data.getattr(intern!(py, "are_numeric"))?.extract()?;
        let mut doubles = vec![None; names.len()];
        if let Some((array, places)) =
            data.getattr(intern!(py, "doubles"))?.extract::<Option<(Bound<PyAny>, Vec<usize>)>>()?
        {
            for (column, place) in places.into_iter().enumerate() {
                doubles[place] = Some(FrameColumn::numbers(column_of(&array, column)?));
            }
        }
        let table = Self {
            object: data.clone().unbind(),
            headings: names.into_iter().zip(are_numeric).collect(),
            doubles,
            digests: data.getattr(intern!(py, "digests"))?.extract::<Option<Bound<Digests>>>()?.map(Bound::unbind),
            read: Mutex::default(),
        };
        Ok((table, data.getattr(intern!(py, "rows"))?.extract()?))
    }
}

impl Frame for Table {
    fn headings(&self) -> Vec<(String, bool)> {
        self.headings.clone()
    }

    fn column(&self, index: usize, as_labels: bool) -> Result<FrameColumn, String> {
        let from_python = |py: Python| {
            let read = || converted(&self.object.bind(py).call_method1("column", (index, as_labels))?);
            read().map_err(|error| format!("cannot be used: {}", failure(py, &error)))
        };
        let column = self.doubles[index].clone().map_or_else(|| Python::attach(from_python), Ok)?;
        if self.digests.is_some() {
            self.read.lock().unwrap_or_else(PoisonError::into_inner).push((index, as_labels, column.clone()));
        }
        Ok(column)
    }

    fn name(&self) -> String {
        Python::attach(|py| self.object.getattr(py, "name")?.extract(py)).unwrap_or_else(|_: PyErr| String::new())
    }

    fn folders(&self) -> Vec<String> {
        Python::attach(|py| self.object.getattr(py, "folders")?.extract(py)).unwrap_or_else(|_: PyErr| Vec::new())
    }

    fn row_name(&self, row: usize) -> String {
        Python::attach(|py| self.object.call_method1(py, "row_name", (row,))?.extract(py))
            .unwrap_or_else(|_: PyErr| row.to_string())
    }
}
