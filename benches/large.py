"""Times logistic regression under a cap on memory, and on Spark beside MLlib."""

import argparse
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from speed import peak_megabytes, timed
from workloads import WORKLOADS

import mlefit

LOGISTIC = next(workload for workload in WORKLOADS if workload.name == "logistic")


def under_a_cap(binary: str, folder: Path) -> None:
    plain = [binary, *LOGISTIC.arguments(LOGISTIC.file(folder, 10))]
    capped = [*plain, "--memory", "256M"]
    rounds = [(timed(plain)[0], timed(capped)[0]) for _ in range(3)]
    print(
        f"10 million x 20: {median(pair[0] for pair in rounds):.1f} s and {peak_megabytes(plain):.0f} MB in memory;",
        f"{median(pair[1] / pair[0] for pair in rounds):.2f} times that and {peak_megabytes(capped):.0f} MB under 256M",
    )


def warm(run: Callable[[], float]) -> tuple[float, float]:
    run()
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def on_spark(folder: Path) -> None:
    from pyspark.ml.classification import LogisticRegression
    from pyspark.ml.feature import VectorAssembler
    from pyspark.ml.regression import GeneralizedLinearRegression
    from pyspark.sql import SparkSession

    from mlefit._spark import Cluster

    rows = folder / "logistic-4000000"
    rows.mkdir(exist_ok=True)
    for index, chunk in enumerate(LOGISTIC.chunks(4_000_000)):
        chunk.write_parquet(rows / f"{index}.parquet")
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {"spark.executor.memory": "3g", "spark.ui.showConsoleProgress": "false"}
    spark = SparkSession.builder.master("local-cluster[2,1,3072]").config(map=dict(settings)).getOrCreate()
    frame = spark.read.parquet(str(rows))
    vectors = VectorAssembler(inputCols=frame.columns[:-1], outputCol="features").transform(frame)
    answer, passes = Cluster.answer, list[tuple[float, int, int]]()

    def counted(cluster: Any, query: bytes) -> bytes:
        start = time.perf_counter()
        reply = answer(cluster, query)
        passes.append((time.perf_counter() - start, len(query), len(reply)))
        return reply

    def ours() -> float:
        passes.clear()
        return mlefit.regress("y ~ .", frame, family="binomial").params["x1"]

    def with_errors() -> float:
        model = GeneralizedLinearRegression(family="binomial", labelCol="y").fit(vectors)
        assert model.summary.coefficientStandardErrors
        return float(model.coefficients[0])

    setattr(Cluster, "answer", counted)  # noqa: B010
    estimate, seconds = warm(ours)
    print(f"4 million x 20 on Spark, in {frame.rdd.getNumPartitions()} partitions: {seconds:.1f} s")
    for one in passes:
        print("  a pass of {:.2f} s, with a query of {} bytes and a merged reply of {}".format(*one))
    without_errors = lambda: float(LogisticRegression(labelCol="y").fit(vectors).coefficients[0])  # noqa: E731
    for name, run in {"GeneralizedLinearRegression": with_errors, "LogisticRegression": without_errors}.items():
        other, their_seconds = warm(run)
        np.testing.assert_allclose(other, estimate, rtol=1e-3)
        print(f"{name}: {their_seconds:.1f} s, a ratio of {their_seconds / seconds:.1f}x")
    spark.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("place", choices=["disk", "spark"])
    parser.add_argument("--binary", default="mlefit")
    parser.add_argument("--data", type=Path, required=True, help="where the files are kept")
    options = parser.parse_args()
    if options.place == "disk":
        under_a_cap(options.binary, options.data)
    else:
        on_spark(options.data)


if __name__ == "__main__":
    main()
