"""A table of any library, as the extension module asks for it."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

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

#: The doubles of a pandas frame with fewer rows than this are read as one array, if they are all of its columns or are
#: more than the second number.
MAX_COPIED_ROWS = 5000
MIN_COPIED_COLUMNS = 100
DOUBLE = np.dtype(np.float64)


class Table:
    """Named columns, each of which is converted only if a fit uses it."""

    name = "the data"
    #: Those between the folder that the caller named and the file, if it is from one.
    folders: tuple[str, ...] = ()
    #: If this is not None, a fit leaves in it the digests of the columns that it read.
    digests: _native.Digests | None = None
    #: Some of the columns as one array, and the place of each among all.
    doubles: tuple[NDArray[np.float64], list[int]] | None = None

    def __init__(self, data: Any, source: str) -> None:
        #: Any pandas index.
        self.index = getattr(data, "index", None) if source == "pandas" else None
        #: The columns that are not among the `doubles`, by their places.
        self._columns: dict[int, Any] = {}
        self.names: list[str] = []
        self.are_numeric: list[bool] = []
        self.rows = 0
        if source == "pandas" and data.ndim == 2 and len(data) < MAX_COPIED_ROWS:
            are_doubles = [dtype is DOUBLE for dtype in data.dtypes.tolist()]
            if sum(are_doubles) > min(MIN_COPIED_COLUMNS, len(are_doubles) - 1):
                self._add_short(data, are_doubles)
                return
        for name, column in named_columns(data, source):
            self.add(str(name), column)

    def _add_short(self, frame: Any, are_doubles: list[bool]) -> None:
        """Takes a frame's doubles as one array, since a Series costs more to make than its few rows to copy."""
        places = list(compress(range(len(are_doubles)), are_doubles))
        self.doubles = (frame if len(places) == len(are_doubles) else frame.iloc[:, places]).to_numpy(), places
        self.rows = len(frame)
        self.names = list(map(str, frame.columns.tolist()))
        self.are_numeric = are_doubles
        for place in [place for place, is_double in enumerate(are_doubles) if not is_double]:
            self._columns[place] = frame.iloc[:, place]
            self.are_numeric[place] = holds_numbers(self._columns[place])

    def as_given(self, index: int) -> Any:
        """A column as its library has it."""
        if self.doubles is None or index in self._columns:
            return self._columns[index]
        array, places = self.doubles
        return array[:, places.index(index)]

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
        self._columns[len(self.names)] = column
        self.names.append(name)
        self.are_numeric.append(holds_numbers(column))

    def _align(self, name: str, index: Any) -> None:
        """Rows are matched by position, which is what pandas would do only where the indexes are equal."""
        if self.index is None:
            self.index = index
        elif not self.index.equals(index):
            raise DataError(
                f"the Series {name!r} has another index than the other columns; align it with reindex(), "
                "or give its to_numpy() to match the rows by position"
            )

    def column(self, index: int, as_labels: bool) -> Converted | DenseMatrix | SparseMatrix:
        column = self.as_given(index)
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
