"""Standardising inside the fit, and the warning that points to it."""

import numpy as np
import pandas as pd
import pytest
from group_lasso.helpers import (
    ALL_TASKS,
    alpha_max_of,
    cross_validated,
    make_data,
    plain,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, minmax_scale, scale

from sklearn_adapl.group_lasso import GroupLassoPL, GroupLassoPLCV, group_lasso_path

pytestmark = pytest.mark.filterwarnings("error")

UNITS = 10.0 ** np.array([-6, 6, 0, -3, 3, 1, 0, 5, -5, 2, -2, 0])
OVERLAPPING = [range(6), range(4, 10), range(8, 12)]


@pytest.mark.parametrize("task", ALL_TASKS)
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (np.asarray, {"groups": 3, "l1_ratio": 0.3}),
        (sparse.csr_array, {"groups": OVERLAPPING, "ridge": 0.1}),
    ],
)
def test_it_equals_scaling_to_unit_weighted_variance_first(task, form, options):
    X, y = make_data(task, n=60)
    X, weights = X * UNITS, np.arange(60) % 4
    scaler = StandardScaler(with_mean=False).fit(X, sample_weight=weights)
    outside = plain(task, alpha=0.03, tol=1e-13, **options)
    inside = clone(outside).set_params(standardize=True).fit(form(X), y, weights)
    outside.fit(scaler.transform(X), y, weights)
    assert_allclose(inside.coef_ * scaler.scale_, outside.coef_, atol=1e-5)
    assert_allclose(inside.group_norms_, outside.group_norms_, atol=1e-4)
    assert_allclose(inside.predict(X), outside.predict(scaler.transform(X)), atol=1e-4)
    assert inside.objective_ == pytest.approx(outside.objective_, rel=1e-10)
    assert alpha_max_of(inside, form(X), y, weights) == pytest.approx(
        alpha_max_of(outside, scaler.transform(X), y, weights)
    )
    assert inside.set_params(warm_start=True, tol=1e-5).fit(X, y, weights).n_iter_ <= 1


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_constant_column_gets_zero(form, fit_intercept):
    X, y = make_data(n=200)
    X[:, 1], X[:, 2] = 0.1, 0
    options = {"standardize": True, "fit_intercept": fit_intercept}
    model = GroupLassoPL(3, 0.01, **options).fit(form(X), y)
    assert (model.coef_[:3] != 0).tolist() == [True, False, False]
    assert not GroupLassoPLCV(3, **options).fit(form(X), y).coef_path_[1:3].any()


@pytest.mark.parametrize("n_rows", [30, 200])
def test_a_path_with_an_unpenalised_constant_has_the_intercept(n_rows):
    X, y = make_data(n=n_rows)
    X, labels = X * UNITS, np.arange(12) // 3
    options = {"standardize": True, "tol": 1e-11}
    alphas, coefs, _ = group_lasso_path(
        np.c_[X, np.full(n_rows, 2)], y, [*labels, -1], alphas=4, **options
    )
    for alpha, coef in zip(alphas, coefs.T, strict=True):
        model = GroupLassoPL(labels, alpha, **options).fit(X, y)
        assert_allclose(coef[:12] * UNITS, model.coef_ * UNITS, atol=1e-4)
        assert 2 * coef[12] == pytest.approx(model.intercept_, abs=1e-4)


@pytest.mark.parametrize(
    ("task", "n_rows", "scoring"),
    [
        ("single", 30, "neg_mean_squared_error"),
        ("single", 300, "neg_mean_squared_error"),
        ("binary", 60, "neg_log_loss"),
    ],
)
def test_each_fold_has_its_own_scales(task, n_rows, scoring):
    X, y = make_data(task, n=n_rows)
    X[: n_rows // 3, 0] *= 5
    options = {"cv": KFold(3), "scoring": scoring}
    search = cross_validated(task, 3, standardize=True, tol=1e-11, **options)
    search.fit(X * UNITS, y)
    pipeline = make_pipeline(StandardScaler(), plain(task, 3, tol=1e-11))
    grid = {f"{pipeline.steps[1][0]}__alpha": search.alphas_}
    expected = GridSearchCV(pipeline, grid, **options).fit(X, y).cv_results_
    assert_allclose(
        search.cv_scores_.mean(axis=1), expected["mean_test_score"], rtol=1e-4
    )


@pytest.mark.parametrize("task", ALL_TASKS)
def test_a_search_names_it_if_columns_that_matter_are_out_of_reach(task):
    X, y = make_data(task, n=400, p=6)
    search = cross_validated(task, eps=1e-3)
    in_mixed_units = X * [1e-3, 1e-3, 1e-3, 1e-3, 1, 1e4]
    with pytest.warns(UserWarning, match="reach columns? .*standardize=True") as caught:
        search.fit(pd.DataFrame(in_mixed_units, columns=list("abcdef")), y)
    assert [warning.filename for warning in caught] == [__file__]
    assert "'f'" not in str(caught[0].message)
    with pytest.warns(UserWarning, match="standardize"):
        search.fit(sparse.csr_array(in_mixed_units), y)

    clone(search).set_params(standardize=True).fit(in_mixed_units, y)
    clone(search).set_params(groups=[0, 1, 2, 3, -1, -1]).fit(in_mixed_units, y)
    search.fit(X * [1, 1, 1, 1, 1e-6, 1e-6], y)  # the small ones are noise


def test_scaled_columns_and_dummies_never_get_the_warning():
    rng = np.random.default_rng(0)
    X = np.c_[rng.lognormal(0, 3, (3000, 2)), rng.normal(size=3000)]
    rare = (np.arange(3000) % 300 == 0)[:, None]
    y = np.log(X[:, 0]) + X[:, 2] + 30 * rare[:, 0]
    for scaled in [scale(X), minmax_scale(X)]:
        for alphas in [5, [100.0]]:
            search = GroupLassoPLCV(alphas=alphas).fit(np.c_[scaled, rare], y)
            assert_array_equal(search.group_labels_, range(4))


def test_it_mends_a_real_table_in_mixed_units(data_dir):
    table = pd.read_csv(data_dir / "tables" / "house_8L.tsv.gz", sep="\t")
    X, y = table.drop(columns="target"), table["target"]
    with pytest.warns(UserWarning, match="standardize"):
        assert GroupLassoPLCV().fit(X, y).score(X, y) < 0.01
    assert GroupLassoPLCV(standardize=True).fit(X, y).score(X, y) > 0.37
