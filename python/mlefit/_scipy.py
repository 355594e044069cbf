"""Each family in SciPy's terms."""

from collections.abc import Callable
from math import exp, inf, log
from typing import Any

from ._errors import UsageError

#: SciPy's name, its shapes, and its location and scale.
Described = tuple[str, tuple[float, ...], float, float]
#: SciPy divides each value by the scale, and a double ends at exp(709); this leaves room for the values.
MAX_LOG_SCALE = 500


def _generalized_gamma(mu: float, sigma: float, q: float) -> Described:
    log_scale = mu + 2 * sigma / q * log(abs(q)) if q else inf
    if abs(log_scale) > MAX_LOG_SCALE:
        raise UsageError(
            f"SciPy's gengamma cannot hold q = {q:.3g}, which is so near 0 that its scale would overflow; "
            "use predict(), or fit the lognormal, which is the limit there"
        )
    return "gengamma", (q**-2, q / sigma), 0, exp(log_scale)


def _gompertz(shape: float, rate: float) -> Described:
    if shape <= 0:
        raise UsageError("SciPy's gompertz has no negative shape")
    return "gompertz", (rate / shape,), 0, 1 / shape


#: From a family's parameters in order, followed by any number of trials.
FAMILIES: dict[str, Callable[..., Described]] = {
    "gamma": lambda shape, rate: ("gamma", (shape,), 0, 1 / rate),
    "normal": lambda mean, sd: ("norm", (), mean, sd),
    "lognormal": lambda meanlog, sdlog: ("lognorm", (sdlog,), 0, exp(meanlog)),
    "exponential": lambda rate: ("expon", (), 0, 1 / rate),
    "weibull": lambda shape, scale: ("weibull_min", (shape,), 0, scale),
    "loglogistic": lambda shape, scale: ("fisk", (shape,), 0, scale),
    "lomax": lambda shape, scale: ("lomax", (shape,), 0, scale),
    "logistic": lambda location, scale: ("logistic", (), location, scale),
    "cauchy": lambda location, scale: ("cauchy", (), location, scale),
    "gumbel": lambda location, scale: ("gumbel_r", (), location, scale),
    "beta": lambda a, b: ("beta", (a, b), 0, 1),
    "student_t": lambda location, scale, df: ("t", (df,), location, scale),
    "gev": lambda location, scale, shape: ("genextreme", (-shape,), location, scale),
    "gpd": lambda scale, shape: ("genpareto", (shape,), 0, scale),
    "inverse_gaussian": lambda mean, shape: ("invgauss", (mean / shape,), 0, shape),
    "poisson": lambda mean: ("poisson", (mean,), 0, 1),
    "negative_binomial": lambda size, mu: ("nbinom", (size, size / (size + mu)), 0, 1),
    "geometric": lambda prob: ("geom", (prob,), -1, 1),
    "binomial": lambda prob, trials: ("binom", (trials, prob), 0, 1),
    "pearson3": lambda mean, sd, skew: ("pearson3", (skew,), mean, sd),
    "generalized_gamma": _generalized_gamma,
    "burr": lambda shape1, shape2, scale: ("burr12", (shape2, shape1), 0, scale),
    "inverse_gamma": lambda shape, scale: ("invgamma", (shape,), 0, scale),
    "gompertz": _gompertz,
    "skew_normal": lambda location, scale, shape: ("skewnorm", (shape,), location, scale),
    "pareto": lambda shape, scale: ("pareto", (shape,), 0, scale),
    "beta_binomial": lambda a, b, trials: ("betabinom", (trials, a, b), 0, 1),
}


def frozen(result: dict[str, Any], estimates: dict[str, float]) -> Any:
    model = result.get("model", {})
    wrappers = model.get("wrappers", {})
    is_wrapped = wrappers.get("zero") or wrappers.get("cure") or wrappers.get("components", 1) > 1
    if model.get("kind") != "distribution" or is_wrapped:
        raise UsageError("to_scipy() is for one distribution without zeros, a cure or components; use predict()")
    if result["family"] not in FAMILIES:
        raise UsageError(f"SciPy has no {result['family']} distribution; use predict()")
    from scipy import stats

    own = [value for name, value in estimates.items() if name != "shift"]
    name, shapes, location, scale = FAMILIES[result["family"]](
        *own, *([int(model["trials"])] if "trials" in model else [])
    )
    location += estimates.get("shift", 0) + model.get("threshold", 0)
    family = getattr(stats, name)
    return family(*shapes, loc=location, **({} if isinstance(family, stats.rv_discrete) else {"scale": scale}))
