"""Random effects, against statsmodels."""

import pickle
from pathlib import Path

import pandas as pd
import statsmodels.formula.api as smf
from pytest import approx

import mlefit

CHICKS = pd.read_csv(Path(__file__).parents[2] / "data" / "chicks.csv")


def test_a_linear_mixed_model_is_mixedlms():
    for ml in (False, True):
        theirs = smf.mixedlm("grams ~ day", CHICKS, groups="chick").fit(reml=not ml, gtol=1e-9)
        fit = pickle.loads(pickle.dumps(mlefit.regress("grams ~ day + (1 | chick)", CHICKS, ml=ml)))
        assert fit.log_likelihood == approx(theirs.llf)
        assert list(fit.params.values()) == approx(theirs.fe_params.tolist(), rel=1e-4)
        assert fit.predict(CHICKS)["estimate"].tolist() == approx(theirs.fittedvalues.tolist(), abs=0.02)
        typical = fit.predict(CHICKS, population=True)["estimate"]
        assert typical.tolist() == approx(theirs.predict(CHICKS).tolist(), rel=1e-4)


def test_fitted_values_are_in_the_order_of_the_rows():
    shuffled = CHICKS.sample(frac=1, random_state=1)
    fit = mlefit.regress("grams ~ day + (day | chick)", shuffled)
    assert list(fit.fitted) == approx(fit.predict(shuffled)["estimate"].tolist())


def test_a_written_line_has_the_same_likelihood():
    line = mlefit.mle("grams ~ a + b*day", CHICKS, random="a | chick")
    assert line.log_likelihood == approx(smf.mixedlm("grams ~ day", CHICKS, groups="chick").fit(reml=False).llf)
