"""The benchmark's workloads: how each file is made, and the command that fits it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

CHUNK_ROWS = 1_000_000
PREDICTORS = 20

Maker = Callable[[np.random.Generator, int, int], pl.DataFrame]


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    rows: int
    make: Maker
    before_file: tuple[str, ...]
    after_file: tuple[str, ...]
    peer: str
    target: int
    # The estimates that are compared with the peer's, and how near they must be.
    compared: tuple[str, ...]
    tolerance: float
    has_r: bool = False

    def file(self, folder: Path, scale: int = 1) -> Path:
        path = folder / f"{self.name}-{self.rows * scale}.csv"
        if not path.exists():
            draft = path.with_suffix(".part")
            with draft.open("wb") as out:
                for index, chunk in enumerate(self.chunks(self.rows * scale)):
                    chunk.write_csv(out, include_header=index == 0, float_precision=6)
            draft.rename(path)
        return path

    def chunks(self, rows: int) -> Iterator[pl.DataFrame]:
        generator = np.random.default_rng(1)
        for first in range(0, rows, CHUNK_ROWS):
            yield self.make(generator, first, min(CHUNK_ROWS, rows - first))

    def arguments(self, file: Path) -> list[str]:
        return [*self.before_file, str(file), *self.after_file, "--format", "json"]


def gamma(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    return pl.DataFrame({"x": generator.gamma(10, 10, rows)})


def grouped(generator: np.random.Generator, first: int, rows: int) -> pl.DataFrame:
    groups = [f"g{row // 100}" for row in range(first, first + rows)]
    return pl.DataFrame({"group": groups, "x": generator.gamma(10, 10, rows)})


def predictors(generator: np.random.Generator, rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    x = generator.normal(size=(rows, PREDICTORS))
    frame = pl.DataFrame({f"x{column + 1}": x[:, column] for column in range(PREDICTORS)})
    return frame, 0.3 + x @ np.linspace(0.5, -0.5, PREDICTORS)


def linear(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, mean = predictors(generator, rows)
    return frame.with_columns(y=pl.Series(mean + generator.normal(size=rows)))


def logistic(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    frame, log_odds = predictors(generator, rows)
    return frame.with_columns(y=pl.Series(generator.binomial(1, 1 / (1 + np.exp(-log_odds)))))


def poisson(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    a, b, x = generator.integers(200, size=rows), generator.integers(50, size=rows), generator.normal(size=rows)
    y = generator.poisson(np.exp(0.5 + 0.4 * np.sin(a) + 0.3 * np.cos(b) + 0.2 * x))
    return pl.DataFrame({"y": y, "a": [f"a{level:03}" for level in a], "b": [f"b{level:02}" for level in b], "x": x})


def weibull(generator: np.random.Generator, _first: int, rows: int) -> pl.DataFrame:
    life, watch = 100 * generator.weibull(1.5, rows), generator.uniform(0, 300, rows)
    return pl.DataFrame({"time": np.minimum(life, watch) + 1e-6, "event": (life <= watch).astype(int)})


FIT_GAMMA = ("fit", "gamma")
REGRESS = ("regress", "y ~ .")
WORKLOADS = [
    Workload("gamma", "Gamma, 10 million rows", 10_000_000, gamma, FIT_GAMMA, (), "SciPy", 3, ("shape", "rate"), 1e-8),
    Workload("linear", "linear model, 1 million x 20", 1_000_000, linear, REGRESS, (), "scikit-learn", 4,
             ("x1", "x20"), 1e-8, has_r=True),
    Workload("logistic", "logistic, 1 million x 20", 1_000_000, logistic, REGRESS, ("--family", "binomial"), "glum", 3,
             ("x1", "x20"), 1e-3, has_r=True),
    Workload("poisson", "Poisson, 1 million rows, 200 and 50 levels", 1_000_000, poisson, REGRESS,
             ("--family", "poisson"), "glum", 10, ("x",), 1e-3),
    Workload("weibull", "right-censored Weibull, 2 million rows", 2_000_000, weibull, ("fit", "weibull"),
             ("--column", "time", "--event", "event"), "lifelines", 50, ("shape", "scale"), 1e-3, has_r=True),
    Workload("groups", "Gamma by group, 10,000 groups of 100", 1_000_000, grouped, FIT_GAMMA, ("--by", "group"),
             "SciPy", 10, ("shape", "rate"), 1e-8),
    Workload("bootstrap", "Gamma bootstrap, 10,000 resamples of 1,000", 1_000, gamma, FIT_GAMMA,
             ("--ci", "bootstrap", "--resamples", "10000"), "SciPy", 20, ("shape",), 1e-2),
]  # fmt: skip
