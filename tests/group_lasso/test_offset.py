"""Offsets for every loss, against statsmodels and against a column that is fixed."""

import warnings
from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
import sklearn
from group_lasso.helpers import cross_validated, make_data, plain
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import kl_div, softmax, xlogy
from sklearn import clone, config_context
from sklearn.metrics import check_scoring, log_loss, mean_poisson_deviance, r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLCV,
    GroupPathDisplay,
    group_lasso_alpha_max,
    group_lasso_path,
)

TASKS = ["single", "multi", "huber", "binary", "multinomial", "poisson", "gamma", "cox"]


def problem(task, kind=plain, n=150, **parameters):
    X, y = make_data("single" if task == "huber" else task, n, 6)
    shape = (n, 3) if task in ("multi", "multinomial") else n
    offset = np.random.default_rng(1).normal(size=shape) / 2
    model = kind(task, 2, tol=1e-11, **parameters)
    return model.set_params(loss=task) if task == "huber" else model, X, y, offset


@pytest.mark.parametrize(
    ("task", "family"),
    [
        ("single", "Gaussian"),
        ("binary", "Binomial"),
        ("poisson", "Poisson"),
        ("gamma", "Gamma"),
    ],
)
def test_without_a_penalty_it_is_statsmodels(task, family):
    import statsmodels.api as sm

    model, X, y, offset = problem(task, alpha=0)
    link = [sm.families.links.Log()] * (task == "gamma")
    family = getattr(sm.families, family)(*link)
    theirs = sm.GLM(y, sm.add_constant(X), family, offset=offset).fit(tol=1e-13)
    model.fit(X, y, offset=offset)
    assert_allclose(np.append(model.intercept_, model.coef_), theirs.params, atol=1e-4)
    mean = model.predict_proba if task == "binary" else model.predict
    assert_allclose(
        mean(X, offset=offset).reshape(len(X), -1)[:, -1], theirs.mu, atol=1e-3
    )


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
@pytest.mark.parametrize("task", TASKS)
def test_an_offset_along_unpenalised_columns_only_moves_their_coefficients(
    task, penalty
):
    model, X, y, offset = problem(task, alpha=0.03, penalty=penalty)
    model.set_params(groups=[0, 0, 1, 1, 2, -1])
    slopes = np.array([2.0, -3, 1]) if offset.ndim == 2 else 2.0
    offset = np.multiply.outer(X[:, 5], slopes)
    moved, right = clone(model).fit(X, y, offset=offset), model.fit(X, y)
    assert_allclose(moved.coef_[..., :5], right.coef_[..., :5], atol=1e-4)
    assert_allclose(moved.coef_[..., 5] + slopes, right.coef_[..., 5], atol=1e-4)
    assert moved.objective_ == pytest.approx(right.objective_)
    assert moved.score(X, y, offset=offset) == pytest.approx(
        right.score(X, y), abs=1e-4
    )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("tol", [0.1, 1e-3, 1e-6])
def test_gaps_hold_on_a_path_with_events_at_tiny_exposures(tol, order):
    """Such rows make Pearson's bound useless. A long path also copies X by columns."""
    rng = np.random.default_rng(0)
    X = np.array(np.c_[rng.normal(size=(200, 70)), np.ones(200)], order=order)
    offset, y = rng.normal(size=200), rng.poisson(np.exp(X[:, 0] / 2))
    offset[:3], y[:3] = -14, 1
    before = X.copy()
    alphas, coefs, gaps = group_lasso_path(
        X, y, [*range(70), -1], loss="poisson", offset=offset, eps=0.1, tol=tol
    )
    assert np.array_equal(X, before)
    for alpha, coef, gap in zip(alphas, coefs.T, gaps, strict=True):
        means = np.exp(X @ coef + offset)
        primal = kl_div(y, means).mean() + alpha * np.abs(coef[:-1]).sum()
        pulls = np.abs((y - means) @ X / 200)
        residual = (y - means) * min(1, alpha / pulls.max())
        entropy = xlogy(y, y) - xlogy(y - residual, y - residual)
        dual = np.mean(entropy - residual * offset)
        assert primal - dual - 1e-12 <= gap <= tol * primal


def test_many_classes_meet_the_optimality_conditions():
    model, X, y, offset = problem("multinomial", alpha=0.05)
    model.fit(sparse.csr_array(X), y, offset=offset)
    chances = softmax(X @ model.coef_.T + model.intercept_ + offset, axis=1)
    assert_allclose(model.predict_proba(X, offset=offset), chances)
    pulls = (X.T @ (np.eye(3)[y] - chances) / len(X)).reshape(3, 6)
    assert_allclose(np.linalg.norm(pulls, axis=1).max(), 0.05 * np.sqrt(2), rtol=1e-4)


@pytest.mark.parametrize("task", TASKS[:-1])
def test_partitions_give_the_same_fit(task):
    model, X, y, offset = problem(task, n=600, alpha=0.02)
    right = clone(model).fit(X, y, offset=offset)
    lazy, known = da.from_array(X, (250, 6)), da.from_array(offset, 200)
    model.fit(lazy, y, offset=known)
    assert model.objective_ == pytest.approx(right.objective_, rel=1e-9)
    assert_allclose(model.intercept_, right.intercept_, atol=1e-4)
    score = right.score(X, y, offset=offset)
    assert model.score(lazy, y, offset=known) == pytest.approx(score, abs=1e-4)


def poisson_deviance(model, X, y, offset):
    return -mean_poisson_deviance(y, model.predict(X, offset=offset))


