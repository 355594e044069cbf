"""The commands. Each flag of the command line is a keyword; the manual describes them."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from . import _native
from ._data import is_on_spark, prepared
from ._errors import DataError, NoResultError, UsageError, announce
from ._results import Anova, Comparison, FilePath, Fit, Groups, Ranking, Result

#: The name of a column, an expression of columns, or the values themselves.
Column = Any
#: None is an open end.
Range = tuple[float | None, float | None]
Interval = Literal["wald", "profile", "bootstrap", "bca", "parametric"]
Estimator = Literal["mle", "moments", "lmoments", "spacing"]
Zero = Literal["inflated", "hurdle"]


def _run(command: str, subject: object, data: Any, keywords: dict[str, Any]) -> Any:
    if not isinstance(subject, str):
        raise UsageError(f"the first argument of {command} must be a string, and it is {type(subject).__name__}")
    data = prepared(data, keywords)
    if is_on_spark(data):
        from ._spark import Cluster

        with Cluster(data, command, subject, keywords) as cluster:
            outcome = _native.run(command, subject, cluster, keywords)
    else:
        outcome = _native.run(command, subject, data, keywords)
    notes, cautions = outcome.remarks()
    if notes or cautions:
        announce(notes, cautions)
    if "methods" in keywords:
        return _with_a_result(Comparison(outcome), "runs")
    if command == "rank":
        return _with_a_result(Ranking(outcome), "fits")
    return Fit(outcome) if keywords.get("by") is None else _with_a_result(Groups(outcome), "groups")


def _with_a_result(result: Result, key: str) -> Result:
    fits = result._json[key]
    if fits and all("message" in fit for fit in fits):
        raise NoResultError(f"none of the {key} has a result; for the first, {fits[0]['message']}", fits[0]["status"])
    return result


def fit(
    family: str,
    data: Any = None,
    *,
    estimator: Estimator | None = None,
    components: int | None = None,
    column: str | int | None = None,
    threshold: float | None = None,
    years: float | None = None,
    trials: int | None = None,
    shift: bool = False,
    zero: Zero | None = None,
    quantiles: float | Sequence[float] | None = None,
    return_periods: float | Sequence[float] | None = None,
    exceed: float | Sequence[float] | None = None,
    gof: bool = False,
    where: str | Sequence[str] | None = None,
    weights: Column = None,
    by: Column = None,
    cluster: Column = None,
    event: Column = None,
    interval: tuple[Column, Column] | None = None,
    censored: bool = False,
    entry: Column = None,
    truncate: Range | None = None,
    ci: Interval | None = None,
    level: float | None = None,
    resamples: int | None = None,
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None = None,
    derive: Mapping[str, str] | None = None,
    method: str | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    box: Mapping[str, Range] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    line_search: str | None = None,
    phi: float | None = None,
    seed: int | None = None,
    textbook: bool = False,
    step: float | None = None,
    ridge: float | None = None,
    pseudo_inverse: bool = False,
    trace: bool = False,
    plots: bool = False,
    report: FilePath | None = None,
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
) -> Fit | Any:
    """Fits one distribution. With `by`, it returns `Groups`.

    `data` is a list, an array, a series, a frame, a dict of arrays, paths, or a Spark DataFrame.

    >>> fit("normal", [1.0, 3.0]).params
    {'mean': 2.0, 'sd': 1.0}
    >>> round(fit("exponential", [1, 2, 5], event=[1, 1, 0]).params["rate"], 9)
    0.25
    """
    keywords = dict(locals())
    return _run("fit", keywords.pop("family"), keywords.pop("data"), keywords)


def rank(
    data: Any = None,
    *,
    families: Sequence[str] | None = None,
    estimator: Estimator | None = None,
    components: int | Sequence[int] | None = None,
    column: str | int | None = None,
    threshold: float | None = None,
    years: float | None = None,
    trials: int | None = None,
    shift: bool = False,
    zero: Zero | None = None,
    quantiles: float | Sequence[float] | None = None,
    return_periods: float | Sequence[float] | None = None,
    exceed: float | Sequence[float] | None = None,
    gof: bool = False,
    where: str | Sequence[str] | None = None,
    weights: Column = None,
    by: Column = None,
    cluster: Column = None,
    event: Column = None,
    interval: tuple[Column, Column] | None = None,
    censored: bool = False,
    entry: Column = None,
    truncate: Range | None = None,
    ci: Interval | None = None,
    level: float | None = None,
    resamples: int | None = None,
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None = None,
    derive: Mapping[str, str] | None = None,
    method: str | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    box: Mapping[str, Range] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    line_search: str | None = None,
    phi: float | None = None,
    seed: int | None = None,
    textbook: bool = False,
    step: float | None = None,
    ridge: float | None = None,
    pseudo_inverse: bool = False,
    trace: bool = False,
    plots: bool = False,
    report: FilePath | None = None,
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
) -> Ranking | Any:
    """Fits every family that suits the data, best AIC first. `components=(1, 4)` tries mixtures of one to four.

    >>> rank([0.1, 0.4, 0.7, 1.9, 6.5], families=["normal", "exponential"]).best.family
    'exponential'
    """
    keywords = dict(locals())
    names = keywords.pop("families")
    if not isinstance(names, Iterable | None):
        raise UsageError(f"families must be a list of names, and it is {names!r}")
    names = names if isinstance(names, str) else ",".join(map(str, () if names is None else names))
    return _run("rank", names, keywords.pop("data"), keywords)


def regress(
    formula: str,
    data: Any,
    *,
    family: str | None = None,
    link: str | None = None,
    firth: bool = False,
    zero: Zero | None = None,
    shift: bool = False,
    components: int | None = None,
    power: float | None = None,
    weight_kind: Literal["counts", "precision"] | None = None,
    drop1: bool = False,
    exponentiate: bool = False,
    residuals: bool = False,
    where: str | Sequence[str] | None = None,
    weights: Column = None,
    by: Column = None,
    cluster: Column = None,
    event: Column = None,
    interval: tuple[Column, Column] | None = None,
    censored: bool = False,
    entry: Column = None,
    truncate: Range | None = None,
    ci: Interval | None = None,
    level: float | None = None,
    resamples: int | None = None,
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None = None,
    derive: Mapping[str, str] | None = None,
    method: str | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    box: Mapping[str, Range] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    line_search: str | None = None,
    phi: float | None = None,
    seed: int | None = None,
    textbook: bool = False,
    step: float | None = None,
    ridge: float | None = None,
    pseudo_inverse: bool = False,
    trace: bool = False,
    plots: bool = False,
    report: FilePath | None = None,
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
) -> Fit | Any:
    """Fits a regression by one of R's formulas, with any family. With `by`, it returns `Groups`.

    >>> round(regress("y ~ x", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 4]}).params["x"], 9)
    0.8
    """
    keywords = dict(locals())
    return _run("regress", keywords.pop("formula"), keywords.pop("data"), keywords)


def mle(
    model: str,
    data: Any,
    *,
    weight_kind: Literal["counts", "precision"] | None = None,
    sigma: Column = None,
    residuals: bool = False,
    where: str | Sequence[str] | None = None,
    weights: Column = None,
    by: Column = None,
    cluster: Column = None,
    event: Column = None,
    interval: tuple[Column, Column] | None = None,
    censored: bool = False,
    entry: Column = None,
    truncate: Range | None = None,
    ci: Interval | None = None,
    level: float | None = None,
    resamples: int | None = None,
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None = None,
    derive: Mapping[str, str] | None = None,
    method: str | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    box: Mapping[str, Range] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    line_search: str | None = None,
    phi: float | None = None,
    seed: int | None = None,
    textbook: bool = False,
    step: float | None = None,
    ridge: float | None = None,
    pseudo_inverse: bool = False,
    trace: bool = False,
    plots: bool = False,
    report: FilePath | None = None,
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
) -> Fit | Any:
    """Fits a model that you write out: a family, a curve or a log density. A name that is no column is a parameter.

    >>> round(mle("y ~ poisson(lambda = rate*t)", {"t": [1, 3], "y": [2, 4]}).params["rate"], 9)
    1.5
    """
    keywords = dict(locals())
    return _run("mle", keywords.pop("model"), keywords.pop("data"), keywords)


def minimize(
    expression: str,
    *,
    method: str | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    box: Mapping[str, Range] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    line_search: str | None = None,
    phi: float | None = None,
    seed: int | None = None,
    textbook: bool = False,
    step: float | None = None,
    ridge: float | None = None,
    pseudo_inverse: bool = False,
    trace: bool = False,
    plots: bool = False,
    report: FilePath | None = None,
    threads: int | None = None,
) -> Fit | Any:
    """Finds the minimum of an expression, in which every name is a variable and needs a start.

    >>> round(minimize("(x - 1)^2", start={"x": 0}).params["x"], 9)
    1.0
    """
    keywords = dict(locals())
    return _run("minimize", keywords.pop("expression"), None, keywords)


def compare(
    command: str, subject: str, data: Any = None, *, methods: Sequence[str] = (), **keywords: Any
) -> Comparison:
    """Runs several methods from one start. `command` is "fit", "regress", "mle" or "minimize", with its keywords.

    >>> list(compare("fit", "gamma", [1.2, 3.4, 2.2, 5.1], methods=["newton", "gd"]).runs)
    ['newton', 'gd']
    """
    commands: dict[str, Callable[..., Any]] = {"fit": fit, "regress": regress, "mle": mle, "minimize": minimize}
    if command not in commands:
        raise UsageError(f"compare takes {', '.join(commands)}, and not {command!r}")
    inspect.signature(commands[command]).bind_partial(**keywords)
    if keywords.get("by") is not None:
        raise UsageError("compare runs on one set of rows; choose a group with `where=` instead of `by=`")
    result: Comparison = _run(command, subject, data, keywords | {"methods": methods or ()})
    return result


def anova(*fits: Fit) -> Anova:
    """Tests nested fits of the same rows against each other, by the likelihood ratio or F."""
    if not all(isinstance(one, Fit) for one in fits):
        raise UsageError("anova takes single fits, each as an argument")
    outcome = _native.Outcome.anova([one._outcome for one in fits])
    announce(*outcome.remarks())
    return Anova(outcome)


def load(path: FilePath) -> Fit:
    """Reads a fit from `Fit.save`, or from the command line's JSON of this or an earlier version."""
    try:
        saved = Path(path).read_bytes()
        text = saved.decode("utf-16" if saved.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8")
    except (OSError, UnicodeError) as error:
        raise DataError(f"{path}: cannot be read as a saved fit ({error})") from error
    return Fit(_native.Outcome("Fit", text))
