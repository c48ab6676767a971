"""Ordinary input on which a fit could be wrong, or fail, without a useful word."""

import numpy as np
import pandas as pd
import pytest
from group_lasso.helpers import TASKS, Oracle, cross_validated, make_data, plain
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import softmax
from sklearn import metrics
from sklearn.base import clone
from sklearn.linear_model import LassoLars, LinearRegression
from sklearn.model_selection import GroupKFold, KFold

from sklearn_adapl.group_lasso import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLCV,
    group_lasso_path,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("task", TASKS)
def test_the_objective_is_reported_and_the_gap_is_relative_to_it(task):
    X, y = make_data(task)
    search = cross_validated(task, 3).fit(X, y)
    model = plain(task, 3, search.alpha_).fit(X, y)
    for fit in [model, search]:
        value = Oracle(model, X, y).value(fit.coef_, fit.intercept_)
        assert fit.objective_ == pytest.approx(value, rel=1e-12)
        assert fit.dual_gap_ <= 1e-6 * fit.objective_


def test_huge_unpenalised_effects_leave_the_selection_of_the_demeaned_problem():
    rng = np.random.default_rng(1)
    dummies = np.eye(20)[np.arange(300) % 20]
    Z = rng.normal(size=(300, 12))
    y = dummies @ rng.lognormal(9, 1, 20) + Z[:, :3].sum(axis=1) + rng.normal(size=300)
    X, labels = np.hstack([dummies, Z]), np.r_[[-1] * 20, np.arange(12) // 3]
    within = np.eye(300) - dummies @ dummies.T / 15
    expected = GroupLassoPL(3, 0.1, tol=1e-12).fit(within @ Z, within @ y).coef_
    for coef in [
        GroupLassoPL(labels, 0.1).fit(X, y).coef_,
        GroupLassoPLCV(labels, alphas=[0.1]).fit(X, y).coef_,
        group_lasso_path(X, y, labels, alphas=[1, 0.1])[1][:, 1],
    ]:
        assert_allclose(coef[20:], expected, atol=5e-3)


def test_a_target_in_millions_keeps_no_more_columns_than_rows():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40, 80))
    y = 1e6 * (X[:, :5].sum(axis=1) + rng.normal(size=40))
    exact = LassoLars(alpha=1.0).fit(X, y).coef_
    coef = GroupLassoPL().fit(X, y).coef_
    assert np.count_nonzero(coef) <= 40
    assert np.linalg.norm(coef - exact) <= 5e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("n_rows", [10, 200])
def test_exact_fits_stop_at_rounding_in_silence(n_rows):
    X, _ = make_data(n=n_rows)
    y = X @ np.arange(12.0)
    for model in [
        GroupLassoPL(3, 0.0),
        GroupLassoPL([-1] * 12),
        GroupLassoPLCV(3, alphas=[1, 1e-12, 0]),
    ]:
        model.fit(X, y)
        if model.objective_ < 1e-3:  # on few rows a search prefers the large alpha
            assert_allclose(model.predict(X), y, atol=1e-5)
        else:
            assert (n_rows, model.alpha_) == (10, 1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("task", ["single", "binary", "multinomial"])
@pytest.mark.parametrize("label", [-1, 0])
@pytest.mark.parametrize("spread", [1e9, 1e15])
def test_timestamps_fit_as_an_unpenalised_column_of_unit_scale_does(
    spread, label, task, form
):
    X, y = make_data(task, n=120, p=5)
    X[:, 0] = np.round(64 * X[:, 0]) / 64
    stamped = X.copy()
    stamped[:, 0] = 1.7e18 + spread * X[:, 0]
    for make in [plain, cross_validated]:
        options = {"alpha": 0.05} if make is plain else {"alphas": [0.05]}
        expected = make(task, [-1, 1, 1, 2, 2], tol=1e-12, **options).fit(X, y)
        model = make(task, [label, 1, 1, 2, 2], **options).fit(form(stamped), y)
        assert model.objective_ == pytest.approx(expected.objective_, rel=2e-6)
        assert model.score(form(stamped), y) == pytest.approx(
            expected.score(X, y), abs=0.01
        )


def test_a_target_of_timestamps():
    X, y = make_data()
    model = GroupLassoPL(3, 0.0).fit(X, 1.7e18 + 1e9 * y)
    assert_allclose(model.coef_ / 1e9, LinearRegression().fit(X, y).coef_, atol=5e-3)


def separable(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 5))
    if kind == "by a threshold":
        return X, X[:, 0] > 0.3
    if kind == "by two columns":
        return X, X[:, 0] > X[:, 1]
    y = rng.integers(0, 3 if kind == "one of three classes" else 2, 150)
    X[:, 0] = (y == 1) & (np.arange(150) % 4 == 0)
    return X, y


