"""Whatever real frames hold."""

import datetime
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import mlefit

VALUES = [1, 2, 4, 9]


def read_only(array):
    array.flags.writeable = False
    return array


COLUMNS = {
    "list": VALUES,
    "tuple": tuple(VALUES),
    "generator": (value for value in VALUES),
    **{kind: np.array(VALUES, dtype=kind) for kind in ("f8", "f4", "f2", ">f8", "i8", "i4", "i1", "u8", "O")},
    "strided": np.array([1.0, 0, 2, 0, 4, 0, 9, 0])[::2],
    "reversed": np.array([9.0, 4, 2, 1])[::-1],
    "unaligned": np.frombuffer(b"\0" + np.array(VALUES, dtype="f8").tobytes(), offset=1),
    "read-only": read_only(np.array(VALUES, dtype=float)),
    **{kind: pd.Series(VALUES, dtype=kind) for kind in ("Int64", "Float32", "double[pyarrow]", "category", "str")},
    "index": pd.Index(VALUES),
    "polars": pl.Series(VALUES, dtype=pl.UInt8),
    "polars chunks": pl.concat([pl.Series([1.0]), pl.Series([2.0, 4, 9])], rechunk=False),
    "polars decimal": pl.Series(VALUES).cast(pl.Decimal(5, 2)),
    "arrow chunks": pa.chunked_array([[1, 2], [], [4, 9]], type=pa.int64()),
    "arrow slice": pa.array([7.0, *VALUES])[1:],
    "days": pd.to_timedelta(VALUES, unit="D"),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_any_kind(kind):
    assert mlefit.fit("exponential", COLUMNS[kind]).params == approx({"rate": 0.25})


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 7],
        np.array([1, np.nan, 7]),
        np.ma.array([1, 99, 7], mask=[0, 1, 0]),
        pd.Series([1, pd.NA, 7], dtype="Int32"),
        pd.Series([1, None, 7], dtype="int64[pyarrow]"),
        pl.Series([1, None, 7]),
        pa.array([1, None, 7]),
    ],
)
def test_a_missing_value_is_dropped_with_a_warning(column):
    with pytest.warns(mlefit.FitWarning, match=r"1 row for a missing value \(first on row 1\)") as caught:
        assert mlefit.fit("exponential", column).params == approx({"rate": 0.25})
    assert caught[0].filename == __file__


KINDS = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow types": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": pa.table,
    "dict": lambda frame: {name: column.to_numpy() for name, column in frame.items()},
    "lists": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_frame_gives_the_fit_of_a_file(frame, kind, tmp_path):
    frame.to_csv(tmp_path / "rows.csv", index=False)
    formula = "time ~ x + g + factor(k)"
    expected = mlefit.regress(formula, tmp_path / "rows.csv", family="weibull", event="event").params
    assert mlefit.regress(formula, KINDS[kind](frame), family="weibull", event="event").params == approx(expected)


def test_a_categorical_keeps_its_order(frame):
    order = ["c", "unused", "a", "b"]
    for ordered in (
        frame.astype({"g": pd.CategoricalDtype(order)}),
        pl.from_pandas(frame).cast({"g": pl.Enum(order)}),
        pa.table(frame.astype({"g": pd.CategoricalDtype(order)})),
    ):
        assert list(mlefit.regress("y ~ g", ordered).params) == ["(Intercept)", "ga", "gb"]
        assert list(mlefit.fit("normal", ordered, column="y", by="g")) == ["c", "a", "b"]


def test_a_message_names_the_row_by_its_index():
    with pytest.raises(mlefit.DataError, match="row June, column .flow.: -2 is outside"):
        mlefit.fit("gamma", pd.Series([3, -2, 5], index=["May", "June", "July"], name="flow"))


def test_dates_subtract_to_days():
    days = {"start": [datetime.date(2020, 2, 27)] * 2, "end": [datetime.date(2020, 2, 29), datetime.date(2020, 3, 4)]}
    for table in (pd.DataFrame(days).apply(pd.to_datetime), pl.DataFrame(days), pa.table(days)):
        assert mlefit.fit("exponential", table, column="end - start").params == approx({"rate": 0.25})


def test_an_unused_column_may_hold_anything_and_a_used_one_is_named(frame):
    frame["odd"] = [[row] for row in range(len(frame))]
    assert mlefit.regress("y ~ x", frame).n == len(frame)
    with pytest.raises(mlefit.DataError, match="odd.* holds a list"):
        mlefit.regress("y ~ odd", frame)


@pytest.mark.filterwarnings("ignore::mlefit.FitWarning")
def test_predictions_are_the_callers_kind_of_frame_and_aligned(frame):
    fit = mlefit.regress("y ~ x", frame)
    new = pd.DataFrame({"x": [0, None, 1]}, index=[30, 20, 10])
    expected = [fit.params["(Intercept)"], np.nan, sum(fit.params.values())]
    for table in (new, pl.from_pandas(new), pa.table(new)):
        predicted = fit.predict(table)
        assert type(predicted) is type(table)
        assert np.array(predicted["estimate"], dtype=float) == approx(expected, nan_ok=True)
    assert fit.predict(new).index.equals(new.index)


