"""MCP and SCAD: stationarity recomputed in NumPy, closed forms, starts and ends."""

import dask.array as da
import numpy as np
import pytest
from group_lasso.helpers import (
    ALL_TASKS,
    POWERS,
    Oracle,
    alpha_max_of,
    cross_validated,
    make_data,
    plain,
    risk_terms,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import quad
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import SplineTransformer, scale

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCV,
    GroupPathDisplay,
    group_lasso_path,
)

PENALTIES = ["mcp", "scad"]
LOSS_OF = {"binary": "log_loss", "multinomial": "log_loss", "single": "squared_error"}
OPTIONS = {
    "plain": {},
    "l1 and ridge": {"l1_ratio": 0.3, "ridge": 0.05, "gamma": 8},
    "unpenalised": {"groups": [0, 0, 1, 1, 1, -1, 2, 2, 3, 3, 3, -1]},
    "weights": {"weights": [0.5, 0, np.inf, 2], "fit_intercept": False},
    "positive": {"positive": True},
    "overlap": {"groups": [[0, 1, 2], [2, 3, 4], [4, 5, 6, 7], [7, 8, 9, 10, 11]]},
}


def slope(norm, lam, model):
    if model.penalty == "mcp":
        return max(0, lam - norm / (model.gamma or 3))
    gamma = model.gamma or 3.7
    return lam if norm <= lam else max(0, gamma * lam - norm) / (gamma - 1)


def residual_of(oracle, scores):
    """Minus the loss's gradient in the linear predictor."""
    y, share = oracle.y, oracle.s[:, None] / oracle.s.sum()
    if oracle.loss == "cox":
        risks, residual = np.exp(scores[:, 0]), oracle.s * y[:, 1]
        for factor, rows in risk_terms(y, oracle.s, oracle.model.ties):
            residual = residual - factor * rows * risks / (rows @ risks)
        return residual[:, None] / oracle.s.sum()
    if oracle.loss == "log":
        return share * (y - (expit(scores) if y.shape[1] == 1 else softmax(scores, 1)))
    if oracle.loss in POWERS:
        mean = np.exp(scores)
        return share * (y - mean) * mean ** (1 - POWERS[oracle.loss])
    return share * (y - scores)


def assert_stationary(model, X, y, sample_weight=None):
    """Check each group's optimality condition, the objective, and its descent."""
    oracle = Oracle(model, X, y, sample_weight)
    atol = 3 * np.sqrt(model.tol)  # a gap is quadratic in the gradient's error
    coef = np.atleast_2d(model.coef_).T
    residual = residual_of(oracle, oracle.X @ coef + model.intercept_)
    assert not model.fit_intercept or np.abs(residual.sum(axis=0)).max() < atol
    pulls = oracle.X.T @ residual - model.ridge * coef * ~oracle.unpenalised[:, None]
    term, overlaps = 0, sum(map(len, oracle.lists)) > len(coef)
    groups = zip(oracle.lists, oracle.weights, model.group_norms_, strict=True)
    for columns, weight, norm in groups:
        if np.isinf(weight):
            assert norm == 0
            continue
        alpha = model.alpha * ~oracle.unpenalised[columns].any()
        lam, l1 = alpha * (1 - model.l1_ratio) * weight, alpha * model.l1_ratio
        pull, w = pulls[columns], coef[columns]
        pull = np.where((w == 0) & model.positive, np.maximum(pull, 0), pull)
        left = np.where(w == 0, pull - pull.clip(-l1, l1), pull - l1 * np.sign(w))
        if norm == 0:
            assert np.linalg.norm(left) <= lam + atol
        elif overlaps:
            assert abs(np.linalg.norm(left) - slope(norm, lam, model)) < atol
        else:
            assert_allclose(left, slope(norm, lam, model) * w / norm, atol=atol)
        knots = lam * np.array([1, 3, 3.7, 8])
        term += quad(slope, 0, norm, (lam, model), points=knots)[0]
    # The oracle adds the loss, the l1 term and the ridge to a given group term.
    unit = model.alpha * (1 - model.l1_ratio)
    objective = oracle._objective(coef, np.atleast_2d(model.intercept_), term / unit)
    assert model.objective_ == pytest.approx(objective.value, rel=1e-8)
    assert np.diff(model.history_["objective"]).max(initial=0) <= 1e-10


