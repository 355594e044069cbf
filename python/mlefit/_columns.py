"""One column of any library, as arrays of numbers or as labels. No library is imported that the caller has not."""

import datetime
import decimal
import functools
import numbers
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: These are read where they lie.
LENT_TYPES = tuple(np.dtype(kind) for kind in (np.float64, np.float32, np.int64, np.int32))
ONE_DAY = np.timedelta64(1, "D")


#: What the type of a column says of its labels. Those that are "unknown" are numbers if they all spell numbers.
Typing = Literal["unknown", "text", "categories", "ranked"]


class Labels(NamedTuple):
    #: Each row's place among the levels; -1 is a missing value.
    places: NDArray[np.int32]
    levels: list[str]
    typing: Typing


class DenseMatrix(NamedTuple):
    array: NDArray[Any]


class SparseMatrix(NamedTuple):
    """Compressed sparse columns."""

    rows: int
    starts: list[int]
    places: NDArray[np.uint32]
    values: NDArray[np.float64]


Converted = list[NDArray[Any]] | Labels


@functools.cache
def _library_of(kind: type) -> str:
    modules = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((module for module in modules if module in ("pandas", "polars", "pyarrow", "numpy", "scipy")), "")


def library(value: object) -> str:
    """Which of the known libraries an object's class is from, or is derived from."""
    kind: type = type(value)
    return _library_of(kind)


def is_matrix(value: Any) -> bool:
    return library(value) != "" and len(getattr(value, "shape", ())) == 2


def as_matrix(matrix: Any) -> DenseMatrix | SparseMatrix:
    if not matrix.shape[1]:
        raise TypeError("it is a matrix without columns")
    if library(matrix) != "scipy":
        array = np.asarray(np.ma.filled(matrix.astype(float), np.nan) if np.ma.isMaskedArray(matrix) else matrix)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"it is a matrix of {array.dtype}, and real numbers are needed")
        return DenseMatrix(array if array.dtype in LENT_TYPES else array.astype(np.float64))
    if matrix.dtype.kind not in "fiub" or matrix.shape[0] > np.iinfo(np.uint32).max:
        raise TypeError("a sparse matrix must be of real numbers, with at most four billion rows")
    columns = matrix.tocsc()
    if not columns.has_canonical_format:
        columns = columns.copy()
        columns.sum_duplicates()
    places, values = columns.indices.astype(np.uint32), np.ascontiguousarray(columns.data, dtype=np.float64)
    return SparseMatrix(matrix.shape[0], columns.indptr.tolist(), places, values)


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "MaskedConstant") or bool(value != value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool | np.timedelta64)


