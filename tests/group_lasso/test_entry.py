"""Delayed entry and survival answers, against statsmodels, cvxpy and plain sums."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_adapl import (
    GroupLassoPLCox,
    GroupLassoPLCoxCV,
    group_lasso_alpha_max,
    group_lasso_path,
)
from sklearn_adapl.group_lasso._solver.losses import EntryCoxLoss
from sklearn_adapl.group_lasso._solver.losses._risk_graph import find_runs, risk_graph

QUICK = settings(max_examples=12, phases=[Phase.generate])


def cohort(n=120, seed=0, grain=0.1):
    """Return X, y, the entries, the weights and the strata; times are tied."""
    rng = np.random.default_rng(seed)
    entry = rng.exponential(1, n) * (rng.random(n) < 0.8) // grain
    X = rng.normal(size=(n, 6)) + grain * entry[:, None] / 2
    stay = rng.exponential(np.exp(0.5 * X[:, 1] - 0.8 * X[:, 0])) // grain + 1
    y = np.column_stack([entry + stay, rng.random(n) < 0.7])
    return (
        X,
        y,
        entry,
        rng.uniform(1, 3, n) * (rng.random(n) < 0.9),
        rng.integers(2, size=n),
    )


def terms(y, entry, weights, strata, ties):
    """List the terms of the partial likelihood: a factor, and each row's weight."""
    time, counted = y[:, 0], y[:, 1] * weights > 0
    for stratum, t in {*zip(strata[counted], time[counted], strict=True)}:
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        tied = at_risk & counted & (time == t)
        shares = np.arange(tied.sum()) / tied.sum() if ties == "efron" else [0]
        for share in shares:
            yield weights[tied].sum() / len(shares), weights * (at_risk - share * tied)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@QUICK
@given(
    seed=st.integers(0, 999),
    grain=st.sampled_from([0.3, 1e-4]),
    spread=st.sampled_from([1, 15, 3000]),
)
def test_sums_over_risk_sets_never_cancel(ties, seed, grain, spread):
    X, y, entry, weights, strata = cohort(400, seed, grain)
    weights, strata = weights / weights.sum(), strata * (seed % 2)
    scores = X[:, 0] + spread * np.sin(3 * grain * entry)  # late entrants may dwarf all
    loss = EntryCoxLoss(np.array([*y.T, strata, entry]), weights, False, ties)
    loss.evaluate_at(scores[None])
    value, residual = -(weights * y[:, 1]) @ scores, weights * y[:, 1]
    product = np.zeros(len(y))
    for factor, row_weights in terms(y, entry, weights, strata, ties):
        with np.errstate(divide="ignore"):
            logs = scores + np.log(row_weights)
        value += factor * logsumexp(logs)
        residual -= factor * (shares := softmax(logs))
        product += factor * shares * (X[:, 1] - shares @ X[:, 1])
    assert loss.value + loss.saturated == pytest.approx(value, rel=1e-11)
    assert_allclose(loss.residual[0], residual, atol=1e-13)
    assert_allclose(loss.curved(X.T[1:2])[0], product, atol=1e-13)


def test_an_evaluation_is_linear_in_the_rows():
    for n in 1000, 30_000:
        _, y, entry, _, _ = cohort(n, grain=1e-7)
        edges, _ = risk_graph(find_runs(np.array([*y.T, 0 * entry, entry]), np.ones(n)))
        assert len(edges) < 10 * n


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_without_a_penalty_it_is_statsmodels(ties, form):
    from statsmodels.duration.hazard_regression import PHReg

    X, y, entry, _, strata = cohort(300)
    offset = X[:, 0] ** 2 / 4
    # statsmodels counts a row at its very entry.
    theirs = PHReg(y[:, 0], X, y[:, 1], entry + 0.5, strata, offset, ties=ties).fit()
    model = GroupLassoPLCox(alpha=0, ties=ties, tol=1e-12)
    model.fit(form(X), y, strata=strata, entry=entry, offset=offset)
    assert_allclose(model.coef_, theirs.params, atol=1e-5)


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
@pytest.mark.parametrize(
    ("ties", "labels"),
    [("efron", [0, 0, 1, 1, 2, 2]), ("breslow", [-1, -1, 1, 1, 2, 2])],
)
def test_the_gap_bounds_the_distance_from_the_optimum(ties, labels, tol):
    X, y, entry, weights, strata = cohort(40)
    model = GroupLassoPLCox(labels, 0.03, ties=ties, tol=tol)
    model.fit(X, y, weights, strata, entry=entry)
    w = cp.Variable(6)
    loss = -(weights * y[:, 1]) @ X @ w + sum(
        factor * cp.log_sum_exp(X[own > 0] @ w + np.log(own[own > 0]))
        for factor, own in terms(y, entry, weights, strata, ties)
    )
    norms = sum(cp.norm(w[j : j + 2]) for j in (0, 2, 4) if labels[j] >= 0)
    objective = loss / weights.sum() + 0.03 * np.sqrt(2) * norms
    best = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    w.value = model.coef_
    assert model.objective_ == pytest.approx(objective.value)
    assert model.objective_ - best <= model.dual_gap_ + 1e-7
    assert model.dual_gap_ <= tol * model.objective_


