"""The call that made a result, from which more of it can be had later."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._columns import library
from ._data import is_on_spark, prepared
from ._errors import DataError, UsageError
from ._files import are_paths, stamps
from ._functions import Function
from ._keywords import Every, Readers
from ._table import Table

#: A family, a formula or an expression; or a function in its place.
Subject = str | Callable[..., Any]


class Source:
    """It holds the caller's data, and no copy."""

    def __init__(self, command: str, subject: Subject, data: Any, keywords: dict[str, Any]) -> None:
        takes_function = command in ("mle", "minimize")
        if not (isinstance(subject, str) or (takes_function and callable(subject))):
            wanted = "a string or a function" if takes_function else "a string"
            raise UsageError(f"the first argument of {command} must be {wanted}, and it is {type(subject).__name__}")
        if isinstance(subject, str) and keywords.get("gradient") is not None:
            raise UsageError("an expression has exact derivatives, and gradient is for a function")
        self.command, self.subject, self.data, self.keywords = command, subject, data, keywords
        #: These are of the columns that were fitted, or of the files.
        self.digests = _native.Digests()
        self.stamps = stamps(data) if are_paths(data) else []

    def run(self, **more: Any) -> _native.Outcome:
        keywords = self.keywords | more
        gradient = keywords.pop("gradient", None)
        if not isinstance(self.subject, str):
            function = Function(self.subject, gradient, self.data, keywords)
            clusters = prepared(self.data, keywords) if keywords.get("cluster") is not None else None
            return _native.run_function(self.command, function, clusters, keywords)
        data = prepared(self.data, keywords)
        # A distribution has no effects and no residuals, so nothing that is asked later needs its rows to be as they
        # were.
        if isinstance(data, Table) and self.command != "fit":
            data.digests = self.digests
        if is_on_spark(data):
            from ._spark import Cluster

            with Cluster(data, self.command, self.subject, keywords) as cluster:
                return _native.run(self.command, self.subject, cluster, keywords)
        return _native.run(self.command, self.subject, data, keywords)

    def again(self, before: _native.Outcome, **more: Any) -> _native.Outcome:
        """The same result as `before`, with what some `more` keywords add."""
        self.check_unchanged()
        outcome = self.run(report=None, title=None, labels=None, **more)
        if not outcome.has_estimates_of(before):
            raise DataError("the data have changed since the fit; fit again")
        return outcome

    def check_unchanged(self) -> None:
        if are_paths(self.data):
            has_changed = stamps(self.data) != self.stamps
        else:
            has_changed = bool(self.digests) and self.digests.differ_from(Table(self.data, library(self.data)))
        if has_changed:
            raise DataError("the data have changed since the fit; give the rows to use, or fit again")

    def add_reading(self, keywords: dict[str, Any]) -> None:
        """Gives `keywords` those that say which rows were read, and how."""
        for name in (*Readers.__annotations__, *Every.__annotations__):
            fitted, more = self.keywords.get(name), keywords.get(name)
            if name == "where" and fitted is not None and more is not None:
                parts = [[part] if isinstance(part, str) else part for part in (fitted, more)]
                keywords[name] = [*parts[0], *parts[1]]
            elif more is None:
                keywords[name] = fitted


def by_row(source: Source | None, outcomes: list[_native.Outcome]) -> tuple[Any, Any]:
    """The fitted values and the residuals of some fits of one table's rows.

    A pandas Series has only the rows that were used, as has an array for a file. Others have NaN in the rest.
    """
    if source is not None:
        source.check_unchanged()
    parts = [columns for outcome in outcomes if (columns := outcome.row_values()) is not None]
    if not parts and source is None:
        raise UsageError("this fit has not kept its rows; fit with residuals=True, or use predict")
    if not parts:
        raise UsageError(
            "fitted values are for a regression, or mle with a response, whose rows are all in memory; "
            "for a large file, fit with residuals=True, or use predict"
        )
    lines, fitted, residuals = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(lines, kind="stable")
    rows = lines[order].astype(np.intp) - 1

    def aligned(values: NDArray[np.float64]) -> Any:
        if source is None or are_paths(source.data):
            return values
        if library(source.data) == "pandas":
            import pandas as pd

            return pd.Series(values, index=source.data.index[rows])
        if (np.diff(rows) == 0).any():
            raise UsageError("a row that was split has a value for each piece, which only a pandas index can show")
        whole = np.full(Table(source.data, library(source.data)).rows, np.nan)
        whole[rows] = values
        return whole

    return aligned(fitted[order]), aligned(residuals[order])
