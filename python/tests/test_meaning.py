"""A frame means to a fit what it means to pandas, and what was stored still loads."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import mlefit

PICKLES = Path(__file__).parent / "pickles"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, dict])
def test_text_is_labels_even_if_it_is_digits(make):
    postcodes = ["1010", "1010", "2020", "2020", "9000", "9000"]
    fit = mlefit.regress("y ~ postcode", make({"postcode": postcodes, "y": [1.0, 3.0, 10.0, 12.0, 5.0, 7.0]}))
    assert fit.params == approx({"(Intercept)": 2, "postcode2020": 9, "postcode9000": 4})


def test_only_an_ordered_categorical_has_an_order(frame):
    grades = pd.cut(frame["y"], [-99, 0, 2, 99], labels=["low", "mid", "high"])
    assert mlefit.regress("grade ~ x", frame.assign(grade=grades), family="ordinal").params["x"] > 0
    with pytest.raises(mlefit.DataError, match="no order"):
        mlefit.regress("grade ~ x", frame.assign(grade=grades.astype(str).astype("category")), family="ordinal")


def test_series_with_different_indexes_are_refused(frame):
    with pytest.raises(mlefit.DataError, match="another index"):
        mlefit.regress("y ~ x", {"y": frame["y"], "x": frame["x"].sort_values()})
    with pytest.raises(mlefit.DataError, match="another index"):
        mlefit.fit("weibull", frame["time"], event=frame["event"].iloc[::-1])


def test_effects_refuse_a_frame_that_was_edited(frame):
    fit = mlefit.regress("count ~ x", frame, family="poisson")
    slope = fit.params["x"] * frame["count"].mean()
    assert fit.effects().to_pandas()["estimate"].iloc[0] == approx(slope)
    frame["x"] += 1
    with pytest.raises(mlefit.DataError, match="changed since the fit"):
        fit.effects()


def test_effects_refuse_a_file_that_was_edited(frame, tmp_path):
    path = tmp_path / "rows.csv"
    frame.to_csv(path, index=False)
    fit = mlefit.regress("count ~ x", path, family="poisson")
    frame.head(100).to_csv(path, index=False)
    with pytest.raises(mlefit.DataError, match="changed since the fit"):
        fit.effects()


def test_new_levels_and_rows_left_out_are_warnings(frame):
    fit = mlefit.regress("y ~ x + (1 | g)", frame)
    with pytest.warns(mlefit.FitWarning, match="never saw"):
        fit.predict(pd.DataFrame({"x": [0.0], "g": ["new"]}))
    counts = pd.DataFrame({"g": list("aabbcc"), "x": [0, 1] * 3, "y": [0, 0, 1, 3, 2, 5]})
    with pytest.warns(mlefit.FitWarning, match="left out 1 level"):
        mlefit.regress("y ~ x + absorb(g)", counts, family="poisson")


def test_the_parts_of_a_time_are_those_of_its_zone():
    times = pd.to_datetime(["2021-01-01", "2021-02-01", "2021-03-01"]).tz_localize("Europe/Berlin")
    fit = mlefit.regress("y ~ I(month(when))", pd.DataFrame({"when": times, "y": [1.0, 2.5, 3.0]}))
    assert list(fit.params.values()) == approx([1 / 6, 1])


def test_sampling_weights_have_no_scale(frame):
    fits = [
        mlefit.regress("event ~ x", frame, family="logit", weights=frame["k"] * scale, weight_kind="sampling")
        for scale in (1, 1e4)
    ]
    assert fits[0].weight_kind == "sampling"
    assert fits[0].p_values == approx(fits[1].p_values)


def test_an_average_over_groups_is_above_a_typical_group(frame):
    frame["site"] = np.arange(len(frame)) % 20
    frame["count"] = np.random.default_rng(2).poisson(np.exp(np.linspace(-1.5, 1.5, 20))[frame["site"]])
    fit = mlefit.regress("count ~ g + (1 | site)", frame, family="poisson")
    average, typical = (fit.means(of="g", typical=typical).to_pandas()["estimate"] for typical in (False, True))
    assert list(average / typical) == approx([np.exp(fit.variance_components["sd_(Intercept)|site"] ** 2 / 2)] * 3)


@pytest.mark.parametrize("path", sorted(PICKLES.glob("*.pickle")), ids=lambda path: path.stem)
def test_the_pickles_of_each_release_load(path):
    stored = pickle.loads(path.read_bytes())
    assert type(stored).__name__.lower() == path.stem.split("-")[1]
    assert len(stored.to_pandas()) > 1
    assert pickle.loads(pickle.dumps(stored)).to_dict() == stored.to_dict()
