"""Cox regression against cvxpy, statsmodels, scikit-survival and plain sums."""

import numpy as np
import pandas as pd
import pytest
from group_lasso.helpers import (
    Oracle,
    alpha_max_of,
    assert_optimal,
    cross_validated,
    make_data,
    risk_terms,
)
from group_lasso.test_optimality import LABELS, OPTIONS, OVERLAPPING, UNPENALISED
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sklearn_adapl.group_lasso import (
    GroupLassoPLCox,
    GroupLassoPLCoxCV,
    group_lasso_path,
)

pytestmark = pytest.mark.filterwarnings("error")

TIES = ["efron", "breslow"]


def structured(y, names=("event", "time")):
    columns = {"time": y[:, 0], "event": y[:, 1] > 0}
    return np.rec.fromarrays([columns[name] for name in names], names=names)


def log_likelihood(scores, y, weights, ties, strata=None):
    terms = risk_terms(y, weights, ties, strata)
    return (weights * y[:, 1]) @ scores - sum(
        factor * logsumexp(scores, b=rows) for factor, rows in terms
    )


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("option", sorted(OPTIONS.keys() - {"no_intercept"}))
def test_each_option_agrees_with_cvxpy(ties, option):
    model = GroupLassoPLCox(LABELS, 0.03, ties=ties).set_params(**OPTIONS[option])
    assert_optimal(model, *make_data("cox", n=30))


@settings(max_examples=14, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**16),
    ties=st.sampled_from(TIES),
    groups=st.sampled_from([LABELS, UNPENALISED, OVERLAPPING]),
    form=st.sampled_from([np.asarray, sparse.csr_array]),
    coarseness=st.sampled_from([0, 1, 4]),
    n_strata=st.integers(1, 3),
    fraction=st.sampled_from([0.5, 0.05]),
)
def test_the_gap_is_never_below_the_error(
    seed, ties, groups, form, coarseness, n_strata, fraction
):
    rng = np.random.default_rng(seed)
    X, y = make_data("cox", n=50, seed=seed)
    y[:, 0] = y[:, 0] // coarseness if coarseness else y[:, 0] + rng.random(50)
    data = (
        form(X),
        y,
        rng.choice([0, 0.3, 1, 1, 4], 50),
        rng.integers(n_strata, size=50),
    )
    model = GroupLassoPLCox(groups, ties=ties, l1_ratio=rng.choice([0, 0.5]))
    model.set_params(alpha=fraction * alpha_max_of(model, *data))
    optimum = assert_optimal(model, *data[:3], strata=data[3])
    for tol in [0.5, 1e-1, 1e-2, 1e-4]:
        model.set_params(tol=tol).fit(*data)
        assert model.objective_ - optimum - 1e-8 <= model.dual_gap_
        assert model.dual_gap_ <= tol * model.objective_


def clinical(name):
    datasets = pytest.importorskip("sksurv.datasets")
    frame, y = getattr(datasets, f"load_{name}")()
    return pd.get_dummies(frame, drop_first=True, dtype=float), y


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("name", ["whas500", "veterans_lung_cancer"])
def test_real_data_agrees_with_scikit_survival(name, ties):
    X, y = clinical(name)
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    theirs = CoxPHSurvivalAnalysis(0.01 * len(y), ties=ties, tol=1e-14).fit(X, y)
    ours = GroupLassoPLCox(alpha=0.0, ties=ties, ridge=0.01, tol=1e-14).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-4)
    assert_allclose(
        ours.predict_survival_function(X, theirs.unique_times_),
        theirs.predict_survival_function(X, return_array=True),
        atol=1e-5,
    )


