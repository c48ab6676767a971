"""Every way of scoring, against the expansion recomputed in NumPy; and its memory."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.svm import SVC
from svm.helpers import ESTIMATORS, KERNELS, ragged_sets

from sklearn_adapl.svm import SetSVC

FORMULAS = {
    "linear": lambda A, B: A @ B.T,
    "rbf": lambda A, B: np.exp(-0.1 * cdist(A, B, "sqeuclidean")),
    "poly": lambda A, B: (0.1 * A @ B.T + 0.5) ** 3,
    "sigmoid": lambda A, B: np.tanh(0.1 * A @ B.T + 0.5),
}


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*collapsed")
@pytest.mark.parametrize("kernel", FORMULAS)
@pytest.mark.parametrize(
    ("density", "convert"),
    [
        (1, np.asarray),
        (1, np.float32),
        (0.3, sparse.csr_array),
        (0.04, sparse.csr_matrix),
    ],
)
def test_one_row_and_batches_in_any_storage(kernel, density, convert):
    rng = np.random.default_rng(0)
    X = np.float32(rng.normal(size=(900, 30)) * (rng.random((900, 30)) < density))
    X, y = X.astype(float), np.arange(600) % 3
    model = SetSVC(0.1, kernel, 0.1, coef0=0.5, tol=0.1).fit(convert(X[:600]), y)
    assert len(model.support_) > 512 or density < 1  # more than one tile
    gram = FORMULAS[kernel](X[600:], X[model.support_])
    own = y[model.support_]
    weights = [
        model.dual_coef_[j - 1] * (own == i) + model.dual_coef_[i] * (own == j)
        for i, j in [(0, 1), (0, 2), (1, 2)]
    ]
    expected = gram @ np.transpose(weights) + model.intercept_
    for store in (np.asfortranarray, np.float32, sparse.csr_array, sparse.coo_matrix):
        for count in (1, 3, 300):
            found = model.point_scores(store(X[600 : 600 + count]))
            assert_allclose(found, expected[:count], atol=1e-9)


def test_distances_keep_their_digits_among_far_apart_clusters():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 2))
    model = SetSVC(kernel="rbf", gamma=0.1).fit(X, X[:, 0] > 0)
    model.support_vectors_[::2] += 1e7
    points = model.support_vectors_ + 0.5
    gram = FORMULAS["rbf"](points, model.support_vectors_)
    expected = gram @ model.dual_coef_[0] + model.intercept_
    assert_allclose(model.decision_function(points), expected, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_memory_does_not_grow_as_rows_times_pairs(kernel):
    X, y = make_blobs(60, centers=20, random_state=0)
    model = SetSVC(kernel=kernel, tol=0.1).fit(X, y)
    points = np.tile(X, (500, 1))
    all_scores = 8 * len(points) * 190
    for X_new in (points, [points, X], points.reshape(-1, 2, 2)):
        assert peak_bytes(lambda X_new=X_new: model.predict(X_new)) < all_scores / 3
    assert_array_equal(model.predict(points), np.tile(model.predict(X), 500))
    # A set that spans many chunks has the scores of its distinct points.
    decisions = model.set_params(aggregation="mean").decision_function(
        [X, points, X[:1]]
    )
    assert_allclose(decisions[1:], model.decision_function([X, X[:1]]))
    assert_array_equal(model.deciding_points([points]) % 60, model.deciding_points([X]))


def hashed_text(n_documents=200, seed=0):
    rng = np.random.default_rng(seed)
    columns = rng.integers(0, 1500, 20 * n_documents) * 349
    rows = np.arange(n_documents).repeat(20)
    return sparse.csr_matrix(
        (np.ones(len(rows)), (rows, columns)), (n_documents, 2**20)
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_hashed_text_costs_by_the_columns_used(estimator, kernel):
    X, y, X_new = hashed_text(), np.arange(200) % 4, hashed_text(1000, seed=1)
    model = estimator(kernel=kernel, gamma=0.05, tol=1e-9)
    assert peak_bytes(lambda: model.fit(X, y)) < 8 * 2**20
    assert len(pickle.dumps(model)) < 3e5
    assert peak_bytes(lambda: model.predict(X_new[:1])) < 1e5

    used = np.unique(np.concatenate([X.indices, X_new.indices]))
    narrow = estimator(kernel=kernel, gamma=0.05, tol=1e-9).fit(X[:, used].toarray(), y)
    expected = narrow.point_scores(X_new[:, used])
    assert_allclose(model.point_scores(X_new), expected, atol=1e-4)
    assert_allclose(model.point_scores(X_new[:4]), expected[:4], atol=1e-4)
    assert_allclose(model.point_scores(X_new[:1].toarray()), expected[:1], atol=1e-4)
    assert model.support_vectors_.shape[1] == model.n_features_in_ == 2**20
    if kernel == "linear":
        coef = model.coef_
        assert type(coef) is np.ndarray and coef.shape == (len(narrow.coef_), 2**20)
        assert_allclose(X_new @ coef.T + model.intercept_, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("X", "n_classes"),
    [
        (make_blobs(32, 3, random_state=0)[0], 2),
        (make_blobs(32, 100, centers=16, random_state=0)[0], 16),
        (hashed_text(32), 3),
    ],
    ids=["plain", "scored by support vectors", "stored on few columns"],
)
def test_writing_into_coef_changes_the_scores(X, n_classes):
    model = SetSVC().fit(X, np.arange(32) % n_classes)
    size, before = len(pickle.dumps(model)), model.point_scores(X)
    coef = model.coef_
    assert_allclose(model.point_scores(X), before, atol=1e-10)
    coef *= 2
    model.coef_[-1, 1] = 5  # a column that the hashed text does not use
    points = X + sparse.csr_matrix(([3.0], ([0], [1])), X.shape)
    points = points if sparse.issparse(X) else np.asarray(points)
    expected = (points @ coef.T + model.intercept_).squeeze()
    stored = pickle.dumps(model)
    assert len(stored) < size + 100
    for one in (model, pickle.loads(stored)):
        assert_allclose(one.point_scores(points), expected, atol=1e-10)
        assert_array_equal(one.coef_, coef)


def test_a_sparse_row_does_not_copy_a_dense_model():
    X = np.random.default_rng(0).normal(size=(12, 20_000))
    model = SetSVC().fit(X, np.arange(12) % 4)
    row = sparse.csr_array(X[:1] * (X[:1] > 3))
    assert peak_bytes(lambda: model.predict(row)) < model.coef_.nbytes / 10


@pytest.mark.parametrize("kernel", [*KERNELS, "poly"])
def test_points_that_are_all_zero(kernel):
    X = sparse.csr_array((20, 50))
    model = SetSVC(kernel=kernel).fit(X, np.arange(20) < 5)
    assert not model.predict(X).any() and not model.predict(X[:1]).any()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("n_support_", lambda old: old + 10**6),
        ("n_support_", lambda old: old + np.array([10**6, -(10**6), 0])),
        ("dual_coef_", lambda old: old[:1]),
        ("support_vectors_", lambda old: old[:-1]),
        ("support_vectors_", lambda old: old[:, :1]),
        ("classes_", lambda old: np.arange(9)),
    ],
)
def test_an_altered_model_is_refused(name, change):
    sets, y = ragged_sets(n_classes=3)
    model = SetSVC(kernel="rbf").fit(sets, y)
    setattr(model, name, change(getattr(model, name)))
    with pytest.raises(ValueError, match="altered"):
        model.predict(sets)


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, np.float32])
def test_a_precomputed_kernel_in_any_storage(store):
    X, y = make_blobs(300, 2, cluster_std=0.1, random_state=0)
    gram = store(FORMULAS["rbf"](X, X))
    model = SetSVC(np.inf, "precomputed", multi_class="ovr").fit(gram, y)
    expected = gram[:, model.support_] @ model.dual_coef_.T + model.intercept_
    assert_allclose(model.point_scores(gram), expected, atol=1e-12)
    model.support_[-1] = 300
    with pytest.raises(ValueError, match="altered"):
        model.predict(gram)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_many_classes_in_many_columns_agree_with_coef(offset):
    X, y = make_blobs(32, 100, centers=16, random_state=0)
    model = SetSVC().fit(X + offset, y)
    assert model._expands_linear == (offset == 0)
    expected = (X + offset) @ model.coef_.T + model.intercept_
    assert_allclose(model.point_scores(X + offset), expected, atol=1e-9)


def test_cache_size_is_only_a_limit():
    X, y = make_blobs(60_000, centers=[[0, 0, 0], [9, 9, 9]], random_state=0)
    model = SetSVC(kernel="rbf", cache_size=1e5)
    assert peak_bytes(lambda: model.fit(X, y)) < 2**30


@pytest.mark.parametrize("count", [1, 5, 8, 61])
def test_many_small_classes_score_as_in_svc(count):
    X, y = make_blobs(61, 5, centers=19, cluster_std=4, random_state=0)
    ours = SetSVC(10, "rbf", tol=1e-11).fit(X, y)
    theirs = SVC(C=10, tol=1e-9).fit(X, y)
    X_new = X[:count] + 0.5
    for shape in ("ovo", "ovr"):
        found, expected = (
            model.set_params(decision_function_shape=shape).decision_function(X_new)
            for model in (ours, theirs)
        )
        assert_allclose(found, expected, atol=1e-4)