def _text(value: Any) -> str:
    """As a file would have it. An empty label is a missing value."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | dict | set | complex | np.ndarray):
        raise TypeError(f"it holds a {type(value).__name__}, and one real value a row is needed")
    if _is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.datetime):
        return str(value.date() if value.utcoffset() is None and value.time() == datetime.time() else value)
    if isinstance(value, decimal.Decimal):
        digits = format(value, "f")
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(value, bytes):
        return value.decode()
    return str(int(value)) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else str(value)


def _labels(places: Any, levels: Iterable[Any], typing: Typing | None = None) -> Labels:
    levels = list(levels)
    texts = list(map(str if _are_plain(levels) else _text, levels))
    return Labels(np.asarray(places, dtype=np.int32), texts, typing or _typing(levels))


def _are_plain(levels: list[Any]) -> bool:
    """Whether the levels are all text or all whole numbers, and so are spelt as Python spells them."""
    return set(map(type, levels)) in ({str}, {int})


def _typing(values: Iterable[Any]) -> Typing:
    return "text" if any(issubclass(kind, str | bytes) for kind in set(map(type, values))) else "unknown"


def _of_objects(values: Iterable[Any], as_labels: bool) -> Converted:
    values = list(values)
    known = [value for value in values if isinstance(value, np.ndarray | list) or not _is_missing(value)]
    if not as_labels and all(map(_is_number, known)):
        return [np.array([np.nan if _is_missing(value) else value for value in values], dtype=np.float64)]
    if known and all(isinstance(value, datetime.timedelta) for value in known):
        return [np.array([np.nan if _is_missing(span) else span.total_seconds() / 86_400 for span in values])]
    levels: dict[str, int] = {}
    return _labels([levels.setdefault(_text(value), len(levels)) for value in values], levels, _typing(known))


def _of_array(array: NDArray[Any], as_labels: bool) -> Converted:
    kind = array.dtype.kind
    if array.ndim != 1 or kind in "cV":
        raise TypeError(
            f"it has the shape {array.shape} and the type {array.dtype}, and one real value a row is needed"
        )
    if isinstance(array, np.ma.MaskedArray):
        converted, hidden = _of_array(array.data, as_labels), np.ma.getmaskarray(array)
        if isinstance(converted, Labels):
            return converted._replace(places=np.where(hidden, np.int32(-1), converted.places))
        return [np.where(hidden, np.nan, converted[0])] if hidden.any() else converted
    if kind == "f" or (kind in "iu" and not as_labels):
        return [array if array.dtype in LENT_TYPES else array.astype(np.float64)]
    if kind == "m":
        return [array / ONE_DAY]
    if kind == "b":
        return _labels(array, [False, True])
    if kind in "iuMUS":
        levels, places = np.unique(array, return_inverse=True)
        return _labels(places, levels if kind == "M" else levels.tolist())
    return _of_objects(array, as_labels)


def _of_pandas(series: Any, as_labels: bool) -> Converted:
    dtype = series.dtype
    if dtype.name == "category":
        return _labels(series.array.codes, dtype.categories, "ranked" if dtype.ordered else "categories")
    # pandas finds the levels of whole numbers by hashing, which is several times as fast as NumPy's sorting.
    if isinstance(dtype, np.dtype) and dtype.kind in ("fmbc" if as_labels else "fiumbc"):
        return _of_array(series.to_numpy(), as_labels)
    if hasattr(dtype, "pyarrow_dtype"):
        return _of_arrow(series.array.__arrow_array__(), as_labels)
    if dtype.kind == "f" or (dtype.kind in "iu" and not as_labels):
        is_single = getattr(dtype, "numpy_dtype", None) == np.float32
        return [series.to_numpy(dtype=np.float32 if is_single else np.float64, na_value=np.nan)]
    try:
        places, levels = series.factorize()
    except TypeError:
        return _of_objects(series, as_labels)
    levels = levels.tolist()
    if _are_plain(levels) and (as_labels or isinstance(levels[0], str)):
        return _labels(places, levels)
    converted = _of_objects(levels, as_labels)
    if isinstance(converted, Labels):
        return converted._replace(places=np.append(converted.places, np.int32(-1))[places])
    return [np.append(converted[0], np.nan)[places]]


def _of_polars(series: Any, as_labels: bool) -> Converted:
    import polars as pl

    dtype = series.dtype
    if dtype.is_nested():
        raise TypeError(f"it has the type {dtype}, and one value a row is needed")
    if dtype == pl.Enum:
        return _labels(series.to_physical().cast(pl.Int32).fill_null(-1), dtype.categories, "ranked")
    if dtype == pl.Decimal and not as_labels:
        # Only by way of its digits is a decimal correctly rounded.
        return _of_polars(series.cast(pl.String).cast(pl.Float64), as_labels)
    if dtype == pl.Duration or dtype.is_float() or (dtype.is_integer() and not as_labels):
        lies_ready = dtype in (pl.Duration, pl.Float64, pl.Float32, pl.Int64, pl.Int32)
        chunks = (series if lies_ready else series.cast(pl.Float64)).get_chunks()
        return [array for chunk in chunks for array in _arrays(chunk.to_numpy())]
    if dtype == pl.Categorical:
        series = series.cast(pl.String)
    if dtype in (pl.String, pl.Categorical):
        levels = series.drop_nulls().unique().sort()
        return _labels(series.cast(pl.Enum(levels)).to_physical().cast(pl.Int32).fill_null(-1), levels.to_list())
    places = series.rank("dense").cast(pl.Int32).fill_null(0) - 1
    return _labels(places, series.drop_nulls().unique().sort().to_list())


def _of_arrow(column: Any, as_labels: bool) -> Converted:
    import pyarrow as pa

    column = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    kind, types = column.type, pa.types
    if types.is_nested(kind):
        raise TypeError(f"it has the type {kind}, and one value a row is needed")
    if types.is_decimal(kind):
        # Only by way of its digits is a decimal correctly rounded.
        digits = column.cast(pa.string())
        if not as_labels:
            return _of_arrow(digits.cast(pa.float64()), as_labels)
        coded = digits.dictionary_encode().combine_chunks()
        return _labels(coded.indices.fill_null(-1), map(decimal.Decimal, coded.dictionary.to_pylist()))
    if types.is_null(kind):
        return _of_arrow(column.cast(pa.float64()), as_labels)
    if types.is_floating(kind) or types.is_duration(kind) or (types.is_integer(kind) and not as_labels):
        return [array for chunk in column.chunks for array in _arrays(chunk.to_numpy(zero_copy_only=False))]
    if kind == pa.string_view() if hasattr(pa, "string_view") else False:
        column = column.cast(pa.large_string())
    coded = column.dictionary_encode().combine_chunks()
    places = coded.indices.cast(pa.int32()).fill_null(-1)
    if types.is_dictionary(kind):
        return _labels(places, coded.dictionary.to_pylist(), "ranked" if kind.ordered else "categories")
    return _labels(places, coded.dictionary.to_pylist())


def _arrays(array: NDArray[Any]) -> list[NDArray[Any]]:
    converted = _of_array(array, as_labels=False)
    assert isinstance(converted, list)
    return converted


def converted(column: Any, as_labels: bool) -> Converted:
    """Wanted `as_labels`, whole numbers become text, which keeps all their digits."""
    source = library(column)
    if source == "pandas":
        import pandas as pd

        return _of_pandas(column if isinstance(column, pd.Series) else pd.Series(column), as_labels)
    convert = {"polars": _of_polars, "pyarrow": _of_arrow, "numpy": _of_array}.get(source)
    if convert:
        return convert(column, as_labels)
    if not as_labels and set(map(type, column)) <= {float, int}:
        return [np.array(column, dtype=np.float64)]
    return _of_objects(column, as_labels)


def holds_numbers(column: Any) -> bool:
    source = library(column)
    if is_matrix(column):
        return True
    if source == "polars":
        return bool(column.dtype.is_numeric())
    if source == "pyarrow":
        return str(column.type).startswith(("int", "uint", "float", "double", "halffloat", "decimal"))
    if source and (column.dtype.kind != "O" or column.dtype.name != "object"):
        return column.dtype.kind in "fiu"
    return _is_number(
        next((value for value in column if isinstance(value, np.ndarray) or not _is_missing(value)), None)
    )
