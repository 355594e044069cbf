"""Predictions, tables and plots in the shapes that callers use, against lifelines and statsmodels."""

import pickle
import subprocess
import sys

import lifelines
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import mlefit
from mlefit import _native

TIMES = [0.5, 2.0, 4.0]


def test_estimates_alone_for_a_frame_a_row_and_single_values(frame):
    fit = mlefit.regress("count ~ x + g", frame, family="poisson")
    theirs = smf.glm("count ~ x + g", frame, family=sm.families.Poisson()).fit()
    alone = fit.predict(frame, intervals=False)
    assert list(alone) == ["row", "estimate"] and alone["estimate"].tolist() == approx(theirs.fittedvalues.tolist())
    for row in (frame.iloc[3], {"x": frame["x"][3], "g": frame["g"][3]}):
        assert list(fit.predict(row)["estimate"]) == approx([theirs.fittedvalues[3]])
    assert fit.conf_int().to_numpy() == approx(theirs.conf_int().to_numpy()[[0, 3, 1, 2]])
    assert fit.predict(frame.assign(id=frame.index + 7), keep="id")["id"].tolist()[:2] == ["7", "8"]


def test_classes_are_columns(frame):
    theirs = sm.MNLogit(frame["g"], sm.add_constant(frame["x"])).fit(disp=0).predict()
    fit = mlefit.regress("g ~ x", frame, family="multinomial")
    for rows in (frame, pl.from_pandas(frame)):
        chances = fit.predict_proba(rows)
        assert list(chances.columns) == ["a", "b", "c"] and chances.to_numpy() == approx(theirs)
        assert list(fit.predict(rows)["class"][:4]) == ["a", "b", "c", "a"]


@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_curves_are_times_by_subjects_and_may_be_given_survival_so_far(frame, family):
    fitter = lifelines.CoxPHFitter() if family == "cox" else lifelines.WeibullAFTFitter()
    fitter.fit(frame[["time", "event", "x"]], "time", "event")
    fit, new = mlefit.regress("Surv(time, event) ~ x", frame, family=family), frame.iloc[5:9]
    # Between two events, lifelines joins the steps of a baseline with a line.
    times = np.sort(frame["time"][frame["event"]])[[20, 100, 200]]
    theirs = fitter.predict_survival_function(new, times=times)
    ours = fit.survival_function(new, times)
    assert list(ours.columns) == list(new.index) and list(ours.index) == list(times)
    assert ours.to_numpy() == approx(theirs.to_numpy(), abs=1e-4)
    later = fit.survival_function(new, times, given=times[[0, 0, 1, 2]]).to_numpy()
    assert later == approx(np.minimum(theirs / theirs.to_numpy()[[0, 0, 1, 2], range(4)], 1).to_numpy(), abs=1e-3)
    long = fit.predict(new, exceed=times, given=times[0])
    assert long["exceed"].tolist() == list(times) * 4 and long["estimate"].to_numpy()[:3] == approx(later[:, 0])
    assert (long["lower"] <= long["estimate"]).all() and (long["estimate"] <= long["upper"]).all()


def test_the_error_of_survival_given_survival_has_its_closed_form(frame):
    fit = mlefit.fit("exponential", frame, column="time", event="event")
    rate, error = fit.params["rate"], fit.std_errors["rate"]
    row = fit.predict({"any": 0}, exceed=5, given=2)
    assert (row["estimate"][0], row["std_error"][0]) == approx((np.exp(-3 * rate), 3 * np.exp(-3 * rate) * error))
    # Without covariates, Cox's baseline is Nelson and Aalen's, whose steps have the variances 1/n².
    ordered = frame.sort_values("time").assign(at_risk=np.arange(len(frame), 0, -1))
    at_risk = ordered.query("event and 2 < time <= 5")["at_risk"]
    row = mlefit.regress("Surv(time, event) ~ 1", frame, family="cox").predict({"any": 0}, exceed=5, given=2)
    chance = np.exp(-(1 / at_risk).sum())
    assert (row["estimate"][0], row["std_error"][0]) == approx((chance, chance * (1 / at_risk**2).sum() ** 0.5))


