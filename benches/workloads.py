"""The benchmark's workloads: how each file is made, and the command that fits it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

CHUNK_ROWS = 1_000_000

Maker = Callable[[np.random.Generator, int, int], pl.DataFrame]


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    rows: int
    make: Maker
    before_file: tuple[str, ...]
    after_file: tuple[str, ...]
    #: Functions of peers.py, or after "R:" cases of peers.R. The ratio is to the fastest.
    peers: tuple[str, ...]
    # The estimates that are compared with the peer's, and how near they must be.
    compared: tuple[str, ...]
    tolerance: float
    #: Whether the file has its numbers in exponent form with 19 digits, as numpy.savetxt writes them.
    has_exponents: bool = False

    def file(self, folder: Path, scale: int = 1) -> Path:
        path = folder / f"{self.make.__name__}-{self.rows * scale}{'e' if self.has_exponents else ''}.csv"
        if not path.exists():
            draft = path.with_suffix(".part")
            with draft.open("wb") as out:
                for index, chunk in enumerate(self.chunks(self.rows * scale)):
                    if self.has_exponents:
                        np.savetxt(
                            out, chunk, delimiter=",", header="" if index else ",".join(chunk.columns), comments=""
                        )
                    else:
                        chunk.write_csv(out, include_header=index == 0, float_precision=6)
            draft.rename(path)
        return path

    def chunks(self, rows: int) -> Iterator[pl.DataFrame]:
        generator = np.random.default_rng(1)
        for first in range(0, rows, CHUNK_ROWS):
            yield self.make(generator, first, min(CHUNK_ROWS, rows - first))

    def arguments(self, file: Path, output: str = "json") -> list[str]:
        return [*self.before_file, str(file), *self.after_file, "--format", output]


def gamma(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return pl.DataFrame({"x": generator.gamma(10, 10, rows)})


def grouped(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    groups = [f"g{row // 100}" for row in range(first, first + rows)]
    return pl.DataFrame({"group": groups, "x": generator.gamma(10, 10, rows)})


def predictors(generator: np.random.Generator, rows: int, count: int = 20) -> tuple[pl.DataFrame, np.ndarray]:
    x = generator.normal(size=(rows, count))
    frame = pl.DataFrame({f"x{column + 1}": x[:, column] for column in range(count)})
    return frame, 0.3 + x @ np.linspace(0.5, -0.5, count) * min(1, (20 / count) ** 0.5)


def linear(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, mean = predictors(generator, rows)
    return frame.with_columns(y=pl.Series(mean + generator.normal(size=rows)))


def logistic(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, log_odds = predictors(generator, rows)
    return frame.with_columns(y=pl.Series(generator.binomial(1, 1 / (1 + np.exp(-log_odds)))))


def wide(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, log_odds = predictors(generator, rows, 400)
    return frame.with_columns(y=pl.Series(generator.binomial(1, 1 / (1 + np.exp(-log_odds)))))


def counts_by_level(generator: np.random.Generator, rows: int, first: int, second: int) -> pl.DataFrame:
    a, b = generator.integers(first, size=rows), generator.integers(second, size=rows)
    x = generator.normal(size=rows)
    y = generator.poisson(np.exp(0.5 + 0.4 * np.sin(a) + 0.3 * np.cos(b) + 0.2 * x))
    return pl.DataFrame({"y": y, "a": [f"a{level:03}" for level in a], "b": [f"b{level:02}" for level in b], "x": x})


def poisson(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return counts_by_level(generator, rows, 200, 50)


def many_levels(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return counts_by_level(generator, rows, 1900, 20)


def panel(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return counts_by_level(generator, rows, 100_000, 1).drop("b")


def overdispersed(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, log_mean = predictors(generator, rows, 10)
    return frame.with_columns(y=pl.Series(generator.poisson(np.exp(log_mean) * generator.gamma(2, 0.5, rows))))


def classes(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, _ = predictors(generator, rows, 10)
    utilities = frame.to_numpy() @ (0.4 * np.sin(np.arange(50)).reshape(10, 5)) + generator.gumbel(size=(rows, 5))
    return frame.with_columns(y=pl.Series(utilities.argmax(axis=1)))


def censored(life: np.ndarray, watch: np.ndarray) -> pl.DataFrame:
    return pl.DataFrame({"time": np.minimum(life, watch) + 1e-6, "event": (life <= watch).astype(int)})


def weibull(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return censored(100 * generator.weibull(1.5, rows), generator.uniform(0, 300, rows))


def gamma_lives(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return censored(generator.gamma(2.5, 40, rows), generator.uniform(0, 300, rows))


def survival(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, log_scale = predictors(generator, rows, 10)
    return frame.hstack(censored(np.exp(log_scale) * generator.weibull(1.5, rows), generator.uniform(0, 6, rows)))


def shuffled(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    return grouped(generator, first, rows)[generator.permutation(rows)]


def maxima(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    values = 100 + 30 * np.expm1(0.1 * generator.gumbel(size=rows)) / 0.1
    return pl.DataFrame({"group": [f"g{row // 60}" for row in range(first, first + rows)], "x": values})


def decay(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    x = generator.uniform(0, 5, rows)
    return pl.DataFrame({"x": x, "y": 2.5 * np.exp(-1.3 * x) + 0.5 + generator.normal(0, 0.2, rows)})


def two_normals(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    is_first = generator.uniform(size=rows) < 0.4
    return pl.DataFrame({"x": np.where(is_first, generator.normal(0, 1, rows), generator.normal(2.5, 1.5, rows))})


def in_groups(generator: np.random.Generator, first: int, rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    """Groups of ten rows, and a predictor with an intercept for each."""
    group, x = np.arange(rows) // 10, generator.normal(size=rows)
    frame = pl.DataFrame({"g": first // 10 + group, "x": x, "t": np.arange(rows) % 10})
    return frame, 0.3 + 0.5 * x + generator.normal(0, 0.8, rows // 10)[group]


def slopes(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    frame, mean = in_groups(generator, first, rows)
    growth = np.repeat(generator.normal(0.2, 0.3, rows // 10), 10) * frame["t"].to_numpy()
    return frame.with_columns(y=pl.Series(mean + growth + generator.normal(size=rows)))


def grouped_events(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    frame, log_odds = in_groups(generator, first, rows)
    return frame.with_columns(y=pl.Series(generator.binomial(1, 1 / (1 + np.exp(-log_odds)))))


def grouped_counts(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    frame, log_mean = in_groups(generator, first, rows)
    return frame.with_columns(y=pl.Series(generator.poisson(np.exp(log_mean) * generator.gamma(2, 0.5, rows))))


def crossed(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    a, b, x = generator.integers(4000, size=rows), generator.integers(1000, size=rows), generator.normal(size=rows)
    effects = generator.normal(0, 0.8, 4000)[a] + generator.normal(0, 0.5, 1000)[b]
    return pl.DataFrame({"a": a, "b": b, "x": x, "y": 0.3 + 0.5 * x + effects + generator.normal(size=rows)})


def curved(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    a, b, c, d = generator.uniform(size=(4, rows))
    x = generator.normal(size=rows)
    log_odds = 0.5 * x + np.sin(2 * np.pi * a) + np.exp(2 * b) / 3 + 2 * np.exp(-30 * (c - 0.3) ** 2) + 0.5 * d - 2
    y = generator.binomial(1, 1 / (1 + np.exp(-log_odds)))
    return pl.DataFrame({"a": a, "b": b, "c": c, "d": d, "x": x, "y": y})


def sparse(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, _ = predictors(generator, rows, 500)
    log_odds = 0.3 + frame.to_numpy()[:, :20] @ np.linspace(0.5, -0.5, 20)
    return frame.with_columns(y=pl.Series(generator.binomial(1, 1 / (1 + np.exp(-log_odds)))))


def workers(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return counts_by_level(generator, rows, 100_000, 10_000)


MILLION = 1_000_000
FIT_GAMMA = ("fit", "gamma")
REGRESS = ("regress", "y ~ .")
BINOMIAL = ("--family", "binomial")
INTERCEPTS = ("regress", "y ~ x + (1 | g)")
BY_GROUP = ("--by", "group")
CENSORED = ("--column", "time", "--event", "event")
TERMS = " + ".join(f"x{column}" for column in range(1, 11))
WRITTEN = "time ~ weibull(shape = k, scale = exp(b0 + " + " + ".join(f"b{k}*x{k}" for k in range(1, 11)) + "))"
WORKLOADS = [
    Workload("gamma", "Gamma, 10 million rows", 10 * MILLION, gamma, FIT_GAMMA, (), ("gamma",),
             ("shape", "rate"), 1e-8),
    Workload("censored_gamma", "right-censored Gamma, 500,000 rows", 500_000, gamma_lives, FIT_GAMMA, CENSORED,
             ("censored_gamma",), ("shape", "rate"), 1e-3),
    Workload("weibull", "right-censored Weibull, 2 million rows", 2 * MILLION, weibull, ("fit", "weibull"), CENSORED,
             ("weibull", "R:survreg_alone"), ("shape", "scale"), 1e-3),
    Workload("mixture", "two overlapping normals, 1 million rows", MILLION, two_normals, ("fit", "normal"),
             ("--components", "2"), ("mixture",), ("mean.2", "sd.2"), 5e-2),
    Workload("bootstrap", "Gamma bootstrap, 10,000 resamples of 1,000", 1_000, gamma, FIT_GAMMA,
             ("--ci", "bootstrap", "--resamples", "10000"), ("bootstrap",), ("shape",), 1e-2),
    Workload("groups", "Gamma by group, 10,000 groups of 100", MILLION, grouped, FIT_GAMMA, BY_GROUP, ("groups",),
             ("shape", "rate"), 1e-8),
    Workload("shuffled", "the same, rows shuffled", MILLION, shuffled, FIT_GAMMA, BY_GROUP, ("groups",),
             ("shape", "rate"), 1e-8),
    Workload("maxima", "GEV by group, 500 groups of 60", 30_000, maxima, ("fit", "gev"), BY_GROUP, ("maxima",),
             ("location", "scale"), 1e-3),
    Workload("linear", "linear model, 1 million x 20", MILLION, linear, REGRESS, (), ("linear",), ("x1", "x20"), 1e-8),
    Workload("exponents", "the same, from `numpy.savetxt`", MILLION, linear, REGRESS, (), ("linear",), ("x1", "x20"),
             1e-8, has_exponents=True),
    Workload("logistic", "logistic, 1 million x 20", MILLION, logistic, REGRESS, BINOMIAL,
             ("logistic_by_glum", "logistic_by_scikit_learn"), ("x1",), 1e-2),
    Workload("sandwich", "the same, with sandwich errors", MILLION, logistic, REGRESS, (*BINOMIAL, "--se", "hc1"),
             ("logistic_by_glum", "logistic_by_scikit_learn"), ("x1",), 1e-2),
    Workload("wide", "logistic, 50,000 x 400", 50_000, wide, REGRESS, BINOMIAL,
             ("logistic_by_glum", "logistic_by_scikit_learn"), ("x1",), 1e-2),
    Workload("poisson", "Poisson, 1 million rows, 200 and 50 levels", MILLION, poisson, REGRESS,
             ("--family", "poisson"), ("poisson",), ("x",), 1e-3),
    Workload("levels", "Poisson, 1 million rows, 1,900 and 20 levels", MILLION, many_levels, REGRESS,
             ("--family", "poisson"), ("poisson",), ("x",), 1e-3),
    Workload("absorb", "Poisson, 1 million rows, 100,000 levels absorbed", MILLION, panel,
             ("regress", "y ~ x + absorb(a)"), ("--family", "poisson"), ("absorb",), ("x",), 1e-5),
    Workload("negative_binomial", "negative binomial, 500,000 x 10", 500_000, overdispersed, REGRESS,
             ("--family", "negative_binomial"), ("negative_binomial",), ("x1",), 1e-5),
    Workload("multinomial", "multinomial, 5 classes, 500,000 x 10", 500_000, classes, REGRESS,
             ("--family", "multinomial"), ("multinomial",), ("1.x1",), 1e-4),
    Workload("survival", "censored Weibull regression, 500,000 x 10", 500_000, survival,
             ("regress", f"Surv(time, event) ~ {TERMS}"), ("--family", "weibull"), ("R:survreg",), ("x1",),
             1e-6),
    Workload("written", "the same by `mle`", 500_000, survival, ("mle", WRITTEN), ("--event", "event"),
             ("R:survreg",), ("b1",), 1e-6),
    Workload("curve", "`a*exp(-k*x) + c`, 1 million rows", MILLION, decay, ("mle", "y ~ a*exp(-k*x) + c"), (),
             ("curve",), ("a", "k"), 1e-6),
    Workload("slopes", "random slopes, 20,000 groups of 10", 200_000, slopes, ("regress", "y ~ x + t + (t | g)"), (),
             ("slopes",), ("x", "t"), 1e-5),
    Workload("crossed", "crossed intercepts, 4,000 x 1,000 levels, 100,000 rows", 100_000, crossed,
             ("regress", "y ~ x + (1 | a) + (1 | b)"), (), ("crossed",), ("x",), 1e-4),
    Workload("mixed_logistic", "logistic with random intercepts, 20,000 groups of 10", 200_000, grouped_events,
             INTERCEPTS, BINOMIAL, ("mixed_logistic",), ("x",), 1e-2),
    Workload("mixed_counts", "the same, negative binomial", 200_000, grouped_counts, INTERCEPTS,
             ("--family", "negative_binomial"), ("mixed_counts",), ("x",), 1e-2),
    Workload("smooths", "logistic with four smooths, 500,000 rows", 500_000, curved,
             ("regress", "y ~ x + s(a) + s(b) + s(c) + s(d)"), BINOMIAL, ("R:bam",), ("x",), 1e-3),
    Workload("lasso", "logistic lasso, 20,000 x 500, ten folds", 20_000, sparse, REGRESS,
             (*BINOMIAL, "--penalty", "lasso"), ("R:cv.glmnet",), ("x1",), 5e-2),
    Workload("workers", "Poisson, 1 million rows, 100,000 and 10,000 levels absorbed", MILLION, workers,
             ("regress", "y ~ x + absorb(a) + absorb(b)"), ("--family", "poisson"), ("absorb",), ("x",), 1e-5),
    Workload("cox", "Cox, 500,000 x 10", 500_000, survival, ("regress", f"Surv(time, event) ~ {TERMS}"),
             ("--family", "cox"), ("R:coxph",), ("x1",), 1e-6),
]  # fmt: skip
