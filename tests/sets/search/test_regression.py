"""SetSVRCV as its users meet it."""

import pickle

import dask.bag as db
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import GroupKFold
from sklearn.svm import SVR
from sklearn.utils import estimator_checks

from sklearn_adapl import SetEmbedding, SetSVRCV
from sklearn_adapl._set_data import _passes
from sklearn_adapl.sets._search import _sample, _trials

pytestmark = pytest.mark.filterwarnings("error")

ONE = {"model": "rbf_embedding", "relative_gamma": 1, "relative_C": 10}


def clouds(n_sets=60, seed=0):
    rng = np.random.default_rng(seed)
    spreads = rng.uniform(0.5, 2, n_sets)
    return [s * rng.normal(size=(rng.integers(30, 90), 2)) for s in spreads], spreads


def quick(**parameters):
    return SetSVRCV(**{"candidates": ONE, "cv": 3, "n_components": 30, **parameters})


def test_it_finds_a_target_that_adds_up_over_the_points():
    def total(sets):
        return np.array([np.cos(one[:, 0]).sum() for one in sets])

    (sets, _), (new, _) = clouds(), clouds(seed=1)
    model = quick(candidates=None).fit(sets, total(sets))
    assert model.best_params_["aggregation"] == "sum"
    assert model.score(new, total(new)) > 0.97
    scores = model.point_scores(new)
    assert_allclose([one.mean() for one in scores], model.predict(new))
    assert np.corrcoef(scores[0], np.cos(new[0][:, 0]))[0, 1] > 0.9
    svr = model.best_estimator_["svr"]
    assert svr.dual_gap_ <= 1e-4 * svr.objective_
    for same in (
        clone(model.best_estimator_).fit(sets, total(sets)),
        quick(candidates=model.best_params_).fit(sets, total(sets)),
        pickle.loads(pickle.dumps(model)),
    ):
        assert_array_equal(same.predict(new), model.predict(new))


def test_the_second_kernel_narrows_for_a_target_that_winds():
    sets, spreads = clouds(150)
    sets = [one / one.std(axis=0) * s for one, s in zip(sets, spreads, strict=True)]
    model = quick(candidates="rbf_embedding").fit(sets, np.sin(8 * spreads))
    assert model.best_params_["relative_set_gamma"] > 0.5
    rows = model.best_estimator_[:-1].transform(sets)
    relative = model.best_estimator_["svr"].gamma * rows.var(axis=0).sum()
    assert_allclose(relative, model.best_params_["relative_set_gamma"], rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_summed_embedding_adds_the_rows_of_single_points(kernel, form):
    sets = list(map(form, clouds(5)[0]))
    embedding = SetEmbedding(kernel, n_components=8, aggregation="sum").fit(sets)
    rows = sparse.csr_array(embedding.transform(sets)).toarray()
    assert_allclose(rows, [embedding.transform(one).sum(axis=0) for one in sets])
    with pytest.raises(ValueError, match="aggregation must be one of"):
        SetEmbedding(aggregation="max").fit(sets)


@pytest.mark.parametrize("aggregation", ["mean", "sum"])
def test_held_out_scores_are_those_of_svr(aggregation, monkeypatch):
    monkeypatch.setattr(_trials, "_SEARCH_TOL", 1e-9)
    sets, _ = clouds()
    y = 500 + 30 * np.array([one[:, 0].mean() for one in sets])
    train, test = np.arange(40), np.arange(40, 60)
    grid = {**ONE, "model": "rbf_means", "aggregation": aggregation}
    model = quick(candidates=grid, cv=[(train, test)]).fit(sets, y)
    rows, svr = model.best_estimator_[:-1].transform(sets), model.best_estimator_[-1]
    peer = SVR(C=svr.C, epsilon=svr.epsilon, gamma=svr.gamma, tol=1e-9)
    predicted = peer.fit(rows[train], y[train]).predict(rows[test])
    assert model.best_score_ == pytest.approx(r2_score(y[test], predicted), abs=1e-4)
    model.set_params(scoring="neg_mean_absolute_error").fit(sets, y)
    error = mean_absolute_error(y[test], predicted)
    assert model.best_score_ == pytest.approx(-error, rel=1e-3)


@pytest.mark.parametrize(("unit", "offset"), [(1e6, 0), (1e-9, 0), (1, 1e7)])
def test_the_unit_and_the_origin_of_y_do_not_matter(unit, offset):
    sets, y = clouds()
    found = quick().fit(sets, unit * y + offset).predict(sets)
    assert_allclose(
        (found - offset) / unit, quick().fit(sets, y).predict(sets), atol=0.01
    )


@pytest.mark.parametrize("value", [0, 1e-9, -3e8])
def test_a_constant_target_is_predicted(value):
    sets, _ = clouds(12)
    assert_allclose(quick(candidates=None).fit(sets, [value] * 12).predict(sets), value)


@pytest.mark.parametrize("outlier", [50, -999999, 1e12])
def test_outlying_targets_cost_little(outlier):
    (sets, y), new = clouds(80), clouds(100, seed=1)
    model = quick(candidates="full_pooling")
    clean = model.fit(sets, y).score(*new)
    y[::25] = outlier
    assert model.fit(sets, y).score(*new) > clean - 0.03 > 0.85


def test_weights_groups_and_long_tables():
    sets, y = clouds()
    weights, ids = 1.0 * (np.arange(60) > 5), np.arange(60).repeat(list(map(len, sets)))
    expected = quick().fit(sets[6:], y[6:]).predict(sets)
    model = quick().fit(
        np.vstack(sets), (y + 9 * (weights == 0))[ids], weights[ids], ids
    )
    assert_allclose(model.predict(np.vstack(sets), ids), expected[ids], atol=1e-6)
    model = quick(cv=GroupKFold(4)).fit(sets, y, groups=np.arange(60) // 5)
    assert model.n_splits_ == 4


def test_large_lazy_sets_are_searched_on_a_sample(monkeypatch):
    for module in (_passes, _sample):
        monkeypatch.setattr(module, "MOST_VALUES_STACKED", 3000)
    sets, _ = clouds()
    sets = [one + 3 for one in sets]  # so that centring would lose most of the sum
    y = np.array([one[:, 0].sum() for one in sets])
    bag = db.from_sequence(sets, npartitions=2)
    model = quick(candidates="linear_means").fit(bag, y)
    assert min(model.best_score_, model.score(bag, y)) > 0.99


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ("witness", "candidates must be one of 'linear_means'"),
        ({"model": "worst_point"}, "model in candidates"),
        ({**ONE, "pooling": 0.5}, "key in candidates"),
        ({**ONE, "relative_epsilon": -1}, "relative_epsilon in candidates"),
        ({**ONE, "relative_set_gamma": 0}, "relative_set_gamma in candidates"),
    ],
)
def test_bad_candidates_are_named(candidates, message):
    with pytest.raises(ValueError, match=message):
        quick(candidates=candidates).fit(*clouds(9))


REPEATS_DIFFER = {
    f"check_sample_weight_equivalence_on_{kind}_data": "a weight is not a repetition"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("default")
@estimator_checks.parametrize_with_checks(
    [quick(candidates={"model": "linear_means", "relative_C": 10}, cv=2)],
    expected_failed_checks=lambda _: REPEATS_DIFFER,
)
def test_estimator_checks(estimator, check):
    check(estimator)
