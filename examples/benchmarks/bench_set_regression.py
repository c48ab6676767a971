"""SetSVRCV() beside two baselines, by nested cross-validation on four problems."""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import data_dir, print_table
from numpy.typing import NDArray
from set_problems import SetList, collection, share_sets
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_adapl import SetSVRCV

NAMES = ["freesolv", "birdsong", "flights", "pendigits"]
FOLDS = KFold(5, shuffle=True, random_state=0)


def load(name: str) -> tuple[SetList, NDArray[Any]]:
    if name == "pendigits":
        return share_sets(name, [1, 4, 8])
    if name == "birdsong":
        species = np.load(data_dir() / "sets" / "birdsong.npz")["species"]
        return collection(name)[0], species.sum(axis=1).astype(float)
    sets, values = collection(name, "y")
    return sets, np.array([one[0] for one in values])


def rows(names: list[str]) -> Iterator[list[Any]]:
    svr = make_pipeline(
        StandardScaler(), GridSearchCV(SVR(), {"C": [0.3, 3, 30]}, cv=3)
    )
    svr = TransformedTargetRegressor(svr, transformer=StandardScaler())
    trees, means = ExtraTreesRegressor(random_state=0), []
    for name in names:
        sets, y = load(name)
        centres = np.array([one.mean(axis=0) for one in sets])
        others = [
            [*s.std(axis=0), *s.min(axis=0), *s.max(axis=0), len(s)] for s in sets
        ]
        inputs = (
            (svr, centres),
            (trees, np.hstack([centres, others])),
            (SetSVRCV(), sets),
        )
        runs = [
            cross_validate(*one, y, cv=FOLDS, return_estimator=True) for one in inputs
        ]
        means.append([run["test_score"].mean() for run in runs])
        params = (one.best_params_ for one in runs[-1]["estimator"])
        chosen = Counter(
            f"{p['model']} ({p.get('aggregation', 'mean')})" for p in params
        )
        yield [
            name,
            *(f"{v:.3f}" for v in means[-1]),
            "{}, {}".format(*chosen.most_common()[0]),
        ]
    yield ["mean", *(f"{value:.3f}" for value in np.mean(means, axis=0)), ""]


if __name__ == "__main__" and data_dir():
    header = ["Data", "SVR on means", "Extra trees", "SetSVRCV()", "Chosen most often"]
    print_table("R^2 under five shuffled folds", header, rows(sys.argv[1:] or NAMES))
