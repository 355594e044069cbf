"""Races the peers on shapes of data that are drawn from seeds, and prints the worst ratio of each workload.

A seed decides how correlated the columns are, how uneven the levels, how rare the events and how tied the times, and
whether labels are text. All times are CPU time on one thread. Python's start from a pandas frame. The command line's
start from a file, and the peer's time for reading that is added to its own.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ[variable] = "1"

import argparse
import json
import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lifelines
import numpy as np
import pandas as pd
import polars as pl
import statsmodels.api as sm
from scipy import sparse, special, stats
from sklearn import linear_model
from speed import show, show_header

import mlefit
from mlefit.sklearn import Classifier, Regressor

Run = Callable[[], float]
#: A run is repeated until this many seconds have passed, and its least time is taken.
PATIENCE = 1.0


class Shape:
    """Draws columns of one seed's kind."""

    def __init__(self, seed: int, scale: int) -> None:
        self.random, self.scale = np.random.default_rng(seed), scale
        self.correlation = self.random.choice([0.2, 0.5, 0.8])
        self.unevenness = self.random.uniform(1, 2.5)
        self.log_odds = self.random.uniform(-3.5, 0)
        self.is_chained, self.has_ties, self.has_text = self.random.random(3) < 0.5

    def columns(self, rows: int, count: int) -> tuple[pd.DataFrame, Any]:
        """Columns that are all equally correlated, or each with the one before; and a sparse sum of them."""
        x = self.random.normal(size=(count, rows * self.scale))
        common = self.random.normal(size=x.shape[1])
        for place in range(count):
            shared = x[place - 1] if self.is_chained and place else common
            weight = self.correlation if self.is_chained else self.correlation**0.5
            x[place] = weight * shared + (1 - weight**2) ** 0.5 * x[place]
        slopes = np.append(0.5, self.random.normal(0, 0.2, min(count, 20) - 1))
        return pd.DataFrame(x.T, columns=[f"x{place + 1}" for place in range(count)]), slopes @ x[: len(slopes)]

    def factor(self, frame: pd.DataFrame, name: str, levels: int, as_text: bool = False) -> Any:
        """Adds a factor with uneven levels, and gives its effects."""
        codes = (levels * self.random.random(len(frame)) ** self.unevenness).astype(int)
        frame[name] = np.array([f"g{level}" for level in range(levels)])[codes] if self.has_text or as_text else codes
        return self.random.normal(0, 0.3, levels)[codes]

    def noisy(self, mean: Any) -> Any:
        return mean + self.random.normal(size=len(mean))

    def events(self, predictor: Any) -> Any:
        return (self.random.random(len(predictor)) < special.expit(self.log_odds + predictor)).astype(int)

    def lifetimes(self, rows: int, count: int) -> pd.DataFrame:
        frame, predictor = self.columns(rows, count)
        life = self.random.exponential(np.exp(-predictor)) * 365
        watch = self.random.exponential(730 * special.expit(self.log_odds + 1), len(frame))
        seen = np.minimum(life, watch)
        return frame.assign(time=np.ceil(seen) if self.has_ties else seen, event=(life < watch).astype(int))


@dataclass
class Race:
    """Each side gives one number, on which they must agree. A peer that is a name is a case of shapes.R."""

    frame: pd.DataFrame
    ours: Run
    peer: Run | str
    tolerance: float = 1e-3
    command: tuple[str, ...] = ()


def regression(
    frame: pd.DataFrame, formula: str, peer: Run | str, tolerance: float, key: str = "params", **flags: Any
) -> Race:
    def ours() -> float:
        return float(getattr(mlefit.regress(formula, frame, threads=1, **flags), key)["x1"])

    spelt = {name: ",".join(map(str, np.ravel(value))) for name, value in flags.items()}
    command = [part for name, value in spelt.items() for part in (f"--{name.strip('_')}", value)]
    return Race(frame, ours, peer, tolerance, ("regress", formula, *command))


def lasso(shape: Shape) -> Race:
    """logistic lasso, 20,000 x 500, ten folds; glmnet"""
    frame, predictor = shape.columns(20_000, 500)
    return regression(frame.assign(y=shape.events(predictor)), "y ~ .", "lasso", 0.1, family="logit", penalty="lasso")


