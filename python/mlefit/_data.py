"""From whatever a caller gives as data to what the extension module reads."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _files
from ._columns import library
from ._errors import UsageError
from ._table import Table

#: The keywords that name a column, and may be given the column itself.
COLUMN_KEYWORDS = ("event", "entry", "weights", "by", "cluster", "sigma", "given")


def is_on_spark(data: Any) -> bool:
    return type(data).__module__.startswith("pyspark.sql")


def _has(data: Any, names: Sequence[str]) -> bool:
    """Whether some strings are the names of columns, and not the values of one."""
    if _files.are_paths(data) or is_on_spark(data):
        return True
    return set(names) <= set(Table({} if data is None else data, library(data)).names)


def prepared(data: Any, keywords: dict[str, Any]) -> Any:
    """An array of doubles, a `Table`, paths or a Spark DataFrame. Columns given in `keywords` move into the table."""
    clusters = keywords.get("cluster")
    if isinstance(clusters, tuple | list) and len(clusters) == 2 and all(isinstance(name, str) for name in clusters):
        keywords["cluster"] = ",".join(clusters)
    groups = keywords.get("by")
    if (
        isinstance(groups, tuple | list)
        and groups
        and all(isinstance(name, str) for name in groups)
        and _has(data, groups)
    ):
        keywords["by"] = (
            groups[0] if len(groups) == 1 else ",".join(f"`{name}`" if "," in name else name for name in groups)
        )
    given = [
        key for key in COLUMN_KEYWORDS if key in keywords and not isinstance(keywords[key], str | numbers.Real | None)
    ]
    given += ["folds"] if isinstance(keywords.get("folds"), Iterable) and not isinstance(keywords["folds"], str) else []
    ends = keywords.get("interval")
    has_ends = isinstance(ends, tuple | list) and len(ends) == 2 and not all(isinstance(end, str) for end in ends)
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype == np.float64 and not (given or has_ends):
        return data
    if _files.are_paths(data) or is_on_spark(data):
        if given or has_ends:
            raise UsageError("with a file or a Spark DataFrame, the keywords name its columns, and take no arrays")
        return data if is_on_spark(data) else _files.sources(data)
    table = Table({} if data is None else data, library(data))
    for key in given:
        name = f"({key})" if key in table.names else key
        table.add(name, keywords[key])
        keywords[key] = f"`{name}`" if key == "given" else name
    if has_ends:
        for name, end in zip(("(left)", "(right)"), keywords["interval"], strict=True):
            table.add(name, end)
        keywords["interval"] = ("(left)", "(right)")
    return table