def test_a_lasso_path_on_genes_agrees_with_coxnet():
    X, y = clinical("breast_cancer")
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    X, options = scale(X), {"loss": "cox", "ties": "breslow", "tol": 1e-12}
    alphas, coefs, _ = group_lasso_path(X, y, alphas=5, eps=0.1, **options)
    theirs = CoxnetSurvivalAnalysis(alphas=alphas, l1_ratio=1.0, tol=1e-16).fit(X, y)
    assert_allclose(coefs, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize("ties", TIES)
def test_strata_agree_with_statsmodels(ties):
    X, y = clinical("whas500")
    sm = pytest.importorskip("statsmodels.api")
    strata = np.where(X.pop("gender_1"), "f", "m")
    theirs = sm.PHReg(y["lenfol"], X, y["fstat"], strata=strata, ties=ties).fit()
    ours = GroupLassoPLCox(alpha=0.0, ties=ties, tol=1e-13).fit(X, y, strata=strata)
    assert_allclose(ours.coef_, theirs.params, atol=1e-5)
    assert ours.objective_ == pytest.approx(-theirs.llf / len(y), rel=1e-10)


def test_with_breslow_whole_weights_equal_repeated_rows():
    X, y = make_data("cox")
    counts = np.arange(40) % 4
    weighted = GroupLassoPLCox(3, ties="breslow", tol=1e-13)
    repeated = clone(weighted).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert_allclose(weighted.fit(X, y, counts).coef_, repeated.coef_, atol=1e-6)
    assert weighted.objective_ == pytest.approx(repeated.objective_)
    assert weighted.score(X, y, counts) == pytest.approx(
        repeated.score(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    )


def test_survival_curves_are_breslows_in_each_stratum():
    X, y = make_data("cox", n=60)
    weights, strata = np.arange(60) % 3, np.array(["b", "a", "b", "c"] * 15)
    y[strata == "c", 1] = 0
    model = GroupLassoPLCox(3).fit(X + 1e4, y, weights, strata)
    times = np.array([3, 0, 1, 2.5, np.inf])
    risks, hazards = np.exp(X @ model.coef_), np.zeros((60, 5))
    for row in np.flatnonzero(weights * y[:, 1]):
        peers = strata == strata[row]
        total = (weights * risks)[peers & (y[:, 0] >= y[row, 0])].sum()
        hazards += np.outer(peers * risks, times >= y[row, 0]) * weights[row] / total
    curves = model.predict_survival_function(X + 1e4, times, strata)
    assert_allclose(curves, np.exp(-hazards), atol=1e-9)
    assert model.strata_.tolist() == ["a", "b", "c"]
    assert_array_equal(model.event_times_, np.unique(y[weights * y[:, 1] > 0, 0]))
    for arguments, message in [
        ((times,), "fitted with strata"),
        ((times, ["d"] * 60), "label 'd', which fit never saw"),
        (([-1], strata), "times must be"),
        (([np.nan], strata), "times contains NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict_survival_function(X, *arguments)


@given(st.integers(0, 2**16), st.integers(1, 3))
def test_the_score_counts_every_comparable_pair(seed, n_strata):
    rng = np.random.default_rng(seed)
    X, y = make_data("cox", p=2, seed=seed)
    X, weights = np.round(X), rng.integers(0, 3, 40)
    strata = rng.integers(n_strata, size=40)
    model = GroupLassoPLCox(alpha=0.0, ridge=0.1).fit(X, y)
    risk, (time, event) = (X * model.coef_).sum(axis=1), y.T
    outlasts = (time > time[:, None]) | (time == time[:, None]) & (event == 0)
    pairs = np.outer(weights * event, weights) * outlasts * (strata == strata[:, None])
    expected = np.average(np.sign(risk[:, None] - risk) / 2 + 0.5, weights=pairs)
    assert model.score(X, y, weights, strata) == pytest.approx(expected)


@pytest.mark.parametrize("ties", TIES)
def test_the_search_scores_the_cross_validated_partial_likelihood(ties):
    X, y = make_data("cox", n=60)
    y[40:, 1] = 0  # the last fold has no event
    weights, strata = 1.0 + np.arange(60) % 3, np.arange(60) % 2
    options = {"ties": ties, "tol": 1e-12}
    search = cross_validated("cox", 3, cv=KFold(3), **options).fit(
        X, y, weights, strata
    )
    for fold, (train, test) in enumerate(KFold(3).split(X)):
        model = GroupLassoPLCox(3, search.alphas_[2], **options)
        scores = model.fit(X[train], y[train], weights[train], strata[train]).predict(X)
        both, alone = (
            log_likelihood(scores[rows], y[rows], weights[rows], ties, strata[rows])
            for rows in (slice(None), train)
        )
        expected = (both - alone) / weights[test].sum()
        assert search.cv_scores_[2, fold] == pytest.approx(expected, rel=1e-5)


def test_few_events_are_dealt_to_the_folds_and_a_fold_without_any_is_left_out():
    X, y = make_data("cox")
    y[:, 1] = np.arange(40) < 2
    for seed in [None, 0]:
        search = cross_validated("cox", 3, cv=5, random_state=seed).fit(X, y)
        assert np.isfinite(search.cv_scores_).all()
    with pytest.warns(UserWarning, match="1 of 3 folds played no part .* no event"):
        search.set_params(cv=KFold(3)).fit(X, y)


def test_other_scores_and_splitters():
    X, y = make_data("cox", n=60)
    splits = list(StratifiedKFold(3).split(X, y[:, 1]))
    named = cross_validated("cox", 3, cv=StratifiedKFold(3), scoring="concordance")

    def scorer(model, X, y):
        assert model.predict_survival_function(X, [1, 2]).shape == (len(y), 2)
        assert y.dtype.names == ("event", "time")
        return model.score(X, y)

    own = cross_validated("cox", 3, cv=splits, scoring=scorer).fit(X, structured(y))
    assert_allclose(named.fit(X, y).cv_scores_, own.cv_scores_)
    by_group = cross_validated("cox", 3, cv=GroupKFold(2), n_jobs=2)
    assert by_group.fit(X, y, groups=np.arange(60) % 4).cv_scores_.shape == (5, 2)
    with pytest.raises(ValueError, match="scoring must be None, 'concordance'"):
        named.set_params(scoring="r2").fit(X, y)


@pytest.mark.parametrize("form", [np.asarray, structured])
def test_pipelines_and_grid_searches(form):
    X, y = make_data("cox", n=120)
    pipeline = make_pipeline(StandardScaler(), GroupLassoPLCox(4))
    search = GridSearchCV(pipeline, {"grouplassoplcox__alpha": [10, 0.05]}, cv=3)
    with pytest.warns(UserWarning, match="score got none"):
        search.fit(X, form(y), grouplassoplcox__strata=np.arange(120) % 2)
    assert search.cv_results_["mean_test_score"][0] == 0.5
    assert search.best_score_ > 0.55


def test_every_form_of_y_gives_the_same_fit():
    X, y = make_data("cox")
    expected = GroupLassoPLCox(3).fit(X, y).coef_
    for given_y in [
        structured(y),
        structured(y, ("time", "event")),
        pd.DataFrame({"days": y[:, 0].astype(int), "died": y[:, 1] > 0}),
        y.tolist(),
        y - [y[:, 0].min(), 0],
    ]:
        assert_array_equal(GroupLassoPLCox(3).fit(X, given_y).coef_, expected)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([[1, 0], [2, 0], [3, 0]], {}, "y has no event"),
        ([[1, 1], [2, 0], [3, 0]], {"sample_weight": [0, 1, 1]}, "y has no event"),
        ([[1, 1], [-2, 1], [3, 0]], {}, "time in y .* not negative, but row 1 has -2"),
        ([[1, 1], [np.inf, 0], [3, 0]], {}, "time in y must be finite"),
        ([[1, 1], [np.nan, 1], [3, 0]], {}, "y contains NaN .* position 1"),
        (structured(np.array([[1, 1], [np.nan, 1], [3, 0]])), {}, "time.* NaN"),
        ([[1, 1], [1, 2], [0, 3]], {}, "time and the event seem to be swapped"),
        ([[1, 1], [2, 2], [3, 1]], {}, "event in y must be 1 .* row 1 has 2"),
        ([1, 2, 3], {}, "two columns: the time, then the event"),
        ([[1, 1], [2, 1]], {}, "inconsistent numbers of samples"),
        ([[1, 1], [2, 1], [3, 0]], {"strata": [1, 2]}, "strata must hold one label"),
        ([[1, 1], [2, 1], [3, 0]], {"strata": [1, None, 2]}, "strata contains NaN"),
    ],
)
def test_bad_survival_data_is_named(y, options, message):
    for model in [GroupLassoPLCox(), GroupLassoPLCoxCV(cv=2)]:
        with pytest.raises(ValueError, match=message):
            model.fit(np.eye(3), y, **options)


def objective_of(model, X, y):
    loss = -log_likelihood(model.predict(X), y, np.ones(len(y)), model.ties) / len(y)
    return loss + model.alpha * np.abs(model.coef_).sum()


@pytest.mark.parametrize("alpha", [1e-2, 1e-5])
def test_a_column_that_orders_the_times_does_not_overflow(alpha):
    X, _ = make_data(n=200, p=4)
    X[:, 0] = np.arange(200.0) ** 2
    y = np.c_[200 - np.arange(200), np.ones(200)]
    model = GroupLassoPLCox(alpha=alpha).fit(X, y)
    assert np.ptp(model.predict(X)) > 1000
    rounding = 1e-15 * np.abs(model.predict(X)).max()  # of the scores themselves
    assert model.objective_ == pytest.approx(objective_of(model, X, y), abs=rounding)
    assert model.score(X, y) == 1
    assert np.isfinite(model.predict_survival_function(X, [1, 100])).all()


@pytest.mark.parametrize("kind", ["never has an event", "fails first"])
def test_an_unpenalised_column_without_a_finite_optimum_is_named(kind):
    X, y = make_data("cox", n=80, p=4)
    y[:, 0] += np.arange(80) / 80
    X[:, 0] = y[:, 0] < 2 if kind == "fails first" else (y[:, 1] == 0) & (X[:, 1] > 0)
    with pytest.warns(UserWarning, match="separate"):
        GroupLassoPLCox([-1, -1, 0, 0]).fit(X, y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("options", [{"groups": [-1, -1, 0, 0]}, {"alpha": 0.0}, {}])
def test_a_column_that_is_constant_in_each_stratum_gets_zero(form, options):
    X, y = make_data("cox", n=90, p=4)
    X[:, 0] = strata = 0.1 * (np.arange(90) % 3)
    model = GroupLassoPLCox(**options).fit(form(X), y, strata=strata)
    assert model.coef_[0] == 0
    assert model.coef_[1] != 0


def test_a_single_event_with_no_one_else_at_risk():
    X, _ = make_data(n=5)
    y = np.c_[np.arange(5), np.arange(5) == 4]
    for model in [GroupLassoPLCox(3), GroupLassoPLCox(3, 0.0)]:
        assert not model.fit(X, y).coef_.any()
        assert model.objective_ == pytest.approx(0, abs=1e-15)
    with pytest.raises(ValueError, match="no comparable pair"):
        model.score(X, y)


def test_very_sparse_data_equals_its_dense_columns_alone():
    X, y = make_data("cox", n=200)
    wide = sparse.hstack([X, sparse.csc_array((200, 30_000))])
    model = GroupLassoPLCox(3, 0.01, tol=1e-10)
    expected = clone(model).fit(X, y)
    assert_allclose(model.fit(wide, y).coef_[:12], expected.coef_, atol=1e-4)
    assert expected.objective_ == pytest.approx(Oracle(expected, X, y).value())


@pytest.mark.parametrize("unit", [0.25, 1e-9, 1e9])
def test_the_unit_of_the_weights_only_shifts_the_objective(unit):
    X, y = make_data("cox", n=100)
    expected = GroupLassoPLCox(3, tol=1e-12).fit(X, y)
    model = GroupLassoPLCox(3).fit(X, y, np.full(100, unit))
    assert_allclose(model.coef_, expected.coef_, atol=1e-3)
    shift = y[:, 1].mean() * np.log(unit)
    assert model.objective_ == pytest.approx(expected.objective_ + shift)
    assert model.dual_gap_ <= 1e-6 * abs(model.objective_)
    assert model.intercept_ == 0


def test_equal_rows_are_tied_however_their_scores_round():
    X, y = make_data("cox", n=47, p=33)
    model = GroupLassoPLCox(alpha=0.0, ridge=0.1).fit(X, y)
    for row in X[:20]:
        assert model.score(np.tile(row, (47, 1)), y) == 0.5


def test_the_score_of_more_pairs_than_32_bits_count():
    model = GroupLassoPLCox().fit([[2], [1], [0]], [[1, 1], [2, 1], [3, 1]])
    rows = np.arange(140_000)
    y = np.c_[rows % 2, np.ones(len(rows))]
    X = np.where(rows < 35_000, rows, -rows)[:, None]  # a quarter are out of order
    assert model.score(X, y, strata=rows // 2) == 0.75
