"""The analysis of variance, Tukey's comparisons and correlated errors, against statsmodels and SciPy."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import mlefit

ROOT = Path(__file__).parents[2]
BARLEY = pd.read_csv(ROOT / "data" / "barley.csv").rename(columns={"yield": "tonnes"})


def test_the_table_of_one_fit_is_anova_lms():
    fit = mlefit.regress("tonnes ~ fertiliser * variety", BARLEY)
    for kind in (1, 2):
        theirs = sm.stats.anova_lm(smf.ols("tonnes ~ fertiliser * variety", BARLEY).fit(), typ=kind)
        ours = pickle.loads(pickle.dumps(mlefit.anova(fit, type=kind))).to_pandas()
        assert list(ours["sum_of_squares"]) == approx(theirs["sum_sq"].tolist())


def test_tukeys_comparisons_are_scipys():
    plots = BARLEY[BARLEY.block == "B1"].assign(tonnes=[5.0, 5.9, 6.1, 5.5, 6.4, 7.0])
    theirs = stats.tukey_hsd(*(rows.tonnes for _, rows in plots.groupby("fertiliser"))).pvalue
    ours = mlefit.regress("tonnes ~ fertiliser", plots).means(of="fertiliser", pairwise=True, adjust="tukey")
    assert [row["p_value"] for row in ours.to_dict()["contrasts"]] == approx(theirs[np.triu_indices(3, 1)], abs=1e-3)


def test_ar1_errors_are_generalised_least_squares_with_rows_in_any_order():
    series = pd.read_csv(ROOT / "tests" / "reference" / "series.csv")
    fit = mlefit.regress("level ~ x", series, correlation="ar1(year)")
    rho = fit.to_dict()["variance_components"][0]["estimate"]
    gaps = np.abs(series.year.to_numpy()[:, None] - series.year.to_numpy())
    theirs = smf.gls("level ~ x", series, sigma=rho**gaps).fit()
    assert list(fit.std_errors.values()) == approx(theirs.bse.tolist(), rel=1e-5)
    assert list(fit.fitted) == approx(theirs.fittedvalues.tolist(), rel=1e-5)
