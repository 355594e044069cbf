"""Maximum-likelihood fits of distributions, regressions and your own models.

>>> import mlefit
>>> mlefit.fit("exponential", [1.0, 2.0, 3.0]).params
{'rate': 0.5}
"""

from ._commands import anova, compare, fit, load, minimize, mle, rank, regress
from ._errors import DataError, Error, FitWarning, NoResultError, UsageError
from ._native import VERSION as __version__
from ._results import Anova, Comparison, Fit, Groups, Ranking

__all__ = [
    "Anova",
    "Comparison",
    "DataError",
    "Error",
    "Fit",
    "FitWarning",
    "Groups",
    "NoResultError",
    "Ranking",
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
]
