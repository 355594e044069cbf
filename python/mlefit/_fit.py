"""One fitted model, and what can be asked of it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native, _scipy
from ._columns import library
from ._data import is_on_spark, prepared
from ._errors import DataError, UsageError, announce
from ._files import are_paths, stamps
from ._keywords import EffectsKeywords, Every, MeansKeywords, PlotKeywords, PredictKeywords, Readers, ScoreKeywords
from ._native import Outcome
from ._results import Effects, Hypothesis, Plot, Result, Row, Score, _estimate_rows, _number
from ._signatures import takes
from ._table import Digests, Table, frame_like

if TYPE_CHECKING:
    from typing_extensions import Unpack

PREDICTION_COLUMNS = ("estimate", "std_error", "lower", "upper", "prediction_lower", "prediction_upper")
#: These keywords cost time or write files, and change no estimate.
AFTER_THE_SEARCH = ("ci", "resamples", "se", "derive", "folds", "drop1", "trace", "plots", "report")


class Source(NamedTuple):
    """The call that made a fit. It holds the caller's data, and no copy."""

    command: str
    subject: str
    data: Any
    keywords: Row
    #: Of the columns that were fitted, or of the files.
    digests: Digests
    stamps: Sequence[object]

    def check_unchanged(self) -> None:
        if are_paths(self.data):
            has_changed = stamps(self.data) != self.stamps
        else:
            has_changed = bool(self.digests) and Table(self.data, library(self.data)).has_changed(self.digests)
        if has_changed:
            raise DataError("the data have changed since the fit; give the rows to use, or fit again")

    def add_reading(self, keywords: Row) -> None:
        """Gives `keywords` those that say which rows were read, and how."""
        for name in (*Readers.__annotations__, *Every.__annotations__):
            fitted, more = self.keywords.get(name), keywords.get(name)
            if name == "where" and fitted is not None and more is not None:
                parts = [[part] if isinstance(part, str) else part for part in (fitted, more)]
                keywords[name] = [*parts[0], *parts[1]]
            elif more is None:
                keywords[name] = fitted

    def with_residuals(self, fit: Fit) -> Outcome:
        """Fits again. Residuals are not kept by default, since they would double the memory of a large fit."""
        if is_on_spark(self.data):
            raise UsageError("rows on Spark have no residuals here; use predict")
        keywords = {name: value for name, value in self.keywords.items() if name not in AFTER_THE_SEARCH}
        if keywords.get("penalty") is not None:
            # The folds chose the penalty, and so the estimates.
            keywords["folds"] = self.keywords.get("folds")
        again = _native.run(self.command, self.subject, prepared(self.data, keywords), keywords | {"residuals": True})
        if not np.array_equal(list(again.estimates().values()), list(fit.params.values()), equal_nan=True):
            raise DataError("the data have changed since the fit, so its residuals are lost; fit again")
        return again

    def aligned(self, rows: NDArray[np.intp], values: NDArray[np.float64]) -> Any:
        """A pandas Series has only the rows that were used, as has an array for a file. Others have NaN in the rest."""
        if are_paths(self.data):
            return values
        if library(self.data) == "pandas":
            import pandas as pd

            return pd.Series(values, index=self.data.index[rows])
        whole = np.full(Table(self.data, library(self.data)).rows, np.nan)
        whole[rows] = values
        return whole