def at_share(task, share, X, y, **parameters):
    """Return an unfitted model at a share of the lasso's largest useful alpha."""
    if task == "cox":
        parameters.pop("fit_intercept", None)
    model = plain(task, **{"groups": 3, "penalty": "mcp", "tol": 1e-12} | parameters)
    return model.set_params(alpha=share * alpha_max_of(model, X, y))


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("task", ALL_TASKS)
def test_fits_are_stationary(task, options):
    X, y = make_data(task, n=120)
    weights = np.random.default_rng(0).exponential(size=len(X))
    for penalty, share, given_X in [
        ("mcp", 0.3, X),
        ("scad", 0.1, sparse.csr_array(X)),
    ]:
        model = at_share(task, share, X, y, penalty=penalty, **OPTIONS[options])
        assert model.fit(given_X, y, weights).active_groups_.size
        assert_stationary(model, X, y, weights)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    task=st.sampled_from(["single", "multi", "gamma"]),
    penalty=st.sampled_from(PENALTIES),
    size=st.integers(1, 5),
    share=st.floats(0.02, 1.5),
)
def test_wide_fits_are_stationary(seed, task, penalty, size, share):
    X, y = make_data(task, n=25, p=40, seed=seed)
    model = at_share(task, share, X, y, groups=size, penalty=penalty).fit(X, y)
    assert_stationary(model, X, y)


@pytest.mark.parametrize(
    ("penalty", "gamma"), [("mcp", None), ("mcp", 1.2), ("scad", None), ("scad", 2.5)]
)
@pytest.mark.parametrize("size", [1, 3])
def test_orthonormal_designs_have_the_closed_form(penalty, gamma, size):
    rng, n_groups = np.random.default_rng(0), 20
    X = np.linalg.qr(rng.normal(size=(80, n_groups * size)))[0] * np.sqrt(80)
    z = rng.normal(size=(n_groups, size))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    t, lam = np.linspace(0.05, 2.5, n_groups)[:, None], 0.3 * np.sqrt(size)
    g, soft = gamma or {"mcp": 3, "scad": 3.7}[penalty], np.maximum(t - lam, 0)
    middle = np.where(t <= 2 * lam, soft, ((g - 1) * t - g * lam) / (g - 2))
    norms = np.where(t > g * lam, t, soft / (1 - 1 / g) if penalty == "mcp" else middle)
    options, y = {"penalty": penalty, "gamma": gamma, "tol": 1e-12}, X @ (t * z).ravel()
    model = GroupLassoPL(size, 0.3, fit_intercept=False, **options).fit(X, y)
    assert_allclose(model.coef_, (norms * z).ravel(), atol=1e-9)
    coefs = group_lasso_path(X, y, size, alphas=[0.5, 0.3], **options)[1]
    assert_allclose(coefs[:, 1], model.coef_, atol=1e-9)


@pytest.mark.parametrize("task", ["single", "binary", "cox"])
def test_the_gap_bounds_the_error_in_the_last_convex_step(task):
    X, y = make_data(task, n=60)
    model = at_share(task, 0.3, X, y, gamma=8, tol=1e-2).fit(X, y)
    lam = model.alpha * np.sqrt(3)
    weights = [slope(norm, lam, model) / model.alpha for norm in model.group_norms_]
    tangent = Oracle(model.set_params(weights=weights), X, y)
    assert tangent.value() - tangent.optimum() <= model.dual_gap_ + 1e-9
    assert model.dual_gap_ <= 1e-2 * model.objective_