def by_hand(model, X, y, offset):
    if hasattr(model, "classes_"):
        return -log_loss(y, model.predict_proba(X, offset=offset))
    if getattr(model, "loss", "") == "poisson":
        return poisson_deviance(model, X, y, offset)
    if y.ndim == 2:
        return model.score(X, y, offset=offset)
    return r2_score(y, model.predict(X, offset=offset))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("task", "scoring"),
    [
        ("poisson", None),
        ("poisson", "neg_mean_poisson_deviance"),
        ("poisson", poisson_deviance),
        ("single", "r2"),
        ("single", lambda model, X, y: model.score(X, y)),
        ("multinomial", None),
        ("cox", "concordance"),
    ],
)
def test_searches_score_with_the_offset(task, scoring, lazy):
    search, X, y, offset = problem(
        task, cross_validated, alphas=[0.03], cv=KFold(2), scoring=scoring
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search.fit(da.from_array(X, (60, 6)) if lazy else X, y, offset=offset)
    for score, (train, test) in zip(
        search.cv_scores_[0], KFold(2).split(X), strict=True
    ):
        model = plain(task, 2, 0.03, tol=1e-11).fit(
            X[train], y[train], offset=offset[train]
        )
        assert score == pytest.approx(
            by_hand(model, X[test], y[test], offset[test]), rel=1e-4
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_fold_that_lacks_a_class_drops_its_offset(lazy):
    search, X, y, offset = problem(
        "multinomial", cross_validated, alphas=[0.03], scoring="accuracy"
    )
    train, test = np.flatnonzero(y > 0), np.arange(len(y))
    with pytest.warns(UserWarning, match="lack a class"):
        search.set_params(cv=[(train, test)])
        search.fit(da.from_array(X, (60, 6)) if lazy else X, y, offset=offset)
    model = plain("binary", 2, 0.03 / np.sqrt(2), tol=1e-11)
    odds = offset[:, 2] - offset[:, 1]
    model.fit(X[train], y[train], offset=odds[train])
    assert search.best_score_ == pytest.approx(model.score(X, y, offset=odds))


def test_paths_alpha_max_and_the_display():
    model, X, y, offset = problem("poisson")
    top = group_lasso_alpha_max(X, y, 2, loss="poisson", offset=offset)
    pulls = X.T @ (y - np.exp(offset) * y.sum() / np.exp(offset).sum()) / len(y)
    assert top == pytest.approx(
        np.linalg.norm(pulls.reshape(3, 2), axis=1).max() / 2**0.5
    )
    options = {"alphas": [top / 5], "loss": "poisson", "offset": offset, "tol": 1e-11}
    coefs = group_lasso_path(
        np.c_[X, np.ones(len(X))], y, [0, 0, 1, 1, 2, 2, -1], **options
    )[1]
    model.set_params(alpha=top / 5).fit(X, y, offset=offset)
    assert_allclose(coefs[:, 0], [*model.coef_, model.intercept_], atol=1e-5)
    with pytest.raises(ValueError, match="fitted with offset"):
        GroupPathDisplay.from_estimator(model, X, y)
    display = GroupPathDisplay.from_estimator(model, X, y, offset=offset)
    assert display.alphas[0] == pytest.approx(top)
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_routing_passes_it_through_pipelines_and_searches():
    model, X, y, offset = problem("poisson", alpha=0.03)
    pipeline = make_pipeline(StandardScaler(), model)
    search = GridSearchCV(pipeline, {"grouplassopl__alpha": [0.03]}, cv=KFold(2))
    inner = make_pipeline(
        StandardScaler(), GroupLassoPLCV(2, loss="poisson", alphas=[0.03])
    )
    with config_context(enable_metadata_routing=True), warnings.catch_warnings():
        warnings.simplefilter("error")
        # An older scikit-learn routes nothing to a pipeline's score, and we warn.
        is_routed = (
            check_scoring(pipeline).get_metadata_routing().consumes("score", ["offset"])
        )
        assert is_routed or sklearn.__version__.startswith(("1.6.", "1.7."))
        with nullcontext() if is_routed else pytest.warns(match="with an offset"):
            search.fit(X, y, offset=offset)
        found = search.best_estimator_.predict(X, offset=offset)
        assert_allclose(
            inner.fit(X, y, offset=offset).predict(X, offset=offset), found, rtol=1e-3
        )
    scaled = StandardScaler().fit_transform(X)
    assert_allclose(
        model.fit(scaled, y, offset=offset).predict(scaled, offset=offset), found
    )


@pytest.mark.parametrize("task", ["single", "binary", "cox"])
def test_a_forgotten_offset_gets_a_warning(task):
    model, X, y, offset = problem(task)
    model.fit(X, y, offset=offset)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.score(X, y)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        found = model.predict(X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(model.predict(X, offset=0), found)
        model.fit(X, y).score(X, y)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("offset", "message"),
    [
        (np.zeros(149), "offset"),
        (np.full(150, -np.inf), "offset contains infinity"),
        (np.full(150, np.nan), "offset contains NaN"),
        (np.zeros((150, 2)), "offset must have one column"),
    ],
)
def test_bad_offsets_are_refused(offset, message, lazy):
    _, X, y, _ = problem("poisson")
    model = GroupLassoPL(loss="poisson").fit(X, y)
    X = da.from_array(X, (60, 6)) if lazy else X
    for call in model.fit, model.score:
        with pytest.raises(ValueError, match=message):
            call(X, y, offset=offset)


def test_many_classes_need_a_column_each():
    model, X, y, offset = problem("multinomial")
    with pytest.raises(ValueError, match="3 columns, one for each class"):
        model.fit(X, y, offset=offset[:, 0])
