"""A table of any library, as the extension module asks for it."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from . import _native
from ._columns import (
    Converted,
    DenseMatrix,
    Labels,
    SparseMatrix,
    as_matrix,
    converted,
    holds_numbers,
    is_matrix,
    library,
)
from ._errors import DataError

#: For each column's name, and whether it was read as labels, a hash and a mean.
Digests = dict[tuple[str, bool], tuple[int, float]]
#: The means of two digests of one column differ by less than this, though they were summed in different orders.
MAX_ROUNDING = 1e-13
#: A pandas frame with fewer rows and more columns than these is read as one array.
MAX_COPIED_ROWS = 5000
MIN_COPIED_COLUMNS = 100


class Table:
    """Named columns, each of which is converted only if a fit uses it."""

    name = "the data"
    #: Those between the folder that the caller named and the file, if it is from one.
    folders: tuple[str, ...] = ()
    #: If this is not None, a fit leaves in it the digests of the columns that it read.
    digests: Digests | None = None

    def __init__(self, data: Any, source: str) -> None:
        #: Any pandas index.
        self.index = getattr(data, "index", None) if source == "pandas" else None
        self.columns: list[Any] = []
        self.headings: list[tuple[str, bool]] = []
        self.rows = 0
        if (
            source == "pandas"
            and data.ndim == 2
            and data.shape[0] < MAX_COPIED_ROWS
            and data.shape[1] > MIN_COPIED_COLUMNS
        ):
            self._add_wide(data)
            return
        for name, column in named_columns(data, source):
            self.add(str(name), column)

    def _add_wide(self, frame: Any) -> None:
        """Takes a frame's doubles as one array, since a Series costs more to make than its few rows to copy."""
        are_doubles = frame.dtypes.to_numpy() == np.dtype(np.float64)
        doubles = iter((frame if are_doubles.all() else frame.loc[:, are_doubles]).to_numpy().T)
        self.rows = len(frame)
        self.columns = [
            next(doubles) if is_double else frame.iloc[:, place] for place, is_double in enumerate(are_doubles.tolist())
        ]
        numeric = (
            is_double or holds_numbers(column)
            for is_double, column in zip(are_doubles.tolist(), self.columns, strict=True)
        )
        self.headings = list(zip(map(str, frame.columns.tolist()), numeric, strict=True))

    def add(self, name: str, column: Any) -> None:
        if not is_matrix(column) and (
            isinstance(column, str | bytes | Mapping)
            or not isinstance(column, Iterable)
            or getattr(column, "ndim", 1) != 1
        ):
            raise DataError(f"the column {name!r} must be a sequence of values, and it is {type(column).__name__}")
        if library(column) == "pandas" and hasattr(column, "iloc"):
            self._align(name, cast(Any, column).index)
        column = column if library(column) or isinstance(column, list) else list(column)
        self.rows = max(self.rows, column.shape[0] if is_matrix(column) else len(column))
        self.columns.append(column)
        self.headings.append((name, holds_numbers(column)))

    def _align(self, name: str, index: Any) -> None:
        """Rows are matched by position, which is what pandas would do only where the indexes are equal."""
        if self.index is None:
            self.index = index
        elif not self.index.equals(index):
            raise DataError(
                f"the Series {name!r} has another index than the other columns; align it with reindex(), "
                "or give its to_numpy() to match the rows by position"
            )

    def record(self, index: int, as_labels: bool, digest: tuple[int, float]) -> None:
        if self.digests is not None:
            self.digests[self.headings[index][0], as_labels] = digest

    def has_changed(self, digests: Digests) -> bool:
        """Whether a column differs from that which gave its digest."""
        places = {name: place for place, (name, _) in enumerate(self.headings)}
        for (name, as_labels), (code, mean) in digests.items():
            now = _native.digest(self, places[name], as_labels) if name in places else (code, mean)
            if now[0] != code or abs(now[1] - mean) > MAX_ROUNDING:
                return True
        return False

    def column(self, index: int, as_labels: bool) -> Converted | DenseMatrix | SparseMatrix:
        column = self.columns[index]
        if type(column) is np.ndarray and column.ndim == 1 and column.dtype == np.float64:
            return [column]
        return as_matrix(column) if is_matrix(column) else converted(column, as_labels)

    def row_name(self, row: int) -> str:
        return str(row if self.index is None else self.index[row])


def named_columns(data: Any, source: str) -> Iterable[tuple[Any, Any]]:
    if source == "scipy":
        return [("x", data)]
    if source == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if source == "polars" and hasattr(data, "get_columns"):
        return ((column.name, column) for column in data.get_columns())
    if source == "pyarrow" and hasattr(data, "column_names"):
        named = zip(data.column_names, data.columns, strict=True)
        # Like row names, the index that pandas stores is no variable.
        return (pair for pair in named if not pair[0].startswith("__index_level_"))
    if isinstance(data, Mapping) or (source == "pandas" and hasattr(data, "columns")):
        return list(data.items())
    if source == "numpy" and data.dtype.names:
        return ((name, data[name]) for name in data.dtype.names)
    if source == "numpy" and data.ndim == 2:
        return (
            (f"V{place + 1}", np.asanyarray(data.A if isinstance(data, np.matrix) else data)[:, place])
            for place in range(data.shape[1])
        )
    if hasattr(data, "__arrow_c_stream__") and (not source or hasattr(data, "read_next_batch")):
        import pyarrow as pa

        return named_columns(pa.table(data), "pyarrow")
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return ((name, [row.get(name) for row in data]) for name in dict.fromkeys(name for row in data for name in row))
    name = getattr(data, "name", None)
    return [("x" if name is None or name == "" else name, data)]


def spelt_out(column: Any) -> Any:
    """A column of a result as an array."""
    return np.array(column.levels, dtype=object)[column.places] if isinstance(column, Labels) else column


def frame_of(source: str, columns: dict[str, Any], index: Any = None) -> Any:
    """`columns` as a table of that library, or else as a dict of arrays."""
    if source == "pandas":
        import pandas as pd

        coded = {
            name: pd.Categorical.from_codes(column.places, column.levels)
            for name, column in columns.items()
            if isinstance(column, Labels)
        }
        return pd.DataFrame(columns | coded, index=index, copy=False)
    if source == "polars":
        import polars as pl

        def series(column: Any) -> Any:
            if isinstance(column, Labels):
                return pl.Series(column.levels, dtype=pl.String).gather(column.places)
            return column.tolist() if getattr(column, "dtype", None) == np.dtype(object) else column

        named = {name: series(column) for name, column in columns.items()}
        return pl.DataFrame(named, strict=False, nan_to_null=True)
    arrays = {name: spelt_out(column) for name, column in columns.items()}
    if source == "pyarrow":
        import pyarrow as pa

        return pa.table({name: pa.array(column, from_pandas=True) for name, column in arrays.items()})
    return arrays


def frame_like(data: Any, columns: dict[str, Any], repeats: int) -> Any:
    """`columns` as the same kind of table as `data`, where each of its rows has `repeats` rows."""
    index = getattr(data, "index", None) if library(data) == "pandas" else None
    return frame_of(library(data), columns, index if index is None or repeats == 1 else index.repeat(repeats))