@pytest.mark.parametrize("task", ["single", "binary"])
def test_standardize_is_scaling_by_hand(task):
    X, y = make_data(task, n=100)
    units = np.geomspace(1e-3, 1e4, X.shape[1])
    by_hand = at_share(task, 0.2, scale(X), y).fit(scale(X), y)
    model = clone(by_hand).set_params(standardize=True).fit(X * units, y)
    assert_allclose(model.coef_ * units * X.std(axis=0), by_hand.coef_, atol=1e-7)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_limits_are_the_lasso_and_least_squares(penalty):
    X, y = make_data()
    for options in [{"gamma": 1e12}, {"l1_ratio": 1}, {"alpha": 0}]:
        lasso = GroupLassoPL(3, 0.1, tol=1e-12).set_params(**options).fit(X, y)
        model = clone(lasso).set_params(penalty=penalty).fit(X, y)
        assert_allclose(model.coef_, lasso.coef_, atol=1e-7)


@pytest.mark.parametrize(
    ("task", "n", "p"),
    [("single", 30, 60), ("single", 200, 12), ("poisson", 80, 24), ("cox", 80, 12)],
)
@pytest.mark.parametrize("grid", [{"alphas": 100, "eps": 1e-3}, {"alphas": 6}])
def test_a_single_fit_is_on_the_path_of_any_search(task, n, p, grid):
    X, y = make_data(task, n, p)
    search = cross_validated(task, 3, penalty="mcp", tol=1e-10, **grid).fit(X, y)
    assert search.cv_scores_.shape == (len(search.alphas_), 3)
    chosen = search.alphas_.tolist().index(search.alpha_)
    for step in {
        chosen,
        *np.flatnonzero(search.alphas_ > 0.04 * search.alphas_[0])[::-9],
    }:
        model = plain(task, 3, search.alphas_[step], penalty="mcp", tol=1e-10).fit(X, y)
        assert_allclose(model.coef_, search.coef_path_[:, step], atol=1e-4)
    assert_array_equal(search.coef_, search.coef_path_[:, chosen])


def test_the_order_of_the_groups_does_not_matter():
    X, y = make_data(n=40, p=60)
    forward, backward = (
        at_share("single", 0.15, X, y).fit(each, y).coef_ for each in (X, X[:, ::-1])
    )
    assert_allclose(forward, backward[::-1], atol=1e-7)


@pytest.mark.parametrize("seed", [2, 5, 6])
def test_a_group_that_stood_in_for_others_leaves_unless_the_start_is_warm(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 18))
    X = scale(X + 0.5 * rng.normal(size=X.shape))
    y = X[:, :6] @ rng.normal(size=6) + 0.3 * rng.normal(size=60)
    warm = at_share("single", 1, X, y, warm_start=True)
    for alpha in warm.alpha * np.geomspace(1, 1e-3, 100)[:45]:
        warm.set_params(alpha=alpha).fit(X, y)
    assert_stationary(warm, X, y)
    cold = clone(warm).fit(X, y)
    assert cold.active_groups_.tolist() == [0, 1] != warm.active_groups_.tolist()
    assert cold.objective_ < 0.8 * warm.objective_


def test_a_fit_that_is_not_stationary_warns():
    X, y = make_data()
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        model = at_share("single", 0.05, X, y, max_iter=3).fit(X, y)
    assert len(caught) == 1
    assert model.n_iter_ == 3
    assert model.dual_gap_ > 1e-3 * model.objective_


def test_nearly_equal_columns_converge():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(200, 4))
    table = np.hstack([base, (3 * base).astype(np.float32), rng.normal(size=(200, 4))])
    X = scale(SplineTransformer(4).fit_transform(table))
    y = np.sin(base).sum(axis=1) + rng.normal(size=200)
    groups = np.arange(X.shape[1]) // 6 % 4 + 4 * (np.arange(X.shape[1]) >= 48)
    assert GroupLassoPLCV(groups, penalty="mcp", cv=3).fit(X, y).score(X, y) > 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", ["binary", "multinomial", "poisson", "cox"])
