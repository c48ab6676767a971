"""SVC's keywords and habits, including those that scikit-learn's own tests check."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC
from svm.helpers import ESTIMATORS, KERNELS, long_table, ragged_sets

from sklearn_adapl.svm import PointwiseTransformer, SetSVC, make_sets


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("n_classes", [2, 5])
def test_keywords(kernel, n_classes):
    X, y = make_blobs(100, centers=n_classes, cluster_std=4, random_state=0)
    keywords = SVC(
        kernel=kernel, decision_function_shape="ovo", shrinking=False, tol=1e-10
    ).get_params()
    del keywords["probability"]
    ours, theirs = SetSVC(**keywords).fit(X, y), SVC(**keywords).fit(X, y)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)


def test_ties_are_broken_as_asked():
    X, y = make_blobs(60, centers=5, cluster_std=4, random_state=0)
    grid = np.random.default_rng(0).uniform(X.min(), X.max(), (3000, 2))
    ours, theirs = SetSVC(tol=1e-11).fit(X, y), SVC(kernel="linear", tol=1e-9).fit(X, y)
    grid = grid[np.abs(ours.point_scores(grid)).min(axis=1) > 1e-2]
    answers = []
    for break_ties in (True, False):
        answers.append(ours.set_params(break_ties=break_ties).predict(grid))
        expected = theirs.set_params(break_ties=break_ties).predict(grid)
        assert_array_equal(answers[-1], expected)
    assert np.any(answers[0] != answers[1])


def test_pair_scores_of_sets_follow_the_aggregation():
    sets, y = ragged_sets(n_classes=3)
    model = SetSVC(decision_function_shape="ovo", aggregation="mean").fit(sets, y)
    means = [scores.mean(axis=0) for scores in model.point_scores(sets)]
    assert_allclose(model.decision_function(sets), means)


def test_one_vs_rest_has_no_pair_scores():
    sets, y = ragged_sets(n_classes=3)
    model = SetSVC(multi_class="ovr").fit(sets, y)
    model.set_params(decision_function_shape="ovo")
    for call in (lambda: model.decision_function(sets), lambda: model.fit(sets, y)):
        with pytest.raises(ValueError, match="multi_class='ovo'"):
            call()


def test_the_smallest_example_of_scikit_learn():
    X = [[-2, -1], [-1, -1], [-1, -2], [1, 1], [1, 2], [2, 1]]
    model = SetSVC().fit(X, [1, 1, 1, 2, 2, 2])
    assert_array_equal(model.support_, [1, 3])
    assert_allclose(model.dual_coef_, [[-0.25, 0.25]], rtol=1e-3)
    assert_allclose(model.intercept_, [0], atol=1e-3)
    with pytest.raises(AttributeError):
        model.coef_ = np.arange(2)


def shared_items(A, B):
    return np.array([[len(set(a) & set(b)) for b in B] for a in A], dtype=float)


WORDS = ["abab", "abba", "cab", "xyz", "zzyx", "xy", "mno", "non", "om"]
WORD_LABELS = np.arange(9) // 3


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.array,
        lambda words: pd.Series(words, index=range(len(words), 0, -1)),
        pl.Series,
        lambda words: [list(word) for word in words],
        lambda words: [set(word) for word in words],
        lambda words: [dict.fromkeys(word) for word in words],
        lambda words: [np.array([ord(letter) for letter in word]) for word in words],
    ],
)
def test_a_callable_kernel_on_objects(estimator, convert):
    new = ["baa", "yz", "on", "abx"]
    model = estimator(kernel=shared_items).fit(convert(WORDS), WORD_LABELS)
    model = pickle.loads(pickle.dumps(model))
    expected = estimator(kernel="precomputed")
    expected.fit(shared_items(WORDS, WORDS), WORD_LABELS)
    for groups in (None, [0, 1, 2, 0]):
        assert_allclose(
            model.decision_function(convert(new), groups),
            expected.decision_function(shared_items(new, WORDS), groups),
        )
    assert model.predict(convert(new[:1])).tolist() == [0]
    assert not hasattr(model, "n_features_in_")


def test_strings_in_searches_sets_and_refits():
    ours, theirs = SetSVC(kernel=shared_items), SVC(kernel=shared_items)
    assert_array_equal(
        cross_val_score(ours, WORDS, WORD_LABELS, cv=3),
        cross_val_score(theirs, WORDS, WORD_LABELS, cv=3),
    )
    words, groups = list(WORDS), [0, 0, 1, 2, 2, 3, 4, 4, 4]
    ours.set_params(pooling=0.5).fit(words, WORD_LABELS, groups=groups)
    words.clear()
    assert_array_equal(ours.predict(WORDS, groups), WORD_LABELS)
    with pytest.raises(ValueError, match=r"one single object is \[x\]"):
        ours.predict("abba")
    with pytest.raises(ValueError, match=r"X holds strings.*callable kernel"):
        SetSVC().fit(WORDS, WORD_LABELS)
    sets, y = ragged_sets()
    ours.set_params(kernel="rbf").fit(sets, y)
    assert_array_equal(ours.predict(sets), clone(ours).fit(sets, y).predict(sets))


def test_a_kernel_on_objects_always_meets_the_whole_training_data():
    def on_the_training_letters(A, B):
        assert B == WORDS
        return shared_items(A, B)

    model = SetSVC(kernel=on_the_training_letters).fit(WORDS, WORD_LABELS)
    assert_array_equal(model.predict(WORDS[2:]), WORD_LABELS[2:])


def test_a_callable_kernel_on_a_frame_of_text():
    def matches(A, B):
        return (A.to_numpy()[:, None] == B.to_numpy()).sum(axis=2)

    X = pd.DataFrame({"size": [1, 2, 1, 2], "colour": ["red", "red", "blue", "blue"]})
    assert SetSVC(kernel=matches).fit(X, [0, 0, 1, 1]).score(X, [0, 0, 1, 1]) == 1


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_table_on_which_the_larger_class_wins_gives_no_warning(estimator, convert):
    X = np.random.default_rng(0).normal(size=(200, 2))
    with warnings.catch_warnings(action="error"):
        model = estimator().fit(convert(X), np.arange(200) < 20)
    assert_allclose(model.coef_, 0, atol=0.05)


def test_messages_show_labels_as_they_are():
    cube = np.tile([[-1.0], [1.0]], (6, 1, 1))
    with pytest.warns(UserWarning) as caught:
        SetSVC().fit(cube, ["%s {0}", "$1_to_$2", "__a"] * 2)
    assert "'$1_to_$2' vs '%s {0}', '$1_to_$2' vs '__a'" in str(caught[0].message)
    assert caught[0].filename == __file__


X, Y, GROUPS = long_table(*ragged_sets(10))
FRAME = pd.DataFrame(X).add_prefix("x").assign(id=GROUPS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FRAME.groupby("id"), "make_sets"),
        (lambda: FRAME.groupby("id")["x0"], "make_sets"),
        (lambda: list(FRAME.groupby("id")), "make_sets"),
        (lambda: pl.from_pandas(FRAME).group_by("id"), "make_sets"),
        (lambda: pl.from_pandas(FRAME).lazy(), "collect"),
        (lambda: dict(enumerate(make_sets(X, GROUPS))), r"list\(X.values\(\)\)"),
        (lambda: dict(enumerate(make_sets(X, GROUPS))).values(), r"list\(X\)"),
        (lambda: iter(make_sets(X, GROUPS)), r"list\(X\)"),
    ],
)
def test_other_collections_are_told_what_to_do(make, message):
    y = np.arange(10) % 2
    for call in (
        lambda: SetSVC().fit(make(), y),
        lambda: SetSVC(kernel=lambda A, B: A @ B.T).fit(make(), y),
        lambda: SetSVC().fit(X, Y).predict(make()),
        lambda: PointwiseTransformer(None).fit(make()),
    ):
        with pytest.raises(TypeError, match=message):
            call()


@pytest.mark.parametrize("value", [0, 3e-5, 0.1])
def test_gamma_scale_is_1_on_constant_data(value):
    model = SetSVC(kernel="poly").fit(np.full((42, 1), value), np.arange(42) < 9)
    assert model._kernel_fields["gamma"] == 1


def test_grouped_labels_are_told_what_to_do():
    with pytest.raises(TypeError, match="make_sets"):
        SetSVC().fit(make_sets(X, GROUPS), pd.Series(Y).groupby(GROUPS))


def test_sets_of_another_array_library_reach_a_callable_kernel_as_numbers():
    class Tensor:
        def __init__(self, array):
            self.array, self.shape = array, array.shape

        def __array__(self, dtype=None, copy=None):
            return self.array

    sets, y = ragged_sets()
    model = SetSVC(kernel=lambda A, B: A @ B.T).fit(list(map(Tensor, sets)), y)
    assert model.n_features_in_ == 4
