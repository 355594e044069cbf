"""The same numbers as SciPy, statsmodels and lifelines."""

import lifelines
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy import optimize, stats

import mlefit
from mlefit._scipy import FAMILIES

TRUTHS = {
    "gamma": stats.gamma(3, scale=2),
    "normal": stats.norm(1, 2),
    "lognormal": stats.lognorm(0.5, scale=3),
    "exponential": stats.expon(scale=2),
    "weibull": stats.weibull_min(1.7, scale=4),
    "loglogistic": stats.fisk(3, scale=2),
    "lomax": stats.lomax(3, scale=2),
    "logistic": stats.logistic(1, 2),
    "cauchy": stats.cauchy(1, 2),
    "gumbel": stats.gumbel_r(1, 2),
    "beta": stats.beta(2, 5),
    "student_t": stats.t(4, 1, 2),
    "gev": stats.genextreme(-0.2, 10, 2),
    "gpd": stats.genpareto(0.2, scale=2),
    "inverse_gaussian": stats.invgauss(0.5, scale=3),
    "poisson": stats.poisson(4),
    "negative_binomial": stats.nbinom(3, 0.4),
    "geometric": stats.geom(0.3, loc=-1),
    "binomial": stats.binom(12, 0.3),
    "pearson3": stats.pearson3(-0.6, 5, 2),
    "generalized_gamma": stats.gengamma(2, 1.5, scale=3),
    "burr": stats.burr12(3, 1.5, scale=2),
    "inverse_gamma": stats.invgamma(4, scale=3),
    "gompertz": stats.gompertz(0.3, scale=2),
    "skew_normal": stats.skewnorm(3, 1, 2),
    "pareto": stats.pareto(3, scale=2),
    "beta_binomial": stats.betabinom(12, 2, 3),
}


def log_likelihood(distribution, values):
    return (distribution.logpmf if hasattr(distribution.dist, "pmf") else distribution.logpdf)(values).sum()


@pytest.mark.filterwarnings("ignore::mlefit.FitWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_scipy_has_our_likelihood_and_quantile_and_the_truth_is_no_likelier(family):
    values = TRUTHS[family].rvs(800, random_state=3)
    fit = mlefit.fit(family, values, trials=12 if "binomial" in family and "neg" not in family else None, quantiles=0.9)
    assert log_likelihood(fit.to_scipy(), values) == approx(fit.log_likelihood, rel=1e-10)
    assert fit.to_scipy().ppf(0.9) == approx(fit.quantiles[0.9], rel=1e-7)
    assert 0 < fit.log_likelihood - log_likelihood(TRUTHS[family], values) < 10


def test_gamma_is_scipys():
    values = TRUTHS["gamma"].rvs(100, random_state=1)
    shape, _, scale = stats.gamma.fit(values, floc=0)
    assert mlefit.fit("gamma", values).params == approx({"shape": shape, "rate": 1 / scale}, rel=1e-9)


def test_a_shift_is_scipys_location():
    values = stats.weibull_min(3, 10, 2).rvs(500, random_state=1)
    fit = mlefit.fit("weibull", values, shift=True)
    assert log_likelihood(fit.to_scipy(), values) == approx(fit.log_likelihood, rel=1e-10)


@pytest.mark.parametrize("se", [None, "hc0", "hc3"])
def test_least_squares_is_statsmodels(frame, se):
    ours = mlefit.regress("y ~ g + x", frame, se=se)
    theirs = smf.ols("y ~ g + x", frame).fit(cov_type=se.upper() if se else "nonrobust")
    assert list(ours.params.values()) == approx(theirs.params.tolist(), rel=1e-9)
    assert list(ours.std_errors.values()) == approx(theirs.bse.tolist(), rel=1e-9)
    assert ours.log_likelihood == approx(theirs.llf, rel=1e-12)


def test_poisson_and_its_predictions_are_statsmodels(frame):
    ours = mlefit.regress("count ~ g + x", frame, family="poisson")
    theirs = smf.glm("count ~ g + x", frame, family=sm.families.Poisson()).fit(tol=1e-13)
    assert ours.covariance == approx(theirs.cov_params().to_numpy(), rel=1e-6)
    assert ours.aic == approx(theirs.aic, rel=1e-12)
    mine, expected = ours.predict(frame[:5]), theirs.get_prediction(frame[:5]).summary_frame()
    assert mine[["estimate", "lower"]].to_numpy() == approx(expected[["mean", "mean_ci_lower"]].to_numpy(), rel=1e-6)


def test_censored_weibull_is_lifelines(frame):
    ours = mlefit.fit("weibull", frame, column="time", event="event")
    theirs = lifelines.WeibullFitter().fit(frame["time"], frame["event"])
    assert ours.params == approx({"shape": theirs.rho_, "scale": theirs.lambda_}, rel=1e-4)
    assert mlefit.fit("weibull", frame["time"], event=frame["event"]).params == ours.params


def test_weibull_regression_is_lifelines(frame):
    ours = mlefit.regress("Surv(time, event) ~ x", frame, family="weibull")
    theirs = lifelines.WeibullAFTFitter().fit(frame[["time", "event", "x"]], "time", "event")
    assert ours.log_likelihood == approx(theirs.log_likelihood_, rel=1e-8)
    assert ours.std_errors["x"] == approx(theirs.standard_errors_["lambda_", "x"], rel=1e-3)


def test_a_curve_is_curve_fits(frame):
    ours = mlefit.mle("count ~ a*exp(b*x)", frame)
    estimates, covariance = optimize.curve_fit(
        lambda x, a, b: a * np.exp(b * x), frame["x"], frame["count"], xtol=1e-14, ftol=1e-14
    )
    assert [ours.params[name] for name in "ab"] == approx(estimates, rel=1e-6)
    assert [ours.std_errors[name] for name in "ab"] == approx(np.sqrt(np.diag(covariance)), rel=1e-5)


def test_anova_is_statsmodels(frame):
    formulas = ("y ~ x", "y ~ x + g")
    ours = mlefit.anova(*(mlefit.regress(formula, frame) for formula in formulas)).to_pandas()
    theirs = sm.stats.anova_lm(*(smf.ols(formula, frame).fit() for formula in formulas))
    assert ours["p_value"].iloc[1] == approx(theirs["Pr(>F)"].iloc[1], rel=1e-8)


@pytest.mark.parametrize("q", [-0.03, -0.015, -0.011, 0.011, 0.015, 0.03])
def test_a_generalized_gamma_near_the_lognormal_is_right_in_scipy_or_refused(q):
    values = np.exp(stats.norm.ppf((np.arange(200) + 0.5) / 200))
    fit = mlefit.fit("generalized_gamma", values, fix={"q": q}, quantiles=[0.9])
    if abs(q) < 0.02:
        with pytest.raises(mlefit.UsageError, match="lognormal"):
            fit.to_scipy()
    else:
        assert fit.to_scipy().cdf(fit.to_dict()["quantiles"][0]["estimate"]) == approx(0.9)
