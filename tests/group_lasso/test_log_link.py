"""The Poisson, Gamma and Tweedie losses, through every public entry."""

import numpy as np
import pytest
from group_lasso.helpers import (
    POWERS,
    Oracle,
    assert_optimal,
    cross_validated,
    make_data,
    plain,
)
from group_lasso.test_optimality import LABELS, OPTIONS
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import make_scorer, mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from sklearn_adapl.group_lasso import (
    GroupLassoPL,
    GroupLassoPLCV,
    group_lasso_alpha_max,
    group_lasso_path,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("loss", POWERS)
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_agrees_with_cvxpy_and_a_loose_gap_is_true(loss, option):
    X, y = make_data(loss, n=60)
    data = sparse.csr_array(X) if len(option) % 2 else X, y, np.arange(60) % 3
    model = plain(loss, LABELS, 0.03, power=1.3).set_params(**OPTIONS[option])
    optimum = assert_optimal(model, *data)
    model.set_params(tol=0.05).fit(*data)
    assert Oracle(model, *data).value() - optimum <= model.dual_gap_ + 1e-8


@pytest.mark.parametrize(
    ("loss", "power"), [*POWERS.items(), ("tweedie", 1), ("tweedie", 2)]
)
def test_a_ridge_alone_equals_tweedie_regressor(loss, power):
    X, y = make_data("gamma" if power == 2 else "tweedie", n=80)
    weights = 1 + np.arange(80) % 3
    ours = GroupLassoPL(alpha=0.0, loss=loss, power=power, ridge=0.2, tol=1e-14)
    theirs = TweedieRegressor(
        power=power, alpha=0.2, solver="newton-cholesky", tol=1e-12
    )
    ours.fit(X, y, weights)
    theirs.fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    # A change of the parameter leaves the fitted model as it is.
    ours.set_params(loss="squared_error")
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-5)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights))


def test_real_counts_and_amounts_agree_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    visits, votes = (
        sm.datasets.randhie.load_pandas(),
        sm.datasets.scotland.load_pandas(),
    )
    log = sm.families.links.Log()
    for data, loss, family in [
        (visits, "poisson", sm.families.Poisson()),
        (visits, "tweedie", sm.families.Tweedie(log, var_power=1.5)),
        (votes, "gamma", sm.families.Gamma(log)),
    ]:
        theirs = sm.GLM(data.endog, sm.add_constant(data.exog), family).fit(tol=1e-12)
        ours = GroupLassoPL(alpha=0.0, loss=loss, tol=1e-12).fit(data.exog, data.endog)
        assert_allclose(ours.predict(data.exog), theirs.fittedvalues, rtol=1e-5)
        assert ours.objective_ == pytest.approx(theirs.deviance / (2 * theirs.nobs))
    X, y = scale(visits.exog), visits.endog
    glm = sm.GLM(y, sm.add_constant(X), sm.families.Poisson())
    theirs = glm.fit_regularized(alpha=[0] + [0.1] * 9, cnvrg_tol=1e-8).params
    ours = GroupLassoPL(alpha=0.1, loss="poisson", tol=1e-12).fit(X, y)
    assert_allclose([ours.intercept_, *ours.coef_], theirs, atol=1e-5)


def test_a_rate_weighted_by_exposure_equals_the_pooled_counts():
    X, y = make_data("poisson", n=90)
    cells = np.arange(90) % 20
    exposure = np.bincount(cells)
    model = GroupLassoPL(3, 0.02, loss="poisson", tol=1e-13)
    expected = model.fit(X[cells], y).coef_
    model.fit(X[:20], np.bincount(cells, y) / exposure, exposure)
    assert_allclose(model.coef_, expected, atol=1e-5)


@pytest.mark.parametrize("loss", POWERS)
def test_the_search_equals_a_grid_search_on_the_deviance(loss):
    X, y = make_data(loss, n=60)
    search = cross_validated(loss, 3, tol=1e-12).fit(X, y)
    scorer = make_scorer(
        mean_tweedie_deviance, greater_is_better=False, power=POWERS[loss]
    )
    grid = GridSearchCV(
        plain(loss, 3, tol=1e-12), {"alpha": search.alphas_}, scoring=scorer, cv=3
    )
    expected = grid.fit(X, y).cv_results_["mean_test_score"]
    assert_allclose(search.cv_scores_.mean(axis=1), expected, rtol=1e-5)
    search.set_params(scoring=scorer).fit(X, y)
    assert_allclose(search.cv_scores_.mean(axis=1), expected, rtol=1e-5)
    assert search.alphas_[0] == group_lasso_alpha_max(X, y, 3, loss=loss)
    assert not search.coef_path_[:, 0].any()


