import numpy as np
import pytest
from group_lasso.helpers import TASKS, alpha_max_of, cross_validated, make_data, plain
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.metrics import log_loss, make_scorer, mean_absolute_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    StratifiedKFold,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_adapl.group_lasso import (
    GroupLassoPL,
    GroupLassoPLCV,
    group_lasso_alpha_max,
    group_lasso_path,
)


@pytest.mark.parametrize("task", ["single", "multi"])
def test_path_of_single_columns_equals_lasso_path(task):
    X, y = make_data(task)
    alphas, coefs, gaps = group_lasso_path(X, y, alphas=8, tol=1e-14)
    expected = lasso_path(X, y, alphas=alphas, tol=1e-13, max_iter=10_000)[1]
    assert coefs.shape == expected.shape
    assert_allclose(coefs, expected, atol=1e-5)
    top = np.linalg.norm(X.T @ y.reshape(len(y), -1), axis=1).max() / len(y)
    assert_allclose(alphas, np.geomspace(top, top / 1000, 8))
    assert not coefs[..., 0].any()
    assert (gaps <= 1e-14 * np.sum(y**2) / (2 * len(y))).all()


@pytest.mark.parametrize("task", TASKS)
def test_path_equals_separate_fits(task):
    X, y = make_data(task)
    options = {
        "l1_ratio": 0.3,
        "ridge": 0.1,
        "weights": {0: 0, 3: np.inf},
        "tol": 1e-14,
    }
    loss = "squared_error" if task in ("single", "multi") else "log_loss"
    sample_weight = np.arange(len(y)) % 3
    alphas, coefs, _ = group_lasso_path(
        X, y, groups=3, alphas=4, loss=loss, sample_weight=sample_weight, **options
    )
    for step, alpha in enumerate(alphas):
        model = plain(task, 3, alpha, fit_intercept=False, **options)
        expected = model.fit(X, y, sample_weight).coef_.squeeze()
        assert_allclose(coefs[..., step], expected, atol=1e-5)


@pytest.mark.parametrize("step", [1, -1])
def test_a_path_given_its_own_alphas_returns_the_same_fits(step):
    X, y = make_data(p=60)
    first = group_lasso_path(X, y, groups=3, alphas=10)
    again = group_lasso_path(X, y, groups=3, alphas=first[0][::step])
    for expected, actual in zip(first, again, strict=True):
        assert_array_equal(actual, expected)
    search = cross_validated("single", 3).fit(X, y)
    repeat = cross_validated("single", 3, alphas=search.alphas_[::step]).fit(X, y)
    assert_array_equal(repeat.cv_scores_, search.cv_scores_)


def test_a_path_may_end_at_zero():
    X, y = make_data()
    alphas, coefs, _ = group_lasso_path(X, y, 3, alphas=[0, 0.1, 0.1], tol=1e-14)
    assert alphas.tolist() == [0.1, 0.1, 0]
    assert_allclose(coefs[:, -1], np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-6)


def test_a_path_warns_once():
    with pytest.warns(ConvergenceWarning, match="of 5 alphas") as caught:
        group_lasso_path(*make_data(p=60), 3, alphas=5, max_iter=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_alpha_max_has_its_closed_form():
    X, y = make_data()
    norms = np.linalg.norm(((y - y.mean()) @ X).reshape(4, 3), axis=1) / len(y)
    assert group_lasso_alpha_max(X, y, 3) == pytest.approx(norms.max() / 3**0.5)
    assert group_lasso_alpha_max(X, y, 3, weights=[0] * 4) == 0
    assert group_lasso_alpha_max(X, np.full(len(y), 0.1), 3) == 0
    with pytest.raises(ValueError, match="class_weight needs loss='log_loss'"):
        group_lasso_alpha_max(X, y, class_weight="balanced")


def test_single_columns_equal_lasso_cv():
    X, y = make_data()
    ours = GroupLassoPLCV(alphas=10, tol=1e-14).fit(X, y)
    theirs = LassoCV(alphas=ours.alphas_, tol=1e-13, max_iter=10_000).fit(X, y)
    assert_allclose(-ours.cv_scores_, theirs.mse_path_, rtol=1e-5)
    assert ours.alpha_ == theirs.alpha_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("task", "scoring", "equivalent"),
    [
        ("single", None, "neg_mean_squared_error"),
        ("multi", None, "neg_mean_squared_error"),
        ("single", "r2", "r2"),
        ("binary", None, "neg_log_loss"),
        ("binary", "roc_auc", "roc_auc"),
        ("multinomial", None, "neg_log_loss"),
        ("multinomial", "f1_macro", "f1_macro"),
    ],
)
def test_cv_equals_a_grid_search(task, scoring, equivalent):
    X, y = make_data(task, n=60)
    if task in ("binary", "multinomial"):
        y = np.array(["c", "a", "b"])[y]
    ratios, alphas = [0.1, 0.8], [0.1, 0.02]
    search = cross_validated(
        task, 3, alphas=alphas, l1_ratio=ratios, scoring=scoring, tol=1e-12
    ).fit(X, y)
    grid = GridSearchCV(
        plain(task, 3, tol=1e-12),
        [{"l1_ratio": [ratio], "alpha": alphas} for ratio in ratios],
        scoring=equivalent,
        cv=3,
    ).fit(X, y)
    expected = np.transpose(
        [grid.cv_results_[f"split{i}_test_score"] for i in range(3)]
    )
    assert_allclose(search.cv_scores_, expected.reshape(2, 2, 3), rtol=1e-4)
    assert {"alpha": search.alpha_, "l1_ratio": search.l1_ratio_} == grid.best_params_
    assert search.best_score_ == pytest.approx(grid.best_score_, rel=1e-4)
    assert_array_equal(search.coef_, grid.best_estimator_.coef_)