def cut_in_two(X, y, entry, rng):
    cuts = np.floor(rng.uniform(entry, y[:, 0]))  # often at the time of an event
    first = np.flatnonzero(cuts > entry)
    rows = np.append(first, np.arange(len(X)))
    y = np.vstack([np.column_stack([cuts[first], 0 * first]), y])
    return rows, y, np.append(entry[first], np.maximum(cuts, entry))


@pytest.mark.parametrize("options", [{}, {"ties": "breslow"}, {"penalty": "mcp"}])
@pytest.mark.parametrize("late", [0, 1])
def test_cutting_rows_changes_nothing(options, late):
    X, y, entry, weights, strata = cohort()
    entry = entry * late
    rows, cut, starts = cut_in_two(X, y, entry, np.random.default_rng(0))
    ratio = weights.sum() / weights[rows].sum()
    whole = GroupLassoPLCox(2, 0.05, tol=1e-12, **options)
    whole.fit(X, y, weights, strata, entry=entry)
    if "penalty" in options:  # its slope falls in proportion to the loss
        options = options | {"gamma": 3 / ratio}
    pieces = GroupLassoPLCox(2, 0.05 * ratio, tol=1e-12, **options)
    arguments = X[rows], cut, weights[rows], strata[rows]
    pieces.fit(*arguments, entry=starts)
    assert whole.coef_.any()
    assert_allclose(pieces.coef_, whole.coef_, atol=1e-5)
    assert pieces.score(*arguments, entry=starts) == pytest.approx(
        whole.score(X, y, weights, strata, entry=entry)
    )
    curves = (
        m.predict_survival_function(X, [3, 9, 20], strata) for m in (pieces, whole)
    )
    assert_allclose(*curves, atol=1e-5)


def test_concordance_and_curves_count_only_rows_at_risk():
    X, y, entry, weights, strata = cohort()
    model = GroupLassoPLCox(alpha=0.02).fit(X, y, weights, strata, entry=entry)
    risk, (time, event) = model.predict(X), y.T
    at_risk = (
        (entry < time[:, None]) & (time[:, None] <= time) & (strata == strata[:, None])
    )
    pairs = (
        at_risk
        * ((time > time[:, None]) | (event == 0))
        * np.outer(weights * event, weights)
    )
    right = np.sum(pairs * (np.sign(risk[:, None] - risk) + 1) / 2) / pairs.sum()
    assert model.score(X, y, weights, strata, entry=entry) == pytest.approx(right)

    steps = weights * event / np.maximum(at_risk @ (weights * np.exp(risk)), 1e-99)
    counted = (strata == strata[:, None]) & (time <= 15) & (time > entry[:, None])
    found = model.predict_survival_function(X, [15], strata, given=entry)[:, 0]
    assert_allclose(found, np.exp(-np.exp(risk) * (counted @ steps)))
    with pytest.warns(UserWarning, match="fitted with entry"):
        model.score(X, y, weights, strata)


def test_a_column_that_is_a_function_of_time_is_idle():
    X, y, entry, _, _ = cohort()
    period = np.arange(len(X)) % 2
    y, entry = y + np.outer(1000 * period, [1, 0]), entry + 1000 * period
    model = GroupLassoPLCox(alpha=0, tol=1e-12).fit(np.c_[X, period], y, entry=entry)
    right = GroupLassoPLCox(alpha=0, tol=1e-12).fit(X, y, strata=period, entry=entry)
    assert_allclose(model.coef_, [*right.coef_, 0], atol=1e-5)


def test_curves_given_a_time_survive_a_huge_earlier_hazard():
    X, y, entry, _, _ = cohort()
    period = np.arange(len(X)) % 2
    y, entry = y + np.outer(1000 * period, [1, 0]), entry + 1000 * period
    found, right = (
        GroupLassoPLCox(tol=1e-12)
        .fit(X, y, entry=entry, offset=drift * period)
        .predict_survival_function(X, [1010], given=1000, offset=drift)
        for drift in (800, 0)
    )
    assert_allclose(found, right, atol=1e-5)


def test_an_unpenalised_column_that_marks_survivors_warns():
    X, y, entry, _, _ = cohort()
    X[:, 5] = (y[:, 1] == 0) & (np.arange(len(X)) % 2 == 0)
    with pytest.warns(UserWarning, match="separate the outcomes"):
        GroupLassoPLCox([0, 0, 1, 1, 2, -1]).fit(X, y, entry=entry)


