"""Effects, tests, scores and a fit's own attributes, against statsmodels."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import mlefit


def test_effects_are_statsmodels_average_marginal_effects(frame):
    frame["yes"] = (frame["y"] > 1).astype(int)
    frame["b"] = (frame["g"] == "b").astype(int)
    theirs = smf.logit("yes ~ x + k + b", frame).fit(disp=0, cov_type="HC0").get_margeff(dummy=True)
    fit = mlefit.regress("yes ~ x + k + C(b)", frame, family="logit", se="hc0")
    ours = fit.effects(frame).to_pandas()
    assert ours["name"].tolist() == ["x", "k", "b1"]
    assert ours["estimate"].to_numpy() == approx(theirs.margeff)
    assert ours["std_error"].to_numpy() == approx(theirs.margeff_se, rel=1e-5)
    assert fit.effects().to_dict() == fit.effects(frame).to_dict()
    assert fit.effects(at={"k": [1, 2]}, by="g").to_pandas().shape == (18, 9)


def test_means_and_tests_are_statsmodels_contrasts(frame):
    formula = "y ~ x + np.log(k) + C(g, Treatment('b'))"
    theirs, fit = smf.ols(formula, frame).fit(), mlefit.regress(formula, frame)
    names = dict(zip(theirs.params.index, ["(Intercept)", *list(fit.params)[3:], "x", "np.log(k)"], strict=True))
    assert fit.params == approx(theirs.params.rename(names).to_dict())
    assert fit.cov_params().loc["x", "np.log(k)"] == approx(theirs.cov_params().loc["x", "np.log(k)"])
    means = fit.means(frame, of="g", pairwise=True).to_pandas().set_index("name")
    assert means.loc["c", "estimate"] == approx(theirs.predict(frame.assign(g="c")).mean())
    pairs = theirs.t_test_pairwise("C(g, Treatment('b'))", method="holm").result_frame
    assert sorted(means["p_value"].dropna()) == approx(sorted(pairs["pvalue-holm"]))
    ours, wald = fit.test("x = 2", "np.log(k) = 0"), theirs.f_test("x = 2, np.log(k) = 0")
    assert (ours.statistic, ours.df, ours.p_value) == approx((wald.fvalue, wald.df_num, wald.pvalue))


@pytest.mark.filterwarnings("ignore::mlefit.FitWarning")
def test_a_fits_attributes_are_statsmodels_and_follow_the_index(frame):
    frame.index = frame.index[::-1] * 3
    frame.loc[30, "x"] = np.nan
    theirs, fit = smf.ols("y ~ x", frame).fit(), mlefit.regress("y ~ x", frame)
    pd.testing.assert_series_equal(fit.fitted, theirs.fittedvalues)
    pd.testing.assert_series_equal(fit.residuals, theirs.resid)
    assert (fit.r_squared, fit.dispersion, fit.deviance) == approx((theirs.rsquared, theirs.scale, theirs.ssr))
    assert "std. error" in str(fit.summary()) and fit.iterations == 1
    glm = smf.glm("count ~ x", frame, family=sm.families.Poisson()).fit()
    counts = mlefit.regress("count ~ x", frame.to_dict("list"), family="poisson")
    assert counts.residuals == approx(glm.resid_deviance.reindex(frame.index).to_numpy(), nan_ok=True)


def test_residuals_are_refused_once_the_rows_have_changed_or_gone(frame):
    fit = mlefit.regress("y ~ x", frame)
    with pytest.raises(mlefit.UsageError, match="has not kept its rows"):
        _ = pickle.loads(pickle.dumps(fit)).fitted
    frame["y"] += frame["x"]
    with pytest.raises(mlefit.DataError, match="have changed"):
        _ = fit.fitted


def test_scores_and_folds_are_of_rows_that_were_held_out(frame):
    def held_out(k):
        rest, rows = frame[frame["k"] != k], frame[frame["k"] == k]
        means = smf.glm("count ~ x", rest, family=sm.families.Poisson()).fit().predict(rows)
        return stats.poisson.logpmf(rows["count"], means).sum()

    fit = mlefit.regress("count ~ x", frame, family="poisson", where="k != 1")
    assert fit.score(frame[frame["k"] == 1]).log_likelihood == approx(held_out(1))
    folded = mlefit.regress("count ~ x", frame, family="poisson", folds=frame["k"])
    assert folded.cross_validation["log_likelihood"] == approx(sum(map(held_out, range(1, 6))))


def test_tables_rankings_and_plots(frame, tmp_path):
    ranking = mlefit.rank("Surv(time, event) ~ x", frame, families=["lognormal", "weibull"])
    assert ranking.best.aic == approx(mlefit.regress("Surv(time, event) ~ x", frame, family="weibull").aic)
    table = mlefit.table({fit.family: fit for fit in ranking.fits})
    assert "weibull & lognormal" in table.to_latex() and set(table.to_pandas()["fit"]) == {"weibull", "lognormal"}
    fit = mlefit.regress("y ~ ns(x, df = 3) + g", frame, plots=True)
    fit.plot("x").save(tmp_path / "x.svg")
    assert "The effect of x" in (tmp_path / "x.svg").read_text()
    assert "<svg" in fit._repr_html_() and "<iframe" not in fit._repr_html_()
    for result in (table, fit.effects(), fit.test("gb = gc"), fit.score(frame)):
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_help_describes_every_keyword_and_mypy_knows_the_results(tmp_path):
    assert "Censoring and truncation:\n    event: 1 where the value was observed" in mlefit.regress.__doc__
    with pytest.raises(TypeError, match="famly"):
        mlefit.regress("y ~ x", {}, famly="poisson")
    (tmp_path / "use.py").write_text(
        "import mlefit\n"
        "reveal_type(mlefit.regress('y ~ x', {}, family='poisson'))\n"
        "reveal_type(mlefit.regress('y ~ x', {}, by='g'))\n"
        "mlefit.regress('y ~ x', {}).param\n"
    )
    said = subprocess.run([sys.executable, "-m", "mypy", "use.py"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert '.Fit"' in said and '.Groups"' in said and 'no attribute "param"' in said, said
