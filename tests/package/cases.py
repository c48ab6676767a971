"""One small problem for every estimator."""

import numpy as np
from sklearn.base import clone

from sklearn_adapl import (
    GroupLassoPL,
    GroupLassoPLClassifier,
    GroupLassoPLClassifierCV,
    GroupLassoPLCV,
    MultipleInstanceSVC,
    SetSVC,
    SetSVR,
)


def ragged_sets(n_sets=60, n_classes=3, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(n_sets) % n_classes
    centres = 2 * np.eye(n_classes, 4)[labels] + rng.normal(size=(n_sets, 4))
    sizes = rng.integers(1, 6, n_sets)
    sets = [
        c + 0.3 * rng.normal(size=(k, 4)) for c, k in zip(centres, sizes, strict=True)
    ]
    return sets, labels


def measured_sets():
    sets = ragged_sets()[0]
    return sets, np.array([points.mean(axis=0) @ [3, -2, 1, 0] for points in sets])


def regression(n_rows=80, n_columns=12, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, X[:, :3].sum(axis=1) + rng.normal(size=n_rows)


def classification():
    X, y = regression()
    return X, np.digitize(y, [-1, 1])


CASES = {
    "SetSVC": (SetSVC(random_state=0), ragged_sets),
    "SetSVC-rbf": (SetSVC(kernel="rbf", random_state=0), ragged_sets),
    "SetSVR": (SetSVR(random_state=0), measured_sets),
    "SetSVR-rbf": (SetSVR(kernel="rbf", random_state=0), measured_sets),
    "MultipleInstanceSVC": (MultipleInstanceSVC(random_state=0), ragged_sets),
    "GroupLassoPL": (GroupLassoPL(groups=3, alpha=0.1), regression),
    "GroupLassoPLCV": (GroupLassoPLCV(groups=3, alphas=8, cv=3), regression),
    "GroupLassoPLClassifier": (GroupLassoPLClassifier(groups=3), classification),
    "GroupLassoPLClassifierCV": (
        GroupLassoPLClassifierCV(groups=3, alphas=8, cv=3),
        classification,
    ),
}


def fitted(name, **params):
    estimator, make_data = CASES[name]
    X, y = make_data()
    return clone(estimator).set_params(**params).fit(X, y), X


def scores(model, X):
    return getattr(model, "decision_function", model.predict)(X)
