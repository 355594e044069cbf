"""A table of any library, as the extension module asks for it."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._columns import Converted, converted, holds_numbers, library
from ._errors import DataError, UsageError

#: The keywords that name a column, and may be given the column itself.
COLUMN_KEYWORDS = ("event", "entry", "weights", "by", "cluster", "sigma")
COLUMNAR_ENDINGS = (".parquet", ".pq", ".arrow", ".feather", ".ipc")


class Table:
    """Named columns, each of which is converted only if a fit uses it."""

    def __init__(self, data: Any, source: str) -> None:
        #: Any pandas index.
        self.index = getattr(data, "index", None) if source == "pandas" else None
        self.columns: list[Any] = []
        self.headings: list[tuple[str, bool]] = []
        self.rows = 0
        for name, column in _named_columns(data, source):
            self.add(str(name), column)

    def add(self, name: str, column: Any) -> None:
        if (
            isinstance(column, str | bytes | Mapping)
            or not isinstance(column, Iterable)
            or getattr(column, "ndim", 1) != 1
        ):
            raise DataError(f"the column {name!r} must be a sequence of values, and it is {type(column).__name__}")
        column = column if library(column) or isinstance(column, list) else list(column)
        self.rows = max(self.rows, len(column))
        self.columns.append(column)
        self.headings.append((name, holds_numbers(column)))

    def column(self, index: int, as_labels: bool) -> Converted:
        return converted(self.columns[index], as_labels)

    def row_name(self, row: int) -> str:
        return str(row if self.index is None else self.index[row])


def _named_columns(data: Any, source: str) -> Iterable[tuple[Any, Any]]:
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
    if not source and hasattr(data, "__arrow_c_stream__"):
        import pyarrow as pa

        return _named_columns(pa.table(data), "pyarrow")
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return ((name, [row.get(name) for row in data]) for name in dict.fromkeys(name for row in data for name in row))
    name = getattr(data, "name", None)
    return [("x" if name is None or name == "" else name, data)]


def _read_columnar(path: Path) -> Any:
    """The wheel is built without polars, so these files are read by whichever library is installed."""
    is_parquet = path.suffix.lower() in (".parquet", ".pq")
    read: Callable[[Path], Any]
    try:
        from pyarrow import feather, parquet

        read = parquet.read_table if is_parquet else feather.read_table
    except ImportError:
        try:
            import polars as pl
        except ImportError:
            raise DataError(f"{path}: Parquet and Arrow files need pyarrow or polars; install one") from None
        read = pl.read_parquet if is_parquet else pl.read_ipc
    try:
        return read(path)
    except Exception as error:
        raise DataError(f"{path}: cannot be read ({error})") from error


def prepared(data: Any, keywords: dict[str, Any]) -> Any:
    """A path, an array of doubles or a `Table`. Columns that are given in `keywords` move into the table."""
    given = [key for key in COLUMN_KEYWORDS if keywords.get(key) is not None and not isinstance(keywords[key], str)]
    ends = keywords.get("interval")
    has_ends = isinstance(ends, tuple | list) and len(ends) == 2 and not all(isinstance(end, str) for end in ends)
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype == np.float64 and not (given or has_ends):
        return data
    if isinstance(data, str | os.PathLike):
        if Path(data).suffix.lower() in COLUMNAR_ENDINGS:
            return prepared(_read_columnar(Path(data)), keywords)
        if given or has_ends:
            raise UsageError("with a file, name its columns in the keywords, and give no arrays there")
        return data
    if type(data).__module__.startswith("pyspark"):
        raise UsageError("a Spark DataFrame is not supported; give its toArrow() or toPandas()")
    table = Table({} if data is None else data, library(data))
    for key in given:
        name = f"({key})" if any(name == key for name, _ in table.headings) else key
        table.add(name, keywords[key])
        keywords[key] = name
    if has_ends:
        for name, end in zip(("(left)", "(right)"), keywords["interval"], strict=True):
            table.add(name, end)
        keywords["interval"] = ("(left)", "(right)")
    return table


def frame_like(data: Any, columns: dict[str, Any], repeats: int) -> Any:
    """`columns` as the same kind of table as `data`, where each of its rows has `repeats` rows."""
    source = library(data)
    if source == "pandas":
        import pandas as pd

        return pd.DataFrame(columns, index=data.index.repeat(repeats) if hasattr(data, "index") else None, copy=False)
    if source == "polars":
        import polars as pl

        return pl.DataFrame(columns, nan_to_null=True)
    if source == "pyarrow":
        import pyarrow as pa

        return pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})
    return columns
