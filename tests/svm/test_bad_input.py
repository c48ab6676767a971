"""Bad input is refused by argument and, for a set, by position."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from svm.helpers import ESTIMATORS, long_table, ragged_sets

from sklearn_adapl.svm import MultipleInstanceSVC, SetSVC, make_sets

SETS, Y = ragged_sets(10)
TABLE, ROW_Y, GROUPS = long_table(SETS, Y)


def changed(values, position, value):
    values = list(values)
    values[position] = value
    return values


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("position", [0, 7])
@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.array([[0, 1, np.nan, 3]]), "contains NaN .* row 0, column 2"),
        ([[0, 0, 0, 0], [0, -np.inf, 0, 0]], "contains infinity in row 1, column 1"),
        (sparse.csr_array([[0, 0, 0, np.nan]]), "contains NaN .* column 3"),
        ([[0, None, 0, 0]], "contains NaN"),
        (np.ma.masked_equal([[1.0, 2, 3, 4]], 2), "has masked"),
        (np.empty((0, 4)), "is empty"),
        ([], "is empty"),
        (np.empty((2, 0)), "has no features"),
        (np.ones(4), "is 1-D, but a set must be 2-D"),
        ([1.0, 2.0, 3.0, 4.0], "is 1-D"),
        (np.ones((1, 2, 4)), "is 3-D"),
        (None, "is missing"),
        ([[1, 2, 3, 4], [1, 2]], "has rows of different lengths"),
        ([["a", "b", "c", "d"]], "is not a 2-D table of numbers"),
        (np.ones((2, 4), complex), "is not a 2-D table of numbers"),
    ],
)
def test_bad_set(estimator, position, points, message):
    X = changed(SETS, position, points)
    message = f"set {position} of X {message}"
    with pytest.raises(ValueError, match=message):
        estimator().fit(X, Y)
    with pytest.raises(ValueError, match=message):
        estimator().fit(SETS, Y).predict(X)


def nan_cube():
    cube = np.ones((10, 2, 3))
    cube[4, 1, 2] = np.nan
    return cube


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": changed(SETS, 3, np.ones((2, 5)))}, "set 3 of X has 5 .* set 0 has 4"),
        ({"X": nan_cube()}, "set 4 of X contains NaN .* row 1, column 2"),
        ({"X": np.ones((10, 0, 3))}, "X is empty"),
        ({"X": np.ones((10, 2, 2, 2))}, "X has 4 dimensions"),
        ({"X": []}, "X is empty"),
        ({"X": np.ones(10)}, "Expected 2D array, got 1D array instead: X must"),
        ({"X": None}, "X must be a table"),
        ({"X": [np.ones(n + 1) for n in range(10)]}, "set 0 of X is 1-D"),
        ({"y": np.zeros(10)}, "y needs two classes or more, but has one class"),
        ({"y": Y[:-1]}, r"y must hold one value per set of X \(10\)"),
        ({"y": ROW_Y}, "y must hold one value per set"),
        ({"y": changed(Y, 2, np.nan)}, "y contains NaN .* position 2"),
        ({"y": changed(Y, 2, np.inf)}, "y contains infinity at position 2"),
        ({"y": np.linspace(0, 1, 10)}, "Unknown label type: continuous"),
        ({"y": np.eye(10)}, "y should be a 1d array"),
        ({"sample_weight": changed(np.ones(10), 6, -1)}, "sample_weight .* set 6"),
        ({"sample_weight": np.ones(9)}, "sample_weight must hold one weight per set"),
        ({"sample_weight": Y}, "sample_weight and class_weight leave 1 class"),
        ({"sample_weight": np.full(10, 1e308)}, "sample_weight .* overflows"),
        ({"groups": np.arange(10)}, "groups .* already a collection"),
    ],
)
def test_bad_arguments(estimator, arguments, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(**{"X": SETS, "y": Y, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": GROUPS[1:]}, "groups must hold one value per row"),
        ({"groups": changed(GROUPS, 3, None)}, "groups .* missing value at position 3"),
        ({"y": Y}, "y must hold one value per row"),
        ({"y": changed(ROW_Y, 1, 1)}, r"y must be constant.* set 0 \(groups == 50\)"),
    ],
)
def test_bad_long_table(arguments, message):
    for call in (SetSVC().fit, MultipleInstanceSVC().fit, make_sets):
        with pytest.raises(ValueError, match=message):
            call(**{"X": TABLE, "y": ROW_Y, "groups": GROUPS + 50, **arguments})


def test_weights_must_be_constant_within_a_set():
    with pytest.raises(ValueError, match=r"sample_weight must be constant.* set 0"):
        SetSVC().fit(TABLE, ROW_Y, changed(np.ones(len(TABLE)), 1, 2), GROUPS)


def test_make_sets_refuses_sets():
    with pytest.raises(ValueError, match="X must be a 2-D table"):
        make_sets(SETS, np.arange(10))


SHARED = {
    "C": [0, -1, np.nan, -np.inf, "1"],
    "kernel": ["cubic", None],
    "gamma": ["big", -1.0, None],
    "degree": [-1, 2.5],
    "coef0": [np.nan],
    "fit_intercept": ["yes"],
    "class_weight": ["equal", [1, 2], {0: -1}, {0: np.nan}, {"0": 2}],
    "tol": [-1e-3],
    "max_iter": [0, -2, 1.5],
    "cache_size": [0],
    "warm_start": ["yes"],
    "n_jobs": [0, 1.5],
    "random_state": ["seed", -1],
    "verbose": [-1],
}
OWN = {
    SetSVC: {
        "aggregation": ["median"],
        "multi_class": ["crammer_singer"],
        "pooling": [-0.1, 1.1, np.nan, "mean", True],
        "decision_function_shape": ["pairs", None],
        "break_ties": [1],
        "shrinking": ["no"],
    },
    MultipleInstanceSVC: {"max_rounds": [0], "pos_label": [5]},
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_parameter_is_checked(estimator):
    bad_values = SHARED | OWN[estimator]
    assert bad_values.keys() == estimator().get_params().keys()
    for name, values in bad_values.items():
        for value in values:
            with pytest.raises((TypeError, ValueError), match=f"^{name}"):
                estimator(**{name: value}).fit(SETS, Y)


def test_bad_precomputed_kernel():
    model = SetSVC(kernel="precomputed")
    with pytest.raises(ValueError, match="X must be the square matrix"):
        model.fit(SETS, Y)
    with pytest.raises(TypeError, match="X must be dense"):
        model.fit(sparse.eye(10), Y)
    with pytest.raises(ValueError, match=r"X has 9 features.* expecting 10"):
        model.fit(np.eye(10), Y).predict(np.eye(9))


@pytest.mark.parametrize(
    "kernel",
    [lambda A, B: np.ones(3), lambda A, B: np.full((len(A), len(B)), np.nan)],
    ids=["shape", "nan"],
)
def test_bad_callable_kernel(kernel):
    with pytest.raises(ValueError, match="kernel"):
        SetSVC(kernel=kernel).fit(SETS, Y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
def test_overflow_is_an_error(estimator, kernel):
    with pytest.raises(ValueError, match="Rescale"):
        estimator(kernel=kernel).fit([1e200 * points for points in SETS], Y)


def test_overflow_at_prediction_is_an_error():
    with pytest.raises(ValueError, match="Rescale"):
        SetSVC(kernel="poly").fit(SETS, Y).predict(1e200 * TABLE)


def test_failed_fit_leaves_the_estimator_as_it_was():
    model = SetSVC()
    with pytest.raises(ValueError, match="one class"):
        model.fit(SETS, 0 * Y)
    with pytest.raises(NotFittedError):
        model.predict(SETS)
    expected = model.fit(SETS, Y).decision_function(SETS)
    with pytest.raises(ValueError, match="one class"):
        model.fit(np.eye(10), 0 * Y)
    assert_array_equal(model.decision_function(SETS), expected)