class Fit(Result):
    """One fitted model. A number that does not exist is NaN."""

    def __init__(self, outcome: Outcome, source: Source | None = None) -> None:
        super().__init__(outcome)
        self._source = source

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
    def variance_components(self) -> dict[str, float]:
        """The standard deviations and correlations of random effects, and any residual `sigma`."""
        return self._by_name("variance_components", "estimate")

    @property
    def smooths(self) -> dict[str, Row]:
        """Each smooth term's `edf`, `reference_df`, `statistic` and `p_value`."""
        return {row["name"]: dict(row) for row in self._json.get("smooths", [])}

    @property
    def hazard_ratios(self) -> dict[str, Row]:
        """Each one's `estimate`, `std_error`, `lower` and `upper`, in Cox's model or a Weibull regression."""
        return {row["name"]: dict(row) for row in self._json.get("hazard_ratios", [])}

    @property
    def proportional_hazards(self) -> dict[str, Row]:
        """In Cox's model, the `statistic`, `df` and `p_value` of each term's test, and of `GLOBAL`."""
        return {row["name"]: dict(row) for row in self._json.get("proportional_hazards", [])}

    @property
    def concordance(self) -> float:
        """Harrell's, in Cox's model."""
        return _number(self._json.get("concordance"))

    @property
    def penalty(self) -> Row | None:
        """Its `kind`, `lambda` and `df`, and after a cross-validation `lambda_min` and `lambda_1se`."""
        return dict(self._json["penalty"]) if "penalty" in self._json else None

    @property
    def path(self) -> list[Row]:
        """Each cross-validated `lambda`, with its `nonzero`, `cv_deviance` and `cv_std_error`."""
        return list(self._json.get("path", []))

    @property
    def random_effects(self) -> dict[str, float]:
        """Each level's conditional mode, by names such as `(Intercept)|site[north]`."""
        return self._by_name("random_effects", "estimate")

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
    def weight_kind(self) -> str | None:
        """What the weights meant, if there were any: counts, precision or sampling."""
        return self._json.get("weight_kind")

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
        if self._json.get("model", {}).get("kind") == "regression":
            raise UsageError("a regression has a distribution for each row, and to_scipy is for a single one")
        return _scipy.frozen(self._json, self.params)

    @takes(PredictKeywords, "predict")
    def predict(self, data: Any, **keywords: Unpack[PredictKeywords]) -> Any:
        """The mean for each row of `data`, or a quantile, or the chance of exceeding a value, with intervals.

        It returns the same kind of frame as `data`, or else a dict of arrays. A row with a missing value has none.

        >>> import mlefit
        >>> line = mlefit.regress("y ~ x", {"x": [0, 1, 2, 3], "y": [1, 3.5, 4, 7.5]})
        >>> line.predict({"x": [10]})["estimate"].round(6).tolist()
        [21.0]
        """
        if keywords.get("where") is not None and not are_paths(data):
            raise UsageError("predictions stay aligned with a frame's rows; filter the frame instead of giving where")
        given = dict(keywords)
        if is_on_spark(data):
            from ._spark import predictions

            return predictions(data, partial(_predictions, self, given | {"threads": 1}), PREDICTION_COLUMNS[:4])
        columns, each, notes, cautions = _predictions(self, given, prepared(data, given))
        announce(notes, cautions)
        return frame_like(data, columns, each)

    def _prepared(self, data: Any, keywords: Row) -> Any:
        """`data`, or else the rows that were fitted."""
        if data is None:
            if self._source is None:
                raise UsageError("this fit has not kept its rows; give the data")
            self._source.check_unchanged()
            data = self._source.data
            self._source.add_reading(keywords)
        if is_on_spark(data):
            raise UsageError("this is not worked out on Spark; give a sample of the rows, as from sample().toPandas()")
        return prepared(data, keywords)

    @takes(EffectsKeywords, "effects")
    def effects(self, data: Any = None, **keywords: Unpack[EffectsKeywords]) -> Effects:
        """Each numeric column's average slope, and each level's average change from the first.

        Without `data`, the average is over the table that was fitted.

        >>> import mlefit
        >>> curve = mlefit.regress("y ~ x + I(x^2)", {"x": [1, 2, 3, 4], "y": [1.1, 3.7, 9.3, 15.9]})
        >>> round(curve.effects().to_dict()["effects"][0]["estimate"], 9)
        5.0
        """
        given = dict(keywords)
        return Effects(self._outcome.on_rows("effects", self._prepared(data, given), given))._announced()

    @takes(MeansKeywords, "means")
    def means(
        self, data: Any = None, of: str | Sequence[str] | None = None, **keywords: Unpack[MeansKeywords]
    ) -> Effects:
        """The prediction averaged over the rows, with the column `of` set to each of its levels in all of them.

        A list of columns gives a mean for each of their cells.
        """
        if isinstance(of, list | tuple) and of and all(isinstance(name, str) for name in of):
            of = ",".join(f"`{name}`" for name in of)
        if not isinstance(of, str):
            raise UsageError("means needs the name of a column, as in of='region'")
        given = {**keywords, "of": of}
        return Effects(self._outcome.on_rows("means", self._prepared(data, given), given))._announced()

    @takes(ScoreKeywords, "score")
    def score(self, data: Any, **keywords: Unpack[ScoreKeywords]) -> Score:
        """How well the fit predicts the responses in rows that it has not seen."""
        given = dict(keywords)
        return Score(self._outcome.on_rows("score", self._prepared(data, given), given))._announced()

    @takes(PlotKeywords, "plot")
    def plot(self, column: str, data: Any = None, **keywords: Unpack[PlotKeywords]) -> Plot:
        """The average prediction across the values of a column, with its band."""
        given = dict(keywords)
        return Plot(self._outcome.plot(column, self._prepared(data, given), given))

    def test(self, *equations: str | Sequence[str]) -> Hypothesis:
        """One joint Wald test of equations in the parameters, as in `test("a = 0", "b = 2*c")`."""
        each = [one for given in equations for one in (given if isinstance(given, list | tuple) else [given])]
        if not all(isinstance(one, str) for one in each):
            raise UsageError("test takes equations as strings, such as 'a = 0'")
        return Hypothesis(self._outcome.test(list(map(str, each))))._announced()

    def summary(self) -> Fit:
        """The fit itself, which prints as its tables, and which a notebook shows."""
        return self

    def cov_params(self) -> Any:
        """The covariance as a pandas DataFrame, labelled by the parameters."""
        import pandas as pd

        names = list(self.params)
        return pd.DataFrame(self.covariance if self.covariance.size else np.nan, index=names, columns=names)

    @property
    def deviance(self) -> float:
        return _number(self._json.get("deviance"))

    @property
    def r_squared(self) -> float:
        return _number(self._json.get("r_squared"))

    @property
    def dispersion(self) -> float:
        return _number(self._json.get("dispersion"))

    @property
    def iterations(self) -> int:
        return int(self._json["iterations"])

    @property
    def cross_validation(self) -> Score | None:
        """The score from `folds=`."""
        score = self._json.get("cross_validation")
        return None if score is None else Score(Outcome("Score", json.dumps(score)))

    @cached_property
    def _by_row(self) -> list[Any]:
        lines, *columns = self._outcome.residuals()
        if self._source is None and not len(lines):
            raise UsageError("this fit has not kept its rows; fit with residuals=True, or use predict")
        if self._source is None:
            return columns
        if not len(lines):
            lines, *columns = self._source.with_residuals(self).residuals()
        return [self._source.aligned(lines.astype(np.intp) - 1, column) for column in columns]

    @property
    def fitted(self) -> Any:
        """Each row's fitted value: a Series by a pandas frame's index, and otherwise an array."""
        return self._by_row[0]

    @property
    def residuals(self) -> Any:
        """As `fitted`: plain in least squares, deviance residuals in a GLM, and otherwise quantile residuals."""
        return self._by_row[1]


def _predictions(fit: Fit, keywords: Row, data: object) -> tuple[Row, int, list[str], list[str]]:
    """The columns, how many of their rows each row of `data` has, and the notes and warnings."""
    numbers, classes, notes, cautions = fit._outcome.predict(data, keywords)
    each = max(len(classes), 1)
    columns: Row = {"row": np.arange(len(numbers[0])) // each + 1}
    if classes:
        columns["class"] = np.tile(np.array(classes), len(numbers[0]) // each)
    shown = 4 if np.isnan(numbers[4]).all() else 6
    return columns | dict(zip(PREDICTION_COLUMNS[:shown], numbers, strict=False)), each, notes, cautions
