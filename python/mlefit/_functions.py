"""A Python function as a likelihood, or as a function to minimise."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Labels, converted, library
from ._errors import DataError, UsageError
from ._files import are_paths
from ._table import Table


def _arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    arguments = dict(inspect.signature(function).parameters)
    if any(argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL) for argument in arguments.values()):
        raise UsageError("the function must take its parameters by name, as in `lambda mean, sd: ...`")
    return arguments


def _as_array(name: str, column: Any) -> NDArray[Any]:
    if getattr(column, "ndim", 1) == 2:
        return np.asarray(column) if library(column) else column
    values = converted(column, as_labels=False)
    if isinstance(values, Labels):
        is_missing, array = (values.places < 0).any() or "" in values.levels, np.asarray(column)
    else:
        array = np.concatenate(values)
        is_missing = np.isnan(array).any()
    if is_missing:
        raise DataError(f"the column {name!r} has missing values, which a function cannot leave out; drop those rows")
    return array


def _numbers(result: object, what: str) -> NDArray[np.float64]:
    array = np.asarray(result)
    if array.dtype.kind not in "fiu":
        raise UsageError(f"{what} must return real numbers, and it returned {type(result).__name__} of {array.dtype}")
    if array.dtype.kind == "f" and array.dtype.itemsize < np.dtype(np.float64).itemsize:
        raise UsageError(f"{what} returned {array.dtype}, which has too few digits for its derivatives; use float64")
    return array.astype(np.float64, copy=False)


class Function:
    """As the extension module calls it. An argument that names a column of the data is given that column."""

    def __init__(
        self, function: Callable[..., Any], gradient: Callable[..., Any] | None, data: Any, keywords: Mapping[str, Any]
    ) -> None:
        if are_paths(data):
            raise UsageError("a function takes its columns from a frame or a dict, and not from a file")
        if not (gradient is None or callable(gradient)):
            raise UsageError(f"gradient must be a function, and it is {gradient!r}")
        arguments = _arguments(function)
        given = (keywords.get(key) for key in ("start", "fix"))
        named = [name for values in given if hasattr(values, "keys") for name in dict(values or {})]
        table = Table({} if data is None else data, library(data))
        places = {name: place for place, name in enumerate(table.names)}
        self.columns = {
            name: _as_array(name, table.as_given(places[name]))
            for name in arguments
            if name in places and name not in named
        }
        required = [
            name
            for name, argument in arguments.items()
            if argument.kind != argument.VAR_KEYWORD and (name in named or argument.default is argument.empty)
        ]
        takes_any = any(argument.kind == argument.VAR_KEYWORD for argument in arguments.values())
        self.parameters = [name for name in dict.fromkeys(required + named * takes_any) if name not in self.columns]
        if data is not None and not self.columns and keywords.get("cluster") is None:
            raise UsageError("no argument of the function names a column of the data")
        self.name = getattr(function, "__name__", "<").partition("<")[0] or "a function"
        self.function, self.given_gradient, self.has_gradient = function, gradient, gradient is not None

    def _call(self, function: Callable[..., Any], at: list[float]) -> Any:
        # A search tries impossible values, for which NaN is the right answer. NumPy's numbers give it where Python's
        # would raise.
        with np.errstate(all="ignore"):
            return function(**self.columns, **dict(zip(self.parameters, np.array(at), strict=True)))

    def values(self, at: list[float]) -> NDArray[np.float64]:
        values = _numbers(self._call(self.function, at), "the function")
        if values.squeeze().ndim > 1:
            raise UsageError(f"the function must return one number or one for each row, and not {values.shape}")
        return values.reshape(-1)

    def gradient(self, at: list[float]) -> NDArray[np.float64]:
        """The caller's is a sequence in the parameters' order, a dict by their names, or has a row for each row."""
        assert self.given_gradient is not None
        slopes = self._call(self.given_gradient, at)
        if isinstance(slopes, Mapping):
            if set(slopes) != set(self.parameters):
                raise UsageError(f"the gradient has {list(slopes)}, and the parameters are {self.parameters}")
            slopes = [slopes[name] for name in self.parameters]
        if isinstance(slopes, list | tuple):
            slopes = [np.sum(slope) for slope in slopes]
        array = _numbers(slopes, "the gradient")
        return array.sum(axis=0) if array.ndim == 2 else array.reshape(-1)
