"""The path that a search keeps, and searches through Gram matrices on tall data."""

import pickle

import numpy as np
import pytest
from group_lasso.helpers import ALL_TASKS, Oracle, cross_validated, make_data, plain
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import KFold, RepeatedKFold, ShuffleSplit, TimeSeriesSplit

from sklearn_adapl.group_lasso import GroupLassoPL, GroupLassoPLCV, group_lasso_path

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("task", ALL_TASKS)
def test_the_kept_path_holds_the_fit_at_each_alpha(task):
    X, y = make_data(task, n=60)
    search = cross_validated(task, 3, l1_ratio=[0.9, 0.1], tol=1e-12)
    assert not hasattr(search, "coef_path_")
    search.fit(X, y)
    alphas = search.alphas_[[0.9, 0.1].index(search.l1_ratio_)]
    assert search.coef_path_.shape == (*search.coef_.shape, 5)
    step = alphas.tolist().index(search.alpha_)
    assert_array_equal(search.coef_path_[..., step], search.coef_)
    for step, alpha in enumerate(alphas):
        model = plain(task, 3, alpha, l1_ratio=search.l1_ratio_, tol=1e-12).fit(X, y)
        assert_allclose(search.coef_path_[..., step], model.coef_, atol=1e-4)
        intercept = search.intercept_path_[..., step]
        assert np.shape(intercept) == np.shape(model.intercept_)
        assert_allclose(intercept, model.intercept_, atol=1e-4)


def test_a_wide_search_is_solved_in_batches_and_stored_small():
    X, y = make_data()
    wide = sparse.hstack([sparse.csc_array((40, 50_000)), X])
    search = GroupLassoPLCV(50, cv=2, weights=np.ones(1001), tol=1e-10).fit(wide, y)
    expected = GroupLassoPLCV(12, cv=2, weights=[1], tol=1e-10).fit(X, y)
    assert_allclose(search.coef_path_[50_000:], expected.coef_path_, atol=1e-4)
    assert len(pickle.dumps(search)) < 2 * search.coef_.nbytes


def bootstrap(n_rows):
    draws = np.random.default_rng(0).integers(n_rows, size=(2, n_rows))
    return [(rows, np.setdiff1d(np.arange(n_rows), rows)) for rows in draws]


@pytest.mark.parametrize(
    ("cv", "task", "form", "options"),
    [
        (KFold(3), "single", np.asarray, {}),
        (KFold(3), "multi", sparse.csr_array, {"fit_intercept": False}),
        (TimeSeriesSplit(3), "single", np.asfortranarray, {"positive": True}),
        (ShuffleSplit(4, random_state=0), "multi", np.float32, {"ridge": 0.1}),
        (RepeatedKFold(n_splits=2, n_repeats=2, random_state=0), "single", np.int8, {}),
        (bootstrap(300), "single", np.asarray, {"weights": [0, 1, 1, np.inf]}),
    ],
)
def test_tall_scores_equal_those_of_separate_fits(cv, task, form, options):
    X, y = make_data(task, n=300)
    X[:, 5], X[100:, 6], X[:, 7] = X[:, 4], 3, 0
    X, weights = np.round(4 * X), np.arange(300) % 3 * 1e200
    options = {"tol": 1e-10, **options}
    search = cross_validated(task, 3, cv=cv, **options).fit(form(X), y, weights)
    for fold, (train, test) in enumerate(cv if isinstance(cv, list) else cv.split(X)):
        for step, alpha in enumerate(search.alphas_):
            model = GroupLassoPL(3, alpha, **options)
            fitted = model.fit(X[train], y[train], weights[train]).predict(X[test])
            error = mean_squared_error(y[test], fitted, sample_weight=weights[test])
            assert search.cv_scores_[step, fold] == pytest.approx(-error, rel=1e-4)


@pytest.mark.parametrize("noise", [1, 1e-4, 1e-8])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_nearly_exact_fits_on_tall_data_keep_their_digits(noise, offset):
    X, y = make_data(n=300, p=6)
    X = np.round(64 * X) / 64
    y, alphas = X @ np.arange(6.0) + noise * y, np.geomspace(1, 1e-14, 12)
    search = GroupLassoPLCV(2, alphas=alphas, cv=3, tol=1e-9).fit(X + offset, y)
    train, test = np.c_[X, np.ones(300)][100:], np.c_[X, np.ones(300)][:100]
    errors = y[:100] - test @ np.linalg.lstsq(train, y[100:], rcond=None)[0]
    rounding = (1e-14 * offset) ** 2 + 1e-14 * offset * noise
    assert -search.cv_scores_[-1, 0] == pytest.approx(
        np.mean(errors**2), rel=1e-3, abs=rounding
    )


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_the_gaps_of_a_tall_path_bound_its_errors(tol):
    X, y = make_data(n=200)
    alphas, coefs, gaps = group_lasso_path(X, y, 3, alphas=4, tol=tol)
    for alpha, coef, gap in zip(alphas, coefs.T, gaps, strict=True):
        oracle = Oracle(GroupLassoPL(3, alpha, fit_intercept=False), X, y)
        value = oracle.value(coef, 0.0)
        assert value - oracle.optimum() - 1e-9 <= gap <= tol * value


def test_an_outlying_first_row_costs_a_tall_path_no_digits():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 3))
    X[0] = 5e4
    y = X @ [1, 2, 3] + rng.normal(size=len(X))
    search = GroupLassoPLCV(alphas=[1e-9], cv=[(np.arange(len(y)),) * 2]).fit(X, y)
    error = mean_squared_error(y, search.predict(X))
    assert -search.cv_scores_[0, 0] == pytest.approx(error, rel=1e-6)
