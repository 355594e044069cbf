"""Predictions, from the rows that a caller gives to the shapes that callers plot."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Labels, library
from ._native import Outcome

PREDICTION_COLUMNS = ("estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper")
#: Each of these keywords becomes a column of numbers.
TARGETS = ("exceed", "incidence", "quantile")


def _is_scalar(value: object) -> bool:
    return isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def as_rows(data: Any, title: str) -> Any:
    """A dict's single values stand in every row. A Series is one row, unless the model with this `title` uses it."""
    if isinstance(data, Mapping) and any(map(_is_scalar, data.values())):
        rows = next((np.shape(column)[0] for column in data.values() if not _is_scalar(column)), 1)
        return {name: [np.asarray(one).item()] * rows if _is_scalar(one) else one for name, one in data.items()}
    if library(data) == "pandas" and data.ndim == 1 and data.index.inferred_type == "string":
        is_column = isinstance(data.name, str) and re.search(rf"\b{re.escape(data.name)}\b", title)
        return data if is_column else data.to_frame().T.infer_objects()
    return data


def predicted(
    outcome: Outcome, keywords: dict[str, Any], data: object
) -> tuple[dict[str, Any], int, list[str], list[str]]:
    """The columns, how many of their rows each row of `data` has, and the notes and warnings."""
    numbers, classes, kept, (notes, cautions) = outcome.predict(data, keywords)
    each = max(len(classes), 1)
    rows = len(numbers[0]) // each
    columns: dict[str, Any] = {"row": np.arange(1, rows + 1) if each == 1 else np.arange(1, rows + 1).repeat(each)}
    columns |= {name: np.array([cell or None for cell in cells], dtype=object) for name, cells in kept}
    if classes:
        levels = list(dict.fromkeys(classes))
        columns["class"] = Labels(np.tile(np.array(list(map(levels.index, classes)), np.int32), rows), levels, "text")
    for name in TARGETS:
        values = np.ravel([] if keywords.get(name) is None else keywords[name])
        if len(values) == each:
            columns[name] = np.tile(values.astype(np.float64), rows)
    shown = 4 if len(numbers) > 4 and np.isnan(numbers[4]).all() else len(numbers)
    return columns | dict(zip(PREDICTION_COLUMNS[:shown], numbers, strict=False)), each, notes, cautions


def curves_like(data: Any, times: NDArray[np.float64], chances: NDArray[np.float64]) -> Any:
    """From a row for each time and a column for each subject."""
    source = library(data)
    if source == "pandas":
        import pandas as pd

        return pd.DataFrame(chances, index=pd.Index(times, name="time"), columns=data.index, copy=False)
    if source == "polars":
        import polars as pl

        names = [str(subject) for subject in range(chances.shape[1])]
        return pl.from_numpy(chances, schema=names, orient="row").insert_column(0, pl.Series("time", times))
    return chances
