"""Times one Python peer on one file, after its imports, and prints its time and estimates as JSON."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import polars as pl

Peer = Callable[[str], list[float]]


def gamma_fitter() -> Callable[[np.ndarray], list[float]]:
    from scipy import stats

    def fit(values: np.ndarray) -> list[float]:
        shape, _, scale = stats.gamma.fit(values, floc=0)
        return [shape, 1 / scale]

    return fit


def gamma() -> Peer:
    fit = gamma_fitter()
    return lambda file: fit(pl.read_csv(file)["x"].to_numpy())


def groups() -> Peer:
    fit = gamma_fitter()

    def run(file: str) -> list[float]:
        lists = pl.read_csv(file).group_by("group", maintain_order=True).agg("x")["x"]
        fits = [fit(values.to_numpy()) for values in lists]
        return fits[0]

    return run


def bootstrap() -> Peer:
    fit = gamma_fitter()

    def run(file: str) -> list[float]:
        x, generator = pl.read_csv(file)["x"].to_numpy(), np.random.default_rng(1)
        shapes = [fit(x[generator.integers(len(x), size=len(x))])[0] for _ in range(10_000)]
        return [float(np.quantile(shapes, 0.025))]

    return run


def linear() -> Peer:
    from sklearn.linear_model import Ridge

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = Ridge(alpha=0, solver="cholesky", copy_X=False)
        model.fit(frame.drop("y").to_numpy(writable=True), frame["y"].to_numpy())
        return [model.coef_[0], model.coef_[-1]]

    return run


def logistic() -> Peer:
    from glum import GeneralizedLinearRegressor

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = GeneralizedLinearRegressor(family="binomial", alpha=0)
        model.fit(frame.drop("y").to_numpy(), frame["y"].to_numpy())
        return [model.coef_[0], model.coef_[-1]]

    return run


def poisson() -> Peer:
    from glum import GeneralizedLinearRegressor

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file, schema_overrides={"a": pl.Categorical, "b": pl.Categorical}).to_pandas()
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        model.fit(frame[["a", "b", "x"]], frame["y"].to_numpy())
        return [model.coef_[-1]]

    return run


def weibull() -> Peer:
    from lifelines import WeibullFitter

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = WeibullFitter().fit(frame["time"].to_numpy(), frame["event"].to_numpy())
        return [model.rho_, model.lambda_]

    return run


def main() -> None:
    name, file = sys.argv[1:]
    peers = {maker.__name__: maker for maker in (gamma, groups, bootstrap, linear, logistic, poisson, weibull)}
    peer = peers[name]()
    start = time.perf_counter()
    estimates = peer(file)
    print(json.dumps({"seconds": time.perf_counter() - start, "estimates": [float(value) for value in estimates]}))


if __name__ == "__main__":
    main()