def test_paths_end_before_they_diverge(task):
    X, y = make_data(task, n=40, p=90)
    options = {"penalty": "mcp", "loss": LOSS_OF.get(task, task)}
    alphas, coefs, gaps = group_lasso_path(X, y, 3, **options)
    assert 1 < len(alphas) == coefs.shape[-1] == len(gaps) < 100
    assert gaps.max() < 1e-5
    grid = alphas[0] * np.geomspace(1, 1e-3, 100)
    with pytest.warns(UserWarning, match=f"ends after {len(alphas)} of") as caught:
        group_lasso_path(X, y, 3, alphas=grid, **options)
    assert len(caught) == 1
    assert len(group_lasso_path(X, y, 3, alphas=5, ridge=0.01, **options)[0]) == 5

    search = cross_validated(task, 3, penalty="mcp", alphas=30, eps=1e-3).fit(X, y)
    assert len(search.alphas_) == search.coef_path_.shape[-1] < 30
    assert GroupPathDisplay.from_estimator(search).norms.shape[1] == len(search.alphas_)
    model = plain(task, 3, grid[-1], penalty="mcp")
    with pytest.warns(ConvergenceWarning, match="diverge") as caught:
        model.fit(X, y)
    assert len(caught) == 1
    assert np.isfinite(model.coef_).all()
    assert len(GroupPathDisplay.from_estimator(model, X, y).alphas) < 100


@pytest.mark.filterwarnings("error")
def test_a_path_ends_where_the_tails_of_splines_separate_some_rows(data_dir):
    rng = np.random.default_rng(0)
    table = np.loadtxt(data_dir / "tables/spambase.tsv.gz", skiprows=1)
    table = table[rng.permutation(len(table))[:400], :-1]
    X = SplineTransformer(4, include_bias=False, knots="quantile").fit_transform(table)
    y = rng.random(400) < expit(2 * (table[:, :3] > 0).sum(axis=1) - 2)
    options = {"loss": "log_loss", "penalty": "mcp", "standardize": True}
    alphas, coefs, gaps = group_lasso_path(X, y, 5, **options)
    assert 20 < len(alphas) < 100
    assert gaps.max() < 1e-6
    assert np.mean((X @ coefs[:, -1] > 0) == y) < 0.98


def test_a_search_still_classifies_if_the_first_group_separates():
    X = np.random.default_rng(0).normal(size=(60, 6))
    y = X[:, 0] > 0
    X[:, 0] += y
    search = GroupLassoPLClassifierCV(penalty="mcp", alphas=10)
    with pytest.warns(ConvergenceWarning, match="diverge") as caught:
        search.fit(X, y)
    assert len(caught) == 1
    assert search.active_groups_.tolist() == [0]
    assert search.score(X, y) == 1
    with pytest.warns(ConvergenceWarning, match="diverge"):
        search.set_params(l1_ratio=[0, 0.5]).fit(X, y)
    assert search.cv_scores_.shape == (2, 10, 5)
    assert search.coef_path_.shape == (1, 6, 10)


@pytest.mark.parametrize("as_X", [np.asarray, lambda X: da.from_array(X, (150, -1))])
def test_a_level_of_zero_counts_warns_but_does_not_end_the_path(as_X):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.eye(3)[rng.integers(3, size=300)], rng.normal(size=300)])
    y = rng.poisson(2 * np.exp(0.2 * X[:, 3])) * (X[:, 0] == 0)
    model = GroupLassoPL([0, 0, 0, 1], 0.1, loss="poisson", penalty="mcp")
    with pytest.warns(ConvergenceWarning, match="diverge"):
        assert model.fit(as_X(X), y).active_groups_.tolist() == [0, 1]


