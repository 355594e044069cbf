"""mlefit's regressions as scikit-learn's estimators.

>>> from mlefit.sklearn import Regressor
>>> Regressor().fit([[0], [1], [2], [3]], [1, 3.5, 4, 7.5]).coef_.round(6).tolist()
[2.0]
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from ._columns import holds_numbers, library
from ._commands import regress
from ._data import prepared
from ._errors import DataError, FitWarning, NoResultError, announce
from ._fit import Fit
from ._table import named_columns

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["Classifier", "Regressor"]

#: Where the rows do not determine every coefficient, `penalty="auto"` takes a ridge of this size. It moves an estimate
#: that they do determine by about this share.
LIGHT_RIDGE = 1e-4
#: A frame of numbers with more columns than this is taken as one matrix, which is quicker and has no names.
MAX_NAMED_COLUMNS = 2000
RESPONSE, WEIGHTS = "(y)", "(weights)"
#: The families whose responses may be negative.
SIGNED_FAMILIES = ("gaussian", "normal", "student_t", "logistic", "cauchy", "gumbel", "gev", "skew_normal", "pearson3")


def _is_frame(table: Any) -> bool:
    return library(table) in ("pandas", "polars") and hasattr(table, "columns")


class _Estimator(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        family: str | None = None,
        *,
        penalty: str | None = "auto",
        lambda_: float | Iterable[float] | str | None = None,
        l1_ratio: float | None = None,
        formula: str | None = None,
        link: str | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.family = family
        self.penalty = penalty
        self.lambda_ = lambda_
        self.l1_ratio = l1_ratio
        self.formula = formula
        self.link = link
        self.options = options

    def __sklearn_is_fitted__(self) -> bool:
        """scikit-learn would take `lambda_` for a sign of a fit."""
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.formula is None
        return tags

    def _columns(self, X: Any, is_fitting: bool) -> dict[str, Any]:
        """The columns of `X` by name, or all of it as the matrix x."""
        if is_fitting:
            has_names = _is_frame(X) and all(isinstance(name, str) for name in X.columns)
            is_narrow = has_names and len(X.columns) <= MAX_NAMED_COLUMNS
            has_labels = has_names and not is_narrow and not all(holds_numbers(X[name]) for name in X.columns)
            self._uses_names = is_narrow or has_labels or (has_names and self.formula is not None)
        if self._uses_names and _is_frame(X):
            validate_data(self, X, reset=is_fitting, skip_check_array=True)
            # An array keeps no index, so rows are matched by position, as scikit-learn matches them.
            plain = X.reset_index(drop=True) if library(X) == "pandas" else X
            return dict(named_columns(plain, library(X)))
        X = validate_data(self, X, reset=is_fitting, accept_sparse=("csc", "csr"), dtype=(np.float64, np.float32))
        if self._uses_names:
            return dict(zip(self.feature_names_in_, (X.toarray() if hasattr(X, "toarray") else X).T, strict=True))
        if self.formula not in (None, ".") and not hasattr(X, "toarray"):
            return {"x": X} | {f"x{place}": column for place, column in enumerate(X.T)}
        return {"x": X}

    def _fit(
        self, columns: dict[str, Any], y: Any, weights: NDArray[np.float64] | None, family: str, unit: float = 1.0
    ) -> None:
        """`unit` is that of the coefficients, by which a ridge's size is measured."""
        # The response is always y, and a formula may give it a name.
        named = re.fullmatch(r"\s*(?:`([^`]+)`|([\w.]+))?\s*~(.*)", self.formula or "", re.DOTALL)
        name, right = (named[1] or named[2] or RESPONSE, named[3]) if named else (RESPONSE, self.formula or ".")
        keywords: dict[str, Any] = {"family": family, "link": self.link, "as_is": True}
        table = columns | {name: y}
        if weights is not None:
            table[WEIGHTS] = weights
            keywords |= {"weights": WEIGHTS, "weight_kind": "sampling" if (weights % 1).any() else "counts"}
        keywords |= {"lambda_": self.lambda_, "l1_ratio": self.l1_ratio} | (self.options or {})
        formula = f"`{name}` ~ {right}"
        if self.penalty != "auto" or self.lambda_ is not None or self.l1_ratio is not None:
            chosen = "ridge" if self.l1_ratio is None else "elastic-net"
            keywords["penalty"] = chosen if self.penalty == "auto" else self.penalty
            self.fit_: Fit = regress(formula, table, **keywords)
        else:
            self.fit_ = self._plain_or_ridge(formula, table, keywords, unit)

    @staticmethod
    def _plain_or_ridge(formula: str, table: dict[str, Any], keywords: dict[str, Any], unit: float) -> Fit:
        failure: Exception | None = None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                plain: Fit = regress(formula, table, **keywords)
            if not np.isnan(plain._parameters["estimate"]).any():
                return plain._announced()
            cause = "some columns are combinations of others"
        except (NoResultError, DataError) as error:
            failure, cause = error, str(error).partition(";")[0]
        keywords = keywords | {"penalty": "ridge", "lambda_": LIGHT_RIDGE * unit}
        try:
            ridge: Fit = regress(formula, table, **keywords)
        except ValueError:
            if failure is None:
                return plain._announced()
            raise failure from None
        announce([], [f"there is no one maximum of the likelihood ({cause}), so this fit has a light ridge"])
        return ridge

    def _coefficients(self, place: int = 0) -> tuple[float, NDArray[np.float64]]:
        """The intercept and the other coefficients of the linear predictor in this `place`."""
        parameters = self.fit_._parameters
        width = self.fit_._outcome.first_width()
        estimates = parameters["estimate"][place * width :][:width]
        has_intercept = parameters["name"][0].endswith("(Intercept)")
        return float(estimates[0]) if has_intercept else 0.0, estimates[has_intercept:]

    def _estimates(self, X: Any, **keywords: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        keywords |= {"intervals": False, "as_is": True}
        table = prepared(self._columns(X, is_fitting=False), keywords)
        numbers, _, _, remarks = self.fit_._outcome.predict(table, keywords)
        announce(*remarks)
        return numbers[0]


class Regressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """A regression of numbers with any `family`, by default the Gaussian. It predicts the mean.

    `penalty` is "lasso", "ridge", "elastic-net" or None. With "auto" there is none, unless `lambda_` is given or the
    likelihood has no one maximum; then it is a ridge. `lambda_` is its size, as in glmnet; without one, or from a list,
    it is
    chosen by cross-validation. `formula` has terms in the columns of a frame, such as "s(age) + region", or in x0, x1
    and so on
    for an array. `options` are further keywords of `mlefit.regress`.

    After `fit`, it has `coef_`, `intercept_`, and the whole `mlefit.Fit` as `fit_`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = (self.family or "gaussian") not in SIGNED_FAMILIES
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        y = _checked_response(self, X, y, np.float64)
        has_units = (self.family or "gaussian") in SIGNED_FAMILIES and self.link in (None, "identity")
        columns = self._columns(X, is_fitting=True)
        weights = _checked_weights(sample_weight, len(y))
        sd = np.sqrt(np.average((y - np.average(y, weights=weights)) ** 2, weights=weights))
        self._fit(columns, y, weights, self.family or "gaussian", float(sd) if has_units and sd > 0 else 1.0)
        self.intercept_, self.coef_ = self._coefficients()
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        return self._estimates(X)


class Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """A logistic regression of two classes, or a multinomial one of more. `family` may also be "probit" or "ordinal".

    The other parameters are those of `Regressor`. With more than two classes, `coef_` has a row for each, and the rows
    sum to 0.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        y = _checked_response(self, X, y, None)
        check_classification_targets(y)
        columns = self._columns(X, is_fitting=True)
        self.classes_, codes = np.unique(y, return_inverse=True)
        weights = _checked_weights(sample_weight, len(y))
        #: These are the places of the classes that have some weight.
        self._seen = np.flatnonzero(np.bincount(codes, weights))
        if len(self._seen) < 2:
            raise ValueError("a classifier needs at least two classes, and the rows have only one class")
        family = self.family or ("binomial" if len(self._seen) == 2 else "multinomial")
        if len(self._seen) > 2 and family not in ("multinomial", "ordinal"):
            raise ValueError(f"Only binary classification is supported. The family {family} is for two classes.")
        self._fit(columns, np.searchsorted(self._seen, codes).clip(max=len(self._seen) - 1), weights, family)
        places = range(len(self._seen) - 1 if family == "multinomial" else 1)
        intercepts, rows = map(np.array, zip(*map(self._coefficients, places), strict=True))
        if len(rows) > 1:
            intercepts, rows = np.append(0.0, intercepts), np.vstack([np.zeros(rows.shape[1]), rows])
            intercepts, rows = intercepts - intercepts.mean(), rows - rows.mean(axis=0)
        self.intercept_, self.coef_ = intercepts, rows
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.family in (None, "multinomial", "ordinal")
        return tags

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        estimates = self._estimates(X)
        if self.family in ("multinomial", "ordinal") or len(self._seen) > 2:
            seen = estimates.reshape(-1, len(self._seen))
        else:
            seen = np.column_stack([1 - estimates, estimates])
        if len(self._seen) == len(self.classes_):
            return seen
        chances = np.zeros((len(seen), len(self.classes_)))
        chances[:, self._seen] = seen
        return chances

    def predict_log_proba(self, X: Any) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict(self, X: Any) -> NDArray[Any]:
        chances = self.predict_proba(X)
        if np.isnan(chances).any():
            raise ValueError("some rows have a missing value (NaN), and so have no class")
        classes: NDArray[Any] = self.classes_[chances.argmax(axis=1)]
        return classes


def _checked_response(estimator: _Estimator, X: Any, y: Any, dtype: type | None) -> NDArray[Any]:
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    values: NDArray[Any] = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=dtype, input_name="y")
    check_consistent_length(X, values)
    if len(values) < 2:
        raise ValueError("a fit needs at least two rows, and this is 1 sample")
    return values


def _checked_weights(sample_weight: Any, rows: int) -> NDArray[np.float64] | None:
    if sample_weight is None:
        return None
    weights: NDArray[np.float64] = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, and there are {rows} rows")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample weights must not be negative, nor all zero")
    return weights
