"""What all results have, and those that are only a table."""

from __future__ import annotations

import importlib
import json
import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from ._columns import Labels
from ._data import is_on_spark
from ._errors import UsageError, announce
from ._files import write_whole
from ._keywords import FilePath
from ._native import Outcome
from ._plots import Plot
from ._source import Source
from ._table import frame_of

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.axes import Axes

Row = dict[str, Any]
Columns = dict[str, Any]
Same = TypeVar("Same", bound="Result")

ESTIMATE_COLUMNS = ("name", "estimate", "std_error", "lower", "upper")
LISTS = ("parameters", "derived", "variance_components", "quantiles", "return_levels", "exceedances")


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _estimate_rows(fit: Row) -> list[Row]:
    """As in the CSV form."""
    columns = ESTIMATE_COLUMNS + (
        ("statistic", "p_value") if any("p_value" in row for row in fit["parameters"]) else ()
    )
    estimates = [estimate for name in LISTS for estimate in fit.get(name, [])]
    estimates += [{**estimate, "name": f"exp({estimate['name']})"} for estimate in fit.get("exponentiated", [])]
    estimates += [own | {"name": f"edf({own['name']})", "estimate": own["edf"]} for own in fit.get("smooths", [])]
    estimates += [test | {"name": f"drop1({test['name']})"} for test in fit.get("term_tests", [])]
    return [{column: estimate.get(column) for column in columns} for estimate in estimates]


def _as_columns(rows: list[Row]) -> Columns:
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def _restored(kind: type[Result], text: str, page: str | None, kept: Row | None = None) -> Result:
    result = kind(Outcome(kind.__name__, text))
    vars(result).update((kept or {}) | ({} if page is None else {"_page": page}))
    return result


def __getattr__(name: str) -> Any:
    """Pickles of version 0.1 name this module for the classes of all results."""
    if name not in ("Fit", "Groups", "Ranking", "Comparison"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(__package__), name)


