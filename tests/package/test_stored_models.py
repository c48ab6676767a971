"""Models saved by a release open in every later one.

At a release, add its file with `python tests/package/test_stored_models.py`. Never
replace the file of an earlier release.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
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
    assert stored["namer"]("cat__city_Oslo") == "city"
    roads, trips, result = stored["traffic"]
    again = network.solve_equilibrium(roads, trips, warm_start=result)
    np.testing.assert_allclose(again.link_flows, result.link_flows, atol=1e-6)


def store_this_release():
    from cases import CASES, ragged_sets

    pointwise = sklearn_adapl.PointwiseTransformer(FunctionTransformer(abs))
    models = []
    for estimator, make_data in [*CASES.values(), (pointwise, ragged_sets)]:
        X, y = (part[:24] for part in make_data())
        model = clone(estimator).fit(X, y)
        models.append((model, X, y, answer(model, X)))
    roads = network.Network([0, 0], [1, 1], network.BPR([1, 2], 1, 1, 4))
    trips = network.Demand([0], [1], [3])
    stored = {
        "models": models,
        "namer": sklearn_adapl.groups_from_names(["age", "city"]),
        "traffic": (roads, trips, network.solve_equilibrium(roads, trips)),
    }
    FOLDER.mkdir(exist_ok=True)
    with open(FOLDER / f"{sklearn_adapl.__version__}.pickle", "xb") as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    store_this_release()
