"""Results that hold several fits."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from ._fit import Fit
from ._native import Outcome
from ._results import Result, Row, _estimate_rows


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
