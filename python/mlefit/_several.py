"""Results that hold several fits."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from ._errors import UsageError
from ._fit import Fit
from ._native import Outcome
from ._results import Columns, Result, Row, _as_columns, _estimate_rows
from ._source import by_row
from ._table import spelt_out


def _fit_of(part: Row) -> Fit:
    return Fit(Outcome("Fit", json.dumps(part)))


def _leading(fit: Row, keys: Sequence[str]) -> Row:
    return {key: fit.get(key) for key in keys}


class Groups(Result, Mapping[str, Fit]):
    """A fit for each group, by the group's name as text, or by a tuple of its values. Each has its own `status`."""

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._outcome.groups())}

    def _rows(self) -> list[Row]:
        by = self._source.keywords["by"] if self._source else None
        names = (
            list(by) if isinstance(by, list | tuple) and len(by) > 1 and self._json["by"] not in ("by", "(by)") else []
        )

        def leading(fit: Row) -> Row:
            parts = dict(zip(names, next(csv.reader([fit["group"]], delimiter=":")), strict=False)) if names else {}
            return parts | _leading(fit, ("group", "status", "n", "log_likelihood", "aic"))

        return [leading(fit) | row for fit in self._json["groups"] for row in _estimate_rows(fit) or [{}]]

    def _columns(self, table: str | None) -> Columns:
        if table is None:
            return self._main_columns()
        parts = {name: fit._columns(table) for name, fit in self.items() if table in fit.tables}
        if not parts:
            raise UsageError(f"no group has a table {table!r}")
        rows = [
            {"by": name} | dict(zip(columns, cells, strict=True))
            for name, columns in parts.items()
            for cells in zip(*map(spelt_out, columns.values()), strict=True)
        ]
        return _as_columns(rows)

    @property
    def tables(self) -> list[str]:
        return list(dict.fromkeys(table for fit in self.values() for table in fit.tables))

    def __getitem__(self, group: object) -> Fit:
        if isinstance(group, tuple):
            line = io.StringIO()
            csv.writer(line, delimiter=":", lineterminator="").writerow(group)
            group = line.getvalue()
        fit = Fit(self._outcome.group(self._places[str(group)]))
        fit._shared_source = self._source
        return fit

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    @cached_property
    def _by_row(self) -> tuple[Any, Any]:
        return by_row(self._source, [self._outcome.group(place) for place in range(len(self))])

    @property
    def fitted(self) -> Any:
        """Each row's fitted value by its own group's fit, as `Fit.fitted`."""
        return self._by_row[0]

    @property
    def residuals(self) -> Any:
        return self._by_row[1]


class Ranking(Result):
    """Families fitted to the same data, best AIC first."""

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
