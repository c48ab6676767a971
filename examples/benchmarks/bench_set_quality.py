"""Accuracy of four ways to classify sets, by nested cross-validation.

Arguments choose data sets (musk1, elephant, vowels, digits) and kernels (linear, rbf);
the default is all of them.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from harness import data_dir, print_table
from numpy.typing import NDArray
from scipy.ndimage import shift
from sklearn.datasets import load_digits
from sklearn.model_selection import (
    GridSearchCV,
    RepeatedStratifiedKFold,
    StratifiedKFold,
    train_test_split,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_adapl.svm import (
    MultipleInstanceSVC,
    PointwiseTransformer,
    SetSVC,
    make_sets,
)

SetList = list[NDArray[np.float64]]

# Folds and repeats of the outer cross-validation.
OUTER = {"musk1": (10, 3), "elephant": (10, 3), "vowels": (5, 2), "digits": (5, 1)}
FILES = {"musk1": "musk1", "elephant": "elephant", "vowels": "japanese_vowels_train"}
GRIDS = {
    "linear": {"model__C": [0.001, 0.01, 0.1, 1]},
    "rbf": {"model__C": [1, 10, 100]},
}
N_DIGITS = 600
SHIFTS = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)]


class VotingSVC(SVC):
    """Gives every point its set's label; the points of a set then vote."""

    def fit(self, X: SetList, y: NDArray[Any]) -> Self:
        return super().fit(np.vstack(X), np.repeat(y, list(map(len, X))))

    def predict(self, X: SetList) -> NDArray[Any]:
        scores = self.decision_function(np.vstack(X))
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores])
        winners = []
        for part in np.split(scores, np.cumsum(list(map(len, X)))[:-1]):
            votes = np.bincount(part.argmax(axis=1), minlength=len(self.classes_))
            winners.append(np.lexsort([part.sum(axis=0), votes])[-1])
        return self.classes_[winners]


class MeanSVC(SVC):
    """Replaces each set by its mean."""

    def fit(self, X: SetList, y: NDArray[Any]) -> Self:
        return super().fit([points.mean(axis=0) for points in X], y)

    def predict(self, X: SetList) -> NDArray[Any]:
        return super().predict([points.mean(axis=0) for points in X])


MODELS = {
    "SetSVC": SetSVC,
    "MultipleInstanceSVC": MultipleInstanceSVC,
    "SVC, points vote": VotingSVC,
    "SVC, set means": MeanSVC,
}


def shifted_digits() -> tuple[SetList, NDArray[Any]]:
    """Make each image a set: itself, then its copies moved by one pixel."""
    digits = load_digits()
    images, _, y, _ = train_test_split(
        digits.images / 16,
        digits.target,
        train_size=N_DIGITS,
        stratify=digits.target,
        random_state=0,
    )
    sets = [
        np.array([shift(image, by, order=0).ravel() for by in SHIFTS])
        for image in images
    ]
    return sets, y


def load(name: str) -> tuple[SetList, NDArray[Any]] | None:
    if name == "digits":
        return shifted_digits()
    folder = data_dir()
    if folder is None:
        return None
    with np.load(folder / "sets" / f"{FILES[name]}.npz") as data:
        return make_sets(data["X"], data["object"], data["y"])


def nested_accuracy(
    name: str, model: Any, sets: SetList, y: NDArray[Any]
) -> Iterator[list[float]]:
    """Yield each outer fold's accuracy; for digits, on unshifted images alone too."""
    # Pixels share a unit, and scaling would blow up the nearly empty border.
    scaler = None if name == "digits" else PointwiseTransformer(StandardScaler())
    search = GridSearchCV(
        Pipeline([("scale", scaler), ("model", model)]),
        GRIDS[model.kernel],
        cv=StratifiedKFold(3, shuffle=True, random_state=0),
        error_score="raise",
    )
    folds, repeats = OUTER[name]
    outer = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=0)
    for train, test in outer.split(sets, y):
        search.fit([sets[i] for i in train], y[train])
        scores = [search.score([sets[i] for i in test], y[test])]
        if name == "digits":
            scores.append(search.score([sets[i][:1] for i in test], y[test]))
        yield scores


def rows(names: list[str], kernels: list[str]) -> Iterator[list[str]]:
    for name in names:
        data = load(name)
        if data is None:
            continue
        for kernel in kernels:
            percent = [
                100 * np.array([*nested_accuracy(name, model(kernel=kernel), *data)]).T
                for model in MODELS.values()
            ]
            titles = [name, f"{name}, tested on single images"]
            for title, by_model in zip(
                titles, zip(*percent, strict=True), strict=False
            ):
                cells = [f"{p.mean():.1f} ± {p.std(ddof=1):.1f}" for p in by_model]
                yield [title, kernel, *cells]


def main() -> None:
    chosen = sys.argv[1:]
    unknown = set(chosen) - {*OUTER, *GRIDS}
    if unknown:
        sys.exit(f"Unknown arguments {sorted(unknown)}.\n{__doc__}")
    names = [name for name in OUTER if name in chosen] or list(OUTER)
    kernels = [kernel for kernel in GRIDS if kernel in chosen] or list(GRIDS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*collapsed")  # it shows in the accuracy
        print_table(
            "Accuracy in percent: mean ± standard deviation over the outer folds",
            ["Data", "Kernel", *MODELS],
            rows(names, kernels),
        )


if __name__ == "__main__":
    main()