def test_each_l1_ratio_gets_its_own_grid():
    X, y = make_data()
    search = cross_validated("single", 3, l1_ratio=[0, 0.5, 1]).fit(X, y)
    tops = [alpha_max_of(GroupLassoPL(3, l1_ratio=r), X, y) for r in [0, 0.5, 1]]
    assert_allclose(search.alphas_, np.outer(tops, np.geomspace(1, 0.05, 5)))


def test_one_standard_error_rule():
    X, y = make_data(n=60)
    best = GroupLassoPLCV(3, alphas=20).fit(X, y)
    sparser = GroupLassoPLCV(3, alphas=20, one_standard_error=True).fit(X, y)
    means = best.cv_scores_.mean(axis=1)
    error = best.cv_scores_[means.argmax()].std(ddof=1) / 5**0.5
    assert sparser.alpha_ == best.alphas_[means >= means.max() - error].max()
    assert sparser.alpha_ > best.alpha_


def test_ties_go_to_the_largest_alpha_and_nan_is_never_chosen():
    def scoring(model, X, y):
        return np.nan if model.alpha == 3 else 1.0

    search = GroupLassoPLCV(alphas=[1, 2, 3], scoring=scoring).fit(*make_data())
    assert search.alpha_ == 2
    with pytest.raises(ValueError, match="No alpha could be scored"):
        search.set_params(alphas=[3]).fit(*make_data())


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_only_the_default_score_uses_class_weights(scoring):
    X, y = make_data("binary")
    train, test = np.arange(25), np.arange(25, 40)
    sample_weight = 1.0 + np.arange(40) % 3
    shared = {"class_weight": {0: 4}, "tol": 1e-12}
    search = cross_validated(
        "binary", 3, alphas=[0.05], cv=[(train, test)], scoring=scoring, **shared
    ).fit(X, y, sample_weight)
    model = plain("binary", 3, 0.05, **shared)
    model.fit(X[train], y[train], sample_weight[train])
    weight = sample_weight * (1 if scoring else np.where(y == 0, 4, 1))
    loss = log_loss(y[test], model.predict_proba(X[test]), sample_weight=weight[test])
    assert search.best_score_ == pytest.approx(-loss)


def test_splits_as_masks_a_generator_or_shuffled():
    X, y = make_data("binary")
    splitter = StratifiedKFold(3, shuffle=True, random_state=7)
    rows = np.arange(len(y))
    masks = [[np.isin(rows, part) for part in split] for split in splitter.split(X, y)]
    expected = cross_validated("binary", cv=splitter).fit(X, y).cv_scores_
    for options in [{"cv": masks}, {"cv": splitter.split(X, y)}, {"random_state": 7}]:
        search = cross_validated("binary", **options).fit(X, y)
        assert_array_equal(search.cv_scores_, expected)


def test_a_fold_without_weight_is_left_out():
    X, y = make_data(n=60)
    with pytest.warns(UserWarning, match="1 of 3 folds played no part"):
        search = cross_validated("single").fit(X, y, np.arange(60) >= 20)
    assert np.isfinite(search.cv_scores_).all(axis=0).tolist() == [False, True, True]