def test_a_squared_error_scorer_sees_the_mean():
    X, y = make_data("poisson", n=60)
    split = [(np.arange(40), np.arange(40, 60))]
    search = GroupLassoPLCV(
        alphas=[0.1], loss="poisson", cv=split, scoring="neg_mean_squared_error"
    )
    means = plain("poisson", alpha=0.1).fit(X[:40], y[:40]).predict(X[40:])
    assert search.fit(X, y).best_score_ == pytest.approx(
        -np.mean((y[40:] - means) ** 2)
    )


@pytest.mark.parametrize("loss", POWERS)
def test_the_path_equals_separate_fits(loss):
    X, y = make_data(loss)
    options = {"loss": loss, "power": 1.8, "tol": 1e-13}
    alphas, coefs, _ = group_lasso_path(X, y, 3, alphas=3, eps=0.1, **options)
    for alpha, coef in zip(alphas, coefs.T, strict=True):
        model = GroupLassoPL(3, alpha, fit_intercept=False, **options).fit(X, y)
        assert_allclose(coef, model.coef_, atol=1e-5)


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_counts_that_are_all_or_nearly_all_zero(loss):
    X, _ = make_data()
    for model in [plain(loss, 3), cross_validated(loss, 3)]:
        model.fit(X, np.zeros(40))
        assert not model.coef_.any()
        assert (model.predict(X) < 1e-9).all()
    # The fold that holds the only count has none to train on.
    search = cross_validated(loss, 3)
    with pytest.warns(UserWarning, match="1 of 3 folds played no part"):
        search.fit(X, np.arange(40) == 0)
    assert search.predict(X).mean() == pytest.approx(1 / 40, rel=0.5)


@pytest.mark.parametrize("loss", POWERS)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e15), (1e9, 1), (1e-6, 1e-12)])
def test_huge_targets_and_columns_rescale_the_search(loss, x_unit, y_unit):
    X, y = make_data(loss)
    expected = cross_validated(loss, 3, tol=1e-12).fit(X, y)
    search = cross_validated(loss, 3, tol=1e-12).fit(x_unit * X, y_unit * y)
    assert_allclose(search.coef_path_ * x_unit, expected.coef_path_, atol=1e-4)
    assert_allclose(search.predict(x_unit * X), y_unit * expected.predict(X), rtol=1e-3)


def test_an_unpenalised_column_that_marks_zero_counts_is_named():
    X, y = make_data("poisson", n=100, p=4)
    X[:, 0] = (y == 0) & (np.arange(100) % 2 == 0)
    with pytest.warns(UserWarning, match="separate"):
        GroupLassoPL([-1, 0, 0, 0], 0.1, loss="poisson").fit(X, y)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"loss": "poisson"}, [1, -1, 2], "y must .*"),
        ({"loss": "tweedie"}, [1, -1, 2], "y must .*"),
        ({"loss": "gamma"}, [1, 0, 2], "y must .*positive"),
        ({"loss": "tweedie", "power": 2}, [1, 0, 2], "y must .*positive"),
        ({"loss": "poisson"}, np.ones((3, 2)), "needs one column of y"),
        ({"loss": "tweedie", "power": 0.5}, [1, 1, 2], "power must be at least 1"),
        ({"loss": "tweedie", "power": 3}, [1, 1, 2], "power must be at most 2"),
        ({"loss": "hinge"}, [1, 1, 2], "loss must be one of"),
    ],
)
def test_bad_targets_and_options_are_named(options, y, message):
    for fit in [
        GroupLassoPL(**options).fit,
        GroupLassoPLCV(**options).fit,
        lambda X, y: group_lasso_path(X, y, **options),
        lambda X, y: group_lasso_alpha_max(X, y, **options),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(np.eye(3), y)