def wide(shape: Shape) -> tuple[pd.DataFrame, pd.DataFrame]:
    x, predictor = shape.columns(200, 20_000)
    x = (x - x.mean()) / x.std(ddof=0)
    return x, x.assign(y=shape.noisy(6 * predictor)).copy()


def wide_lasso(shape: Shape) -> Race:
    """lasso, 200 x 20,000; scikit-learn"""
    x, frame = wide(shape)
    peer = linear_model.Lasso(0.2, tol=1e-6, max_iter=100_000)
    return regression(frame, "y ~ .", lambda: peer.fit(x, frame["y"]).coef_[0], 1e-2, penalty="lasso", lambda_=0.2)


def wide_prediction(shape: Shape) -> Race:
    """predicting from that lasso; scikit-learn"""
    x, frame = wide(shape)
    ours = mlefit.regress("y ~ .", frame, penalty="lasso", lambda_=0.2)
    peer = linear_model.Lasso(0.2, tol=1e-6, max_iter=100_000).fit(x, frame["y"])
    return Race(
        x,
        lambda: ours.predict(x, intervals=False, threads=1)["estimate"].std(ddof=0),
        lambda: peer.predict(x).std(),
        1e-2,
    )


def wide_ridge(shape: Shape) -> Race:
    """ridge, 200 x 20,000; scikit-learn"""
    x, frame = wide(shape)
    peer = linear_model.Ridge(len(x) * 5 / frame["y"].std(ddof=0))
    return regression(frame, "y ~ .", lambda: peer.fit(x, frame["y"]).coef_[0], 1e-3, penalty="ridge", lambda_=5)


def factors(shape: Shape) -> Race:
    """lasso on three factors of 300 levels, 50,000 rows, ten folds; glmnet"""
    frame, predictor = shape.columns(50_000, 1)
    frame["y"] = shape.noisy(predictor + sum(shape.factor(frame, name, 300, as_text=True) for name in "abc"))
    return regression(frame, "y ~ .", "factors", 1e-2, penalty="lasso")


def long_lasso(shape: Shape) -> Race:
    """lasso, 200,000 x 20, ten folds; scikit-learn"""
    x, predictor = shape.columns(200_000, 20)
    frame, peer = x.assign(y=shape.noisy(predictor)), linear_model.LassoCV(cv=10)
    return regression(frame, "y ~ .", lambda: peer.fit(x, frame["y"]).coef_[0], 2e-2, penalty="lasso")


def sparse_ridge(shape: Shape) -> Race:
    """logistic ridge, sparse 20,000 x 20,000; scikit-learn, which stops at four digits"""
    x = sparse.random(20_000 * shape.scale, 20_000, density=0.002, format="csc", rng=shape.random)
    x = x @ sparse.diags((x.power(2).mean(axis=0).A1 - x.mean(axis=0).A1 ** 2) ** -0.5)
    y = shape.events(x @ shape.random.normal(0, 0.01, 20_000))
    ours, peer = Classifier(lambda_=0.1, options={"threads": 1}), linear_model.LogisticRegression(C=10 / len(y))
    return Race(pd.DataFrame(), lambda: ours.fit(x, y).coef_.std(), lambda: peer.fit(x, y).coef_.std(), 1e-2)


def intervals(shape: Shape) -> Race:
    """a linear model's predictions with intervals, 200,000 x 10; statsmodels"""
    x, predictor = shape.columns(200_000, 10)
    frame, design = x.assign(y=shape.noisy(predictor)), sm.add_constant(x)
    ours, peer = mlefit.regress("y ~ .", frame), sm.OLS(frame["y"], design).fit()
    return Race(
        x,
        lambda: ours.predict(x, threads=1)["std_error"].iloc[0],
        lambda: peer.get_prediction(design).summary_frame()["mean_se"].iloc[0],
    )


def array_predictions(shape: Shape) -> Race:
    """`Regressor.predict` on an array stored by rows, 200,000 x 10; scikit-learn"""
    frame, predictor = shape.columns(200_000, 10)
    x, y = np.ascontiguousarray(frame), shape.noisy(predictor)
    ours, peer = Regressor().fit(x, y), linear_model.LinearRegression().fit(x, y)
    return Race(frame, lambda: ours.predict(x)[0], lambda: peer.predict(x)[0])


