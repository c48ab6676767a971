"""The witness candidate, and the point scores of every model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from sklearn_adapl import MultipleInstanceSVC, SetSVCCV
from sklearn_adapl.sets._search import _models, _witnesses
from sklearn_adapl.sets._search._candidates import MODELS

pytestmark = pytest.mark.filterwarnings("error")


def witnessed(n_sets, size=12, seed=0, shown=(None, 0), height=7):
    """Point 2 of a set lies far out along its class's feature, if that has one."""
    rng = np.random.default_rng(seed)
    y, cube = np.arange(n_sets) % len(shown), rng.normal(size=(n_sets, size, 6))
    for label, feature in enumerate(shown):
        if feature is not None:
            cube[y == label, 2, feature] += height
    return cube, y


def test_the_default_search_finds_a_single_witness_and_shows_it():
    model = SetSVCCV(cv=3, n_components=50).fit(*witnessed(40, 60))
    cube, y = witnessed(100, 60, seed=1)
    assert model.best_params_["model"] == "witness"
    assert model.score(cube, y) > 0.95
    assert np.all(model.deciding_points(cube)[y == 1] == 2)
    assert_allclose(model.point_scores(cube).max(axis=1), model.decision_function(cube))
    svc = model.best_estimator_["svc"]
    assert isinstance(svc, MultipleInstanceSVC)
    assert svc.dual_gap_ <= 1e-4 * svc.objective_


@pytest.mark.parametrize("shown", [(None, 0), (0, None), (0, 1, 2), (0, None, 1)])
def test_any_class_may_be_the_one_that_shows(shown):
    names = np.array(["a", "b", "c"])
    cube, y = witnessed(45, shown=shown)
    model = SetSVCCV(candidates="witness", cv=3).fit(cube, names[y])
    absent = names[shown.index(None)] if None in shown else None
    assert model.best_params_.get("neg_label") == absent
    new, y_new = witnessed(90, seed=1, shown=shown)
    assert model.score(new, names[y_new]) > 0.93
    assert_array_equal(
        model.classes_[model.predict_proba(new).argmax(1)], model.predict(new)
    )
    has_one = (names[y_new] != absent) & (model.predict(new) == names[y_new])
    assert np.all(model.deciding_points(new)[has_one] == 2)
    scores = model.point_scores(new)
    if len(shown) == 2:
        scores = np.stack([-scores, scores], axis=-1)
    assert np.all(scores[has_one, :, y_new[has_one]].argmax(axis=1) == 2)
    again = SetSVCCV(candidates=model.best_params_, cv=3).fit(cube, names[y])
    assert_array_equal(again.decision_function(new), model.decision_function(new))


def test_weights_sparse_sets_and_groups():
    cube, y = witnessed(48)
    noise = np.arange(48) >= 36
    sets = [sparse.csr_array(one * (np.abs(one) > 1)) for one in cube]
    model = SetSVCCV(candidates="witness", cv=GroupKFold(3), class_weight="balanced")
    model.fit(sets, y ^ noise, 1.0 * ~noise, groups=np.arange(48) // 4)
    assert model.score(sets, y) > 0.95
    table, ids = cube.reshape(-1, 6)[::-1], np.arange(48).repeat(12)[::-1]
    model.set_params(cv=3).fit(table, y[ids], groups=ids)
    rows = model.deciding_points(table, ids)[y[ids] == 1]
    assert np.all(table[rows, 0] > 3.5)


def test_held_out_sets_lend_nothing_to_the_choice_of_witnesses():
    grid = {"model": "witness", "neg_label": 0, "relative_gamma": 4, "relative_C": 20}
    model, y = SetSVCCV(candidates=grid, cv=3, scoring="roc_auc"), np.arange(60) % 2
    noise = np.random.default_rng(0).normal(size=(5, 60, 20, 8))
    scores = [model.fit(cube, y).best_score_ for cube in noise]
    assert np.mean(scores) < 0.65  # its standard error is 0.05


def test_it_gives_up_where_the_whole_set_tells():
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    cube = rng.normal(size=(200, 12, 3)) + 0.7 * y[:, None, None]
    results = SetSVCCV(cv=4, n_components=20).fit(cube, y).cv_results_
    rows = np.flatnonzero(results["param_model"] == "witness")
    assert len(rows) == 1
    assert np.isnan(results["split3_test_score"][rows[0]])
    assert results["rank_test_score"][rows[0]] > 1


def test_a_rare_class_does_not_pass_for_a_solved_problem():
    cube, _ = witnessed(640, 9, shown=(None,))
    y = np.arange(640) < 3
    cube[y, 2, 0] += 9
    model = SetSVCCV(cv=3, n_components=10).fit(cube, y)
    assert "witness" in model.cv_results_["param_model"]


def test_many_sets_get_landmarks_and_a_sample(monkeypatch):
    monkeypatch.setattr(_witnesses, "MOST_SETS_SEARCHED", 50)
    monkeypatch.setattr(_witnesses, "MOST_SOFT_SETS", 40)
    grid = {"model": "witness", "neg_label": 0, "relative_gamma": 0.5, "relative_C": 5}
    cube, y = witnessed(80)
    model = SetSVCCV(candidates=grid, cv=3, n_components=100).fit(cube, y)
    pipeline = model.best_estimator_
    assert list(pipeline.named_steps) == ["scale", "landmarks", "svc"]
    assert_allclose(pipeline.decision_function(cube), model.decision_function(cube))
    assert (
        min(one.score(cube, y) for one in (model, clone(pipeline).fit(cube, y))) > 0.95
    )


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", [*MODELS, "landmarks"])
def test_every_model_scores_the_telling_point_highest(name, n_classes, monkeypatch):
    if name == "landmarks":
        monkeypatch.setattr(_models, "_MOST_EXACT_WORK", 0)
        name = "rbf_embedding"
    shown = (0, 1, 2)[:n_classes]
    cube, y = witnessed(36, 4, shown=shown, height=9)
    if name in ("worst_point", "partial_pooling"):  # every point must tell a little
        cube[np.arange(36), :, y] += 4
    grid = {"model": name, "relative_gamma": 0.25, "relative_C": 10}
    if name == "witness" and n_classes == 2:
        cube, y = witnessed(36, 4)
    model = SetSVCCV(candidates=grid, cv=2).fit(cube, y)
    scores, table = model.point_scores(cube), cube.reshape(-1, 6)
    assert scores.shape == (36, 4, n_classes)[: 2 + (n_classes > 2)]
    assert_allclose(model.point_scores(list(cube)), scores, atol=1e-9)
    assert len(model.point_scores(table)) == len(table)
    if name in MODELS[:4] and n_classes == 2:
        assert_allclose(scores.mean(axis=1), model.decision_function(cube), atol=1e-9)
    if n_classes == 2:
        scores = np.stack([-scores, scores], axis=-1)
    own, chosen = (
        scores[np.arange(36), :, model.predict(cube)],
        model.deciding_points(cube),
    )
    shows = (y > 0) | (name != "witness") | (n_classes > 2)
    assert_array_equal(own.argmax(axis=1)[shows], chosen[shows])
    if name not in ("worst_point", "partial_pooling"):
        assert np.mean(chosen[shows] == 2) > 0.85
    ids = np.arange(36).repeat(4)
    assert_array_equal(
        model.deciding_points(table, ids), (4 * np.arange(36) + chosen)[ids]
    )
