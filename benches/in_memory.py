"""Times the Python package beside its peers, on data in memory, and prints a Markdown table."""

import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from glum import GeneralizedLinearRegressor
from scipy import stats
from sklearn.linear_model import LogisticRegression
from speed import show, show_header
from workloads import logistic

import mlefit

ROUNDS = 5
Run = Callable[[], float]


def timed(run: Run) -> tuple[float, float]:
    start = time.perf_counter()
    estimate = run()
    return time.perf_counter() - start, estimate


def race(title: str, ours: Run, peers: dict[str, Run], tolerance: float, memory: str = "") -> None:
    """Against whichever peer is fastest."""
    rounds = [{name: timed(run) for name, run in ({"mlefit": ours} | peers).items()} for _ in range(ROUNDS)]
    for name in peers:
        np.testing.assert_allclose(rounds[0][name][1], rounds[0]["mlefit"][1], rtol=tolerance, err_msg=name)
    seconds = {name: median(one[name][0] for one in rounds) for name in rounds[0]}
    best = min(peers, key=lambda name: seconds[name])
    ratio = median(one[best][0] / one["mlefit"][0] for one in rounds)
    show([title, f"{seconds['mlefit']:.4f}", f"{best} {seconds[best]:.3f}", f"{ratio:.1f}x", memory])


def small_fits(family: str, truth: Any, peer: Callable[[np.ndarray], float], count: int) -> None:
    samples = list(truth.rvs((count, 100), random_state=1))
    race(
        f"{count} {family} fits of 100 values",
        lambda: median([mlefit.fit(family, values).params["shape"] for values in samples]),
        {"SciPy": lambda: median([peer(values) for values in samples])},
        1e-2,
    )


def further_bytes(run: Run) -> int:
    """How far the resident size rises, by Linux's own record of its peak."""

    def status(key: str) -> int:
        return 1024 * int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    run()
    return status("VmHWM") - before


def large_fits() -> None:
    table = logistic(np.random.default_rng(1), 0, 1_000_000)
    x, y = table.drop("y").to_numpy(order="c"), table["y"].to_numpy()
    frames = {
        "pandas": table.to_pandas(),
        "pandas, stored by rows": pd.DataFrame(x, columns=table.columns[:-1], copy=False).assign(y=y),
        "polars, in 8 chunks": pl.concat(table.iter_slices(125_000), rechunk=False),
    }

    def ours(frame: Any) -> float:
        return mlefit.regress("y ~ .", frame, family="binomial").params["x1"]

    def by_scikit_learn(solver: str) -> float:
        return float(LogisticRegression(C=np.inf, solver=solver).fit(x, y).coef_[0, 0])

    peers: dict[str, Run] = {
        f"scikit-learn, {name}": partial(by_scikit_learn, name) for name in ("lbfgs", "newton-cholesky")
    }
    peers["glum"] = lambda: float(GeneralizedLinearRegressor(family="binomial", alpha=0).fit(x, y).coef_[0])
    shares = [further_bytes(partial(ours, frame)) / table.estimated_size() for frame in frames.values()]
    for (kind, frame), share in zip(frames.items(), shares, strict=True):
        race(f"logistic, 1 million x 20, {kind}", partial(ours, frame), peers, 1e-2, f"{share:.0%}")


def main() -> None:
    show_header(["from Python", "mlefit (s)", "peer (s)", "ratio", "memory beyond the frame"])
    small_fits("weibull", stats.weibull_min(1.5, scale=9), lambda x: stats.weibull_min.fit(x, floc=0)[0], 200)
    small_fits("gev", stats.genextreme(-0.2, 10, 2), lambda x: -stats.genextreme.fit(x)[0], 50)
    small_fits("gamma", stats.gamma(3, scale=2), lambda x: stats.gamma.fit(x, floc=0)[0], 2000)
    large_fits()


if __name__ == "__main__":
    main()
