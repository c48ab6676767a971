"""The documented conversions, against the other packages themselves."""

import adelie
import celer
import glum
import numpy as np
import pytest
import skglm
from group_lasso.conversions import (
    ADELIE_CASES,
    LISTS,
    SIZES,
    STARTS,
    from_adelie,
    from_skglm,
)
from group_lasso.helpers import make_data, plain
from numpy.testing import assert_allclose
from scipy.special import softmax
from skglm.datafits import LogisticGroup, Quadratic, QuadraticGroup, QuadraticMultiTask
from skglm.penalties import SCAD, BlockMCPenalty, WeightedGroupL2, WeightedL1GroupL2
from skglm.solvers import AndersonCD, GroupBCD, MultiTaskBCD
from skglm.utils.data import grp_converter
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv

from sklearn_adapl.group_lasso import GroupLassoPL

WEIGHTS = np.array([0.5, 3, 2, 1])
INDICES, POINTERS = grp_converter(SIZES, sum(SIZES))


def assert_same_fit(ours, coef, intercept):
    assert ours.coef_.any()
    assert_allclose(ours.coef_.ravel(), np.ravel(coef), atol=1e-5)
    assert_allclose(ours.intercept_, intercept, atol=1e-5)


@pytest.mark.parametrize("package", [skglm, celer])
@pytest.mark.parametrize("groups", [SIZES, LISTS])
@pytest.mark.parametrize(
    "options", [{}, {"weights": WEIGHTS}, {"fit_intercept": False}]
)
def test_group_lasso(package, groups, options):
    X, y = make_data()
    theirs = package.GroupLasso(groups, 0.1, tol=1e-13, **options).fit(X, y)
    ours = from_skglm("single", 0.1, **options).fit(X, y)
    assert_same_fit(ours, theirs.coef_, theirs.intercept_)


def test_skglm_multi_task_lasso():
    X, y = make_data("multi")
    theirs = skglm.MultiTaskLasso(0.1, tol=1e-13).fit(X, y)
    ours = GroupLassoPL(alpha=0.1, tol=1e-13).fit(X, y)
    assert_same_fit(ours, theirs.coef_, theirs.intercept_)


def test_skglm_positive():
    X, y = make_data()
    theirs = skglm.GroupLasso(SIZES, 0.05, positive=True, tol=1e-12).fit(X, y)
    ours = from_skglm("single", 0.05, positive=True).fit(X, y)
    assert_same_fit(ours, theirs.coef_, theirs.intercept_)


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_skglm_mcp(options):
    X, y = make_data(n=200)
    theirs = skglm.MCPRegression(0.1, gamma=4, tol=1e-12, **options).fit(X, y)
    ours = GroupLassoPL(alpha=0.1, penalty="mcp", gamma=4, tol=1e-14, **options)
    assert_same_fit(ours.fit(X, y), theirs.coef_, theirs.intercept_)


@pytest.mark.parametrize(
    ("task", "penalty", "parts"),
    [
        ("single", "scad", (Quadratic, SCAD, AndersonCD)),
        ("multi", "mcp", (QuadraticMultiTask, BlockMCPenalty, MultiTaskBCD)),
    ],
)
def test_skglm_concave_penalties(task, penalty, parts):
    X, y = make_data(task, n=200)
    solver = parts[2](tol=1e-12, fit_intercept=False)
    theirs = solver.solve(np.asfortranarray(X), y, parts[0](), parts[1](0.2, 5))[0]
    ours = GroupLassoPL(alpha=0.2, penalty=penalty, gamma=5, fit_intercept=False)
    assert_same_fit(ours.set_params(tol=1e-14).fit(X, y), theirs.T, 0.0)


def solve_with_skglm(X, y, datafit, penalty, fit_intercept=True):
    solver = GroupBCD(tol=1e-10, fit_intercept=fit_intercept, ws_strategy="fixpoint")
    w = solver.solve(np.asfortranarray(X), y, datafit(POINTERS, INDICES), penalty)[0]
    return (w[:-1], w[-1]) if fit_intercept else (w, 0.0)


def test_skglm_sparse_group_lasso():
    X, y = make_data()
    penalty = WeightedL1GroupL2(0.04, WEIGHTS, np.full(12, 0.7), POINTERS, INDICES)
    # skglm 0.5 fails with an intercept under this penalty.
    theirs = solve_with_skglm(X, y, QuadraticGroup, penalty, fit_intercept=False)
    ours = from_skglm("single", 0.04, WEIGHTS, feature_weight=0.7, fit_intercept=False)
    assert_same_fit(ours.fit(X, y), *theirs)


def test_skglm_logistic():
    X, y = make_data("binary")
    penalty = WeightedGroupL2(0.04, WEIGHTS, POINTERS, INDICES)
    ours = from_skglm("binary", 0.04, WEIGHTS).fit(X, y)
    assert_same_fit(ours, *solve_with_skglm(X, 2.0 * y - 1, LogisticGroup, penalty))