@pytest.mark.parametrize("task", ["single", "binary"])
@pytest.mark.parametrize("routing", [False, True])
def test_row_groups_reach_the_splitter(task, routing):
    X, y = make_data(task)
    ids, sample_weight = np.arange(40) % 5, 1.0 + np.arange(40) % 3
    scoring = "r2" if task == "single" else "accuracy"
    splits = list(GroupKFold(3).split(X, y, ids))
    expected = cross_validated(task, 3, cv=splits, scoring=scoring)
    expected.fit(X, y, sample_weight)
    search = cross_validated(task, 3, cv=GroupKFold(3), scoring=scoring)
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(FunctionTransformer(), search)
        prefix = "" if routing else f"{pipeline.steps[-1][0]}__"
        if routing:
            search.set_fit_request(sample_weight=True)
        metadata = {f"{prefix}groups": ids, f"{prefix}sample_weight": sample_weight}
        pipeline.fit(X, y, **metadata)
    assert_array_equal(search.cv_scores_, expected.cv_scores_)


@config_context(enable_metadata_routing=True)
def test_routing_through_nested_cross_validation():
    X, y = make_data(n=60)
    ids, sample_weight = np.arange(60) % 6, 1.0 + np.arange(60) % 4
    search = cross_validated("single", 3, cv=GroupKFold(2))
    search.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
    result = cross_validate(
        search,
        X,
        y,
        cv=GroupKFold(2),
        params={"groups": ids, "sample_weight": sample_weight},
        return_estimator=True,
        return_indices=True,
    )
    rows = result["indices"]["train"][0]
    search.fit(X[rows], y[rows], sample_weight[rows], groups=ids[rows])
    assert_array_equal(result["estimator"][0].cv_scores_, search.cv_scores_)


@config_context(enable_metadata_routing=True)
def test_a_scorer_gets_the_metadata_it_requests():
    X, y = make_data()
    fit_weight, cost = 1.0 + np.arange(40) % 3, np.linspace(0, 1, 40)
    scorer = make_scorer(mean_absolute_error, greater_is_better=False)
    scorer.set_score_request(sample_weight="cost")
    search = cross_validated("single", 3, alphas=[0.1], scoring=scorer)
    search.fit(X, y, fit_weight, cost=cost)
    expected = cross_val_score(
        GroupLassoPL(3, 0.1).set_fit_request(sample_weight=True),
        X,
        y,
        cv=KFold(3),
        scoring=scorer,
        params={"sample_weight": fit_weight, "cost": cost},
    )
    assert_allclose(search.cv_scores_[0], expected)
    with pytest.raises(TypeError, match="price"):
        search.fit(X, y, price=cost)


def test_a_scorer_that_cannot_take_weights_is_reported():
    search = cross_validated("single", scoring=lambda model, X, y: model.score(X, y))
    with pytest.warns(UserWarning, match="scores are unweighted"):
        search.fit(*make_data(), sample_weight=np.arange(40))


@pytest.mark.parametrize(
    ("parameters", "metadata", "message"),
    [
        ({"alphas": 0}, {}, "alphas must be at least 1"),
        ({"alphas": 0.1}, {}, "alphas must be a count or a flat list"),
        ({"alphas": None}, {}, "alphas must be a count or a flat list"),
        ({"alphas": []}, {}, "alphas must be a count or a flat list"),
        ({"alphas": [1, -1]}, {}, "alphas must be finite and not negative"),
        ({"eps": 0}, {}, "eps must be greater than 0"),
        ({"l1_ratio": []}, {}, "l1_ratio must be a number or a flat list"),
        ({"l1_ratio": [0, 2]}, {}, "l1_ratio must be at most 1"),
        ({"scoring": ["r2"]}, {}, "scoring must be None, one name or a callable"),
        ({"scoring": "best"}, {}, "scoring"),
        ({"n_jobs": 0}, {}, "n_jobs must not be 0"),
        ({"random_state": "a"}, {}, "random_state"),
        ({"cv": "five"}, {}, "cv"),
        ({"cv": []}, {}, "cv gave no folds"),
        ({"cv": [([0, 1], [])]}, {}, "cv gave a fold without"),
        ({"cv": [([0, 1], [99])]}, {}, "cv must give row indices"),
        ({}, {"groups": np.arange(12)}, "one per row .* parameter of the constructor"),
        ({}, {"cost": 1}, "unexpected argument 'cost'"),
    ],
)
def test_bad_search_parameters_are_refused(parameters, metadata, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GroupLassoPLCV(**parameters).fit(*make_data(), **metadata)


def test_progress_counts_alphas_and_folds(capsys):
    X, y = make_data()
    cross_validated("single", 3).fit(X, y)
    assert capsys.readouterr() == ("", "")
    cross_validated("single", 3, l1_ratio=[0, 0.5], verbose=1).fit(X, y)
    log = capsys.readouterr().err
    assert "l1_ratio 0.5, fold 3: 5/5 alphas" in log
    assert "GroupLassoPLCV: 6/6 folds" in log
    assert "GroupLassoPLCV, refit: stage" in log
