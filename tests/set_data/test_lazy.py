"""Sets in files, in loaders and in Dask bags give the answers of those in memory."""

import signal
import tracemalloc
import weakref

import dask.bag as db
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_adapl import (
    MultipleInstanceSVC,
    PointwiseTransformer,
    SetEmbedding,
    SetSVC,
    SetSVCCV,
)
from sklearn_adapl._set_data import _passes
from sklearn_adapl._set_data._lazy import in_memory
from sklearn_adapl.sets._search import _sample
from sklearn_adapl.svm import _transformer, _witnesses

RNG = np.random.default_rng(0)
Y = np.arange(24) % 2
SETS = [RNG.normal(size=(RNG.integers(150, 250), 8)).astype("f2") for _ in Y]
for points in SETS[1::2]:
    points[7, :2] += 6
WITNESS = {"model": "witness", "neg_label": 0, "relative_gamma": 0.5, "relative_C": 5}
EMBEDDING = {"model": "rbf_embedding", "relative_gamma": 1, "relative_C": 5}


class Loader:
    """It has no more than a length and an index, and counts the sets that are held."""

    def __init__(self, sets):
        self.sets, self.held, self.most_held = sets, [], 0

    def __len__(self):
        return len(self.sets)

    def __getitem__(self, index):
        one = self.sets[index % len(self.sets)].copy()
        self.held = [
            *filter(lambda ref: ref() is not None, self.held),
            weakref.ref(one),
        ]
        self.most_held = max(self.most_held, len(self.held))
        return one


def memory_maps(sets, folder):
    for number, one in enumerate(sets):
        np.save(folder / f"{number}.npy", one)
    return [np.load(folder / f"{i}.npy", mmap_mode="r") for i in range(len(sets))]


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    with h5py.File(folder / "sets.h5", "w") as file:
        yield {
            "memory maps": memory_maps(SETS, folder),
            "h5py": [
                file.create_dataset(str(i), data=one) for i, one in enumerate(SETS)
            ],
            "zarr": list(map(zarr.array, SETS)),
            "loader": Loader(SETS),
            "bag": db.from_sequence(SETS, npartitions=3),
        }


FORMS = ["memory maps", "h5py", "zarr", "loader", "bag"]


@pytest.fixture
def large(monkeypatch):
    """Make the sets count as too large to stack, or to search on in full."""
    for module in (_passes, _sample, _transformer, _witnesses._passes):
        monkeypatch.setattr(module, "MOST_VALUES_STACKED", 8000)


def test_every_half_is_widened_exactly():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    for values in (halves, halves[np.isfinite(halves)], halves.reshape(256, -1).T):
        assert_array_equal(in_memory(values), values.astype(np.float32))


@pytest.mark.parametrize("form", FORMS)
def test_small_lazy_sets_give_the_model_of_those_in_memory(form, forms):
    model = SetSVCCV(candidates=EMBEDDING, cv=2, n_components=20)
    expected, X = clone(model).fit(SETS, Y), forms[form]
    model.fit(X, Y)
    for method in ("predict", "predict_proba", "deciding_points", "point_scores"):
        found, right = getattr(model, method)(X), getattr(expected, method)(SETS)
        assert_allclose(np.hstack(found), np.hstack(right), atol=1e-9)
    svc = SetSVC(pooling=1)
    assert_allclose(svc.fit(X, Y).decision_function(X), svc.decision_function(SETS))


@pytest.mark.parametrize("form", ["memory maps", "loader", "bag"])
def test_the_search_keeps_rare_points_and_the_model_sees_all(form, forms, large):
    model = SetSVCCV(candidates=WITNESS, cv=3, scoring="accuracy").fit(forms[form], Y)
    assert model.best_score_ > 0.9
    assert np.all(model.deciding_points(forms[form])[Y == 1] == 7)
    scale, svc = model.best_estimator_
    points = np.vstack(SETS).astype(float)
    assert_allclose(scale.transformer_.scale_, points.std(axis=0))
    scores = [svc.point_scores(one).max() for one in scale.transform(SETS)]
    losses = np.maximum(1 - (2 * Y - 1) * scores, 0)
    norm = svc.dual_coef_[0] @ (svc.point_scores(svc.support_vectors_) - svc.intercept_)
    assert svc.objective_ == pytest.approx(norm / 2 + svc.C * losses.sum(), rel=1e-3)
    assert svc.dual_gap_ <= 1e-4 * svc.objective_


@pytest.mark.parametrize("name", ["linear_means", "rbf_embedding"])
def test_large_sets_give_one_model_in_every_form_and_at_any_n_jobs(name, forms, large):
    model = SetSVCCV(candidates={**EMBEDDING, "model": name}, cv=2, n_components=20)
    weights = 1.0 * (np.arange(24) > 1)
    expected = model.fit(SETS, Y, weights).decision_function(SETS)
    assert_allclose(model.best_estimator_.decision_function(SETS), expected, atol=1e-3)
    for X in (forms["memory maps"], forms["bag"]):
        model.set_params(n_jobs=2).fit(X, Y, weights)
        assert_allclose(model.decision_function(X), expected, atol=1e-3)


def test_a_model_on_points_may_be_named_for_large_sets(large):
    sets = [one[:45] + 3 * label for one, label in zip(SETS, Y, strict=True)]
    model = SetSVCCV(candidates={**EMBEDDING, "model": "worst_point"}, cv=2)
    svc = model.fit(Loader(sets), Y).best_estimator_[-1]
    right = clone(svc).fit(model.best_estimator_[0].transform(sets), Y)
    assert svc.objective_ == pytest.approx(right.objective_, rel=2e-4)