class Result:
    """What all results have: tables, text, a report and JSON."""

    def __init__(self, outcome: Outcome, source: Source | None = None) -> None:
        self._outcome, self._source = outcome, source

    @cached_property
    def _json(self) -> Row:
        return self.to_dict()

    @cached_property
    def _page(self) -> str:
        return self._outcome.written("html")

    def _rows(self) -> list[Row]:
        raise NotImplementedError

    def _main_columns(self) -> Columns:
        return _as_columns(self._rows())

    def _columns(self, table: str | None) -> Columns:
        """Any list of records in the JSON is a table."""
        if table is None:
            return self._main_columns()
        if table not in self.tables:
            raise UsageError(
                f"this result has no table {table!r}; it has {', '.join(self.tables) or 'only its main one'}"
            )
        return _as_columns(self._json[table])

    @property
    def tables(self) -> list[str]:
        """The further tables that `to_pandas` and `to_polars` can give, such as `term_tests` or `random_effects`."""

        def is_flat(row: object) -> bool:
            return isinstance(row, dict) and not any(isinstance(cell, dict | list) for cell in row.values())

        return [key for key, rows in self._json.items() if isinstance(rows, list) and rows and is_flat(rows[0])]

    @cached_property
    def _drawn(self) -> Outcome:
        """With its plots, for which the call is made again unless it had asked for them."""
        source = self._source
        if source is None or source.keywords.get("plots") or source.keywords.get("report") or is_on_spark(source.data):
            return self._outcome
        return source.again(self._outcome, plots=True)

    @cached_property
    def _sketches(self) -> list[Row]:
        return list(json.loads(self._drawn.plots()))

    def plots(self) -> dict[str, Plot]:
        """The plots of its report, by name."""
        plots: dict[str, Plot] = {}
        for sketch in self._sketches:
            earlier = sum(name.rstrip("-0123456789") == sketch["name"] for name in plots)
            plots[f"{sketch['name']}-{earlier + 1}" if earlier else sketch["name"]] = Plot(sketch)
        return plots

    @overload
    def plot(self, *, ax: None = None) -> Plot: ...
    @overload
    def plot(self, *, ax: Axes) -> Axes: ...
    def plot(self, *, ax: Axes | None = None) -> Plot | Axes:
        """The first plot of its report. Given matplotlib's axes, it draws on them and returns them."""
        if not self._sketches:
            raise UsageError("this result has no plot" + (", since it has not kept its rows" * (self._source is None)))
        plot = Plot(self._sketches[0])
        return plot if ax is None else plot.draw(ax)

    @property
    def notes(self) -> list[str]:
        """How the data was read, and what was left out."""
        return self._outcome.remarks()[0]

    @property
    def warnings(self) -> list[str]:
        """What may make the result misleading."""
        return self._outcome.remarks()[1]

    def to_dict(self) -> Row:
        """The command line's JSON."""
        result: Row = json.loads(self._outcome.written("json"))
        return result

    def to_pandas(self, table: str | None = None) -> pd.DataFrame:
        """The tidy table, or one of the further `tables`, as a pandas DataFrame."""
        columns = self._columns(table)
        blanks = [name for name, values in columns.items() if isinstance(values, list) and set(values) <= {None}]
        return frame_of("pandas", columns | {name: np.full(len(columns[name]), np.nan) for name in blanks})

    def to_polars(self, table: str | None = None) -> pl.DataFrame:
        """The same, as a polars DataFrame."""
        import polars as pl

        frame: pl.DataFrame = frame_of("polars", self._columns(table))
        return frame.with_columns(pl.col(pl.Null).cast(pl.Float64))

    def to_csv(self) -> str:
        return self._outcome.written("csv")

    def to_markdown(self) -> str:
        return self._outcome.written("markdown")

    def to_latex(self) -> str:
        """LaTeX that needs no package."""
        return self._outcome.written("latex")

    def to_html(self) -> str:
        """A whole page. It has plots if the call had `plots=True` or a `report`."""
        return self._page

    def report(self, path: FilePath, *, title: str | None = None, labels: Mapping[str, str] | None = None) -> None:
        """Writes NAME.html, or NAME.md with its plots beside it. `labels` names columns, with any units."""
        self._drawn.save_report(path, title, list((labels or {}).items()))

    def save(self, path: FilePath) -> None:
        """Writes the JSON, which `load` and the command line read back for a single fit."""
        write_whole(path, (self._outcome.written("json") + "\n").encode())

    def _beside_json(self) -> Row:
        """The cached properties that a pickle must keep, since the JSON lacks them."""
        sketches = json.loads(self._outcome.plots())
        kept = {"_sketches": sketches, "_page": self._page} if sketches else {}
        return (
            kept
            if self._source is not None
            else kept | {name: vars(self)[name] for name in ("_sketches", "_page") if name in vars(self)}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), self._outcome.written("json"), None, self._beside_json())

    def __repr__(self) -> str:
        remarks = [f"note: {note}" for note in self.notes] + [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([self._outcome.written("text"), *remarks]).rstrip()

    def _repr_html_(self) -> str:
        # The page's style is confined to this result, so that it leaves the notebook's alone.
        style = self._page.partition("<style>")[2].partition("@media")[0]
        style = re.sub(r"(?m)^(.+?) \{", lambda rule: f".mlefit :is({rule[1]}) {{", style)
        body = re.sub(r"(?s)<footer>.*</footer>", "", self._page.partition("<body>")[2].partition("</body>")[0])
        return f'<style>{style}.mlefit {{ color: #222; background: #fff; }}</style><div class="mlefit">{body}</div>'

    def _announced(self: Same) -> Same:
        announce(*self._outcome.remarks())
        return self


class Anova(Result):
    """Tests of one fit's terms, or of nested fits."""

    def _rows(self) -> list[Row]:
        if "fits" in self._json:
            return list(self._json["fits"])
        rows = [*self._json["terms"], *filter(None, [self._json.get("residual")])]
        keys = ("name", "sum_of_squares", "df", "df_error", "statistic", "p_value")
        return [{key: row.get(key) for key in keys} for row in rows]


class Effects(Result):
    """Average marginal effects, or marginal means with any contrasts."""

    def _rows(self) -> list[Row]:
        rows = [row for key in ("effects", "means", "contrasts") for row in self._json.get(key, [])]
        keys = [key for key in ("group", "at", "class") if any(key in row for row in rows)]
        return [{key: row.get(key) for key in (*keys, *ESTIMATE_COLUMNS, "statistic", "p_value")} for row in rows]


class Hypothesis(Result):
    """A joint Wald test."""

    def _rows(self) -> list[Row]:
        return [{key: self._json.get(key) for key in ("test", "statistic", "df", "df_residual", "p_value")}]

    @property
    def statistic(self) -> float:
        """F where the fit estimates a dispersion, and otherwise a chi-square."""
        return _number(self._json["statistic"])

    @property
    def df(self) -> int:
        return int(self._json["df"])

    @property
    def p_value(self) -> float:
        return _number(self._json["p_value"])


class Score(Result):
    """How well a fit predicts some rows. Each measure that suits the model is a key: `score["auc"]`."""

    def _rows(self) -> list[Row]:
        return [
            {key: value for key, value in self._json.items() if key != "schema" and not isinstance(value, str | list)}
        ]

    def __getitem__(self, measure: str) -> float:
        return _number(self._rows()[0][measure])

    @property
    def n(self) -> float:
        return self["n"]

    @property
    def log_likelihood(self) -> float:
        return self["log_likelihood"]

    @property
    def calibration(self) -> list[dict[str, float]]:
        """Each bin's `n`, `predicted` and `observed`, from the lowest predictions to the highest."""
        return list(self._json.get("calibration", []))

    @property
    def groups(self) -> list[Row]:
        """With `by`, each group's actual and expected totals."""
        return list(self._json.get("groups", []))


class SurvivalCurves(Result):
    """Kaplan-Meier curves. The tidy table has a row for each group and time of an event."""

    def _main_columns(self) -> Columns:
        steps, curves = self._outcome.steps()
        places = np.arange(len(curves), dtype=np.int32).repeat([length for _, length in curves])
        return {"group": Labels(places, [name for name, _ in curves], "text")} | steps

    def __getitem__(self, group: str) -> Row:
        """One group's `n`, `events`, `median`, `restricted_mean`, `times` and `steps`."""
        return dict({curve["name"]: curve for curve in self._json["curves"]}[group])

    @property
    def medians(self) -> dict[str, float]:
        return {curve["name"]: _number(curve["median"]["estimate"]) for curve in self._json["curves"]}

    @property
    def restricted_means(self) -> dict[str, float]:
        return {curve["name"]: _number(curve["restricted_mean"]["estimate"]) for curve in self._json["curves"]}

    @property
    def log_rank(self) -> Row | None:
        """Its `statistic`, `df` and `p_value`, if there are groups to compare."""
        return dict(self._json["log_rank"]) if self._json["log_rank"] else None

    @property
    def gray(self) -> Row | None:
        """Gray's test, which with `cause` takes the place of the log-rank test."""
        return dict(self._json["gray"]) if "gray" in self._json else None


class FitTable(Result):
    """Fits side by side."""

    def _rows(self) -> list[Row]:
        return [{"fit": fit["name"]} | row for fit in self._json["fits"] for row in _estimate_rows(fit)]