def test_predictors_are_not_copied():
    matrix = np.random.default_rng(1).normal(size=(100_000, 10))
    frame = pd.DataFrame(matrix, columns=list("abcdefghiy"), copy=False)
    tracemalloc.start()
    mlefit.regress("y ~ .", frame)
    assert tracemalloc.get_traced_memory()[1] < matrix.nbytes / 20
    tracemalloc.stop()


@pytest.mark.parametrize(
    "bad",
    [[], None, 3, [np.inf, 1], ["a", "b"], [1j, 2], [[1, 2], [3]], np.zeros((2, 2, 2)), {"x": 1}, object(), [10**400]],
    ids=repr,
)
def test_bad_data_is_a_data_error(bad):
    with pytest.raises(mlefit.DataError):
        mlefit.fit("normal", bad)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(mlefit.DataError, match="equally long"):
        mlefit.regress("y ~ x", {"x": [1, 2, 3], "y": [1, 2]})


def test_several_files_and_row_groups_are_one_table_under_any_cap(frame, tmp_path):
    frame = pd.concat([frame] * 20)
    frame[:5000].to_parquet(tmp_path / "a.parquet", row_group_size=700, index=False)
    frame[5000:].to_csv(tmp_path / "b.csv", index=False)
    expected = mlefit.regress("count ~ x + g", frame, family="poisson").params
    for paths in (tmp_path, [str(tmp_path / "a.parquet"), tmp_path / "b.csv"]):
        assert mlefit.regress("count ~ x + g", paths, family="poisson").params == approx(expected, rel=1e-8)
        capped = mlefit.regress("count ~ x + g", paths, family="poisson", memory="200K")
        assert capped.params == approx(expected, rel=1e-8) and "temporary file" in capped.notes[-1]


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_a_time_keeps_its_zone_at_local_midnight(convert):
    start = pd.to_datetime(["2020-01-01 00:00", "2020-01-02 06:00"]).tz_localize("Asia/Tokyo")
    spans = convert(pd.DataFrame({"start": start, "end": start + pd.Timedelta(hours=12)}))
    assert mlefit.fit("exponential", spans, column="end - start").params == approx({"rate": 2})


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_decimals_keep_their_digits(convert):
    ids = convert({"id": [Decimal(10**18 + row // 2) for row in range(200)], "y": [1.0, 2.0] * 100})
    assert len(mlefit.fit("exponential", ids, column="y", by="id")) == 100
    prices = convert({"d": [Decimal(text) for text in ("0.35", "0.10", "0.35", "0.36")], "y": [1.0, 2, 3, 4]})
    assert mlefit.fit("exponential", prices, column="y", where="d <= 0.35").n == 3


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.DataFrame, pa.table, dict, lambda columns: pd.DataFrame(columns, dtype="Float32")]
)
def test_a_single_precision_number_equals_what_was_written(convert):
    rows = convert({"x": np.array([0.1, 0.1, 0.2, 0.2], dtype="f4"), "y": np.array([1, 3, 5, 9], dtype="f4")})
    assert mlefit.fit("exponential", rows, column="y", where="x == 0.1").params == approx({"rate": 0.5})
    assert mlefit.regress("y ~ factor(x)", rows).params == approx({"(Intercept)": 2, "factor(x)0.2": 5})


@pytest.mark.parametrize("levels", [["low", "mid", "high"], [1, 2, 10]])
@pytest.mark.parametrize("memory", [None, "64K"])
def test_a_categorical_has_one_order_in_a_frame_and_in_its_files(levels, memory, tmp_path):
    codes = np.repeat([2, 1, 0], 3000)
    rows = pd.DataFrame({"g": pd.Categorical.from_codes(codes, levels, ordered=True), "y": codes + np.sin(range(9000))})
    rows.to_parquet(tmp_path / "rows.parquet", row_group_size=1000)
    rows.to_feather(tmp_path / "rows.arrow")
    expected = mlefit.regress("y ~ g", rows).params
    assert list(expected) == ["(Intercept)", f"g{levels[1]}", f"g{levels[2]}"]
    for name in ("rows.parquet", "rows.arrow"):
        found = mlefit.regress("y ~ g", tmp_path / name, memory=memory).params
        assert list(found) == list(expected) and found == approx(expected)


def test_a_reader_of_record_batches_is_a_table():
    assert mlefit.fit("exponential", pa.table({"x": VALUES}).to_reader(2)).params == approx({"rate": 0.25})


def test_parquet_in_folders_named_for_a_value(tmp_path):
    pd.DataFrame({"region": ["a", "a", "b", "b"], "y": [1.0, 3, 5, 9]}).to_parquet(tmp_path, partition_cols=["region"])
    assert mlefit.regress("y ~ region", tmp_path).params == approx({"(Intercept)": 2, "regionb": 5})
