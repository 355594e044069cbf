"""One fitted model, and what can be asked of it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from . import _scipy
from ._columns import Labels
from ._data import is_on_spark, prepared
from ._errors import Error, UsageError, announce
from ._files import are_paths
from ._keywords import Column, EffectsKeywords, MeansKeywords, PlotKeywords, PredictKeywords, ScoreKeywords
from ._native import Outcome
from ._plots import Plot
from ._predictions import PREDICTION_COLUMNS, TARGETS, as_rows, curves_like, predicted
from ._results import Columns, Effects, Hypothesis, Result, Row, Score, _estimate_rows, _number
from ._signatures import takes
from ._source import Source, by_row
from ._table import frame_like

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import Unpack


class HasColumns(Protocol):
    @property
    def columns(self) -> Any: ...


Frame = TypeVar("Frame", bound=HasColumns)


class Fit(Result):
    """One fitted model. A number that does not exist is NaN."""

    #: For a group's fit, the call that made all the groups.
    _shared_source: Source | None = None

    def _rows(self) -> list[Row]:
        return _estimate_rows(self._json)

    def _by_name(self, key: str, field: str) -> dict[str, float]:
        return {estimate["name"]: _number(estimate.get(field)) for estimate in self._json.get(key, [])}

    @cached_property
    def _parameters(self) -> Columns:
        return self._outcome.parameters()

    @cached_property
    def _measures(self) -> Row:
        return self._outcome.measures()

    def _of_parameters(self, column: str) -> dict[str, float]:
        return dict(zip(self._parameters["name"], self._parameters[column].tolist(), strict=True))

    def _columns(self, table: str | None) -> Columns:
        if table == "random_effects":
            effects, labels = self._outcome.random_effects()
            places = {name: [label[place] for label in labels] for place, name in enumerate(("group", "term", "level"))}
            return places | {name: effects[name] for name in ("estimate", "std_error", "lower", "upper")}
        if table == "path_coefficients":
            penalties, terms = self.path_coefficients.shape
            names = Labels(np.tile(np.arange(terms, dtype=np.int32), penalties), self._parameters["name"], "text")
            lambdas = np.repeat([point["lambda"] for point in self.path[:penalties]], terms)
            return {"lambda": lambdas, "term": names, "estimate": self.path_coefficients.ravel()}
        if table in ("term_tests", "smooths", "proportional_hazards", "first_stage"):
            return {"term" if name == "name" else name: cells for name, cells in super()._columns(table).items()}
        return super()._columns(table)

    @property
    def tables(self) -> list[str]:
        return super().tables + ["path_coefficients"] * bool(self.path_coefficients.size)

    def _beside_json(self) -> Row:
        path = self.path_coefficients
        return super()._beside_json() | ({"path_coefficients": path} if path.size else {})

    @property
    def params(self) -> dict[str, float]:
        """Each parameter's estimate."""
        return self._of_parameters("estimate")

    @property
    def std_errors(self) -> dict[str, float]:
        return self._of_parameters("std_error")

    @property
    def p_values(self) -> dict[str, float]:
        return self._of_parameters("p_value")

    def conf_int(self) -> pd.DataFrame:
        """The parameters' intervals, with the columns 0 and 1 as in statsmodels. Their level is the fit's `level=`."""
        import pandas as pd

        return pd.DataFrame(
            {0: self._parameters["lower"], 1: self._parameters["upper"]}, index=self._parameters["name"]
        )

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

    @cached_property
    def path_coefficients(self) -> NDArray[np.float64]:
        """A row for each `lambda` of the `path`, in the order of `params`. A fit that was loaded from JSON has none."""
        return self._outcome.path_estimates()

    @property
    def first_stage(self) -> dict[str, Row]:
        """With instruments, the `statistic`, `df` and `p_value` of each endogenous column's F test."""
        return {row["name"]: dict(row) for row in self._json.get("first_stage", [])}

    @property
    def overidentification(self) -> Row | None:
        """Sargan's or Hansen's test, if there are more instruments than endogenous columns."""
        return dict(self._json["overidentification"]) if self._json.get("overidentification") else None

    @property
    def random_effects(self) -> dict[str, float]:
        """Each level's conditional mode, by names such as `(Intercept)|site[north]`."""
        effects = self._outcome.random_effects()[0]
        return dict(zip(effects["name"], effects["estimate"].tolist(), strict=True))

    def _answers(self, table: str, key: str) -> dict[float, float]:
        rows = self._json.get(table, [])
        answers = {row[key]: _number(row["estimate"]) for row in rows}
        if len(answers) < len(rows):
            raise UsageError(f"there are {table} at several values of `at=`; see to_pandas({table!r})")
        return answers

    @property
    def quantiles(self) -> dict[float, float]:
        """By their probabilities."""
        return self._answers("quantiles", "probability")

    @property
    def return_levels(self) -> dict[float, float]:
        """By their periods."""
        return self._answers("return_levels", "period")

    @property
    def exceedances(self) -> dict[float, float]:
        """By the values exceeded."""
        return self._answers("exceedances", "value")

    @property
    def covariance(self) -> NDArray[np.float64]:
        """In the order of `params`."""
        return np.array(self._json["covariance"], dtype=np.float64)

    @property
    def status(self) -> str:
        return str(self._measures["status"])

    @property
    def family(self) -> str | None:
        return self._json.get("family")

    @property
    def n(self) -> float:
        return float(self._measures["n"])

    @property
    def weight_kind(self) -> str | None:
        """What the weights meant, if there were any: counts, precision or sampling."""
        return self._json.get("weight_kind")

    @property
    def objective(self) -> float:
        return float(self._measures["objective"])

    @property
    def log_likelihood(self) -> float:
        return float(self._measures["log_likelihood"])

    @property
    def aic(self) -> float:
        return float(self._measures["aic"])

    @property
    def aicc(self) -> float:
        return float(self._measures["aicc"])

    @property
    def bic(self) -> float:
        return float(self._measures["bic"])

    def to_scipy(self) -> Any:
        """The fitted distribution, frozen. With a threshold, it is that of the values above it."""
        if self._json.get("model", {}).get("kind") == "regression":
            raise UsageError("a regression has a distribution for each row, and to_scipy is for a single one")
        return _scipy.frozen(self._json, self.params)

    @cached_property
    def _with_level_errors(self) -> Outcome:
        """With what the intervals of known groups need, if the fit can be made again for that."""
        source = self._source
        if (
            source is None
            or source.command != "regress"
            or source.keywords.get("level_errors")
            or is_on_spark(source.data)
        ):
            return self._outcome
        try:
            return source.again(self._outcome, level_errors=True, plots=False)
        except Error as error:
            announce([], [f"there are no intervals for known groups: {error}"])
            return self._outcome

    def _estimates(self, data: Any, keywords: Row) -> tuple[NDArray[np.float64], list[str]]:
        """A row for each row of `data`, and a column for each of the labels."""
        keywords = keywords | {"intervals": False}
        if is_on_spark(data) or keywords.get("where") is not None or keywords.get("keep") is not None:
            raise UsageError("for rows on Spark, `where=` or `keep=`, use predict")
        (estimates,), labels, _, remarks = self._outcome.predict(prepared(data, keywords), keywords)
        announce(*remarks)
        return estimates.reshape(-1, max(len(labels), 1)), labels

    @overload
    def predict_proba(self, data: Frame, **keywords: Unpack[PredictKeywords]) -> Frame: ...
    @overload
    def predict_proba(self, data: object, **keywords: Unpack[PredictKeywords]) -> Any: ...
    @takes(PredictKeywords, "predict")
    def predict_proba(self, data: Any, **keywords: Unpack[PredictKeywords]) -> Any:
        """Each class's probability, with a column for each class, in the same kind of frame as `data`."""
        data = as_rows(data, self._outcome.title())
        chances, classes = self._estimates(data, dict(keywords))
        if not classes:
            raise UsageError("this model has no classes; a binomial's predict gives the chance of a success")
        return frame_like(data, dict(zip(classes, chances.T, strict=True)), 1)

    def survival_function(
        self, data: Any, times: Iterable[float], *, given: float | Column = None, typical: bool = False
    ) -> Any:
        """The chance of surviving past each time, with a row for each time and a column for each row of `data`.

        It is a frame for a pandas or polars frame, and otherwise an array. `given` is a time, or a column of times,
        that the subjects are known to have survived. All times count from 0, and not from then.
        """
        data, times = as_rows(data, self._outcome.title()), np.array(list(times), dtype=np.float64)
        if not len(times):
            raise UsageError("survival_function needs some times")
        chances = self._estimates(data, {"exceed": times.tolist(), "given": given, "typical": typical})[0]
        return curves_like(data, times, chances.T)

    @overload
    def predict(self, data: Frame, **keywords: Unpack[PredictKeywords]) -> Frame: ...
    @overload
    def predict(self, data: Mapping[str, Any], **keywords: Unpack[PredictKeywords]) -> dict[str, NDArray[Any]]: ...
    @overload
    def predict(self, data: object, **keywords: Unpack[PredictKeywords]) -> Any: ...
    @takes(PredictKeywords, "predict")
    def predict(self, data: Any, **keywords: Unpack[PredictKeywords]) -> Any:
        """The mean for each row of `data`, or a quantile, or the chance of exceeding a value, with intervals.

        It returns the same kind of frame as `data`, or else a dict of arrays. A row with a missing value has none.
        `data` may also be one row of a frame, and a dict may have single values.

        >>> import mlefit
        >>> line = mlefit.regress("y ~ x", {"x": [0, 1, 2, 3], "y": [1, 3.5, 4, 7.5]})
        >>> line.predict({"x": [10]})["estimate"].round(6).tolist()
        [21.0]
        """
        if keywords.get("where") is not None and not are_paths(data):
            raise UsageError("predictions stay aligned with a frame's rows; filter the frame instead of giving where")
        given: Row = dict(keywords)
        given |= {name: list(given[name]) for name in TARGETS if isinstance(given.get(name), Iterator)}
        is_of_levels = self._measures["random_effects"] and not (given.get("population") or given.get("typical"))
        has_intervals = given.get("intervals") is not False and not given.get("no_intervals")
        outcome = self._with_level_errors if is_of_levels and has_intervals else self._outcome
        if is_on_spark(data):
            from ._spark import predictions

            if given.get("keep") is not None:
                raise UsageError("predictions on Spark keep every column of the frame; leave out `keep=`")
            usual = PREDICTION_COLUMNS[: 4 if has_intervals else 1]
            return predictions(data, partial(_on_executor, Fit(outcome), given | {"threads": 1}), usual)
        data = as_rows(data, outcome.title())
        columns, each, notes, cautions = predicted(outcome, given, prepared(data, given))
        announce(notes, cautions)
        return frame_like(data, columns, each)

    def _prepared(self, data: Any, keywords: Row) -> Any:
        """`data`, or else the rows that were fitted."""
        if data is None:
            if self._source is None or self._source.data is None:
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

    @overload
    def plot(
        self, column: str | None = None, data: Any = None, *, ax: None = None, **keywords: Unpack[PlotKeywords]
    ) -> Plot: ...
    @overload
    def plot(
        self, column: str | None = None, data: Any = None, *, ax: Axes, **keywords: Unpack[PlotKeywords]
    ) -> Axes: ...
    @takes(PlotKeywords, "plot")
    def plot(
        self, column: str | None = None, data: Any = None, *, ax: Axes | None = None, **keywords: Unpack[PlotKeywords]
    ) -> Plot | Axes:
        """The average prediction across the values of a column, with its band; or else the first plot of its report.

        Given matplotlib's axes, it draws on them and returns them.
        """
        given = dict(keywords)
        if column is None and (data is not None or given):
            raise UsageError("data and keywords are for the plot of a column; name one")
        plot = (
            super().plot()
            if column is None
            else Plot(json.loads(self._outcome.plot(column, self._prepared(data, given), given)))
        )
        return plot if ax is None else plot.draw(ax)

    def test(self, *equations: str | Sequence[str]) -> Hypothesis:
        """One joint Wald test of equations in the parameters, as in `test("a = 0", "b = 2*c")`."""
        each = [one for given in equations for one in (given if isinstance(given, list | tuple) else [given])]
        if not all(isinstance(one, str) for one in each):
            raise UsageError("test takes equations as strings, such as 'a = 0'")
        return Hypothesis(self._outcome.test(list(map(str, each))))._announced()

    def summary(self) -> Fit:
        """The fit itself, which prints as its tables, and which a notebook shows."""
        return self

    def cov_params(self) -> pd.DataFrame:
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
    def _by_row(self) -> tuple[Any, Any]:
        return by_row(self._source or self._shared_source, [self._outcome])

    @property
    def fitted(self) -> Any:
        """Each row's fitted value: a Series by a pandas frame's index, and otherwise an array."""
        return self._by_row[0]

    @property
    def residuals(self) -> Any:
        """As `fitted`: plain in least squares, deviance residuals in a GLM, and otherwise quantile residuals."""
        return self._by_row[1]


def _on_executor(fit: Fit, keywords: Row, data: object) -> tuple[Row, int, list[str], list[str]]:
    """A fit can be pickled, and its outcome alone cannot."""
    return predicted(fit._outcome, keywords, data)
