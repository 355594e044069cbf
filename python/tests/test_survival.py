"""The same numbers as lifelines."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import multivariate_logrank_test
from lifelines.utils import restricted_mean_survival_time
from pytest import approx

import mlefit

pytestmark = pytest.mark.filterwarnings("ignore::mlefit.FitWarning")


@pytest.fixture
def trial(data):
    rows = pd.read_csv(data / "relapse.csv")
    return rows.assign(treated=(rows["arm"] == "treated") * 1.0, start=rows["months"] * (rows["patient"] % 3) / 4)


@pytest.mark.parametrize("entry", [None, "start"])
def test_kaplan_meier(trial, entry):
    lifetime = "Surv(start, months, relapsed)" if entry else "Surv(months, relapsed)"
    curves = mlefit.survival(f"{lifetime} ~ arm", trial, times=[12, 36], restrict=60)
    for arm, rows in trial.groupby("arm"):
        peer = lifelines.KaplanMeierFitter().fit(rows["months"], rows["relapsed"], entry=rows[entry] if entry else None)
        assert [at["survival"] for at in curves[arm]["times"]] == approx(list(peer.predict([12, 36])), rel=1e-10)
        assert curves.medians[arm] == peer.median_survival_time_
        assert curves.restricted_means[arm] == approx(restricted_mean_survival_time(peer, 60), rel=1e-3)


def test_log_rank(trial):
    peer = multivariate_logrank_test(trial["months"], trial["site"], trial["relapsed"])
    found = mlefit.survival("Surv(months, relapsed) ~ site", trial).log_rank
    assert (found["statistic"], found["p_value"]) == approx((peer.test_statistic, peer.p_value), rel=1e-9)


@pytest.mark.parametrize("strata", [None, "site"])
def test_cox(trial, strata):
    peer = lifelines.CoxPHFitter().fit(
        trial, "months", "relapsed", formula="treated + age", strata=strata, fit_options={"precision": 1e-12}
    )
    terms = "treated + age" + (" + strata(site)" if strata else "")
    fit = mlefit.regress(f"Surv(months, relapsed) ~ {terms}", trial, family="cox")
    assert fit.params == approx(peer.params_.to_dict(), abs=1e-5)
    assert fit.std_errors == approx(peer.standard_errors_.to_dict(), rel=1e-4)
    assert fit.log_likelihood == approx(peer.log_likelihood_, rel=1e-9)
    assert fit.hazard_ratios["treated"]["estimate"] == approx(peer.hazard_ratios_["treated"], rel=1e-4)
    assert fit.concordance == approx(peer.concordance_index_, rel=1e-3)
    assert list(fit.proportional_hazards) == ["treated", "age", "GLOBAL"]


def test_cox_predicts_survival(trial):
    # lifelines' baseline is Breslow's, which is Efron's too where no times are tied.
    trial["months"] += trial["patient"] * 1e-5
    peer = lifelines.CoxPHFitter().fit(trial, "months", "relapsed", formula="treated + age")
    fit = mlefit.regress("Surv(months, relapsed) ~ treated + age", trial, family="cox")
    time = trial["months"][trial["relapsed"] == 1].sort_values().iloc[100]
    expected = peer.predict_survival_function(trial[:5], times=[time]).to_numpy()[0]
    assert np.asarray(fit.predict(trial[:5], exceed=time)["estimate"]) == approx(expected, rel=1e-4)


def test_cox_with_covariates_that_change_with_time(trial):
    early = trial.assign(start=0.0, stop=trial["months"].clip(upper=12), late=0.0)
    early["relapsed"] *= trial["months"] <= 12
    late = trial.assign(start=12.0, stop=trial["months"], late=trial["treated"])[trial["months"] > 12]
    rows = pd.concat([early, late])[["patient", "start", "stop", "relapsed", "treated", "late"]]
    peer = lifelines.CoxTimeVaryingFitter().fit(rows, "relapsed", id_col="patient")
    fit = mlefit.regress("Surv(start, stop, relapsed) ~ treated + late", rows, family="cox")
    assert fit.params == approx(peer.params_.to_dict(), abs=1e-4)


def test_a_cure_fraction(trial):
    peer = lifelines.MixtureCureFitter(lifelines.WeibullFitter()).fit(trial["months"], trial["relapsed"])
    fit = mlefit.fit("weibull", trial, column="months", event="relapsed", cure=True)
    assert fit.params == approx({"shape": peer.rho_, "scale": peer.lambda_, "cure": peer.cured_fraction_}, rel=1e-3)
    assert fit.log_likelihood == approx(peer.log_likelihood_, rel=1e-7)