def test_large_counts_that_are_well_explained_do_not_diverge():
    X = np.random.default_rng(0).normal(size=(100, 6))
    y = np.random.default_rng(1).poisson(np.exp(3 + 3 * X[:, 0]))
    model = at_share("poisson", 0.01, X, y, tol=1e-6).fit(X, y)
    assert y.min() == 0
    assert model.score(X, y) > 0.999


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("single", "overlap"),
        ("multi", "l1 and ridge"),
        ("binary", "unpenalised"),
        ("multinomial", "plain"),
        ("poisson", "positive"),
    ],
)
def test_partitions_give_the_fit_in_memory(task, options):
    X, y = make_data(task, n=2000)
    model = at_share(task, 0.45, X, y, standardize=True, tol=1e-10, **OPTIONS[options])
    expected = clone(model).fit(X, y)
    model.fit(da.from_array(X, (1000, -1)), y)
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-9)
    assert_allclose(model.coef_, expected.coef_, atol=1e-4)


@pytest.mark.parametrize("task", ["single", "binary"])
def test_searches_in_partitions_choose_as_in_memory(task):
    X, y = make_data(task, n=2000)
    search = cross_validated(task, 3, penalty="scad", alphas=3, eps=0.5, cv=2)
    expected = clone(search).fit(X, y)
    search.fit(da.from_array(X, (1000, -1)), y)
    assert_allclose(search.cv_scores_, expected.cv_scores_, rtol=1e-3)
    assert_allclose(search.coef_path_, expected.coef_path_, atol=2e-3)


def test_a_fit_in_partitions_stops_when_it_diverges():
    X = np.random.default_rng(0).normal(size=(2000, 4))
    y = X[:, 0] > 0
    X[:, 0] += y
    with pytest.warns(ConvergenceWarning, match="diverge"):
        model = GroupLassoPLClassifier(penalty="mcp").fit(da.from_array(X, 1000), y)
    assert model.score(X, y) == 1


def test_mcp_keeps_fewer_false_groups_than_the_lasso():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 120))
    y = X[:, :9].sum(axis=1) + 1.5 * rng.normal(size=150)
    lasso, mcp = (
        set(GroupLassoPLCV(3, penalty=penalty, eps=0.03).fit(X, y).active_groups_)
        for penalty in ("lasso", "mcp")
    )
    assert {0, 1, 2} <= mcp
    assert len(mcp) <= 5 < 10 <= len(lasso)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"penalty": "MCP"}, ValueError, "penalty must be one of 'lasso', 'mcp'"),
        ({"penalty": "mcp", "gamma": 1}, ValueError, "gamma must be greater than 1"),
        ({"penalty": "scad", "gamma": 2}, ValueError, "gamma must be greater than 2"),
        ({"penalty": "mcp", "gamma": np.nan}, ValueError, "gamma must be finite"),
        ({"gamma": "scale"}, TypeError, "gamma must be a number"),
    ],
)
def test_bad_settings_are_refused(options, error, message):
    X, y = make_data()
    with pytest.raises(error, match=message):
        GroupLassoPL(**options).fit(X, y)
    with pytest.raises(error, match=message):
        group_lasso_path(X, y, **options)


def test_a_huber_fit_with_an_offset_is_stationary():
    X, y = make_data(n=100)
    y[:5] += 50
    offset = np.linspace(-1, 1, len(y))
    model = GroupLassoPL(alpha=0.05, loss="huber", penalty="mcp", tol=1e-12)
    model.fit(X, y, offset=offset)
    pulls = X.T @ (y - model.predict(X, offset=offset)).clip(-1, 1) / len(y)
    slopes = np.array([slope(abs(w), 0.05, model) for w in model.coef_])
    kept = model.coef_ != 0
    assert_allclose(pulls[kept], (slopes * np.sign(model.coef_))[kept], atol=3e-6)
    assert (np.abs(pulls) <= slopes + 3e-6).all()
    assert slopes.min() == 0