def predictions(shape: Shape, classes: int) -> Race:
    x, predictor = shape.columns(1_000_000, 20)
    y = shape.events(predictor) if classes == 2 else np.digitize(shape.noisy(predictor), [-1, 0, 0.5, 1])
    some = x[:20_000]
    ours = mlefit.regress("y ~ .", some.assign(y=y[:20_000]), family="logit" if classes == 2 else "multinomial")
    peer = linear_model.LogisticRegression(C=np.inf, tol=1e-8, max_iter=1000).fit(some, y[:20_000])

    def predicted() -> float:
        if classes == 2:
            return float(ours.predict(x, intervals=False, threads=1)["estimate"].iloc[0])
        return float(ours.predict_proba(x, threads=1).iloc[0, 1])

    return Race(x, predicted, lambda: peer.predict_proba(x)[0, 1])


def logit_predictions(shape: Shape) -> Race:
    """a logit's predictions without intervals, 1 million x 20; scikit-learn"""
    return predictions(shape, 2)


def class_predictions(shape: Shape) -> Race:
    """the same for five classes; scikit-learn"""
    return predictions(shape, 5)


def curves(shape: Shape) -> Race:
    """survival curves, 20,000 subjects x 100 times; lifelines"""
    frame = shape.lifetimes(20_000, 5)
    times = np.quantile(frame["time"][frame["event"] == 1], np.linspace(0.01, 0.9, 100), method="lower")
    ours = mlefit.regress("Surv(time, event) ~ .", frame, family="cox")
    peer = lifelines.CoxPHFitter().fit(frame, "time", "event")
    return Race(
        frame,
        lambda: ours.survival_function(frame, times).iloc[50, 0],
        lambda: peer.predict_survival_function(frame, times).iloc[50, 0],
        1e-2,
    )


def kaplan_meier(shape: Shape) -> Race:
    """Kaplan-Meier on a million rows, as a frame; statsmodels"""
    frame = shape.lifetimes(1_000_000, 1)

    def ours() -> float:
        return float(mlefit.survival("Surv(time, event) ~ 1", frame, threads=1).to_pandas()["survival"].iloc[50])

    return Race(frame, ours, lambda: sm.SurvfuncRight(frame["time"], frame["event"]).summary()["Surv prob"].iloc[50])


def small(shape: Shape) -> Race:
    """200 linear models on 500 rows, with errors; statsmodels"""
    x, predictor = shape.columns(500, 5)
    frame = x.assign(y=shape.noisy(predictor))

    def ours() -> float:
        return max(mlefit.regress("y ~ .", frame).std_errors["x1"] for _ in range(200))

    design = sm.add_constant(x)
    return Race(frame, ours, lambda: max(sm.OLS(frame["y"], design).fit().bse["x1"] for _ in range(200)))


def absorbed(shape: Shape) -> Race:
    """linear, 1 million rows, three absorbed factors, clustered; fixest"""
    frame, predictor = shape.columns(1_000_000, 3)
    effects = sum(shape.factor(frame, name, levels) for name, levels in zip("abc", (50_000, 2000, 30), strict=True))
    frame["y"] = shape.noisy(predictor + effects)
    formula = "y ~ x1 + x2 + x3 + absorb(a) + absorb(b) + absorb(c)"
    return regression(frame, formula, "absorbed", 1e-3, "std_errors", cluster="a")


def counts(shape: Shape) -> Race:
    """Poisson, 1 million rows, 100,000 and 10,000 levels absorbed; fixest"""
    frame, predictor = shape.columns(1_000_000, 3)
    effects = shape.factor(frame, "a", 100_000) + shape.factor(frame, "b", 10_000)
    frame["y"] = shape.random.poisson(np.exp(1 + shape.log_odds / 2 + predictor + effects))
    return regression(frame, "y ~ x1 + x2 + x3 + absorb(a) + absorb(b)", "counts", 1e-4, family="poisson")


