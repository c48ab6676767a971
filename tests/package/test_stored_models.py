"""Models saved by a release open in every later one.

At a release, add its file with `python tests/package/test_stored_models.py`. Never
replace the file of an earlier release.
"""

import pickle
from operator import attrgetter, methodcaller
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer

import sklearn_adapl
from sklearn_adapl import network

FOLDER = Path(__file__).with_name("stored")


def answer(model, X):
    for method in ("decision_function", "predict", "transform"):
        if hasattr(model, method):
            return np.vstack(getattr(model, method)(X))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda p: p.stem)
def test_stored_models_answer_as_they_did_and_refit(path):
    stored = pickle.loads(path.read_bytes())
    for model, X, y, expected in stored["models"]:
        np.testing.assert_allclose(answer(model, X), expected, atol=1e-9)
        assert answer(clone(model).fit(X, y), X).shape == expected.shape
    for model, ask, expected in stored.get("other answers", ()):
        np.testing.assert_allclose(ask(model), expected, atol=1e-9)
    assert stored["namer"]("cat__city_Oslo") == "city"
    roads, trips, result = stored["traffic"]
    again = network.solve_equilibrium(roads, trips, warm_start=result)
    np.testing.assert_allclose(again.link_flows, result.link_flows, atol=1e-6)


def estimators_and_data():
    """Yield every estimator, in each of the forms that it can store."""
    from cases import CASES, measured_sets, ragged_sets, regression

    for estimator, make_data in CASES.values():
        yield estimator, *(part[:24] for part in make_data())
    sets, labels = ragged_sets(24)
    for estimator in (
        sklearn_adapl.PointwiseTransformer(FunctionTransformer(abs)),
        sklearn_adapl.SetSVC(kernel="rbf", pooling=0.8),
        sklearn_adapl.SetEmbedding(n_components=8),
        sklearn_adapl.SetEmbedding(n_components=8, aggregation="sum"),
        sklearn_adapl.SetSVCCV(candidates=["rbf_embedding"], cv=2),
        sklearn_adapl.SetSVCCV(candidates={"model": "witness"}, cv=2),
    ):
        yield estimator, sets, labels
    compressed = {"model": "full_pooling", "compress": True}
    heavy_tailed = [np.exp(points) for points in sets]
    yield sklearn_adapl.SetSVCCV(candidates=compressed, cv=2), heavy_tailed, labels
    summed = {"model": "rbf_embedding", "aggregation": "sum"}
    yield (
        sklearn_adapl.SetSVRCV(candidates=summed, cv=2),
        *(a[:24] for a in measured_sets()),
    )
    X, y = regression(24, 6)
    unused_columns = sparse.csr_matrix((24, 5000))
    yield sklearn_adapl.SetSVC(), sparse.hstack([X, unused_columns], "csr"), labels
    yield sklearn_adapl.GroupLassoPL(3, loss="poisson", standardize=True), X, y**2
    yield sklearn_adapl.GroupLassoPL(3, 0.1, loss="huber", penalty="scad"), X, y
    yield sklearn_adapl.GroupLassoPLCV(3, alphas=4, penalty="mcp", cv=2), X, y
    survival = np.column_stack([np.exp(y), labels > 0])
    yield sklearn_adapl.GroupLassoPLCox([[0, 1, 2], [2, 3, 4, 5]]), X, survival
    yield sklearn_adapl.GroupLassoPLCoxCV(3, alphas=4, eps=0.1, cv=2), X, survival


def answers_with_metadata():
    from cases import regression

    X, y = regression(24, 6)
    by_row = {"strata": np.arange(24) % 2, "offset": X[:, 0] / 2}
    survival = np.column_stack([np.exp(y), np.arange(24) % 3 > 0])
    cox = sklearn_adapl.GroupLassoPLCox(3, 0.05)
    cox.fit(X, survival, entry=np.exp(y) / 3, **by_row)
    counts = sklearn_adapl.GroupLassoPL(3, 0.1, loss="poisson")
    counts.fit(X, y**2, offset=by_row["offset"])
    for model, ask in (
        (cox, methodcaller("predict_survival_function", X, [0.5, 2], **by_row)),
        (counts, methodcaller("predict", X, offset=by_row["offset"])),
    ):
        yield model, ask, ask(model)


def store_this_release():
    models, others = [], []
    for estimator, X, y in estimators_and_data():
        model = clone(estimator).fit(X, y)
        models.append((model, X, y, answer(model, X)))
        questions = {
            "predict_proba": methodcaller("predict_proba", X),
            "predict_survival_function": methodcaller(
                "predict_survival_function", X, [0.5, 2]
            ),
            "predict_median_time": methodcaller("predict_median_time", X, given=0.5),
            "point_scores": methodcaller("point_scores", X[:1]),
            "coef_path_": attrgetter("coef_path_"),
        }
        for name, ask in questions.items():
            if hasattr(model, name):
                others.append((model, ask, ask(model)))
    others += answers_with_metadata()
    roads = network.Network([0, 0], [1, 1], network.BPR([1, 2], 1, 1, 4))
    trips = network.Demand([0], [1], [3])
    stored = {
        "models": models,
        "other answers": others,
        "namer": sklearn_adapl.groups_from_names(["age", "city"]),
        "traffic": (roads, trips, network.solve_equilibrium(roads, trips)),
    }
    FOLDER.mkdir(exist_ok=True)
    with open(FOLDER / f"{sklearn_adapl.__version__}.pickle", "xb") as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    store_this_release()
