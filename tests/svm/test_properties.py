"""Any input gives a certified fit, a ConvergenceWarning or a clear error."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import MaxAbsScaler
from svm.helpers import ESTIMATORS, linear_objective, long_table, ragged_sets

from sklearn_adapl.svm import PointwiseTransformer, SetSVC, make_sets


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    read_only,
    lambda array: np.repeat(array, 2, axis=1)[:, ::2],
    lambda array: array[::-1].copy()[::-1],
    lambda array: array.astype(array.dtype.newbyteorder()),
    sparse.csr_array,
    sparse.csc_matrix,
    sparse.coo_array,
]


@st.composite
def problems(draw, most_classes=3):
    n_classes = draw(st.integers(2, most_classes))
    sizes = draw(st.lists(st.integers(1, 5), min_size=n_classes, max_size=12))
    width = draw(st.integers(1, 6))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    y = np.arange(len(sizes)) % n_classes
    shift = draw(st.sampled_from([0, 3])) * rng.normal(size=(n_classes, width))
    dtype = draw(st.sampled_from([np.float64, np.float32, np.int64, np.bool_]))
    scale = 10.0 ** draw(st.integers(-8, 8))
    sets = [
        (scale * (rng.normal(size=(size, width)) + shift[label])).astype(dtype)
        for size, label in zip(sizes, y, strict=True)
    ]
    return sets, y


def fit_and_say_if_certified(model, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*collapsed")
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(*arguments, **keywords)
    return not caught


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=80)
@given(
    problem=problems(),
    layout=st.sampled_from(LAYOUTS),
    as_table=st.booleans(),
    kernel=st.sampled_from(["linear", "rbf", "poly", "sigmoid"]),
    C=st.sampled_from([1e-6, 1e-2, 1, 1e2, 1e6]),
    fit_intercept=st.booleans(),
)
def test_any_numeric_input(
    estimator, problem, layout, as_table, kernel, C, fit_intercept
):
    sets, y = problem
    table, labels, groups = long_table(sets, y)
    if as_table:
        X, y = layout(table), labels
    else:
        X, groups = list(map(layout, sets)), None
    model = estimator(C=C, kernel=kernel, fit_intercept=fit_intercept)
    if fit_and_say_if_certified(model, X, y, groups=groups):
        assert np.all(model.dual_gap_ <= 1e-4 * np.abs(model.objective_))
    assert np.all(model.dual_gap_ >= 0)
    assert np.isfinite(model.decision_function(X, groups)).all()
    assert (
        model.predict(X, groups).shape
        == model.deciding_points(X, groups).shape
        == y.shape
    )
    given_back = [X] if as_table else X
    dense = [one.toarray() if sparse.issparse(one) else one for one in given_back]
    assert_array_equal(np.vstack(dense), table)


@settings(max_examples=60)
@given(problem=problems(most_classes=2), fit_intercept=st.booleans())
def test_lower_bound_holds_for_the_returned_multipliers(problem, fit_intercept):
    sets, y = problem
    model = SetSVC(fit_intercept=fit_intercept)
    fit_and_say_if_certified(model, sets, y)
    _, labels, groups = long_table(sets, y)
    alpha = model.dual_coef_[0] * (2 * labels[model.support_] - 1)
    assert np.all(alpha > 0)
    assert np.all(np.bincount(groups[model.support_], alpha) <= 1 + 1e-12)
    objective = linear_objective(model.coef_[0], model.intercept_[0], sets, y, 1.0)
    assert objective == pytest.approx(model.objective_, rel=1e-6, abs=1e-12)
    # No dual value exceeds the sum of its multipliers.
    assert model.objective_ - model.dual_gap_ <= alpha.sum() * (1 + 1e-9) + 1e-12


@given(
    layout=st.sampled_from([sparse.csr_array, sparse.csc_matrix]),
    part=st.sampled_from(["indices", "indptr"]),
    position=st.integers(0, 1000),
    value=st.sampled_from([-1, -(2**31), 10**6, 2**31 - 1]),
)
def test_malformed_sparse_matrices(layout, part, position, value):
    sets, y = ragged_sets(6)
    table, labels, groups = long_table(sets, y)
    fitted = SetSVC(kernel="rbf").fit(sets, y)
    broken = layout(table)
    getattr(broken, part)[position % len(getattr(broken, part))] = value
    collection = [*sets[:5], broken]
    for call, name in [
        (lambda: SetSVC().fit(broken, labels, groups=groups), "X"),
        (lambda: SetSVC().fit(collection, y), "set 5 of X"),
        (lambda: fitted.predict(broken), "X"),
        (lambda: make_sets(broken, groups), "X"),
        (lambda: PointwiseTransformer(MaxAbsScaler()).fit(broken), "X"),
        (lambda: PointwiseTransformer(MaxAbsScaler()).fit(collection), "set 5 of X"),
    ]:
        with pytest.raises(ValueError, match=f"^{name} is a malformed sparse matrix"):
            call()


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_unsorted_and_repeated_sparse_entries(kernel, index_type):
    X, y, groups = long_table(*ragged_sets())
    order = [3, 1, 0, 2, 1, 3, 2, 0]
    messy = sparse.csr_array(X.shape)
    messy.data = (X[:, order] / 2).ravel()
    messy.indices = np.tile(order, len(X)).astype(index_type)
    messy.indptr = 8 * np.arange(len(X) + 1, dtype=index_type)
    model, expected = (
        SetSVC(kernel=kernel, tol=1e-9).fit(table, y, groups=groups)
        for table in (messy, X)
    )
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-8)
    assert_array_equal(messy.indices[:8], order)