@pytest.mark.parametrize(
    "kind", ["by a threshold", "by two columns", "a few rows", "one of three classes"]
)
@pytest.mark.parametrize(
    "unpenalised",
    [{"groups": [-1, -1, 0, 0, 0]}, {"groups": [5, 5, 6, 6, 6], "weights": [0, 1]}],
)
def test_unpenalised_columns_that_separate_are_named_once(kind, unpenalised):
    X, y = separable(kind)
    with_ones = {
        **unpenalised,
        "groups": [*unpenalised["groups"], unpenalised["groups"][0]],
    }
    for fit in [
        lambda: GroupLassoPLClassifier(**unpenalised).fit(X, y),
        lambda: cross_validated("binary", **unpenalised).fit(X, y),
        lambda: group_lasso_path(
            np.c_[X, np.ones(150)], y, alphas=3, loss="log_loss", **with_ones
        ),
    ]:
        with pytest.warns(UserWarning, match=r"groups \[(-1|5)\]\) separate") as caught:
            fit()
        assert [warning.filename for warning in caught] == [__file__]


def test_separation_that_a_penalty_restrains_or_that_was_not_asked_for_is_silent():
    X, y = separable("by a threshold")
    for model in [
        GroupLassoPLClassifier([0, -1, -1, 1, 1]),
        GroupLassoPLClassifier([0, 0, 1, 1, 1], weights=[0, 1], ridge=0.01),
        GroupLassoPLClassifier(alpha=0.0),
    ]:
        assert model.fit(X, y).score(X, y) > 0.9


def with_a_rare_class(n_classes):
    """Return data whose last 30 rows lack class 1, and that split."""
    rng = np.random.default_rng(0)
    y = np.arange(90) % n_classes
    y[60:][y[60:] == 1] = 0
    X = rng.normal(size=(90, 4)) + np.eye(4)[y]
    return X, np.array(list("abcd"))[y], [(np.arange(60), np.arange(60, 90))]


def brier(y, chances, classes):
    return -np.mean(np.sum((chances - (y[:, None] == classes)) ** 2, axis=1))


def among_present(metric, **options):
    def score(y, chances, classes):
        present = np.isin(classes, y)
        chances = softmax(np.log(chances[:, present]), axis=1)
        if chances.shape[1] == 2:
            return metric(y == classes[present][1], chances[:, 1])
        return metric(y, chances, **options)

    return score


def log_loss(y, chances, classes):
    return -metrics.log_loss(y, chances, labels=classes)


def top_two(y, chances, classes):
    return metrics.top_k_accuracy_score(y, chances, labels=classes)


OWN_LOG_LOSS = metrics.make_scorer(
    metrics.log_loss, greater_is_better=False, response_method="predict_proba"
)


@pytest.mark.parametrize("n_classes", [3, 4])
@pytest.mark.parametrize(
    ("scoring", "expected"),
    [
        ("neg_brier_score", brier),
        ("top_k_accuracy", top_two),
        (OWN_LOG_LOSS, log_loss),
        ("roc_auc_ovr", among_present(metrics.roc_auc_score, multi_class="ovr")),
        ("roc_auc_ovo", among_present(metrics.roc_auc_score, multi_class="ovo")),
    ],
)
def test_held_out_rows_that_lack_a_class_are_scored(scoring, expected, n_classes):
    X, y, splits = with_a_rare_class(n_classes)
    model = GroupLassoPLClassifier(alpha=0.02, tol=1e-12).fit(X[:60], y[:60])
    try:
        metrics.check_scoring(model, scoring)(model, X, y)
    except ValueError:
        pytest.skip("this scikit-learn has the score for two classes only")
    search = cross_validated(
        "multinomial", alphas=[0.02], cv=splits, scoring=scoring, tol=1e-12
    )
    chances = model.predict_proba(X[60:])
    assert search.fit(X, y).best_score_ == pytest.approx(
        expected(y[60:], chances, model.classes_), rel=1e-5
    )


