"""Repeated sets, outliers, heavy tails and rare classes do not mislead the search."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from sklearn_adapl import SetSVCCV
from sklearn_adapl.sets._tails import compress_tails, find_tails

Y, Y_NEW = np.arange(60) % 2, np.arange(200) % 2
QUICK = {"candidates": ["rbf_means", "rbf_embedding"], "cv": 3, "n_components": 60}


def shifted(y, shift=2.0, seed=0):
    """Sets of 5 to 14 points; class 1 is moved along the first of four features."""
    rng = np.random.default_rng(seed)
    step = shift * (np.arange(4) == 0)
    return [rng.normal(size=(rng.integers(5, 15), 4)) + c * step for c in y]


@pytest.mark.parametrize(
    "cv", [3, StratifiedKFold(3), KFold(3, shuffle=True, random_state=0)]
)
def test_copies_in_any_order_do_not_let_a_model_score_on_noise(cv):
    rng = np.random.default_rng(0)
    sets = shifted([0] * 60)
    copies = [rng.permutation(one) for _ in range(4) for one in sets[:12]]
    memorising = {"model": "rbf_means", "relative_gamma": 200, "relative_C": 100}
    model = SetSVCCV(candidates=memorising, cv=cv, scoring="roc_auc")
    assert model.fit(copies + sets[12:], [1] * 48 + [0] * 48).best_score_ < 0.75


def test_repeating_the_rare_sets_still_gives_a_useful_model():
    sets = shifted([1] * 10 + [0] * 50, 0.7, seed=3)
    model = SetSVCCV(**QUICK).fit(sets[:10] * 5 + sets[10:], [1] * 50 + [0] * 50)
    assert model.score(shifted(Y_NEW, 0.7, seed=99), Y_NEW) > 0.7


def test_rows_that_repeat_by_nature_may_meet_across_folds():
    X = np.random.default_rng(0).integers(2, size=(300, 4))
    model = SetSVCCV(cv=3).fit(X, X.sum(axis=1) % 2)
    assert model.cv_results_["mean_test_accuracy"][model.best_index_] == 1


def with_a_huge_cell(sets):
    sets[3][0, 0] = 1e8
    return sets


def with_sentinels(sets):
    for one in sets[::7]:
        one[0, 0] = -999999
    return sets


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, pd.DataFrame, np.float32]
)
@pytest.mark.parametrize("spoil", [with_a_huge_cell, with_sentinels])
def test_outliers_do_not_erase_their_feature(spoil, form):
    sets = list(map(form, spoil(shifted(Y))))
    model = SetSVCCV(candidates="rbf_means", cv=3).fit(sets, Y)
    new = list(map(form, shifted(Y_NEW, seed=1)))
    assert model.score(new, Y_NEW) > 0.9
    rebuilt = pickle.loads(pickle.dumps(clone(model.best_estimator_).fit(sets, Y)))
    assert_allclose(rebuilt.decision_function(new), model.decision_function(new))


def test_heavy_tailed_counts_do_as_well_as_their_logarithms():
    def counts(y, seed):
        return [np.round(np.exp(4 + 2.5 * one)) for one in shifted(y, 1.0, seed)]

    def accuracy(change):
        model = SetSVCCV(**QUICK).fit(list(map(change, counts(Y, 0))), Y)
        return model.score(list(map(change, counts(Y_NEW, 1))), Y_NEW)

    assert accuracy(np.asarray) > accuracy(np.log1p) - 0.04 > 0.8


@pytest.mark.parametrize("height", [9, 1e4])
def test_a_rare_far_point_still_tells_the_class_beside_sentinels(height):
    def make(y, seed):
        sets = shifted(y, 0, seed)
        for one, label in zip(sets, y, strict=True):
            one[1, 0] += height * label
        return with_sentinels(sets)

    model = SetSVCCV(**QUICK).fit(make(Y, 0), Y)
    assert model.score(make(Y_NEW, 1), Y_NEW) > 0.9


@given(st.integers(0, 99), st.booleans())
def test_compression_keeps_the_order_the_zeros_and_the_input(seed, is_sparse):
    rng = np.random.default_rng(seed)
    table = np.exp(rng.normal(size=(200, 3)) * [0.1, 1, 3]) * (
        rng.random((200, 3)) < 0.6
    )
    table[:2] = [[-1e6], [1e9]]
    X = sparse.csr_array(table) if is_sparse else table.copy()
    found = compress_tails(X, **find_tails(X, table.var(axis=0)))
    found, X = (one.toarray() if is_sparse else one for one in (found, X))
    assert_array_equal(X, table)
    assert_array_equal(*(a.argsort(axis=0, kind="stable") for a in (found, table)))
    assert not found[table == 0].any()
    assert np.abs(found).max() < 100


def test_normal_features_have_no_tails_to_compress():
    points = np.random.default_rng(0).normal(5, size=(3000, 200))
    assert find_tails(points, points.var(axis=0)) is None


@pytest.mark.parametrize("scoring", ["average_precision", "f1", "matthews_corrcoef"])
def test_a_perfect_model_scores_one_with_three_positives(scoring):
    y = (np.arange(100) < 3).astype(int)
    grid = {"model": "linear_means", "relative_C": 10}
    model = SetSVCCV(candidates=grid, scoring=scoring).fit(shifted(y, 6), y)
    assert model.best_score_ == pytest.approx(1)


def test_missing_inner_groups_say_how_to_pass_them():
    with pytest.raises(ValueError, match=r"params=\{'groups': groups\}"):
        SetSVCCV(cv=GroupKFold(3)).fit(shifted(Y), Y)
