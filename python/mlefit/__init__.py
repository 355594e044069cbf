"""Maximum-likelihood fits of distributions, regressions and your own models.

>>> import mlefit
>>> mlefit.fit("exponential", [1.0, 2.0, 3.0]).params
{'rate': 0.5}
"""

from ._commands import anova, compare, fit, load, minimize, mle, rank, regress, survival, table
from ._errors import DataError, Error, FitWarning, NoResultError, UsageError
from ._fit import Fit
from ._native import VERSION as __version__
from ._plots import Plot
from ._results import Anova, Effects, FitTable, Hypothesis, Score, SurvivalCurves
from ._several import Comparison, Groups, Ranking

__all__ = [
    "Anova",
    "Comparison",
    "DataError",
    "Effects",
    "Error",
    "Fit",
    "FitTable",
    "FitWarning",
    "Groups",
    "Hypothesis",
    "NoResultError",
    "Plot",
    "Ranking",
    "Score",
    "SurvivalCurves",
    "UsageError",
    "__version__",
    "anova",
    "compare",
    "fit",
    "load",
    "minimize",
    "mle",
    "rank",
    "regress",
    "survival",
    "table",
]
