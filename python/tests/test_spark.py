"""On two executor processes, a fit is the local one."""

import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import SparkSession
from pytest import approx

import mlefit
from mlefit import _spark

pytestmark = pytest.mark.filterwarnings("ignore::mlefit.FitWarning")

#: More than the driver's sample.
ROWS = 100_000


@pytest.fixture(scope="module")
def spark():
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1", "spark.sql.shuffle.partitions": 4}
    # Spark would otherwise shuffle so few rows into one partition.
    settings["spark.sql.adaptive.coalescePartitions.enabled"] = "false"
    session = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(1)
    x, z = generator.normal(size=ROWS), generator.uniform(size=ROWS)
    life, watch = generator.weibull(1.5, ROWS) * np.exp(0.4 * x), generator.uniform(0, 3, ROWS)
    columns = {
        "x": x,
        "z": np.where(np.arange(ROWS) % 1000 == 1, np.nan, z),
        "g": np.where(np.arange(ROWS) >= ROWS - 8, "rare", generator.choice(["a", "b", "c"], ROWS)),
        "w": generator.integers(1, 4, ROWS),
        "id": np.arange(ROWS) % 500,
        "y": generator.uniform(size=ROWS) < 1 / (1 + np.exp(-x * z)),
        "time": np.minimum(life, watch),
        "event": life <= watch,
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def spread(spark, rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    for part in range(2):
        rows[part * ROWS // 2 :][: ROWS // 2].to_parquet(folder / f"{part}.parquet")
    return spark.read.parquet(str(folder))


def assert_same(found, expected):
    assert (found.n, list(found.params)) == (expected.n, list(expected.params))
    for name, error in expected.std_errors.items():
        assert found.params[name] == approx(expected.params[name], abs=1e-6 * error, rel=0)
        assert found.std_errors[name] == approx(error, rel=1e-6)
    assert found.log_likelihood == approx(expected.log_likelihood, rel=1e-10)


def assert_nothing_cached(spark):
    assert not spark.sparkContext._jsc.getPersistentRDDs()


FITS = {
    "gamma": lambda data: mlefit.fit("gamma", data, column="time", weights="w"),
    "censored": lambda data: mlefit.fit("weibull", data, column="time", event="event", se="hc0"),
    "knots": lambda data: mlefit.regress("time ~ ns(z, df = 3) + scale(x) + g", data, se="hc3"),
    "logistic": lambda data: mlefit.regress("y ~ x * z + g", data, family="binomial", cluster="id"),
    "survival": lambda data: mlefit.regress("Surv(time, event) ~ x + g", data, family="weibull", weights="w"),
    "written": lambda data: mlefit.mle("time ~ a*exp(b*x)", data),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_is_the_local_one(spark, rows, spread, name):
    found = FITS[name](spread)
    assert "on the executors" in found.notes[-1]
    assert_same(found, FITS[name](rows))
    assert_nothing_cached(spark)


MIXED = {
    "slopes": lambda data: mlefit.regress("time ~ x + (x | id)", data),
    "nested": lambda data: mlefit.regress("time ~ x + (1 | unit) + (1 | id)", data),
    "logistic": lambda data: mlefit.regress("y ~ x + (1 | id)", data, family="binomial"),
}


@pytest.fixture(scope="module")
def grouped(spark, rows, tmp_path_factory):
    """Each id has four units."""
    generator, file = np.random.default_rng(2), tmp_path_factory.mktemp("groups") / "rows.parquet"
    unit = np.arange(ROWS) % 2000
    effects = generator.normal(size=500)[unit % 500] + generator.normal(0, 0.3, 2000)[unit]
    time = rows["time"] + effects + rows["x"] * generator.normal(0, 0.3, 500)[unit % 500]
    local = rows.assign(unit=unit, time=time, y=generator.logistic(size=ROWS) < effects + rows["x"])
    local.to_parquet(file)
    return local, spark.read.parquet(str(file))


@pytest.mark.parametrize("name", MIXED)
def test_a_mixed_model_is_the_local_one(spark, grouped, name):
    expected, found = map(MIXED[name], grouped)
    assert "on the executors" in found.notes[-1]
    assert_same(found, expected)
    assert found.variance_components == approx(expected.variance_components, rel=1e-6)
    assert list(found.random_effects) == list(expected.random_effects)
    assert found.random_effects == approx(expected.random_effects, abs=1e-6)
    assert_nothing_cached(spark)


def test_crossed_factors_are_refused(grouped):
    with pytest.raises(mlefit.DataError, match="must be nested"):
        mlefit.regress("time ~ x + (1 | id) + (1 | g)", grouped[1])


def test_however_the_rows_are_partitioned(rows, spread, monkeypatch):
    # Two levels of the tree; some partitions are empty, and each level is in only one.
    monkeypatch.setattr(_spark, "FAN_IN", 3)
    assert_same(FITS["logistic"](spread.repartition(7, "g")), FITS["logistic"](rows))


def test_an_executor_may_be_killed_in_the_middle(spark, rows, spread, monkeypatch, tmp_path):
    answer, passes, mark = _spark.Cluster.answer, [], tmp_path / "killed"

    def kill_once(_):
        """A Python worker's parent is its daemon, whose parent is the executor."""
        if not mark.exists():
            mark.touch()
            with open(f"/proc/{os.getppid()}/stat") as status:
                os.kill(int(status.read().rpartition(")")[2].split()[1]), signal.SIGKILL)

    def answer_after_a_loss(cluster, query):
        passes.append(query)
        if len(passes) == 3:
            spark.sparkContext.parallelize([0], 1).foreach(kill_once)
        return answer(cluster, query)

    monkeypatch.setattr(_spark.Cluster, "answer", answer_after_a_loss)
    assert_same(FITS["logistic"](spread), FITS["logistic"](rows))
    assert mark.exists()


def test_a_bad_value_is_a_data_error_and_the_cache_is_released(spark, spread):
    with pytest.raises(mlefit.DataError, match=r"^the data, row \d+ of partition \d: 'log\(w - 1\)' is not finite"):
        mlefit.regress("time ~ log(w - 1)", spread)
    with pytest.raises(mlefit.DataError, match="weight -1 is negative"):
        mlefit.fit("gamma", spread, column="time", weights="w - 2")
    assert_nothing_cached(spark)


def test_what_is_not_supported_is_named(spread):
    with pytest.raises(mlefit.UsageError, match="a bootstrap .* not supported"):
        mlefit.fit("gamma", spread, column="time", ci="bca")
    with pytest.raises(mlefit.UsageError, match="absorb"):
        mlefit.regress("time ~ x + absorb(id)", spread)
    with pytest.raises(mlefit.UsageError, match="a partial likelihood"):
        mlefit.regress("Surv(time, event) ~ x", spread, family="cox")


def test_groups_are_fitted_on_the_executors(rows, spread):
    found, expected = (mlefit.regress("time ~ z", data, by="id") for data in (spread, rows))
    assert list(found) == list(expected)
    assert_same(found["301"], expected["301"])
    assert found.to_pandas()["estimate"].to_numpy() == approx(expected.to_pandas()["estimate"].to_numpy())


def test_no_group_is_cut_in_two(monkeypatch):
    monkeypatch.setattr(_spark, "GROUPED_ROWS", 2)
    batches = [_spark.pa.record_batch({"g": list(letters)}) for letters in ("aab", "bbb", "bcd", "d")]
    assert ["".join(table["g"].to_pylist()) for table in _spark._whole_groups(batches, "g")] == ["aabbbbb", "cdd"]


def test_predictions_are_a_spark_frame(rows, spread):
    fit = mlefit.regress("time ~ z + g", rows)
    found = fit.predict(spread.where("id = 1")).toPandas().sort_values("x")
    expected = fit.predict(rows[rows["id"] == 1].sort_values("x"))
    assert found["prediction_upper"].to_numpy() == approx(expected["prediction_upper"].to_numpy(), nan_ok=True)
    with pytest.raises(mlefit.DataError, match="never saw the level 'new'"):
        fit.predict(spread.replace("rare", "new"))


def test_new_levels_are_a_warning(rows, spread):
    fit = mlefit.regress("time ~ x + (1 | id)", rows[rows["id"] > 1])
    with pytest.warns(mlefit.FitWarning, match="never saw"):
        fit.predict(spread.where("id < 3"))


def test_a_name_may_have_a_dot(spark, data):
    iris = pd.read_csv(data / "iris.csv")
    spread, formula = spark.createDataFrame(iris), "Petal.Length ~ Sepal.Length"
    fit = mlefit.regress(formula, spread)
    assert_same(fit, mlefit.regress(formula, iris))
    predicted = fit.predict(spread).toPandas()
    assert list(predicted)[:5] == list(iris) and list(predicted["estimate"]) == approx(
        list(fit.predict(iris)["estimate"])
    )
    assert len(mlefit.fit("gamma", spread, column="Sepal.Width", by="Species")) == 3
