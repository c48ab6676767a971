"""What travels in the set SVM's passes, and how many of them hard data takes."""

import numpy as np
import pytest
from partitions.helpers import assert_same_optimum, chunked, table
from scipy import sparse
from sklearn.base import clone

from sklearn_adapl import SetEmbedding, SetSVC
from sklearn_adapl.engine._loop import threshold_off
from sklearn_adapl.svm._partitioned import _fit

N_ROWS = 30_000
X, TARGETS = table(N_ROWS)
Y = TARGETS["binary"]


@pytest.fixture
def visits(monkeypatch):
    """A list that gets each partition's sets, the request, and what was found."""
    seen, examine = [], _fit.examine

    def recorded(side, request):
        seen.append((side, request, examine(side, request)))
        return seen[-1][2]

    monkeypatch.setattr(_fit, "examine", recorded)
    return seen


def test_the_loops_threshold_decides_which_sets_travel(visits):
    model = SetSVC(tol=1e-8).fit(chunked(X, 1), Y)
    thresholds = model.history_["threshold"][1:]
    assert [request.threshold for _, request, _ in visits] == thresholds.tolist()
    assert np.all(np.diff(thresholds) <= 0) and thresholds[-1] < thresholds[0] / 100
    for side, (iterate, _, threshold, *_), found in visits:
        gaps = side.expected_gaps(iterate, *side.at(iterate.model, iterate.temperature))
        travelled = found.near.rows.y["position"]
        assert np.isin(np.flatnonzero(gaps >= threshold), travelled).all()
        expected = np.minimum(gaps / threshold, 1).sum()
        assert len(travelled) == pytest.approx(expected, rel=0.1)
        assert len(travelled) < N_ROWS / 4
    assert np.sum(gaps >= threshold) > X.shape[1]


def test_without_the_threshold_every_set_travels(visits, monkeypatch):
    monkeypatch.setattr(_fit, "_MOST_VALUES", 50_000)
    with threshold_off():
        model = SetSVC().fit(chunked(X), Y)
    assert sum(len(found.near.keys) for *_, found in visits) == N_ROWS
    assert model.n_iter_ == 1 and not model.history_["threshold"].any()
    assert_same_optimum(model, SetSVC().fit(X, Y))


def one_hot(rng, *n_levels):
    """Sparse factors whose levels range from common to rare."""
    columns = []
    for count in n_levels:
        shares = np.arange(1, count + 1) ** -1.5
        levels = rng.choice(count, N_ROWS, p=shares / shares.sum())
        columns.append(sparse.eye(count, format="csr")[levels])
    return sparse.hstack(columns, format="csr")


HARD = {
    "zeros and ones": (lambda rng: 1.0 * (X > 0), 1, 0.5, 1),
    "one factor": (lambda rng: one_hot(rng, 30), 2, 0.6, 1),
    "rare levels": (lambda rng: one_hot(rng, 40, 20, 5), 1, 0.6, 1),
    "separable": (lambda rng: X, 0, 0.5, 1e3),
    "rare class and heavy tails": (lambda rng: np.exp(2 * X), 0.02, 0.995, 1),
    "unscaled": (lambda rng: X * np.logspace(-2, 4, 9), 0.1, 0.8, 100),
    "tiny C": (lambda rng: X, 1, 0.5, 1e-6),
    "no signal": (lambda rng: X, 100, 0.7, 1),
}


@pytest.mark.parametrize("kind", HARD)
def test_hard_tables_take_few_passes(kind, passes, monkeypatch):
    # Little room, as with many rows: the data cannot simply all travel.
    monkeypatch.setattr(_fit, "_MOST_VALUES", 75_000)
    make, noise, share, C = HARD[kind]
    rng = np.random.default_rng(1)
    data = make(rng)
    scores = data @ rng.normal(size=data.shape[1])
    scores += noise * scores.std() * rng.normal(size=N_ROWS)
    y = scores > np.quantile(scores, share)
    model = SetSVC(C=C).fit(chunked(data), y)
    assert len(passes) <= 10
    assert_same_optimum(model, SetSVC(C=C).fit(data, y))


@pytest.mark.parametrize("is_cramped", [False, True])
def test_an_embedding_at_a_large_c_gets_the_room_that_it_needs(
    is_cramped, passes, monkeypatch
):
    # As with a thousand columns, for which the usual room holds few sets per column.
    monkeypatch.setattr(_fit, "_MOST_VALUES", 1)
    if is_cramped:  # as with many classes
        monkeypatch.setattr(_fit, "_MOST_VALUES_FOR_STEADY", 1)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(6000, 6))
    y = np.sum(points[:, :3] ** 2, axis=1) + 0.3 * rng.normal(size=6000) > 2.4
    rows = SetEmbedding(n_components=120).fit_transform(points)
    model = SetSVC(C=100).fit(chunked(rows), y)
    assert is_cramped or len(passes) <= 10
    assert_same_optimum(model, SetSVC(C=100).fit(rows, y))


def test_max_iter_counts_passes_and_not_the_drivers_sweeps():
    model = SetSVC(C=100).fit(chunked(X), Y)
    limited = clone(model).set_params(max_iter=model.n_iter_).fit(chunked(X), Y)
    np.testing.assert_array_equal(limited.coef_, model.coef_)


@pytest.mark.filterwarnings("ignore:SetSVC did not converge.*Rounding")
def test_a_tolerance_of_zero_ends_at_rounding():
    model = SetSVC(tol=0).fit(chunked(X[:8000]), Y[:8000])
    assert model.dual_gap_ < 1e-9 * model.objective_


def test_an_overflow_is_an_error():
    with pytest.raises(ValueError, match="overflowed"):
        SetSVC().fit(chunked(1e200 * X[:8000]), Y[:8000])
