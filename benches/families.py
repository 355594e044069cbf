"""Times every family, complete and right-censored, alone and with ten covariates, and prints a Markdown table."""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special, stats
from speed import show, show_header, timed
from workloads import TERMS, predictors

TRIALS = 20

#: Each gives a frozen distribution, whose main parameter moves with a linear predictor.
FAMILIES: dict[str, Callable[[np.ndarray], stats.rv_continuous]] = {
    "normal": lambda eta: stats.norm(10 + eta, 2),
    "logistic": lambda eta: stats.logistic(10 + eta, 2),
    "cauchy": lambda eta: stats.cauchy(10 + eta, 2),
    "student_t": lambda eta: stats.t(5, 10 + eta, 2),
    "skew_normal": lambda eta: stats.skewnorm(3, 10 + eta, 2),
    "gumbel": lambda eta: stats.gumbel_r(10 + eta, 2),
    "gev": lambda eta: stats.genextreme(-0.1, 10 + eta, 2),
    "pearson3": lambda eta: stats.pearson3(0.7, 10 + eta, 2),
    "exponential": lambda eta: stats.expon(scale=np.exp(eta)),
    "gamma": lambda eta: stats.gamma(2.5, scale=np.exp(eta)),
    "weibull": lambda eta: stats.weibull_min(1.5, scale=np.exp(eta)),
    "lognormal": lambda eta: stats.lognorm(0.6, scale=np.exp(eta)),
    "loglogistic": lambda eta: stats.fisk(3, scale=np.exp(eta)),
    "inverse_gaussian": lambda eta: stats.invgauss(np.exp(eta) / 5, scale=5),
    "inverse_gamma": lambda eta: stats.invgamma(3.5, scale=np.exp(eta)),
    "generalized_gamma": lambda eta: stats.gengamma(2, 1.5, scale=np.exp(eta)),
    "gompertz": lambda eta: stats.gompertz(0.2 * np.exp(eta)),
    "burr": lambda eta: stats.burr12(3, 1.5, scale=np.exp(eta)),
    "lomax": lambda eta: stats.lomax(2.5, scale=np.exp(eta)),
    "gpd": lambda eta: stats.genpareto(0.2, scale=np.exp(eta)),
    "pareto": lambda eta: stats.pareto(2.5 * np.exp(eta)),
    "beta": lambda eta: stats.beta(12 * special.expit(eta), 12 * special.expit(-eta)),
    "poisson": lambda eta: stats.poisson(4 * np.exp(eta)),
    "negative_binomial": lambda eta: stats.nbinom(2, 1 / (1 + 2 * np.exp(eta))),
    "geometric": lambda eta: stats.nbinom(1, 1 / (1 + 4 * np.exp(eta))),
    "binomial": lambda eta: stats.binom(TRIALS, special.expit(eta)),
    "beta_binomial": lambda eta: stats.betabinom(TRIALS, 7 * special.expit(eta), 7 * special.expit(-eta)),
}


def write_sample(family: str, rows: int, has_covariates: bool, is_censored: bool, path: Path) -> None:
    generator = np.random.default_rng(1)
    frame, eta = predictors(generator, rows, 10)
    eta = 0.3 * eta if has_covariates else np.zeros(rows)
    y = FAMILIES[family](eta).rvs(random_state=generator)
    # Watching until the larger of two other values censors about a third.
    watch = np.maximum(generator.permutation(y), generator.permutation(y)) if is_censored else y
    columns = pl.DataFrame({"y": np.minimum(y, watch), "event": (y <= watch).astype(int)})
    columns = columns.with_columns(pl.col("y").round_sig_figs(7)) if y.dtype.kind == "f" else columns
    (columns.hstack(frame.select(pl.all().round(6))) if has_covariates else columns).write_csv(path)


def command(family: str, has_covariates: bool, is_censored: bool, path: Path) -> list[str]:
    takes_trials = family in ("binomial", "beta_binomial")
    if has_covariates:
        response = f"cbind(y, {TRIALS} - y)" if takes_trials else "y"
        words = ["regress", f"{response} ~ {TERMS}", str(path), "--family", family]
        words += ["--link", "log"] * (family in ("gamma", "inverse_gaussian"))
    else:
        words = ["fit", family, str(path), "--column", "y", *["--trials", str(TRIALS)] * takes_trials]
    return [*words, *["--event", "event"] * is_censored, "--format", "json"]


def nanoseconds(words: list[str], rows: int) -> str:
    try:
        seconds = timed(words)[0]
    except subprocess.CalledProcessError as error:
        return "refused" if error.returncode == 2 else "failed"
    seconds = min(seconds, timed(words)[0]) if seconds < 1 else seconds
    return f"{1e9 * seconds / rows:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the families to run; by default all")
    parser.add_argument("--binary", required=True)
    parser.add_argument("--rows", type=int, default=300_000)
    options = parser.parse_args()
    show_header(["ns a row, file to result", "alone", "censored", "ten covariates", "censored"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sample.csv"
        for family in options.names or FAMILIES:
            cells = [family]
            for shape in [(False, False), (False, True), (True, False), (True, True)]:
                write_sample(family, options.rows, *shape, path)
                cells.append(nanoseconds([options.binary, *command(family, *shape, path)], options.rows))
            show(cells)


if __name__ == "__main__":
    main()