def test_large_sparse_sets_and_frames_are_read_by_passes(large):
    for form in (
        sparse.csr_array,
        lambda one: pd.DataFrame(one, columns=[*"abcdefgh"]),
    ):
        X = Loader([form(one.astype(float)) for one in SETS])
        model = SetSVCCV(candidates=WITNESS, cv=2).fit(X, Y)
        assert model.score(X, Y) == model.best_estimator_.score(X, Y) == 1
    assert model.feature_names_in_.tolist() == [*"abcdefgh"]


def test_a_bag_that_changes_its_order_keeps_its_labels(large):
    pairs = db.from_sequence(list(zip(SETS, Y, strict=True)), npartitions=3)
    shuffled = pairs.map_partitions(lambda part: [part[i] for i in RNG.permutation(8)])
    X, y = shuffled.pluck(0), shuffled.pluck(1)
    for model in (MultipleInstanceSVC(), SetSVCCV(candidates=WITNESS, cv=2)):
        assert model.fit(X, y).score(SETS, Y) == 1
    noisy = X.map(lambda one: one + RNG.normal(size=one.shape))
    with pytest.raises(ValueError, match="persist"):
        MultipleInstanceSVC().fit(noisy, y)


@pytest.mark.parametrize("form", ["h5py", "loader", "bag"])
def test_transformers_work_by_passes(form, forms, large):
    X, points = forms[form], np.vstack(SETS).astype(float)
    weights = np.arange(24.0) + 1
    scale = PointwiseTransformer(StandardScaler()).fit(X, sample_weight=weights)
    by_point = weights.repeat(list(map(len, SETS)))
    assert_allclose(
        scale.transformer_.mean_, np.average(points, 0, by_point), atol=1e-6
    )
    scaled = scale.transform(X)
    assert not isinstance(scaled, list)
    assert_allclose(np.vstack(list(scale.inverse_transform(scaled))), points, atol=1e-5)
    assert 500 < PointwiseTransformer(PCA(2)).fit(X).transformer_.n_samples_ <= 1000
    embedding = SetEmbedding(n_components=10).fit(X)
    assert embedding.gamma_ == pytest.approx(1 / (8 * points.var()))
    expected = [embedding.transform(one).mean(axis=0) for one in SETS]
    assert_allclose(embedding.transform(X), expected, atol=1e-9)


def test_a_loader_is_never_held_whole(large):
    X = Loader(SETS)
    make_pipeline(PointwiseTransformer(StandardScaler()), MultipleInstanceSVC()).fit(
        X, Y
    )
    SetSVCCV(candidates=[WITNESS, EMBEDDING], cv=2, n_components=9).fit(X, Y).predict(X)
    assert X.most_held <= 3


def test_half_precision_files_are_not_held_many_times_over(tmp_path, monkeypatch):
    for module in (_passes, _sample):
        monkeypatch.setattr(module, "MOST_VALUES_STACKED", 2**16)
    sets = memory_maps(RNG.normal(size=(40, 1000, 64)).astype("f2"), tmp_path)
    model = SetSVCCV(candidates={"model": "linear_means", "relative_C": 1}, cv=2)
    tracemalloc.start()
    model.fit(sets, np.arange(40) % 2).predict(sets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sum(one.nbytes for one in sets)


@pytest.mark.parametrize("form", ["memory maps", "loader"])
def test_lazy_sets_can_be_cross_validated_by_patient(form, forms):
    model = make_pipeline(PointwiseTransformer(StandardScaler()), MultipleInstanceSVC())
    patients = np.arange(24) // 4
    scores = cross_val_score(
        model, forms[form], Y, groups=patients, cv=GroupKFold(2), scoring="roc_auc"
    )
    assert scores.min() > 0.9


class Unreadable(Loader):
    def __getitem__(self, index):
        if index == 13:
            raise FileNotFoundError("slide13.npy")
        return super().__getitem__(index)


def with_set_13(one):
    return Loader([*SETS[:13], one, *SETS[14:]])


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("X", "message"),
    [
        (Unreadable(SETS), "set 13 of X could not be read.*slide13.npy"),
        (with_set_13(SETS[0] * np.inf), "set 13 of X contains infinity"),
        (with_set_13(SETS[0][:, :3]), "set 13 of X has 3 features"),
        (with_set_13(SETS[0][:0]), "set 13 of X is empty"),
    ],
)
def test_a_bad_set_is_named(X, message, is_large, request):
    if is_large:
        request.getfixturevalue("large")
    embedding = SetEmbedding(n_components=5)
    for call in (
        lambda: SetSVCCV().fit(X, Y),
        lambda: MultipleInstanceSVC().fit(X, Y),
        lambda: clone(embedding).fit(X),
        lambda: embedding.fit(SETS).transform(X),
    ):
        with pytest.raises((OSError, ValueError), match=message):
            call()


def test_passes_show_progress_and_stop_at_ctrl_c(large, capsys):
    MultipleInstanceSVC(verbose=1).fit(Loader(SETS), Y)
    assert "pass 2 (sampling): 24/24" in capsys.readouterr().err

    class Interrupting(Loader):
        reads = 0

        def __getitem__(self, index):
            self.reads += 1
            if self.reads == 35:
                signal.raise_signal(signal.SIGINT)
            return super().__getitem__(index)

    X = Interrupting(SETS)
    with pytest.raises(KeyboardInterrupt):
        SetSVCCV().fit(X, Y)
    assert X.reads == 35
