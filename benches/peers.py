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


def by_group(file: str) -> list[np.ndarray]:
    return [values.to_numpy() for values in pl.read_csv(file).group_by("group").agg("x").sort("group")["x"]]


def groups() -> Peer:
    fit = gamma_fitter()
    return lambda file: [fit(values) for values in by_group(file)][0]


def maxima() -> Peer:
    from scipy import stats

    def fit(values: np.ndarray) -> list[float]:
        scale = 0.78 * values.std()
        return list(stats.genextreme.fit(values, -0.1, loc=values.mean() - 0.58 * scale, scale=scale)[1:])

    return lambda file: [fit(values) for values in by_group(file)][0]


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


def logistic_by_glum() -> Peer:
    from glum import GeneralizedLinearRegressor

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = GeneralizedLinearRegressor(family="binomial", alpha=0)
        model.fit(frame.drop("y").to_numpy(), frame["y"].to_numpy())
        return [model.coef_[0]]

    return run


def logistic_by_scikit_learn() -> Peer:
    from sklearn.linear_model import LogisticRegression

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        return [LogisticRegression(C=np.inf).fit(frame.drop("y").to_numpy(), frame["y"].to_numpy()).coef_[0, 0]]

    return run


def multinomial() -> Peer:
    from sklearn.linear_model import LogisticRegression

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = LogisticRegression(C=np.inf, tol=1e-8).fit(frame.drop("y").to_numpy(), frame["y"].to_numpy())
        return [model.coef_[1, 0] - model.coef_[0, 0]]

    return run


def negative_binomial() -> Peer:
    from statsmodels.api import NegativeBinomial, add_constant

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        model = NegativeBinomial(frame["y"].to_numpy(), add_constant(frame.drop("y").to_numpy()))
        return [model.fit(method="newton", disp=False).params[1]]

    return run


def absorb() -> Peer:
    from pyfixest import fepois

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file).with_columns(pl.col(pl.String).cast(pl.Categorical))
        factors = " + ".join(frame.drop("y", "x").columns)
        return [fepois(f"y ~ x | {factors}", frame.to_pandas(), vcov="iid").coef().iloc[0]]

    return run


def slopes() -> Peer:
    from mixedlm_rs import MixedLM

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file).with_columns(one=1.0)
        fixed, random = frame.select("one", "x", "t").to_numpy(), frame.select("one", "t").to_numpy()
        fit = MixedLM(frame["y"].to_numpy(), fixed, frame["g"].to_numpy(), exog_re=random).fit()
        return list(np.asarray(fit.fe_params)[1:3])

    return run


def random_intercepts(likelihood: str, *factors: str) -> Peer:
    from gpboost import GPModel

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file).with_columns(one=1.0)
        model = GPModel(group_data=frame.select(factors).to_numpy(), likelihood=likelihood)
        model.fit(y=frame["y"].to_numpy(), X=frame.select("one", "x").to_numpy())
        return [np.asarray(model.get_coef(std_err=True))[0, 1]]

    return run


def crossed() -> Peer:
    return random_intercepts("gaussian", "a", "b")


def mixed_logistic() -> Peer:
    return random_intercepts("bernoulli_logit", "g")


def mixed_counts() -> Peer:
    return random_intercepts("negative_binomial", "g")


def censored_gamma() -> Peer:
    from scipy import stats

    def run(file: str) -> list[float]:
        frame = pl.read_csv(file)
        values = stats.CensoredData.right_censored(frame["time"].to_numpy(), frame["event"].to_numpy() == 0)
        shape, _, scale = stats.gamma.fit(values, floc=0)
        return [shape, 1 / scale]

    return run


def mixture() -> Peer:
    from sklearn.mixture import GaussianMixture

    def run(file: str) -> list[float]:
        model = GaussianMixture(2, tol=1e-7, max_iter=10_000, random_state=1).fit(pl.read_csv(file).to_numpy())
        upper = model.means_.argmax()
        return [model.means_[upper, 0], model.covariances_[upper, 0, 0] ** 0.5]

    return run


def curve() -> Peer:
    from scipy.optimize import curve_fit

    def run(file: str) -> list[float]:
        x, y = (column.to_numpy() for column in pl.read_csv(file))
        return list(curve_fit(lambda x, a, k, c: a * np.exp(-k * x) + c, x, y)[0][:2])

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


NAMES = {
    "gamma": "SciPy",
    "censored_gamma": "SciPy",
    "groups": "SciPy",
    "maxima": "SciPy",
    "bootstrap": "SciPy",
    "curve": "`curve_fit`",
    "weibull": "lifelines",
    "linear": "scikit-learn",
    "logistic_by_scikit_learn": "scikit-learn",
    "multinomial": "scikit-learn",
    "mixture": "scikit-learn",
    "logistic_by_glum": "glum",
    "poisson": "glum",
    "absorb": "pyfixest",
    "negative_binomial": "statsmodels",
    "slopes": "mixedlm-rs",
    "crossed": "GPBoost",
    "mixed_logistic": "GPBoost",
    "mixed_counts": "GPBoost",
    "R:survreg": "`survreg`",
    "R:survreg_alone": "`survreg`",
    "R:bam": "`bam`",
    "R:cv.glmnet": "`cv.glmnet`",
    "R:coxph": "`coxph`",
}


def main() -> None:
    name, file = sys.argv[1:]
    peer = globals()[name]()
    start = time.perf_counter()
    estimates = peer(file)
    print(json.dumps({"seconds": time.perf_counter() - start, "estimates": [float(value) for value in estimates]}))


if __name__ == "__main__":
    main()
