"""What the commands return."""

import html
import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _scipy
from ._data import is_on_spark, prepared
from ._errors import UsageError, announce
from ._files import are_paths
from ._native import Outcome
from ._table import frame_like

FilePath = str | os.PathLike[str]
Row = dict[str, Any]

ESTIMATE_COLUMNS = ("name", "estimate", "std_error", "lower", "upper")
LISTS = ("parameters", "derived", "quantiles", "return_levels", "exceedances")
PREDICTION_COLUMNS = ("estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper")


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _estimate_rows(fit: Row) -> list[Row]:
    """As in the CSV form."""
    columns = ESTIMATE_COLUMNS + (
        ("statistic", "p_value") if any("p_value" in row for row in fit["parameters"]) else ()
    )
    estimates = [estimate for name in LISTS for estimate in fit.get(name, [])]
    estimates += [{**estimate, "name": f"exp({estimate['name']})"} for estimate in fit.get("exponentiated", [])]
    return [{column: estimate.get(column) for column in columns} for estimate in estimates]


def _restored(kind: type["Result"], text: str, page: str | None) -> "Result":
    result = kind(Outcome(kind.__name__, text))
    if page is not None:
        result._page = page
    return result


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

    def to_html(self) -> str:
        """A whole page. It has plots if the call had `plots=True` or a `report`."""
        return self._page

    def report(self, path: FilePath) -> None:
        """Writes NAME.html, or NAME.md with any plots beside it."""
        self._outcome.save_report(path)

    def save(self, path: FilePath) -> None:
        """Writes the JSON, which `load` and the command line read back for a single fit."""
        target = Path(path).resolve()
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            draft = Path(folder, target.name)
            draft.write_text(self._outcome.written("json") + "\n", encoding="utf-8")
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)

    def __reduce__(self) -> tuple[Any, ...]:
        # JSON has no plots.
        page = self._page if "<figure>" in self._page else None
        return _restored, (type(self), self._outcome.written("json"), page)

    def __repr__(self) -> str:
        remarks = [f"note: {note}" for note in self.notes] + [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([self._outcome.written("text"), *remarks]).rstrip()

    def _repr_html_(self) -> str:
        if "<figure>" in self._page:
            # In a frame of its own, the page's style leaves the notebook's alone.
            return f'<iframe srcdoc="{html.escape(self._page)}" style="width:100%;height:48rem;border:0"></iframe>'
        body = self._page.partition("<body>")[2].partition('<div class="figures">')[0]
        return "<div>" + body.replace("h1>", "h3>").replace("h2>", "h4>") + "</div>"


class Fit(Result):
    """One fitted model. A number that does not exist is NaN."""

    def _rows(self) -> list[Row]:
        return _estimate_rows(self._json)

    def _by_name(self, key: str, field: str) -> dict[str, float]:
        return {estimate["name"]: _number(estimate.get(field)) for estimate in self._json.get(key, [])}

    @property
    def params(self) -> dict[str, float]:
        """Each parameter's estimate."""
        return self._outcome.estimates()

    @property
    def std_errors(self) -> dict[str, float]:
        return self._by_name("parameters", "std_error")

    @property
    def p_values(self) -> dict[str, float]:
        return self._by_name("parameters", "p_value")

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Of the parameters, and of the derived quantities and answers."""
        return {row["name"]: (_number(row["lower"]), _number(row["upper"])) for row in self._rows()}

    @property
    def derived(self) -> dict[str, float]:
        return self._by_name("derived", "estimate")

    @property
    def quantiles(self) -> dict[float, float]:
        """By their probabilities."""
        return {row["probability"]: _number(row["estimate"]) for row in self._json.get("quantiles", [])}

    @property
    def return_levels(self) -> dict[float, float]:
        """By their periods."""
        return {row["period"]: _number(row["estimate"]) for row in self._json.get("return_levels", [])}

    @property
    def exceedances(self) -> dict[float, float]:
        """By the values exceeded."""
        return {row["value"]: _number(row["estimate"]) for row in self._json.get("exceedances", [])}

    @property
    def covariance(self) -> NDArray[np.float64]:
        """In the order of `params`."""
        return np.array(self._json["covariance"], dtype=np.float64)

    @property
    def status(self) -> str:
        return str(self._json["status"])

    @property
    def family(self) -> str | None:
        return self._json.get("family")

    @property
    def n(self) -> float:
        return _number(self._json["n"])

    @property
    def objective(self) -> float:
        return _number(self._json["objective"])

    @property
    def log_likelihood(self) -> float:
        return _number(self._json["log_likelihood"])

    @property
    def aic(self) -> float:
        return _number(self._json["aic"])

    @property
    def aicc(self) -> float:
        return _number(self._json["aicc"])

    @property
    def bic(self) -> float:
        return _number(self._json["bic"])

    def to_scipy(self) -> Any:
        """The fitted distribution, frozen. With a threshold, it is that of the values above it."""
        return _scipy.frozen(self._json, self.params)

    def predict(
        self,
        data: Any,
        *,
        level: float | None = None,
        quantile: float | Sequence[float] | None = None,
        exceed: float | Sequence[float] | None = None,
        membership: bool = False,
        where: str | Sequence[str] | None = None,
        threads: int | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        skip: int | None = None,
        header: bool | None = None,
        no_header: bool = False,
        na: str | float | Sequence[str | float] | None = None,
        keep_na: bool = False,
        row_names: bool | None = None,
        no_row_names: bool = False,
        quotes: bool | None = None,
        no_quotes: bool = False,
        fill: bool = False,
        dates: str | None = None,
        sheet: str | int | None = None,
        memory: str | int | None = None,
    ) -> Any:
        """The mean for each row of `data`, or a quantile, or the chance of exceeding a value, with intervals.

        It returns the same kind of frame as `data`, or else a dict of arrays. A row with a missing value has none.

        >>> import mlefit
        >>> line = mlefit.regress("y ~ x", {"x": [0, 1, 2, 3], "y": [1, 3.5, 4, 7.5]})
        >>> line.predict({"x": [10]})["estimate"].round(6).tolist()
        [21.0]
        """
        keywords = dict(locals())
        del keywords["self"], keywords["data"]
        if where is not None and not are_paths(data):
            raise UsageError("predictions stay aligned with a frame's rows; filter the frame instead of giving where")
        keywords["level"] = self._json["level"] if level is None else level
        if is_on_spark(data):
            from ._spark import predictions

            return predictions(data, partial(_predictions, self, keywords | {"threads": 1}), PREDICTION_COLUMNS[:4])
        columns, each, notes, cautions = _predictions(self, keywords, prepared(data, keywords))
        announce(notes, cautions)
        return frame_like(data, columns, each)


def _predictions(fit: Fit, keywords: Row, data: object) -> tuple[Row, int, list[str], list[str]]:
    """The columns, how many of their rows each row of `data` has, and the notes and warnings."""
    numbers, classes, notes, cautions = fit._outcome.predict(data, keywords)
    each = max(len(classes), 1)
    columns: Row = {"row": np.arange(len(numbers[0])) // each + 1}
    if classes:
        columns["class"] = np.tile(np.array(classes), len(numbers[0]) // each)
    shown = 4 if np.isnan(numbers[4]).all() else 6
    return columns | dict(zip(PREDICTION_COLUMNS[:shown], numbers, strict=False)), each, notes, cautions


def _fit_of(part: Row) -> Fit:
    return Fit(Outcome("Fit", json.dumps(part)))


def _leading(fit: Row, keys: Sequence[str]) -> Row:
    return {key: fit.get(key) for key in keys}


class Groups(Result, Mapping[str, Fit]):
    """A fit for each group, by the group's name as text. Each has its own `status`."""

    @cached_property
    def _parts(self) -> dict[str, Row]:
        return {fit["group"]: fit for fit in self._json["groups"]}

    def _rows(self) -> list[Row]:
        keys = ("group", "status", "n", "log_likelihood", "aic")
        return [_leading(fit, keys) | row for fit in self._parts.values() for row in _estimate_rows(fit) or [{}]]

    def __getitem__(self, group: object) -> Fit:
        return _fit_of(self._parts[str(group)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


class Ranking(Result):
    """Distributions fitted to the same data, best AIC first."""

    def _rows(self) -> list[Row]:
        fits = self._json["fits"]
        keys = [key for key in ("group", "family", "components") if any(key in fit for fit in fits)]
        keys += ["log_likelihood", "aic", "delta_aic", "akaike_weight", "bic", "delta_bic", "status"]

        def in_a_line(fit: Row) -> str:
            return ", ".join(
                f"{row['name']} = {row['estimate']:.6g}" for row in fit["parameters"] if row["estimate"] is not None
            )

        return [_leading(fit, keys) | {"parameters": in_a_line(fit)} for fit in fits]

    @cached_property
    def fits(self) -> list[Fit]:
        return [_fit_of(fit) for fit in self._json["fits"]]

    @property
    def best(self) -> Fit:
        return self.fits[0]


class Comparison(Result):
    """Methods run on one problem from one start."""

    def _rows(self) -> list[Row]:
        keys = (
            "status",
            "iterations",
            "evaluations",
            "seconds",
            "objective",
            "gap",
            "distance",
            "order",
            "success_rate",
        )
        return [{"method": run["name"]} | _leading(run, keys) for run in self._json["runs"]]

    @cached_property
    def runs(self) -> dict[str, Fit]:
        return {run["name"]: _fit_of(run) for run in self._json["runs"]}


class Anova(Result):
    """Tests of nested fits."""

    def _rows(self) -> list[Row]:
        return list(self._json["fits"])
