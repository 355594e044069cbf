"""Likelihoods and objectives that are Python functions."""

import math
import os
import signal

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, stats

import mlefit

VALUES = np.random.default_rng(1).gamma(3, 2, 300)


def normal(mean, sd):
    return stats.norm.logpdf(VALUES, mean, sd)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("total", [np.sum, np.asarray])
def test_a_normal_has_its_closed_form_in_any_units(unit, total):
    values = VALUES * unit
    start = {"mean": unit, "sd": unit}
    fit = mlefit.mle(lambda mean, sd: total(stats.norm.logpdf(values, mean, sd)), start=start, ci="wald")
    sd, n = values.std(), len(values)
    assert fit.params == approx({"mean": values.mean(), "sd": sd}, rel=1e-9, abs=0)
    assert fit.std_errors == approx({"mean": sd / n**0.5, "sd": sd / (2 * n) ** 0.5}, rel=1e-7, abs=0)
    assert fit.aic == approx(4 - 2 * stats.norm.logpdf(values, values.mean(), sd).sum())
    # One number does not say how many rows it is of.
    assert math.isnan(fit.n) == math.isnan(fit.bic) == (total is np.sum)


def test_a_gamma_is_scipys_and_its_profile_ends_where_the_likelihood_has_fallen():
    def gamma(shape, scale):
        return stats.gamma.logpdf(VALUES, shape, scale=scale).sum()

    fit = mlefit.mle(gamma, start={"shape": 50, "scale": 0.01})
    shape, _, scale = stats.gamma.fit(VALUES, floc=0)
    assert fit.params == approx({"shape": shape, "scale": scale}, rel=1e-7)
    for end in fit.intervals["shape"]:
        assert 2 * (fit.log_likelihood - gamma(end, VALUES.mean() / end)) == approx(stats.chi2.ppf(0.95, 1), rel=1e-5)


def test_rows_give_sandwiches_and_columns_come_by_name(frame):
    frame["year"] = frame["x"] * 5 + 2000

    def poisson(count, year, a, b):
        return stats.poisson.logpmf(count, np.exp(a + b * year))

    model = sm.GLM(frame["count"], sm.add_constant(frame["year"]), sm.families.Poisson())
    robust = mlefit.mle(poisson, frame, start={"a": 0, "b": 0}, se="hc0")
    assert list(robust.params.values()) == approx(model.fit().params.tolist(), rel=1e-7)
    assert list(robust.std_errors.values()) == approx(model.fit(cov_type="HC0").bse.tolist(), rel=1e-4)
    firm = np.arange(len(frame)) % 80
    clustered = mlefit.mle(poisson, frame, start=robust.params, cluster=firm, se="hc1")
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": firm})
    assert list(clustered.std_errors.values()) == approx(theirs.bse.tolist(), rel=1e-4)
    with pytest.raises(mlefit.UsageError, match="each row's"):
        mlefit.mle(lambda mean: normal(mean, 1).sum(), start={"mean": 0}, se="hc0")


def test_a_gradient_is_used_if_it_is_right_and_refused_if_not():
    def slopes(mean, sd):
        z = (VALUES - mean) / sd
        return {"sd": (z * z - 1) / sd, "mean": z / sd}

    start = {"mean": 1, "sd": 1}
    assert mlefit.mle(normal, start=start, gradient=slopes).params["sd"] == approx(VALUES.std(), rel=1e-10)
    with pytest.raises(mlefit.UsageError, match="own slope"):
        mlefit.mle(normal, start=start, gradient=lambda mean, sd: [slopes(mean, sd)["mean"], 1.0])


def test_it_has_the_verdicts_of_a_written_model():
    x = np.arange(20.0)
    with pytest.raises(mlefit.NoResultError) as flat:
        mlefit.mle(lambda a, b: normal(a + b, 1), start={"a": 1, "b": 1})
    with pytest.raises(mlefit.NoResultError) as separated:
        mlefit.mle(lambda b: -np.logaddexp(0, np.where(x > 9.5, -b, b) * (x - 9.5)), start={"b": 0})
    assert (flat.value.status, separated.value.status) == ("singular", "no_optimum")
    with pytest.warns(mlefit.FitWarning):
        kink = mlefit.mle(lambda centre: -abs(VALUES[:99] - centre), start={"centre": 1})
    assert (kink.status, kink.params["centre"]) == ("kink", approx(np.median(VALUES[:99])))


def test_it_is_never_called_outside_its_bounds():
    def guarded(mean, sd):
        assert mean <= 4 and sd >= 0.1
        return normal(mean, sd)

    with pytest.warns(mlefit.FitWarning):
        fit = mlefit.mle(guarded, start={"mean": 1, "sd": 1}, bounds={"mean": (None, 4), "sd": (0.1, None)})
    assert (fit.status, fit.params) == ("boundary", approx({"mean": 4, "sd": np.mean((VALUES - 4) ** 2) ** 0.5}))


def test_minimize_and_compare_take_functions():
    def valley(x, y):
        return optimize.rosen([x, y])

    start = {"x": -1.2, "y": 1}
    assert mlefit.minimize(valley, start=start).params == approx({"x": 1, "y": 1}, abs=1e-8)
    runs = mlefit.compare("minimize", valley, start=start, methods=["newton", "bfgs"]).runs
    assert [run.params for run in runs.values()] == [approx({"x": 1, "y": 1}, abs=1e-6)] * 2
    assert mlefit.compare("mle", normal, start={"mean": 1, "sd": 1}).runs["bfgs"].params["mean"] == approx(
        VALUES.mean()
    )


def test_an_exception_reaches_the_caller_as_it_was_raised():
    raised = KeyError("mine")

    def failing(mean):
        if mean > 2:
            raise raised
        return normal(mean, 1)

    with pytest.raises(KeyError) as caught:
        mlefit.mle(failing, start={"mean": 0})
    assert caught.value is raised and caught.traceback[-1].name == "failing"


def test_ctrl_c_stops_it():
    def interrupted(mean):
        if mean > 2:
            os.kill(os.getpid(), signal.SIGINT)
        return normal(mean, 1)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        mlefit.mle(interrupted, start={"mean": 0})


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (lambda mean: normal(mean, 1).astype(np.float32), {}, "too few digits"),
        (lambda mean: None, {}, "real numbers"),
        (lambda mean: normal(mean, 1), {"where": "x > 0"}, "reads a table"),
        (lambda *values: 0.0, {}, "by name"),
    ],
)
def test_what_cannot_be_honoured_is_refused(function, keywords, words):
    with pytest.raises(mlefit.UsageError, match=words):
        mlefit.mle(function, start={"mean": 0}, **keywords)