def test_paths_and_searches_keep_subjects_together():
    X, y, entry, _, _ = cohort()
    rows, cut, starts = cut_in_two(X, y, entry, np.random.default_rng(0))
    top = group_lasso_alpha_max(X, y, 2, loss="cox", entry=entry)
    alphas, coefs, _ = group_lasso_path(
        X, y, 2, alphas=3, loss="cox", entry=entry, tol=1e-12
    )
    assert alphas[0] == top
    right = GroupLassoPLCox(2, alphas[1], tol=1e-12).fit(X, y, entry=entry)
    assert_allclose(coefs[:, 1], right.coef_, atol=1e-5)

    def concordance(model, X, y, entry):
        return model.score(X, y, entry=entry)

    options = {"alphas": [0.1, 0.01], "cv": GroupKFold(3), "tol": 1e-10}
    own, by_function = (
        GroupLassoPLCoxCV(2, scoring=scoring, **options)
        .fit(X[rows], cut, entry=starts, groups=rows)
        .cv_scores_
        for scoring in ("concordance", concordance)
    )
    assert_allclose(own, by_function)
    search = GridSearchCV(
        GroupLassoPLCox(2, tol=1e-10), {"alpha": [0.1, 0.01]}, cv=GroupKFold(3)
    )
    with config_context(enable_metadata_routing=True):
        search.fit(X[rows], cut, entry=starts, groups=rows)
    assert_allclose(search.cv_results_["mean_test_score"], own.mean(axis=1))
    assert (
        GroupLassoPLCoxCV(2, **options)
        .fit(X[rows], cut, entry=starts, groups=rows)
        .alpha_
        == 0.01
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry, time: np.append(entry[:-1], time[-1]), "row 119 enters at"),
        (lambda entry, time: time + 1, "before the time"),
        (lambda entry, time: entry[1:], "one time per sample"),
        (lambda entry, time: entry * np.nan, "entry contains NaN"),
        (lambda entry, time: entry.astype("m8[D]"), "unknown unit"),
    ],
)
def test_bad_entries_are_refused(change, message):
    X, y, entry, _, _ = cohort()
    with pytest.raises(ValueError, match=message):
        GroupLassoPLCox().fit(X, y, entry=change(entry, y[:, 0]))


@pytest.mark.parametrize("given", [None, 6, np.arange(120) / 3])
def test_the_median_is_where_the_curve_reaches_one_half(given):
    X, y, _, _, strata = cohort()
    model = GroupLassoPLCox().fit(X, y, strata=strata)
    times = np.append(model.event_times_, np.inf)
    curves = model.predict_survival_function(X, times[:-1], strata, given=given)
    right = times[np.sum(curves > 0.5, axis=1)]
    assert np.isfinite(right).any()
    assert_array_equal(model.predict_median_time(X, strata, given=given), right)


def test_durations_serve_as_entries_and_medians():
    X, y, entry, _, _ = cohort()
    plain = GroupLassoPLCox().fit(X, y, entry=entry)
    hours = np.rec.fromarrays([y[:, 1] > 0, (24 * y[:, 0]).astype("m8[h]")])
    model = GroupLassoPLCox().fit(X, hours, entry=entry.astype("m8[D]"))
    days = model.predict_median_time(
        3 * X, given=np.timedelta64(9, "D")
    ) / np.timedelta64(1, "D")
    right = plain.predict_median_time(3 * X, given=9)
    assert_array_equal(days, np.where(np.isinf(right), np.nan, right))
    assert np.isinf(right).any()


@pytest.mark.parametrize(
    "wrapper",
    ["integrated_brier_score", "cumulative_dynamic_auc", "concordance_index_ipcw"],
)
def test_scikit_survivals_scorers_work(wrapper):
    metrics = pytest.importorskip("sksurv.metrics")
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    X, y, _, _, _ = cohort()
    y, times = Surv.from_arrays(y[:, 1] > 0, y[:, 0]), np.arange(3.0, 20)
    wrap = getattr(metrics, f"as_{wrapper}_scorer")
    ours, theirs = (
        wrap(model, 20 if "ipcw" in wrapper else times).fit(X, y)
        for model in (
            GroupLassoPLCox(alpha=0, ties="breslow", tol=1e-12),
            CoxPHSurvivalAnalysis(),
        )
    )
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), rel=1e-5)
    curve, right = (one.predict_survival_function(X)[0] for one in (ours, theirs))
    assert_allclose(curve.y, right(curve.x), atol=1e-5)
    assert curve(7) == pytest.approx(right(7), abs=1e-5)
