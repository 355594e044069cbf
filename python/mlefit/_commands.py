"""The commands. Each flag of the command line is a keyword."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

from . import _native
from ._data import is_on_spark
from ._errors import DataError, NoResultError, UsageError
from ._fit import Fit
from ._keywords import (
    Column,
    FilePath,
    FitKeywords,
    MinimizeKeywords,
    MleKeywords,
    RankKeywords,
    RegressKeywords,
    SurvivalKeywords,
)
from ._results import Anova, Effects, FitTable, Result, SurvivalCurves
from ._several import Comparison, Groups, Ranking
from ._signatures import takes
from ._source import Source, Subject

if TYPE_CHECKING:
    from typing_extensions import Unpack

Gradient = Callable[..., Any] | None
Made = TypeVar("Made", bound=Result)


def _run(kind: type[Made], command: str, subject: Subject, data: Any, keywords: dict[str, Any]) -> Made:
    source = Source(command, subject, data, keywords)
    return kind(source.run(), source)._announced()


def _with_a_result(result: Made) -> Made:
    if failure := result._outcome.failure():
        raise NoResultError(*failure)
    return result


def _fitted(command: str, subject: Subject, data: Any, by: Column, keywords: dict[str, Any]) -> Fit | Groups:
    if by is not None:
        return _with_a_result(_run(Groups, command, subject, data, keywords | {"by": by}))
    return _run(Fit, command, subject, data, keywords)


@overload
def fit(family: str, data: Any = None, *, by: None = None, **keywords: Unpack[FitKeywords]) -> Fit: ...
@overload
def fit(family: str, data: Any = None, *, by: Column, **keywords: Unpack[FitKeywords]) -> Groups: ...
@takes(FitKeywords, "fit")
def fit(family: str, data: Any = None, *, by: Column = None, **keywords: Unpack[FitKeywords]) -> Fit | Groups:
    """Fits one distribution. With `by`, it returns `Groups`.

    `data` is a list, an array, a series, a frame, a dict of arrays, paths, or a Spark DataFrame.

    >>> fit("normal", [1.0, 3.0]).params
    {'mean': 2.0, 'sd': 1.0}
    >>> round(fit("exponential", [1, 2, 5], event=[1, 1, 0]).params["rate"], 9)
    0.25
    """
    return _fitted("fit", family, data, by, dict(keywords))


@takes(RankKeywords, "rank")
def rank(
    data: Any = None,
    frame: Any = None,
    *,
    formula: str | None = None,
    by: Column = None,
    **keywords: Unpack[RankKeywords],
) -> Ranking:
    """Fits every family that suits the data, best AIC first. `components=(1, 4)` tries mixtures of one to four.

    `rank(formula, frame)` ranks the families of a regression.

    >>> rank([0.1, 0.4, 0.7, 1.9, 6.5], families=["normal", "exponential"]).best.family
    'exponential'
    """
    if frame is not None:
        formula, data = data, frame
    if not isinstance(formula, str | None):
        raise UsageError(f"formula must be a string, and it is {formula!r}")
    return _with_a_result(_run(Ranking, "rank", formula or "", data, {**keywords, "by": by}))


@overload
def regress(formula: str, data: Any, *, by: None = None, **keywords: Unpack[RegressKeywords]) -> Fit: ...
@overload
def regress(formula: str, data: Any, *, by: Column, **keywords: Unpack[RegressKeywords]) -> Groups: ...
@takes(RegressKeywords, "regress")
def regress(formula: str, data: Any, *, by: Column = None, **keywords: Unpack[RegressKeywords]) -> Fit | Groups:
    """Fits a regression by one of R's formulas, with any family. With `by`, it returns `Groups`.

    >>> round(regress("y ~ x", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 4]}).params["x"], 9)
    0.8
    """
    return _fitted("regress", formula, data, by, dict(keywords))


@overload
def mle(
    model: Subject, data: Any = None, *, by: None = None, gradient: Gradient = None, **keywords: Unpack[MleKeywords]
) -> Fit: ...
@overload
def mle(model: str, data: Any, *, by: Column, **keywords: Unpack[MleKeywords]) -> Groups: ...
@takes(MleKeywords, "mle")
def mle(
    model: Subject, data: Any = None, *, by: Column = None, gradient: Gradient = None, **keywords: Unpack[MleKeywords]
) -> Fit | Groups:
    """Fits a model that you write out: a family, a curve or a log density. A name that is no column is a parameter.

    >>> round(mle("y ~ poisson(lambda = rate*t)", {"t": [1, 3], "y": [2, 4]}).params["rate"], 9)
    1.5

    The model may also be a function of the parameters by name, which returns the log-likelihood or each row's. An
    argument that names a column of `data` is given that column. `gradient` takes the same arguments, and returns the
    slopes.

    >>> import numpy as np
    >>> counts = np.array([2, 4])
    >>> round(mle(lambda rate: counts * np.log(rate) - rate, start={"rate": 1}).params["rate"], 9)
    3.0
    """
    return _fitted("mle", model, data, by, {**keywords, "gradient": gradient})


@takes(MinimizeKeywords, "minimize")
def minimize(expression: Subject, *, gradient: Gradient = None, **keywords: Unpack[MinimizeKeywords]) -> Fit:
    """Finds the minimum of an expression, in which every name is a variable and needs a start.

    It may also be a function of the variables by name, with any `gradient`.

    >>> round(minimize("(x - 1)^2", start={"x": 0}).params["x"], 9)
    1.0
    """
    return _run(Fit, "minimize", expression, None, {**keywords, "gradient": gradient})


def compare(
    command: str, subject: Subject, data: Any = None, *, methods: Sequence[str] = (), **keywords: Any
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
    return _with_a_result(_run(Comparison, command, subject, data, keywords | {"methods": methods or ()}))


@takes(SurvivalKeywords, "survival")
def survival(formula: str, data: Any = None, **keywords: Unpack[SurvivalKeywords]) -> SurvivalCurves:
    """Kaplan-Meier curves for the groups on the right of the formula, and the log-rank test.

    >>> survival("Surv(time, status) ~ 1", {"time": [1, 2, 3, 4, 5], "status": [1, 0, 1, 1, 1]}).medians
    {'all': 4.0}
    """
    if is_on_spark(data):
        raise UsageError("a Kaplan-Meier curve needs all its rows in memory, and these are on Spark; use toPandas()")
    return _run(SurvivalCurves, "survival", formula, data, dict(keywords))


def anova(*fits: Fit, type: Literal[1, 2, 3] | None = None) -> Anova:
    """Tests each term of one fit, by default of type 2; or nested fits of the same rows against each other."""
    if not all(isinstance(one, Fit) for one in fits):
        raise UsageError("anova takes single fits, each as an argument")
    return Anova(_native.Outcome.anova([one._outcome for one in fits], {"type": type}))._announced()


def table(
    fits: Sequence[Fit | Effects] | Mapping[str, Fit | Effects],
    *,
    names: Sequence[str] | None = None,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    intervals: bool = False,
    stars: bool = True,
) -> FitTable:
    """Fits side by side, as a paper prints them. A dict's keys are the headings; see `to_latex` and `to_markdown`.

    A column may also be the result of `Fit.effects`. `terms` chooses and orders the rows, and `labels` renames them.
    """
    if isinstance(fits, Mapping):
        names, fits = [str(name) for name in fits] if names is None else names, list(fits.values())
    if not isinstance(fits, Sequence) or not all(isinstance(one, Fit | Effects) for one in fits):
        raise UsageError("table takes a list or a dict of single fits")
    keywords = {"names": names, "terms": terms, "labels": labels, "intervals": intervals, "no_stars": not stars}
    return FitTable(_native.Outcome.table([one._outcome for one in fits], keywords))


def load(path: FilePath) -> Fit:
    """Reads a fit from `Fit.save`, or from the command line's JSON of this or an earlier version."""
    try:
        saved = Path(path).read_bytes()
        text = saved.decode(json.detect_encoding(saved))
    except (OSError, UnicodeError) as error:
        raise DataError(f"{path}: cannot be read as a saved fit ({error})") from error
    return Fit(_native.Outcome("Fit", text))
