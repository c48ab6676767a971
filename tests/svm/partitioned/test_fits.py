"""Linear set SVMs and embeddings in partitions, against those in memory."""

import dask.array as da
import dask.bag as db
import numpy as np
import pandas as pd
import pytest
from partitions.helpers import (
    LAYOUTS,
    N_ROWS,
    assert_same_optimum,
    chunked,
    on_workers,
    table,
)
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from sklearn_adapl import MultipleInstanceSVC, SetEmbedding, SetSVC

X, TARGETS = table()
RNG = np.random.default_rng(0)
CUBE = X[:, None] + 0.2 * RNG.normal(size=(N_ROWS, 3, 9))
SETS = [one[: 1 + number % 3] for number, one in enumerate(CUBE)]
WEIGHTS = RNG.exponential(size=N_ROWS) * (np.arange(N_ROWS) > 1600)


def assert_certified(model, sets, y, weights=1.0):
    """Recompute the objective, and the bound of the dual weights, in NumPy."""
    points, sizes = np.vstack(sets), np.array([len(one) for one in sets])
    starts, signs = sizes.cumsum() - sizes, np.where(y == model.classes_[1], 1, -1)
    margins = signs.repeat(sizes) * (points @ model.coef_[0] + model.intercept_)
    worst, mean = (
        np.minimum.reduceat(margins, starts),
        np.add.reduceat(margins, starts) / sizes,
    )
    losses = np.maximum(1 - worst - model.pooling * (mean - worst), 0)
    objective = np.sum(model.coef_**2) / 2 + model.C * np.sum(weights * losses)
    assert model.objective_ == pytest.approx(objective, rel=1e-9)

    duals = np.zeros(len(points))
    duals[model.support_] = model.dual_coef_[0]
    np.testing.assert_array_equal(model.support_vectors_, points[model.support_])
    np.testing.assert_allclose(duals @ points, model.coef_[0], atol=1e-7)
    duals *= signs.repeat(sizes)
    assert duals.min() >= 0
    assert np.all(np.add.reduceat(duals, starts) <= model.C * weights * (1 + 1e-9))
    assert not model.fit_intercept or abs(model.dual_coef_.sum()) < 1e-7
    bound = duals.sum() - np.sum(model.coef_**2) / 2
    assert objective - bound <= model.tol * objective


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_partitioning_gives_the_optimum(layout, passes):
    y = TARGETS["binary"]
    model = SetSVC().fit(*LAYOUTS[layout](X, y))
    assert len(passes) <= 10
    assert_same_optimum(model, SetSVC().fit(X, y))


