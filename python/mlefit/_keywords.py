"""The keywords of the commands: their types here, and their descriptions from the command line's help."""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar, cast

from . import _native

FilePath = str | os.PathLike[str]
#: The name of a column, an expression of columns, or the values themselves.
Column = Any
#: None is an open end.
Range = tuple[float | None, float | None]
Numbers = float | Sequence[float]
Zero = Literal["inflated", "hurdle"]
WeightKind = Literal["counts", "precision", "sampling"]
Function = TypeVar("Function", bound=Callable[..., Any])


class Reading(TypedDict, total=False):
    where: str | Sequence[str] | None
    threads: int | None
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
    dates: str | None
    last_year: int | None
    sheet: str | int | None
    memory: str | int | None


class Search(TypedDict, total=False):
    method: str | None
    start: Mapping[str, float] | Sequence[float] | None
    fix: Mapping[str, float] | None
    bounds: Mapping[str, Range] | None
    starts: int | None
    box: Mapping[str, Range] | None
    tol: float | None
    max_iter: int | None
    line_search: str | None
    phi: float | None
    seed: int | None
    textbook: bool
    step: float | None
    ridge: float | None
    pseudo_inverse: bool
    trace: bool
    plots: bool
    report: FilePath | None
    threads: int | None


class Scoring(Reading, total=False):
    weights: Column
    weight_kind: WeightKind | None
    event: Column
    interval: tuple[Column, Column] | None
    censored: bool
    entry: Column
    truncate: Range | None


class ScoreKeywords(Scoring, total=False):
    population: bool


class Fitting(Scoring, Search, total=False):
    cluster: Column
    ci: Literal["wald", "profile", "bootstrap", "bca", "parametric"] | None
    level: float | None
    resamples: int | None
    se: Literal["hc0", "hc1", "hc2", "hc3"] | None
    derive: Mapping[str, str] | None
    folds: int | Column


class Questions(Fitting, total=False):
    estimator: Literal["mle", "moments", "lmoments", "spacing"] | None
    column: str | int | None
    threshold: float | None
    years: float | None
    trials: int | None
    shift: bool
    cure: bool
    zero: Zero | None
    quantiles: Numbers | None
    return_periods: Numbers | None
    exceed: Numbers | None
    gof: bool


class FitKeywords(Questions, total=False):
    components: int | None


class RankKeywords(Questions, total=False):
    formula: str | None
    families: Sequence[str] | None
    link: str | None
    components: int | Sequence[int] | None
    by: Column


class RegressKeywords(Fitting, total=False):
    family: str | None
    link: str | None
    firth: bool
    ties: Literal["efron", "breslow"] | None
    zero: Zero | None
    shift: bool
    cure: bool
    components: int | None
    power: float | None
    ml: bool
    quadrature: int | None
    penalty: Literal["lasso", "ridge", "elastic-net"] | None
    l1_ratio: float | None
    lambda_: float | Literal["min", "1se"] | None
    free: str | Sequence[str] | None
    drop1: bool
    exponentiate: bool
    residuals: bool


class MleKeywords(Fitting, total=False):
    sigma: Column
    random: str | Sequence[str] | None
    ml: bool
    quadrature: int | None
    residuals: bool


class SurvivalKeywords(Scoring, total=False):
    times: Numbers | None
    restrict: float | None
    quantiles: Numbers | None
    level: float | None
    plots: bool
    report: FilePath | None


class Target(Reading, total=False):
    level: float | None
    quantile: Numbers | None
    exceed: Numbers | None
    parameter: str | None
    link_scale: bool
    population: bool
    typical: bool


class PredictKeywords(Target, total=False):
    membership: bool


class PlotKeywords(Target, total=False):
    weights: Column
    weight_kind: WeightKind | None


class AverageKeywords(PlotKeywords, total=False):
    at: Mapping[str, Any] | None
    by: Column


#: The command line has no flags for these.
OWN_OPTIONS = [
    ("Model", "formula", "Rank the families of this regression"),
    ("Output", "plots", "Work out the plots, for a notebook or a later report"),
    ("Output", "residuals", "Keep each row's fitted value and residual in the result and its JSON"),
]


def _help(command: str, names: Sequence[str]) -> str:
    groups: dict[str, list[str]] = {}
    for heading, flag, text in [*_native.options_of(command), *OWN_OPTIONS]:
        keyword = "lambda_" if flag == "lambda" else flag
        if keyword in names and (keyword, command) != ("formula", "regress"):
            text = re.sub(r"--([a-z0-9-]+)", lambda flag: f"`{flag[1].replace('-', '_')}=`", text)
            line = textwrap.fill(f"{keyword}: {text}", 100, initial_indent="    ", subsequent_indent="        ")
            groups.setdefault(heading, []).append(line)
    sections = ["\n".join([f"{heading}:", *lines]) for heading, lines in groups.items()]
    return "\n\n".join(["Below, a,b stands for a list, a=1,b=2 for a dict, and a range for a pair.", *sections])


def takes(keywords: type, command: str) -> Callable[[Function], Function]:
    """Makes `**keywords` those of a TypedDict: in the signature, in the help, and in what a call accepts."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [own for own in signature.parameters.values() if own.kind != own.VAR_KEYWORD]
        for name, kind in keywords.__annotations__.items():
            default = False if kind is bool else None
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        names = [parameter.name for parameter in parameters]
        known = frozenset(names)

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            if not known.issuperset(given):
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(set(given) - known)!r}")
            return function(*arguments, **given)

        checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        checked.__doc__ = f"{inspect.getdoc(function)}\n\n{_help(command, names)}"
        return cast(Function, checked)

    return decorate
