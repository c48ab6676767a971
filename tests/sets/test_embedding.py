"""SetEmbedding against the mean of the exact kernel, and as a transformer."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import laplacian_kernel, polynomial_kernel, rbf_kernel
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_checks
from svm.helpers import set_kernel

from sklearn_adapl._set_data import _means
from sklearn_adapl.sets import SetEmbedding


def random_sets(n_sets=12, largest=9, width=3, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, largest + 1, n_sets)
    return [rng.normal(size=width) + rng.normal(size=(size, width)) for size in sizes]


@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        ("rbf", lambda a, b: rbf_kernel(a, b, gamma=0.3)),
        ("linear", lambda a, b: a @ b.T),
        ("poly", lambda a, b: polynomial_kernel(a, b, gamma=0.3, coef0=0)),
        (laplacian_kernel, laplacian_kernel),
    ],
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_dot_products_with_training_sets_are_the_mean_kernel(kernel, exact, form):
    sets, new = random_sets(), random_sets(5, seed=1)
    embedding = SetEmbedding(kernel, gamma=0.3)
    rows = embedding.fit_transform(list(map(form, sets)))
    products = embedding.transform(list(map(form, sets + new))) @ rows.T
    products = products.toarray() if sparse.issparse(products) else products
    assert_allclose(products, set_kernel(exact, sets + new, sets), atol=1e-8)


@given(
    seed=st.integers(0, 999),
    exponent=st.integers(-6, 6),
    offset=st.sampled_from([0, 1e4]),
    width=st.integers(1, 4),
    batch=st.sampled_from([1, 200, 2**19]),
)
def test_exact_at_any_scale_and_batch_size(seed, exponent, offset, width, batch):
    sets = random_sets(6, width=width, seed=seed)
    sets.append(sets[0].repeat(2, axis=0))
    moved = [(points + offset) * 10.0**exponent for points in sets]
    gamma = 1 / (width * np.vstack(sets).var())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_means, "_BATCH_VALUES", batch)
        rows = SetEmbedding().fit_transform(moved)
    exact = set_kernel(lambda a, b: rbf_kernel(a, b, gamma=gamma), sets, sets)
    assert_allclose(rows @ rows.T, exact, atol=1e-8)


def test_the_error_falls_with_more_landmarks():
    sets = random_sets(20, largest=80)
    exact = set_kernel(lambda a, b: rbf_kernel(a, b, gamma=0.2), sets, sets)
    errors = []
    for count in (10, 50, 250):
        rows = SetEmbedding(gamma=0.2, n_components=count).fit_transform(sets)
        assert rows.shape == (20, count)
        errors.append(np.abs(rows @ rows.T - exact).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_repeated_points_do_not_use_up_the_landmarks(form):
    rng = np.random.default_rng(0)
    sets = list(np.eye(10)[rng.integers(10, size=(30, 8))])
    rows = SetEmbedding(gamma=1, n_components=12).fit_transform(list(map(form, sets)))
    exact = set_kernel(lambda a, b: rbf_kernel(a, b, gamma=1), sets, sets)
    assert rows.shape == (30, 12)
    assert_allclose(rows @ rows.T, exact, atol=1e-8)


def test_a_huge_set_does_not_take_all_the_landmarks():
    rng = np.random.default_rng(0)
    sets = [100 + rng.normal(size=(20_000, 2)), *rng.normal(size=(19, 30, 2))]
    landmarks = SetEmbedding(n_components=100).fit(sets).components_
    assert np.count_nonzero(landmarks[:, 0] > 50) < 20


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_all_input_forms_give_the_same_rows(kernel):
    cube = np.random.default_rng(0).normal(size=(8, 5, 3))
    embedding = SetEmbedding(kernel, n_components=15)
    expected = embedding.fit_transform(cube)
    for sets in (cube.tolist(), list(map(pd.DataFrame, cube)), np.asfortranarray(cube)):
        assert_allclose(embedding.fit_transform(sets), expected, atol=1e-9)
    single = embedding.fit_transform(cube.astype(np.float32))
    assert_allclose(single, expected, atol=1e-5)
    table, ids = cube.transpose(1, 0, 2).reshape(40, 3), np.tile(np.arange(8), 5)
    for form in (np.asfortranarray, sparse.csc_matrix):
        rows = embedding.fit_transform(form(table), groups=ids)
        rows = rows.toarray() if sparse.issparse(rows) else rows
        assert_allclose(rows, expected[ids], atol=1e-9)


def test_the_means_of_wide_sparse_sets_stay_sparse_and_suit_scikit_learn():
    sets = [
        sparse.csr_array(([1.0, 3.0], ([0, 1], [i, i])), shape=(2, 2**20))
        for i in range(6)
    ]
    means = SetEmbedding("linear").fit_transform(sets)
    assert means.data.tolist() == [2.0] * 6
    assert SVC().fit(means, [0, 1] * 3).score(means, [0, 1] * 3) == 1


def test_parts_of_the_data_can_be_transformed_apart_by_a_stored_copy():
    sets = random_sets(30)
    embedding = SetEmbedding(n_components=20).fit(sets)
    copy = pickle.loads(pickle.dumps(embedding))
    parts = [copy.transform(sets[start : start + 7]) for start in range(0, 30, 7)]
    assert_allclose(np.vstack(parts), embedding.transform(sets), atol=1e-9)


def test_the_seed_fixes_the_landmarks():
    sets = random_sets(30)
    first, again, other = (
        SetEmbedding(n_components=9, random_state=seed).fit(sets).components_
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_memory_does_not_grow_with_points_times_landmarks():
    cube = np.random.default_rng(0).normal(size=(4, 25_000, 2))
    tracemalloc.start()
    try:
        SetEmbedding(n_components=200).fit_transform(cube)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.1 * (100_000 * 200 * 8)


def test_ridge_on_the_embedding_finds_the_spread_of_a_set():
    rng = np.random.default_rng(0)
    spread = rng.uniform(0.5, 2, 120)
    sets = [s * rng.normal(size=(100, 2)) for s in spread]
    model = make_pipeline(SetEmbedding(n_components=50), Ridge(0.01))
    assert model.fit(sets[:80], spread[:80]).score(sets[80:], spread[80:]) > 0.9


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_in_and_out(library):
    frames = [pd.DataFrame(points, columns=[*"abc"]) for points in random_sets()]
    means = SetEmbedding("linear").set_output(transform=library).fit_transform(frames)
    assert list(means.columns) == [*"abc"]
    assert_allclose(means.to_numpy(), [frame.mean() for frame in frames])
    embedding = SetEmbedding(n_components=2).set_output(transform=library).fit(frames)
    columns = embedding.transform(frames).columns
    assert list(columns) == ["setembedding0", "setembedding1"]
    with pytest.raises(ValueError, match="feature names should match"):
        embedding.transform([frame[[*"bac"]] for frame in frames])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kernel": "precomputed"}, "kernel must be one of"),
        ({"kernel": lambda a, b: -rbf_kernel(a, b)}, "not positive semi-definite"),
        ({"kernel": "poly", "gamma": 1e200}, "overflow"),
        ({"gamma": -1}, "gamma must be at least 0"),
        ({"n_components": 0}, "n_components must be at least 1"),
        ({"random_state": "seed"}, "random_state"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        SetEmbedding(**parameters).fit(random_sets())


def test_too_many_landmarks_are_refused_at_once():
    with pytest.raises(ValueError, match="the limit is 20000"):
        SetEmbedding(n_components=10**9).fit(np.zeros((3, 10_000, 1)))


@estimator_checks.parametrize_with_checks([SetEmbedding(), SetEmbedding("linear")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_checks_of_names(check, kernel):
    check("SetEmbedding", SetEmbedding(kernel))


def test_the_scale_of_partitions_is_that_of_the_whole():
    arrays = pytest.importorskip("dask.array")
    cube = np.random.default_rng(0).normal(size=(9, 7, 3))

    def gamma(X):
        with pytest.importorskip("dask").config.set(scheduler="sync"):
            return SetEmbedding().fit(arrays.from_array(X, (4, 7, 3))).gamma_

    assert gamma(cube + 5) == pytest.approx(1 / (3 * cube.var()), rel=1e-12)
    assert gamma(np.full_like(cube, 0.1)) == 1
    with pytest.raises(ValueError, match="gamma='scale' is out of the range"):
        gamma(cube * 1e200)
