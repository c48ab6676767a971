"""Every way to pass the same sets gives the same model."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from svm.helpers import (
    ESTIMATORS,
    KERNELS,
    linear_objective,
    long_table,
    primal_optimum,
    ragged_sets,
)

from sklearn_adapl.svm import SetSVC, make_sets


def object_array(sets):
    array = np.empty(len(sets), dtype=object)
    for position, points in enumerate(sets):
        array[position] = points
    return array


FORMS = {
    "tuple": tuple,
    "object array": object_array,
    "nested lists": lambda sets: [points.tolist() for points in sets],
    "integers": lambda sets: [points.astype(np.int16) for points in sets],
    "objects": lambda sets: [points.astype(object) for points in sets],
    "float32": lambda sets: [points.astype(np.float32) for points in sets],
    "column-major": lambda sets: list(map(np.asfortranarray, sets)),
    "csr": lambda sets: list(map(sparse.csr_matrix, sets)),
    "coo float32": lambda sets: [sparse.coo_array(s, dtype=np.float32) for s in sets],
    "mixed": lambda sets: [sets[0].tolist(), sparse.csc_array(sets[1]), *sets[2:]],
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("form", FORMS)
def test_collections(estimator, kernel, form):
    sets, y = ragged_sets()
    sets = [np.round(4 * points) for points in sets]  # exact in every type
    expected = estimator(kernel=kernel, tol=1e-11).fit(sets, y).decision_function(sets)
    X = FORMS[form](sets)
    model = estimator(kernel=kernel, tol=1e-11).fit(X, y)
    assert model.n_features_in_ == 4
    assert_allclose(model.decision_function(X), expected, atol=1e-5)
    assert_allclose(model.decision_function(sets), expected, atol=1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_three_dimensional_arrays(estimator):
    y = np.arange(20) % 2
    cube = np.random.default_rng(0).normal(size=(20, 3, 4)) + 2 * y[:, None, None]
    expected = estimator().fit(list(cube), y).decision_function(list(cube))
    for X in (cube, np.asfortranarray(cube), cube.astype(object), cube.tolist()):
        assert_allclose(estimator().fit(X, y).decision_function(X), expected)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("id_type", [int, float, str, object])
def test_long_table_in_any_order(estimator, convert, id_type):
    sets, y = ragged_sets(n_classes=3)
    weights = np.linspace(0.5, 2, len(y))
    expected = estimator(tol=1e-11).fit(sets, y, weights)
    X, _, groups = long_table(sets, y)
    order = np.random.default_rng(0).permutation(len(X))
    X, groups = convert(X[order]), groups[order]
    ids = (100 - 7 * groups).astype(id_type)
    model = estimator(tol=1e-11).fit(X, y[groups], weights[groups], groups=ids)
    assert_allclose(
        model.decision_function(X, ids),
        expected.decision_function(sets)[groups],
        atol=1e-5,
    )
    assert_allclose(model.point_scores(X), expected.point_scores(X), atol=1e-5)
    assert model.score(X, y[groups], groups=ids) == np.mean(
        (expected.predict(sets) == y)[groups]
    )
    assert abs(X[model.support_] - model.support_vectors_).max() == 0


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_single_set(estimator):
    sets, y = ragged_sets(n_classes=3)
    model = estimator().fit(sets, y)
    for X in ([sets[0]], sets[0][None]):
        assert_allclose(model.decision_function(X), model.decision_function(sets)[:1])
        assert model.predict(X).shape == (1,)
    assert model.predict(sets[0]).shape == (len(sets[0]),)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_folds_that_numpy_stacks_and_folds_that_it_does_not(estimator):
    y = np.arange(8) % 2
    rng = np.random.default_rng(0)
    sets = [rng.normal(size=(3 + (i == 0), 2)) + 6 * y[i] for i in range(8)]
    ragged, stacked = np.array(sets, dtype=object), np.array(sets[1:], dtype=object)
    assert (ragged.ndim, stacked.ndim) == (1, 3)
    assert_array_equal(estimator().fit(stacked, y[1:]).predict(ragged), y)
    assert_array_equal(estimator().fit(ragged, y).predict(stacked), y[1:])
    assert_array_equal(cross_val_predict(estimator(), ragged, y, cv=LeaveOneOut()), y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "classes", [[0, 1], [-1, 1], [-1.0, 3.0], ["no", "yes"], [False, True]], ids=str
)
def test_label_types(estimator, classes):
    sets, y = ragged_sets()
    expected = estimator(class_weight={1: 2}).fit(sets, y).predict(sets)
    model = estimator(class_weight={classes[1]: 2})
    predicted = model.fit(sets, [classes[code] for code in y]).predict(sets)
    assert_array_equal(predicted, np.array(classes)[expected], strict=True)


def awkward_sets(kind):
    sets, y = ragged_sets()
    rng = np.random.default_rng(1)
    if kind == "duplicates within sets":
        return [np.vstack([points, points, points[:1]]) for points in sets], y
    if kind == "duplicates across classes":
        return sets + sets[:6], np.append(y, 1 - y[:6])
    if kind == "constant columns":
        return [np.column_stack([s, np.tile([0, 7], (len(s), 1))]) for s in sets], y
    if kind == "single feature":
        return [points[:, :1] for points in sets], y
    assert kind == "sizes 1 and 1000"
    large = [points[0] + 0.1 * rng.normal(size=(1000, 4)) for points in sets[:2]]
    return large + [points[:1] for points in sets[2:]], y


@pytest.mark.parametrize(
    "kind",
    [
        "duplicates within sets",
        "duplicates across classes",
        "constant columns",
        "single feature",
        "sizes 1 and 1000",
    ],
)
def test_awkward_but_ordinary_input(kind):
    sets, y = awkward_sets(kind)
    model = SetSVC(tol=1e-8).fit(sets, y)
    objective = linear_objective(model.coef_[0], model.intercept_[0], sets, y, 1.0)
    assert objective == pytest.approx(primal_optimum(sets, y, 1.0), rel=1e-6)
    for estimator in ESTIMATORS:
        for kernel in KERNELS:
            model = estimator(kernel=kernel).fit(sets, y)
            assert model.dual_gap_ <= 1e-4 * model.objective_
            assert model.score(sets, y) > 0.6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("convert", "copies"), [(np.asarray, 0), (list, 1)])
def test_points_are_copied_only_to_stack_a_list(convert, copies, dtype):
    y = np.arange(400) % 2
    cube = np.random.default_rng(0).random((400, 100, 100), dtype=dtype)
    cube[y == 1] += 1
    tracemalloc.start()
    try:
        SetSVC(tol=0.1).fit(convert(cube), y).predict(convert(cube))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (copies + 0.6) * cube.nbytes


@pytest.mark.parametrize("convert", [np.array, sparse.coo_matrix])
def test_make_sets_keeps_the_order_of_first_appearance(convert):
    X = convert(np.arange(10).reshape(5, 2))
    groups = ["z", "a", "z", "m", "a"]
    sets, y = make_sets(X, groups, [2, 0, 2, 1, 0])
    assert_array_equal(y, [2, 0, 1])
    assert sparse.issparse(sets[0]) == sparse.issparse(X)
    assert [sparse.csr_array(points).toarray().tolist() for points in sets] == [
        [[0, 1], [4, 5]],
        [[2, 3], [8, 9]],
        [[6, 7]],
    ]
    assert len(make_sets(X, np.array([1, "1", 1, 2.5, "1"], dtype=object))) == 3