@pytest.mark.parametrize(
    "parameters",
    [
        {"tol": 1e-7},
        {"pooling": 0.6, "fit_intercept": False},
        {"pooling": 1, "C": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("form", ["cube", "bag"])
def test_the_model_is_an_expansion_with_a_true_gap(form, parameters, passes):
    y, model = TARGETS["binary"], SetSVC(**parameters)
    if form == "cube":
        sets, data, labels = CUBE, chunked(CUBE).rechunk({1: 2}), chunked(y, 3)
    else:
        sets, data = SETS, db.from_sequence(SETS, npartitions=4)
        labels = db.from_sequence(y.tolist(), npartitions=4)
    model.fit(data, labels, WEIGHTS)
    assert len(passes) <= 10
    assert_certified(model, sets, y, WEIGHTS)
    reference = clone(model).fit(sets, y, WEIGHTS)
    assert_same_optimum(model, reference)
    assert vars(model).keys() == vars(reference).keys()
    np.testing.assert_allclose(
        model.decision_function(data), model.decision_function(sets)
    )
    np.testing.assert_allclose(
        model.point_scores(data)[-1], model.point_scores(sets)[-1]
    )
    assert model.score(data, labels) == model.score(sets, y)


@pytest.mark.parametrize("multi_class", ["ovo", "ovr"])
@pytest.mark.filterwarnings("ignore:SetSVC collapsed")
def test_all_models_share_the_passes(multi_class, passes):
    y = X[:, :4].argmax(axis=1)
    order = y.argsort()
    sets, y = CUBE[order], y[order]
    model = SetSVC(multi_class=multi_class, class_weight="balanced", pooling=0.5)
    reference = clone(model).fit(sets, y)
    assert_same_optimum(model.fit(chunked(sets, 6), y), reference)
    assert len(passes) == max(model.n_iter_) + 2 <= 10
    np.testing.assert_allclose(model.class_weight_, reference.class_weight_)
    assert np.mean(model.predict(chunked(sets)) == reference.predict(sets)) > 0.99


@pytest.mark.parametrize(
    "data",
    [X * np.logspace(-2, 3, 9) + 1e5, 1.0 * (X > 0), X.astype(np.float32)],
    ids=["odd scales", "ties", "float32"],
)
def test_hard_tables(data):
    y = TARGETS["binary"]
    assert_same_optimum(SetSVC().fit(chunked(data), y), SetSVC().fit(data, y))


def test_sets_that_are_sparse_or_frames():
    y, expected = TARGETS["binary"][:200], SetSVC(pooling=0.5)
    expected.fit(SETS[:200], y)
    for convert in (sparse.csr_array, lambda one: pd.DataFrame(one).add_prefix("x")):
        bag = db.from_sequence(SETS[:200], npartitions=3).map(convert)
        assert_same_optimum(model := clone(expected).fit(bag, y), expected)
    assert model.feature_names_in_[0] == "x0"


def test_a_collapse_is_certified_and_reported():
    wide = CUBE + 3 * RNG.normal(size=CUBE.shape)
    y = RNG.random(N_ROWS) < 0.3
    with pytest.warns(UserWarning, match="collapsed to w = 0"):
        model = SetSVC().fit(chunked(wide), y)
    assert model.objective_ == pytest.approx(2 * y.sum(), rel=1e-4)


def test_a_fit_that_falls_short_warns_and_its_gap_is_true():
    y = TARGETS["binary"]
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = SetSVC(max_iter=1).fit(chunked(X), y)
    assert 0 < model.objective_ - SetSVC().fit(X, y).objective_ <= model.dual_gap_


def test_means_stand_in_for_too_many_support_vectors(passes):
    data, targets = table(n_rows=100_000)
    y = targets["binary"]
    model = SetSVC(cache_size=1, warm_start=True).fit(chunked(data + 50, 10), y)
    assert max(passes) < data.nbytes / 10
    assert model.support_.tolist() == [-1, -1]
    expansion = model.dual_coef_ @ model.support_vectors_
    np.testing.assert_allclose(expansion, model.coef_, atol=1e-5)
    assert_same_optimum(
        model, clone(model).set_params(cache_size=200).fit(data + 50, y)
    )


def test_too_many_columns_are_refused():
    wide = chunked(np.zeros((4000, 1))).map_blocks(
        lambda rows: np.ones((len(rows), 4500), np.float32), chunks=(1000, 4500)
    )
    with pytest.raises(ValueError, match=r"4,500 columns, but the limit .* 4,096"):
        SetSVC().fit(wide, np.arange(4000) % 2)


@pytest.mark.parametrize(
    ("model", "groups"),
    [
        (SetSVC(kernel="rbf"), None),
        (SetSVC(pooling=1), np.arange(200) // 2),
        (MultipleInstanceSVC(), None),
    ],
    ids=["kernel", "groups", "multiple instance"],
)
def test_what_is_not_covered_collects(model, groups):
    data, y = X[:100].repeat(2, axis=0), TARGETS["binary"][:100].repeat(2)
    expected = clone(model).fit(data, y, groups=groups).decision_function(data, groups)
    model.fit(chunked(data), chunked(y), groups=groups)
    np.testing.assert_allclose(model.decision_function(chunked(data), groups), expected)


def test_an_embedding_is_lazy_and_equals_the_eager_one():
    reads = []
    cube = on_workers(CUBE[:400], reads.append)
    embedding = SetEmbedding(n_components=30).fit(cube)
    assert embedding.gamma_ == pytest.approx(1 / (9 * CUBE[:400].var()))
    assert len(np.unique(embedding.components_, axis=0)) == 30
    reads.clear()
    rows = embedding.transform(cube)
    assert isinstance(rows, da.Array) and rows.shape == (400, 30) and not reads
    np.testing.assert_allclose(rows.compute(), embedding.transform(CUBE[:400]))
    uneven = chunked(CUBE[:400], (0, 399, 1))
    np.testing.assert_allclose(embedding.transform(uneven), rows, atol=1e-10)


def test_an_embedding_gives_a_kernel_model_on_a_bag():
    sets = SETS[:1500]
    y = np.array([np.mean(one[:, 0] ** 2) > 0.6 for one in sets])
    bag = db.from_sequence([one[:, :2] for one in sets], npartitions=3)
    model = make_pipeline(SetEmbedding(n_components=30), SetSVC(C=10)).fit(bag, y)
    assert model.score(bag, y) > 0.95