@pytest.mark.parametrize(("task", "alpha", "penalty"), ADELIE_CASES)
def test_adelie(task, alpha, penalty):
    X, y = make_data(task)
    sample_weight = 1.0 + np.arange(len(y)) % 3
    family = {
        "single": adelie.glm.gaussian,
        "binary": adelie.glm.binomial,
        "multi": adelie.glm.multigaussian,
        "multinomial": adelie.glm.multinomial,
    }[task]
    target = np.eye(3)[y] if task == "multinomial" else y.astype(float)
    state = adelie.grpnet(
        np.asfortranarray(X),
        family(target, weights=sample_weight / sample_weight.sum()),
        groups=STARTS,
        alpha=alpha,
        penalty=None if penalty is None else np.array(penalty, dtype=float),
        lmda_path=np.array([0.02]),
        tol=1e-18,
        irls_tol=1e-18,
        early_exit=False,
        progress_bar=False,
    )
    ours = from_adelie(task, 0.02, alpha, penalty).fit(X, y, sample_weight)
    coef, intercept = state.betas[-1].toarray().reshape(12, -1).T, state.intercepts[-1]
    if task == "multinomial":  # the intercepts are fixed only up to a common shift
        intercept, ours.intercept_ = softmax(intercept), softmax(ours.intercept_)
    assert_same_fit(ours, coef, intercept)


@pytest.mark.parametrize("task", ["poisson", "efron", "breslow"])
def test_adelie_poisson_and_cox(task):
    sample_weight = 1.0 + np.arange(40) % 3
    weights, labels = (
        sample_weight / sample_weight.sum(),
        np.repeat(range(len(SIZES)), SIZES),
    )
    if task == "poisson":
        X, y = make_data(task)
        family = adelie.glm.poisson(y.astype(float), weights=weights)
        ours = plain(task, labels, 0.02, tol=1e-14).fit(X, y, sample_weight)
    else:
        (X, y), strata = make_data("cox"), np.arange(40) % 2
        family = adelie.glm.cox(
            np.zeros(40), *y.T.copy(), strata=strata, weights=weights, tie_method=task
        )
        ours = plain("cox", labels, 0.02, ties=task, tol=1e-14)
        ours.fit(X, y, sample_weight, strata)
    state = adelie.grpnet(
        np.asfortranarray(X),
        family,
        groups=STARTS,
        lmda_path=np.array([0.02]),
        intercept=task == "poisson",
        tol=1e-18,
        irls_tol=1e-18,
        early_exit=False,
        progress_bar=False,
    )
    assert_allclose(ours.coef_, state.betas[-1].toarray()[0], atol=1e-5)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_glum(loss):
    X, y = make_data(loss)
    theirs = glum.GeneralizedLinearRegressor(
        family=loss, link="log", alpha=0.1, l1_ratio=0.3, gradient_tol=1e-7
    ).fit(X, y)
    ours = plain(loss, alpha=0.1 * 0.3, ridge=0.1 * 0.7, tol=1e-14).fit(X, y)
    assert_same_fit(ours, theirs.coef_, theirs.intercept_)


def test_scikit_survival():
    X, y = make_data("cox")
    theirs = CoxnetSurvivalAnalysis(alphas=[0.1], l1_ratio=0.3, tol=1e-16)
    theirs.fit(X, Surv.from_arrays(y[:, 1] > 0, y[:, 0]))
    ours = plain("cox", alpha=0.1 * 0.3, ridge=0.1 * 0.7, ties="breslow", tol=1e-14)
    assert_allclose(ours.fit(X, y).coef_, theirs.coef_[:, 0], atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_glum_with_an_offset(family):
    X, y = make_data(family, 100)
    offset = np.random.default_rng(1).normal(size=100) / 2
    theirs = glum.GeneralizedLinearRegressor(
        family=family, link="log", alpha=0.03, l1_ratio=1, gradient_tol=1e-10
    ).fit(X, y, offset=offset)
    ours = GroupLassoPL(alpha=0.03, loss=family, tol=1e-13).fit(X, y, offset=offset)
    assert_same_fit(ours, theirs.coef_, theirs.intercept_)
    right = theirs.score(X, y, offset=offset)
    assert ours.score(X, y, offset=offset) == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_adelie_with_entry_times_and_an_offset(ties):
    X, y = make_data("cox", 100)
    rng = np.random.default_rng(1)
    entry, offset = np.floor(y[:, 0] * rng.random(100)), rng.normal(size=100) / 2
    theirs = adelie.grpnet(
        np.asfortranarray(X),
        adelie.glm.cox(entry, *y.T.copy(), tie_method=ties),
        groups=np.arange(0, 12, 3),
        offsets=offset,
        lmda_path=np.array([0.02]),
        intercept=False,
        tol=1e-15,
        irls_tol=1e-15,
        progress_bar=False,
    )
    ours = plain("cox", 3, 0.02, ties=ties, tol=1e-13)
    ours.fit(X, y, entry=entry, offset=offset)
    assert_same_fit(ours, theirs.betas[-1].toarray(), 0)