@pytest.mark.parametrize("scoring", ["roc_auc", "average_precision"])
def test_a_ranking_score_leaves_out_a_fold_of_one_class(scoring):
    X, y = make_data("binary", n=60)
    y[40:] = 1
    search = cross_validated("binary", 3, cv=KFold(3), scoring=scoring)
    with pytest.warns(UserWarning, match="1 of 3 folds played no part"):
        assert np.isnan(search.fit(X, y).cv_scores_[:, 2]).all()


def test_a_scorer_of_ones_own_needs_no_weights_and_its_faults_are_raised():
    X, y, splits = with_a_rare_class(3)
    search = cross_validated("multinomial", cv=splits)
    search.set_params(
        scoring=lambda model, X, y: -metrics.log_loss(y, model.predict_proba(X))
    )
    assert np.isfinite(search.fit(X, y).cv_scores_).all()
    # scikit-learn 1.6 notices the labels before it notices their number.
    with pytest.raises(ValueError, match=r"multiclass|pos_label"):
        search.set_params(scoring="f1", cv=3).fit(X, y)


NAMES = list("uvwxyz")


@pytest.mark.parametrize("labels", [[0, 0, -1, 1, 1, 7], list("aabbcc"), range(1, 7)])
def test_labels_in_one_column_or_row_are_labels(labels):
    X, y = make_data(p=6)
    X, labels = pd.DataFrame(X, columns=NAMES), np.array(labels)
    expected = GroupLassoPL(labels, 0.1).fit(X, y)
    by_name = pd.DataFrame({"group": labels}, index=NAMES)[::-1]
    for groups in [labels[:, None], labels[None], by_name]:
        model = GroupLassoPL(groups, 0.1).fit(X, y)
        assert_array_equal(model.coef_, expected.coef_)
        assert_array_equal(model.group_labels_, expected.group_labels_)
    with pytest.raises(ValueError, match=r"pass np.ravel\(groups\)"):
        GroupLassoPL(labels[:, None].tolist()).fit(X, y)


def test_an_array_that_lists_each_column_once_stays_a_list_of_groups():
    X, y = make_data(p=3)
    model = GroupLassoPL(np.array([[2], [0], [1]]), 0.01, weights=[np.inf, 1, 1])
    assert (model.fit(X, y).coef_ != 0).tolist() == [True, True, False]
    assert len(GroupLassoPL(np.array([[2, 0, 1]])).fit(X, y).group_labels_) == 1


def test_weights_and_row_groups_in_one_column():
    X, y = make_data(p=6)
    ids = np.arange(40) % 4
    search = cross_validated("single", list("aabbcc"), cv=GroupKFold(2))
    expected = clone(search).set_params(weights=[1, 2, 3]).fit(X, y, groups=ids)
    search.set_params(weights=pd.DataFrame({"weight": [3, 1, 2]}, index=list("cab")))
    search.fit(X, y, groups=ids[:, None])
    assert_array_equal(search.cv_scores_, expected.cv_scores_)


@pytest.mark.parametrize("alphas", [10**9, 10**30, range(10**9), np.ones(100_001)])
def test_too_many_alphas_are_refused(alphas):
    for fit in [
        GroupLassoPLCV(alphas=alphas).fit,
        lambda X, y: group_lasso_path(X, y, alphas=alphas),
    ]:
        with pytest.raises(ValueError, match=r"alphas asks .* the limit is 100,000"):
            fit(*make_data())


@pytest.mark.parametrize(
    ("scoring", "cause"), [("f1", "average='binary'"), ("roc_auc", "multi_class")]
)
def test_an_unfit_scorer_gives_its_reason_though_every_fold_lacks_a_class(
    scoring, cause
):
    X, _ = make_data(n=40)
    y = np.r_[np.arange(19) % 3, 3, np.arange(19) % 3, 4]
    rows = np.arange(40)
    cv = [(rows, rows[:20]), (rows, rows[20:])]
    with pytest.raises(ValueError, match=cause):
        cross_validated("multinomial", cv=cv, scoring=scoring).fit(X, y)