def test_a_known_groups_interval_is_hendersons():
    generator = np.random.default_rng(2)
    g, x = np.arange(1200) % 150, generator.normal(size=1200)
    y = x + generator.normal(size=150)[g] + generator.normal(size=150)[g] * x + generator.normal(size=1200)
    fit = mlefit.regress("y ~ x + (x | g)", {"y": y, "x": x, "g": g})
    first, second, correlation, sigma = fit.variance_components.values()
    between = np.array([[first**2, correlation * first * second], [correlation * first * second, second**2]])
    fixed = np.column_stack([np.ones(1200), x])
    design = np.hstack([fixed, (np.eye(150)[g][:, :, None] * fixed[:, None, :]).reshape(1200, 300)])
    precision = design.T @ design / sigma**2
    precision[2:, 2:] += np.kron(np.eye(150), np.linalg.inv(between))
    errors = np.einsum("ij,jk,ik->i", design[:9], np.linalg.inv(precision), design[:9]) ** 0.5
    # Ours also allow for the uncertainty of the variances, which is small with so many groups.
    ratios = fit.predict({"x": x[:9], "g": g[:9]})["std_error"] / errors
    assert (ratios >= 1).all() and (ratios < 1.02).all()


def test_the_parts_of_a_fit_are_tidy_frames(data, frame):
    chicks = pd.read_csv(data / "chicks.csv")
    effects = mlefit.regress("grams ~ day + (day | chick)", chicks).to_pandas("random_effects")
    theirs = smf.mixedlm("grams ~ day", chicks, groups="chick", re_formula="day").fit().random_effects
    slopes = effects.query("group == 'chick' and term == 'day'").set_index("level")["estimate"]
    assert slopes.to_dict() == approx({str(chick): own["day"] for chick, own in theirs.items()}, abs=0.01)
    tests = mlefit.regress("y ~ x + g", frame, drop1=True).to_polars("term_tests")
    assert tests["statistic"].to_list() == approx(
        sm.stats.anova_lm(smf.ols("y ~ x + g", frame).fit(), typ=2)["F"].tolist()[1::-1]
    )
    curves = mlefit.survival("Surv(time, event) ~ g", frame).to_pandas().query("group == 'b'")
    arm = frame[frame["g"] == "b"]
    kaplan_meier = lifelines.KaplanMeierFitter().fit(arm["time"], arm["event"])
    assert curves["survival"].tolist() == approx(kaplan_meier.predict(curves["time"].to_numpy()).tolist())
    with pytest.raises(mlefit.UsageError, match="parameters"):
        mlefit.regress("y ~ x", frame).to_pandas("smooths")


def test_fitted_values_need_no_second_fit_and_follow_groups_of_several_columns(frame, monkeypatch):
    frame["half"] = np.where(frame["k"] > 2, "a:b", "c")
    groups, plain = mlefit.regress("y ~ x", frame, by=["g", "half"]), mlefit.regress("y ~ x", frame)
    monkeypatch.delattr(_native, "run")
    theirs = smf.ols("y ~ x * g * half", frame).fit()
    pd.testing.assert_series_equal(groups.residuals, theirs.resid)
    pd.testing.assert_series_equal(plain.fitted, smf.ols("y ~ x", frame).fit().fittedvalues)
    pd.testing.assert_series_equal(
        groups["b", "a:b"].fitted, theirs.fittedvalues[(frame["g"] == "b") & (frame["k"] > 2)]
    )
    assert set(groups.to_pandas()["half"]) == {"a:b", "c"} and len(groups) == 6


