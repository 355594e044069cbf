"""The estimators and matrices, against scikit-learn."""

import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mlefit
from mlefit.sklearn import Classifier, Regressor

GENERATOR = np.random.default_rng(1)
X = StandardScaler().fit_transform(GENERATOR.normal(size=(300, 8)) + GENERATOR.normal(size=(300, 1)))
Y = X[:, 0] - 2 * X[:, 1] + GENERATOR.normal(size=300)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [Regressor(), Classifier(), Regressor(penalty="lasso", lambda_=0.01), Classifier(penalty="ridge", lambda_=0.01)],
    ids=repr,
)
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize("weights", [None, np.arange(300) % 4, np.linspace(0.1, 2, 300)], ids=["none", "whole", "any"])
def test_coefficients_and_predictions_are_scikit_learns(weights):
    exact = {"solver": "newton-cg", "tol": 1e-12}
    cases = [
        (Regressor(), linear_model.LinearRegression(), Y),
        (Regressor("poisson"), linear_model.PoissonRegressor(alpha=0, tol=1e-12), np.round(np.exp(Y / 3))),
        (Classifier(), linear_model.LogisticRegression(C=np.inf, **exact), np.where(Y > 0, "up", "down")),
        (Classifier(), linear_model.LogisticRegression(C=np.inf, **exact), np.digitize(Y, [-1, 1])),
    ]
    for ours, theirs, y in cases:
        ours.fit(X, y, weights), theirs.fit(X, y, weights)
        assert ours.coef_ == approx(theirs.coef_, abs=1e-5) and ours.intercept_ == approx(theirs.intercept_, abs=1e-5)
        method = "predict_proba" if isinstance(ours, Classifier) else "predict"
        assert getattr(ours, method)(X) == approx(getattr(theirs, method)(X), rel=1e-4, abs=1e-6)


def test_pipelines_searches_and_workers():
    grid = {"regressor__lambda_": [0.01, 0.1, 1.0]}
    ours = GridSearchCV(make_pipeline(StandardScaler(), Regressor(penalty="lasso")), grid, n_jobs=2).fit(X, Y)
    lasso = make_pipeline(StandardScaler(), linear_model.Lasso(tol=1e-12))
    theirs = GridSearchCV(lasso, {"lasso__alpha": [0.01, 0.1, 1.0]}).fit(X, Y)
    assert ours.cv_results_["mean_test_score"] == approx(theirs.cv_results_["mean_test_score"], abs=1e-7)


def test_frames_keep_their_names_and_may_have_a_formula(frame):
    named = Regressor().fit(frame[["x", "g"]], frame["y"])
    assert list(named.feature_names_in_) == ["x", "g"] and list(named.fit_.params)[1:] == ["x", "gb", "gc"]
    design = pd.get_dummies(frame[["x", "g"]], drop_first=True).assign(square=frame["x"] ** 2)
    ours = cross_val_score(Regressor(formula="y ~ x + I(x^2) + g"), frame[["x", "g"]], frame["y"])
    assert ours == approx(cross_val_score(linear_model.LinearRegression(), design, frame["y"]))


def test_separated_classes_get_a_ridge_or_a_refusal():
    with pytest.warns(mlefit.FitWarning, match="light ridge"):
        assert Classifier().fit(X, X[:, 0] > 0).score(X, X[:, 0] > 0) > 0.99
    with pytest.raises(mlefit.NoResultError):
        Classifier(penalty=None).fit(X, X[:, 0] > 0)


def test_a_list_of_lambdas_gives_the_paths_coefficients():
    lambdas = [1.0, 0.3, 0.1, 0.01]
    fit = mlefit.regress("y ~ x", {"y": Y, "x": X}, penalty="lasso", lambda_=np.array(lambdas[::-1]), folds=5)
    theirs = linear_model.lasso_path(X, Y - Y.mean(), alphas=lambdas, tol=1e-14, max_iter=100_000)[1].T
    assert [point["lambda"] for point in fit.path] == lambdas
    assert fit.path_coefficients[:, 1:] == approx(theirs, abs=1e-6)
    tidy = fit.to_pandas("path_coefficients")
    assert tidy.query("term == 'x2' and `lambda` == 0.1")["estimate"].item() == approx(theirs[2, 1], abs=1e-6)


