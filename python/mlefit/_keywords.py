"""The types of the commands' keywords. tests/cli/generated.rs writes this file from src/keywords.rs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

FilePath = str | os.PathLike[str]
#: The name of a column, an expression of columns, or the values themselves.
Column = Any
#: None is an open end.
Range = tuple[float | None, float | None]


class Distributions(TypedDict, total=False):
    column: str | int | None
    threshold: float | None
    years: float | None
    estimator: Literal["mle", "moments", "lmoments", "spacing"] | None
    trials: int | None
    gof: bool


class Every(TypedDict, total=False):
    threads: int | None


class Families(TypedDict, total=False):
    zero: Literal["inflated", "hurdle"] | None
    shift: bool
    cure: bool
    quantiles: float | Iterable[float] | None
    return_periods: float | Iterable[float] | None
    exceed: float | Iterable[float] | None


class Fits(TypedDict, total=False):
    cluster: Column | None
    ci: str | None
    level: float | None
    resamples: int | None
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None
    derive: Mapping[str, str] | None
    folds: int | Column | None


class Observing(TypedDict, total=False):
    event: Column | None
    interval: tuple[Column, Column] | None
    censored: bool
    entry: Column | None
    truncate: Range | None


class OneFamily(TypedDict, total=False):
    components: int | None


class Readers(TypedDict, total=False):
    where: str | Sequence[str] | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: int | None
    header: bool | None
    no_header: bool
    na: str | float | Sequence[str | float] | None
    keep_na: bool
    as_is: bool
    row_names: bool | None
    no_row_names: bool
    quotes: bool | None
    no_quotes: bool
    fill: bool
    dates: Literal["dmy", "mdy", "ymd"] | None
    last_year: int | None
    sheet: str | int | None
    memory: str | int | None


class Reports(TypedDict, total=False):
    report: FilePath | None
    title: str | None
    labels: Mapping[str, str] | None
    plots: bool


class Searches(TypedDict, total=False):
    method: str | None
    start: Mapping[str, float] | Iterable[float] | None
    fix: Mapping[str, float] | None
    bounds: Mapping[str, Range] | None
    starts: int | None
    box: Mapping[str, Range] | None
    tol: float | None
    max_iter: int | None
    line_search: Literal["backtracking", "wolfe"] | None
    phi: float | None
    seed: int | None
    textbook: bool
    step: float | None
    ridge: float | None
    pseudo_inverse: bool
    trace: bool


class Weighing(TypedDict, total=False):
    weights: Column | None
    weight_kind: Literal["counts", "precision", "sampling"] | None


class FitKeywords(Distributions, Every, Families, Fits, Observing, OneFamily, Readers, Reports, Searches, Weighing):
    pass


class Formulas(TypedDict, total=False):
    quadrature: int | None
    residuals: bool


class Regress(TypedDict, total=False):
    family: str | None
    link: str | None
    firth: bool
    ties: Literal["efron", "breslow"] | None
    cause: str | int | None
    censor_code: str | int | None
    split: float | Iterable[float] | None
    instruments: str | None
    estimator: Literal["2sls", "liml"] | None
    power: float | None
    ml: bool
    correlation: str | None
    df: Literal["satterthwaite", "kenward-roger"] | None
    level_errors: bool
    penalty: Literal["lasso", "ridge", "elastic-net"] | None
    l1_ratio: float | None
    lambda_: float | Iterable[float] | Literal["min", "1se"] | None
    free: str | Iterable[str] | None
    drop1: bool
    exponentiate: bool


class Regressions(TypedDict, total=False):
    at: Mapping[str, Any] | None


class RegressKeywords(
    Every, Families, Fits, Formulas, Observing, OneFamily, Readers, Regress, Regressions, Reports, Searches, Weighing
):
    pass


class Mle(TypedDict, total=False):
    random: str | Sequence[str] | None
    ml: bool
    sigma: Column | None


class MleKeywords(Every, Fits, Formulas, Mle, Observing, Readers, Reports, Searches, Weighing):
    pass


class MinimizeKeywords(Every, Reports, Searches):
    pass


class Rank(TypedDict, total=False):
    families: str | Iterable[str] | None
    link: str | None
    components: int | Sequence[int] | None


class RankKeywords(
    Distributions, Every, Families, Fits, Observing, Rank, Readers, Regressions, Reports, Searches, Weighing
):
    pass


class Survival(TypedDict, total=False):
    times: float | Iterable[float] | None
    restrict: float | None
    cause: str | int | None
    censor_code: str | int | None
    pairwise: bool
    quantiles: float | Iterable[float] | None
    level: float | None


class SurvivalKeywords(Every, Observing, Readers, Reports, Survival, Weighing):
    pass


class Predict(TypedDict, total=False):
    membership: bool
    keep: str | Iterable[str] | None
    given: float | Column | None
    intervals: bool | None
    no_intervals: bool


class Targets(TypedDict, total=False):
    level: float | None
    quantile: float | Iterable[float] | None
    exceed: float | Iterable[float] | None
    incidence: float | Iterable[float] | None
    parameter: str | None
    link_scale: bool
    population: bool
    typical: bool


class PredictKeywords(Every, Predict, Readers, Targets):
    pass


class Averages(TypedDict, total=False):
    at: Mapping[str, Any] | None
    by: Column | None


class EffectsKeywords(Averages, Every, Readers, Targets, Weighing):
    pass


class Means(TypedDict, total=False):
    balanced: bool
    pairwise: bool
    versus: str | int | None
    ratio: bool
    adjust: Literal["holm", "tukey", "dunnett", "bonferroni", "none"] | None
    seed: int | None


class MeansKeywords(Averages, Every, Means, Readers, Targets, Weighing):
    pass


class PlotKeywords(Every, Readers, Targets, Weighing):
    pass


class Score(TypedDict, total=False):
    population: bool
    by: Column | None


class ScoreKeywords(Every, Observing, Readers, Score, Weighing):
    pass