def test_plots_are_drawn_on_axes_and_saved_as_png(frame, tmp_path):
    fit, ax = mlefit.regress("y ~ x", frame), Figure().subplots()
    assert fit.plot("x", ax=ax) is ax and ax.get_xlabel() == "x"
    x, y = ax.lines[0].get_data()
    assert y == approx(np.polyval(np.polyfit(frame["x"], frame["y"], 1), x))
    fit.plot("x").save(tmp_path / "x.png")
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    fit.report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text().count("<figure") == len(fit.plots()) > 2
    frame["g"] = frame["g"].replace("b", r"_$\nonsense$")
    gamma = mlefit.fit("gamma", frame["time"])
    density = next(line for line in gamma.plot(ax=Figure().subplots()).lines if len(line.get_xdata()) > 50)
    shape, _, scale = stats.gamma.fit(frame["time"], floc=0)
    assert density.get_ydata()[1:] == approx(stats.gamma.pdf(density.get_xdata()[1:], shape, scale=scale), rel=1e-5)
    curves = pickle.loads(pickle.dumps(mlefit.survival("Surv(time, event) ~ g", frame, plots=True)))
    assert len(curves.plot(ax=Figure().subplots()).get_legend().texts) == 3
    for result in (fit, gamma, curves):
        for plot in result.plots().values():
            plot.save(tmp_path / "any.png")


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + standardize(time)",
        "C(g, Sum) * x",
        "C(g, Sum) * C(k, Sum)",
        "np.clip(x, -1, 0.5)",
        "I(2 * k % 3) + I(-count // 2)",
        "x + I(~event & (k > 2))",
    ],
)
def test_patsys_idioms_give_statsmodels_fit(frame, terms):
    ours, theirs = mlefit.regress(f"y ~ {terms}", frame), smf.ols(f"y ~ {terms}", frame).fit()
    assert sorted(ours.params.values()) == approx(sorted(theirs.params))
    assert ours.predict(frame[:9])["estimate"].tolist() == approx(theirs.predict(frame[:9]).tolist())
    if "Sum" in terms:
        tests = sm.stats.anova_lm(theirs, typ=3)["F"][1:-1]
        assert mlefit.anova(ours, type=3).to_pandas()["statistic"][:-1].tolist() == approx(tests.tolist())


def test_a_table_takes_terms_labels_and_effects(frame):
    fit = mlefit.regress("y ~ x + g", frame)
    text = repr(mlefit.table([fit, fit.effects()], terms=["x"], labels={"x": "Dose"}))
    assert "Dose" in text and "gb" not in text


def test_mypy_takes_arrays_and_knows_the_frame(tmp_path):
    (tmp_path / "use.py").write_text(
        "import mlefit, numpy as np, polars as pl\n"
        "fit = mlefit.fit('gamma', np.ones(3), quantiles=np.array([0.5]), start=np.ones(2))\n"
        "reveal_type(fit.predict(pl.DataFrame(), exceed=np.linspace(0, 1)))\n"
        "reveal_type(fit.predict({'x': 1}))\n"
        "reveal_type(fit.to_polars())\n"
    )
    said = subprocess.run([sys.executable, "-m", "mypy", "use.py"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Success" in said and said.count('frame.DataFrame"') == 2 and "dict[" in said, said


def band_of(plot):
    """The places, the lower ends and the upper ends of a plot's first band."""
    outline = plot.draw(Figure().subplots()).patches[0].get_xy()[:-1]
    lower, upper = np.split(outline, 2)
    return lower[:, 0], lower[:, 1], upper[::-1, 1]


def test_the_band_of_return_levels_has_the_intervals_of_those_levels():
    year = np.arange(40.0)
    floods = {"year": year, "y": stats.genextreme.rvs(-0.1, 100 + year, 20, random_state=7)}
    periods, lower, upper = band_of(mlefit.fit("gev", floods["y"]).plots()["return"])
    asked = mlefit.fit("gev", floods["y"], return_periods=[periods[-1]]).to_dict()["return_levels"][0]
    assert [lower[-1], upper[-1]] == approx([asked["lower"], asked["upper"]], rel=1e-5)
    fit = mlefit.regress("y ~ year", floods, family="gev", return_periods=[100], at={"year": 39})
    years, lower, upper = band_of(fit.plots()["return"])
    asked = fit.to_dict()["return_levels"][0]
    assert [years[-1], lower[-1], upper[-1]] == approx([39, asked["lower"], asked["upper"]], rel=1e-5)
