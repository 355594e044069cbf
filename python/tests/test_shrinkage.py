"""Smooths, several absorbed factors and penalties, against statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import mlefit

pytestmark = pytest.mark.filterwarnings("ignore::mlefit.FitWarning")


def test_a_smooth_of_a_line_is_that_line(frame):
    frame["y"] = 2 * frame["x"] + smf.ols("y ~ bs(x, 30)", frame).fit().resid
    fit = mlefit.regress("y ~ s(x)", frame)
    assert fit.smooths["s(x)"]["edf"] == approx(1, abs=1e-3)
    assert np.asarray(fit.predict(frame)["estimate"]) == approx(2 * frame["x"].to_numpy(), abs=1e-3)


def test_two_absorbed_factors(frame):
    peer = smf.poisson("count ~ x + C(g) + C(k)", frame).fit(disp=False)
    fit = mlefit.regress("count ~ x + absorb(g) + absorb(k)", frame, family="poisson")
    assert (fit.params["x"], fit.std_errors["x"]) == approx((peer.params["x"], peer.bse["x"]), rel=1e-6)


def test_a_ridge_and_a_path(frame):
    columns = frame[["x", "k"]].to_numpy()
    scaled = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    slopes = np.linalg.solve(
        scaled.T @ scaled + 0.3 / frame["y"].std(ddof=0) * len(frame) * np.eye(2), scaled.T @ frame["y"]
    )
    fit = mlefit.regress("y ~ x + k", frame, penalty="ridge", lambda_=0.3)
    assert [fit.params["x"], fit.params["k"]] == approx(slopes / columns.std(axis=0), rel=1e-8)
    chosen = mlefit.regress("y ~ x + k + g", frame, penalty="lasso")
    assert chosen.penalty["lambda"] == min(chosen.path, key=lambda point: point["cv_deviance"])["lambda"]
