"""What all results have, and those that are only a table."""

import importlib
import json
import math
import re
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ._errors import announce
from ._keywords import FilePath
from ._native import Outcome

Row = dict[str, Any]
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


def _write_whole(path: FilePath, text: str) -> None:
    target = Path(path).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        draft.write_text(text, encoding="utf-8")
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


def _restored(kind: type["Result"], text: str, page: str | None) -> "Result":
    result = kind(Outcome(kind.__name__, text))
    if page is not None:
        result._page = page
    return result


def __getattr__(name: str) -> Any:
    """Pickles of version 0.1 name this module for the classes of all results."""
    if name not in ("Fit", "Groups", "Ranking", "Comparison"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(__package__), name)


class Result:
    """What all results have: tables, text, a report and JSON."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @cached_property
    def _json(self) -> Row:
        return self.to_dict()

    @cached_property
    def _page(self) -> str:
        return self._outcome.written("html")

    def _rows(self) -> list[Row]:
        raise NotImplementedError

    def _columns(self) -> dict[str, list[Any]]:
        rows = self._rows()
        return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}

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

    def to_pandas(self) -> Any:
        """The tidy table, as a pandas DataFrame."""
        import pandas as pd

        columns = self._columns()
        return pd.DataFrame(
            {name: values if any(v is not None for v in values) else np.nan for name, values in columns.items()}
        )

    def to_polars(self) -> Any:
        """The tidy table, as a polars DataFrame."""
        import polars as pl

        return pl.DataFrame(self._columns(), strict=False).with_columns(pl.col(pl.Null).cast(pl.Float64))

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

    def report(self, path: FilePath) -> None:
        """Writes NAME.html, or NAME.md with any plots beside it."""
        self._outcome.save_report(path)

    def save(self, path: FilePath) -> None:
        """Writes the JSON, which `load` and the command line read back for a single fit."""
        _write_whole(path, self._outcome.written("json") + "\n")

    def __reduce__(self) -> tuple[Any, ...]:
        # JSON has no plots.
        page = self._page if "<figure>" in self._page else None
        return _restored, (type(self), self._outcome.written("json"), page)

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


class SurvivalCurves(Result):
    """Kaplan-Meier curves. The tidy table has a row for each group and time of an event."""

    def _rows(self) -> list[Row]:
        return [{"group": curve["name"]} | step for curve in self._json["curves"] for step in curve["steps"]]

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


class Plot:
    """One plot, which a notebook shows."""

    def __init__(self, svg: str) -> None:
        self.svg = svg

    def save(self, path: FilePath) -> None:
        """Writes the SVG."""
        _write_whole(path, self.svg + "\n")

    def _repr_svg_(self) -> str:
        return self.svg