def visits(shape: Shape) -> Race:
    """unstructured covariance, 1,000 subjects x 10 visits; mmrm"""
    frame, predictor = shape.columns(10_000, 1)
    subject, visit = np.divmod(np.arange(len(frame)), 10)
    errors = shape.columns(1000, 10)[0].to_numpy().ravel() * (1 + visit / 10)
    frame = frame.assign(id=[f"p{one}" for one in subject], visit=[f"v{one}" for one in visit], y=predictor + errors)
    frame["arm"] = np.where(subject % 2, "drug", "placebo")
    frame = frame[visit < shape.random.integers(4, 25, subject[-1] + 1)[subject]]
    return regression(
        frame, "y ~ x1 + arm * visit", "visits", 1e-3, "std_errors", correlation="unstructured(visit | id)"
    )


def series(shape: Shape) -> Race:
    """AR(1) errors and random intercepts, 5,000 subjects x 10 visits; lme"""
    frame, predictor = shape.columns(50_000, 3)
    subject, visit = np.divmod(np.arange(len(frame)), 10)
    errors = shape.random.normal(size=(subject[-1] + 1, 10))
    for later in range(1, 10):
        errors[:, later] = (
            shape.correlation * errors[:, later - 1] + (1 - shape.correlation**2) ** 0.5 * errors[:, later]
        )
    frame = frame.assign(id=subject, visit=visit, y=predictor + errors.ravel() + shape.noisy(0 * errors[:, 0])[subject])
    return regression(frame, "y ~ x1 + x2 + x3 + (1 | id)", "series", 1e-4, correlation="ar1(visit | id)")


def crossed(shape: Shape) -> Race:
    """Poisson with crossed intercepts, 2,000 x 500 levels, 50,000 rows; glmer"""
    frame, predictor = shape.columns(50_000, 1)
    effects = shape.factor(frame, "a", 2000) + shape.factor(frame, "b", 500)
    frame["y"] = shape.random.poisson(np.exp(1 + shape.log_odds / 2 + predictor + effects))
    return regression(frame, "y ~ x1 + (1 | a) + (1 | b)", "crossed", 1e-3, family="poisson")


def instruments(shape: Shape) -> Race:
    """two-stage least squares, 1 million rows, 8 columns and 2 instruments; ivreg"""
    frame, predictor = shape.columns(1_000_000, 10)
    common = shape.noisy(0 * predictor)
    frame["x1"] += common + 0.3 * (frame["x9"] - frame["x10"])
    frame["y"] = shape.noisy(common + 0.5 * frame["x1"] + 0.2 * frame["x2"])
    formula = "y ~ " + " + ".join(frame.columns[:8])
    return regression(frame, formula, "instruments", 1e-6, instruments="x1 ~ x9 + x10")


def tweedie(shape: Shape) -> Race:
    """Tweedie with a given power, 500,000 x 10; scikit-learn, which gives no likelihood"""
    x, predictor = shape.columns(500_000, 10)
    root = np.exp((shape.log_odds + predictor) / 2)
    frame = x.assign(y=shape.random.gamma(shape.random.poisson(2 * root), root / 2))
    peer = linear_model.TweedieRegressor(power=1.5, alpha=0, solver="newton-cholesky")
    return regression(frame, "y ~ .", lambda: peer.fit(x, frame["y"]).coef_[0], 1e-3, family="tweedie", power=1.5)


def logistic(shape: Shape) -> Race:
    """logistic, 1 million x 20; glum"""
    from glum import GeneralizedLinearRegressor

    x, predictor = shape.columns(1_000_000, 20)
    frame, peer = x.assign(y=shape.events(predictor)), GeneralizedLinearRegressor(family="binomial", alpha=0)
    return regression(frame, "y ~ .", lambda: peer.fit(x, frame["y"]).coef_[0], 1e-3, family="logit")


def cox(shape: Shape) -> Race:
    """Cox, 500,000 x 10; coxph"""
    return regression(shape.lifetimes(500_000, 10), "Surv(time, event) ~ .", "cox", 1e-5, family="cox")


def frailty(shape: Shape) -> Race:
    """Cox with frailties of 500 centres, 50,000 x 3; coxme"""
    frame = shape.lifetimes(50_000, 3)
    frame["time"] *= np.exp(shape.factor(frame, "g", 500))
    return regression(frame, "Surv(time, event) ~ x1 + x2 + x3 + (1 | g)", "frailty", 1e-2, family="cox")


