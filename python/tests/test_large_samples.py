"""The quicker ways that only long or wide data take, against closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy import optimize, special, stats
from statsmodels.stats import diagnostic

import mlefit


def test_a_ridge_with_more_columns_than_rows_has_its_closed_form():
    generator = np.random.default_rng(1)
    x = generator.normal(size=(40, 300)) + generator.normal(size=(40, 1))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, 0] + generator.normal(size=40)
    fit = mlefit.regress("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y), penalty="ridge", lambda_=0.3)
    slopes = np.linalg.solve(x.T @ x + 40 * 0.3 / y.std() * np.eye(300), x.T @ y)
    assert list(fit.params.values()) == approx([y.mean(), *slopes], abs=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_three_absorbed_factors_have_the_clustered_errors_of_their_dummies(family):
    generator, rows = np.random.default_rng(2), 3000
    frame = pd.DataFrame(
        {name: generator.integers(0, levels, rows) for name, levels in zip("abc", (60, 9, 4), strict=True)}
    )
    frame["x"] = generator.normal(size=rows) + frame["b"] / 9
    frame["z"] = generator.normal(size=rows) + 1000
    frame["y"] = generator.poisson(np.exp(0.3 * frame["x"] + frame["a"] / 60))
    fit = mlefit.regress("y ~ x + z + absorb(a) + absorb(b) + absorb(c)", frame, family=family, cluster="a", se="hc0")
    dummies = smf.glm("y ~ x + z + C(a) + C(b) + C(c)", frame, family=getattr(sm.families, family.title())())
    peer = dummies.fit(cov_type="cluster", cov_kwds={"groups": frame["a"], "use_correction": False}, tol=1e-13)
    for name in "xz":
        assert fit.params[name] == approx(peer.params[name], rel=1e-7)
        assert fit.std_errors[name] == approx(peer.bse[name] * (60 / 59) ** 0.5, rel=1e-6)


@pytest.mark.parametrize("power", [1.2, 1.7])
def test_tweedie_has_the_likelihood_of_its_series(power):
    generator, rows, shape = np.random.default_rng(3), 30_000, (2 - power) / (power - 1)
    x = generator.normal(size=rows)

    def amounts(mean, dispersion):
        return mean ** (2 - power) / (dispersion * (2 - power)), dispersion * (power - 1) * mean ** (power - 1)

    rate, scale = amounts(np.exp(0.4 * x), 1.5)
    y = generator.gamma(shape * generator.poisson(rate), scale)
    fit = mlefit.regress("y ~ x", {"x": x, "y": y}, family="tweedie", power=power)
    peer = sm.GLM(y, sm.add_constant(x), family=sm.families.Tweedie(var_power=power)).fit(tol=1e-13)
    assert list(fit.params.values()) == approx(peer.params, abs=1e-8)
    assert list(fit.std_errors.values()) == approx(peer.bse, rel=1e-6)

    def log_likelihood(dispersion):
        (rate, scale), counts = amounts(peer.mu, dispersion), np.arange(1, 40)[:, None]
        terms = stats.poisson.logpmf(counts, rate[y > 0]) + stats.gamma.logpdf(
            y[y > 0], counts * shape, 0, scale[y > 0]
        )
        return special.logsumexp(terms, axis=0).sum() - rate[y == 0].sum()

    best = optimize.minimize_scalar(lambda dispersion: -log_likelihood(dispersion), bracket=(1.4, 1.6), tol=1e-6)
    assert fit.log_likelihood == approx(-best.fun, abs=1e-5)


# The p-values of Kolmogorov and Smirnov's statistic are from 3,000 samples of the full size, simulated with NumPy.
@pytest.mark.parametrize(("seed", "simulated"), [(4, 0.141), (5, 0.800), (6, 0.005)])
def test_a_large_normal_sample_has_the_p_values_of_its_full_size(seed, simulated):
    values = np.random.default_rng(seed).normal(size=60_000)
    tests = mlefit.fit("normal", values, gof=True).to_dict()["goodness_of_fit"]
    # Our own simulation has a standard error of up to 0.016.
    assert tests["ad_p_value"] == approx(diagnostic.normal_ad(values)[1], abs=0.05)
    assert tests["ks_p_value"] == approx(simulated, abs=0.05)


@pytest.mark.filterwarnings("ignore:the best penalty")
@pytest.mark.parametrize("origin", [0, 1e9])
def test_a_long_weighted_ridge_has_the_held_out_losses_of_its_closed_form(origin):
    generator, rows, penalties = np.random.default_rng(7), 4000, [1.0, 0.01]
    x = np.column_stack([generator.normal(size=(rows, 2)), generator.random(rows) < 0.2]) * 1024 // 1
    y = x @ [1e-3, 0, 2e-3] + generator.normal(size=rows)
    weights, folds = generator.integers(1, 4, rows), generator.integers(0, 5, rows)
    frame = pd.DataFrame(x + origin, columns=list("abc")).assign(same=3.0, y=y)
    fit = mlefit.regress("y ~ .", frame, penalty="ridge", lambda_=penalties, weights=weights, folds=folds)

    def squares(fold, penalty):
        shares = weights * (folds != fold) / weights[folds != fold].sum()
        centred, response = x - shares @ x, y - shares @ y
        shrinkage = np.diag(shares @ centred**2) * penalty / (shares @ response**2) ** 0.5
        slopes = np.linalg.solve(centred.T * shares @ centred + shrinkage, centred.T * shares @ response)
        return (weights * (response - centred @ slopes) ** 2)[folds == fold].sum()

    expected = [sum(squares(fold, penalty) for fold in range(5)) / weights.sum() for penalty in penalties]
    assert [point["cv_deviance"] for point in fit.path] == approx(expected, rel=1e-7)
    assert fit.params["same"] == 0