def test_a_penalised_fit_predicts_an_unseen_level_as_the_reference(frame):
    fit = mlefit.regress("y ~ x + g", frame, penalty="ridge", lambda_=0.1)
    with pytest.warns(mlefit.FitWarning, match="never saw"):
        estimates = fit.predict({"x": 1.0, "g": ["new", "a"]})["estimate"]
    assert estimates.tolist() == approx([fit.params["(Intercept)"] + fit.params["x"]] * 2)


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("keywords", [{}, {"penalty": "lasso", "lambda_": 0.02}, {"penalty": "ridge", "lambda_": 0.5}])
def test_a_matrix_is_its_columns(kind, keywords):
    matrix = np.where(abs(X) > 1.2, X, 0.0)
    matrix[7, 3] = np.nan
    columns = {f"x{place + 1}": column for place, column in enumerate(matrix.T)}
    with pytest.warns(mlefit.FitWarning, match="missing"):
        ours = mlefit.regress("y ~ x", {"y": Y, "x": kind(matrix)}, **keywords)
        plain = mlefit.regress("y ~ .", {"y": Y} | columns, **keywords)
        new = ours.predict({"x": kind(matrix)})["estimate"]
        assert new == approx(plain.predict(columns)["estimate"], abs=1e-8, nan_ok=True)
    assert ours.params == approx(plain.params, abs=1e-8)
    assert (ours.penalty or {}).get("df") == approx((plain.penalty or {}).get("df"))


def test_a_matrix_is_refused_where_it_is_no_term():
    data = {"y": Y, "x": X}
    for formula in ("x ~ y", "y ~ log(x)", "y ~ factor(x)", "y ~ s(x)", "y ~ (1 | x)"):
        with pytest.raises(mlefit.Error, match="matrix"):
            mlefit.regress(formula, data)
    with pytest.raises(mlefit.DataError, match="8 columns"):
        mlefit.regress("y ~ x", data).predict({"x": X[:, :7]})


def test_a_lasso_on_factors_is_that_on_their_indicators():
    labels = {name: GENERATOR.integers(0, 40, 2000) for name in "abc"}
    y = np.sin(labels["a"]) + labels["b"] % 3 + GENERATOR.normal(size=2000)
    ours = mlefit.regress("y ~ factor(a) + factor(b) + factor(c)", labels | {"y": y}, penalty="lasso", lambda_=0.02)
    indicators = np.column_stack([column == level for column in labels.values() for level in range(1, 40)])
    theirs = linear_model.Lasso(0.02, tol=1e-14, max_iter=100_000).fit(StandardScaler().fit_transform(indicators), y)
    assert list(ours.params.values())[1:] == approx(theirs.coef_ / indicators.std(axis=0), abs=1e-7)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory in kilobytes")
def test_a_large_sparse_lasso_stays_under_a_gigabyte():
    script = """
        import numpy as np, mlefit
        from scipy import sparse
        n, generator = 100_000, np.random.default_rng(1)
        places = (np.arange(100, dtype=np.int32) * 1000 + generator.integers(0, 1000, (n, 100), np.int32)).ravel()
        x = sparse.csr_array((generator.normal(size=100 * n), places, np.arange(0, 100 * n + 1, 100)), shape=(n, n))
        y = x[:, :20].sum(axis=1) * 3 + generator.normal(size=n)
        fit = mlefit.regress("y ~ x", {"y": y, "x": x}, penalty="lasso", lambda_=0.02)
        assert np.corrcoef(fit.predict({"x": x})["estimate"], y)[0, 1] > 0.3
        peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
        print(np.flatnonzero(list(fit.params.values())[1:]).tolist(), int(peak) < 1_000_000)
    """
    said = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, check=False)
    assert said.stdout == f"{list(range(20))} True\n", said.stderr