def competing(shape: Shape) -> Race:
    """Fine and Gray's model, 5,000 x 5; crr"""
    frame = shape.lifetimes(5000, 5)
    frame["event"] *= shape.random.integers(1, 3, len(frame))
    return regression(frame, "Surv(time, event) ~ .", "competing", 1e-2, family="fine_gray", cause="1")


def periods(shape: Shape) -> Race:
    """Cox in three periods, 200,000 x 3; survSplit and coxph"""
    formula = "Surv(time, event) ~ x1 + x2 + x3:period"
    return regression(shape.lifetimes(200_000, 3), formula, "periods", 1e-5, family="cox", split=[100, 300])


def groups(shape: Shape) -> Race:
    """Gamma in 10,000 uneven groups, 1 million shuffled rows; SciPy"""
    frame = pd.DataFrame({"y": shape.random.gamma(3, 2, 1_000_000 * shape.scale)})
    shape.factor(frame, "g", 10_000)
    first = frame["g"].iloc[0]

    def peer() -> float:
        return float({name: stats.gamma.fit(y.to_numpy(), floc=0)[0] for name, y in frame.groupby("g")["y"]}[first])

    def ours() -> float:
        return mlefit.fit("gamma", frame, column="y", by="g", threads=1)[first].params["shape"]

    return Race(frame, ours, peer, command=("fit", "gamma", "--column", "y", "--by", "g"))


WORKLOADS = (
    lasso,
    wide_lasso,
    wide_prediction,
    wide_ridge,
    factors,
    long_lasso,
    sparse_ridge,
    logit_predictions,
    class_predictions,
    intervals,
    array_predictions,
    curves,
    kaplan_meier,
    small,
    absorbed,
    counts,
    visits,
    series,
    crossed,
    instruments,
    tweedie,
    logistic,
    cox,
    frailty,
    competing,
    periods,
    groups,
)


def timed(run: Run, clock: Callable[[], float] = time.process_time) -> tuple[float, float]:
    times: list[float] = []
    while sum(times) < PATIENCE:
        start = clock()
        estimate = run()
        times.append(clock() - start)
    return min(times), estimate


def children_time() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def ratios(race: Race, binary: str, rscript: str) -> tuple[float, float, float]:
    """Our seconds from Python, and the peer's time over ours from Python and from the command line."""
    seconds, estimate = timed(race.ours)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        if race.command:
            pl.from_pandas(race.frame).write_csv(file.name, float_precision=9)
        if isinstance(race.peer, str):
            printed = subprocess.check_output([rscript, Path(__file__).with_suffix(".R"), race.peer, file.name])
            theirs, reading, expected = json.loads(printed.splitlines()[-1]).values()
        else:
            theirs, expected = timed(race.peer)
            reading = timed(lambda: len(pl.read_csv(file.name)))[0] if race.command else 0
        np.testing.assert_allclose(estimate, expected, rtol=race.tolerance)

        def from_file() -> float:
            command = [binary, *race.command, file.name, "--threads", "1"]
            return subprocess.run(command, capture_output=True, check=True).returncode

        whole = timed(from_file, children_time)[0] if race.command else np.nan
    return seconds, theirs / seconds, (theirs + reading) / whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads to run; by default all")
    parser.add_argument("--binary", required=True)
    parser.add_argument("--rscript", default="Rscript", help="an R that has the packages of shapes.R")
    parser.add_argument("--seeds", default="1,2,3")
    parser.add_argument("--scale", type=int, default=1, help="multiplies the rows")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    show_header(["workload", "peer", "mlefit (s)", "worst from Python", "best", "worst from a file"])
    for workload in (one for one in WORKLOADS if not options.names or one.__name__ in options.names):
        races = (workload(Shape(int(seed), options.scale)) for seed in options.seeds.split(","))
        seconds, python, file = np.array([ratios(race, options.binary, options.rscript) for race in races]).T
        figures = [
            "" if np.isnan(ratio) else f"{float(f'{ratio:.2g}'):g}x"
            for ratio in (python.min(), python.max(), file.min())
        ]
        show([*(workload.__doc__ or "").split("; "), f"{seconds[python.argmin()]:.3f}", *figures])


if __name__ == "__main__":
    main()
