"""Sets that are built from the rows of public tables, and simulated slides."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import data_dir
from numpy.typing import NDArray

from sklearn_adapl import make_sets

SetList = list[NDArray[Any]]


class WitnessTask(NamedTuple):
    table: str
    witness_class: int
    size: int  # of a set, give or take a quarter
    most_witnesses: int
    n_train: int = 200


MAIN_TASKS = [
    WitnessTask("mnist_5k", 9, 10, 2),
    WitnessTask("mnist_5k", 4, 50, 3),
    WitnessTask("letter", 7, 100, 3),
    WitnessTask("pendigits", 8, 200, 3),
    WitnessTask("satimage", 4, 50, 5),
]
OTHER_TASKS = [
    WitnessTask("segmentation", 4, 50, 3),
    WitnessTask("vehicle", 4, 10, 2),
    WitnessTask("spambase", 1, 20, 3),
    WitnessTask("page_blocks", 2, 100, 2),
    WitnessTask("phoneme", 1, 10, 3),
    WitnessTask("shuttle", 4, 100, 2, 100),
    WitnessTask("churn", 1, 10, 3),
]


@cache
def table(name: str) -> tuple[NDArray[np.float64], NDArray[Any]]:
    frame = pd.read_csv(data_dir() / "tables" / f"{name}.tsv.gz", sep="\t")
    X = frame.drop(columns="target").to_numpy(float)
    return X / 255 if name == "mnist_5k" else X, frame["target"].to_numpy()


def collection(name: str, *columns: str) -> tuple[Any, ...]:
    """Return a file's sets, and these columns with a value per point, set by set."""
    with np.load(data_dir() / "sets" / f"{name}.npz") as data:
        arrays = [data["X"], *(data[column][:, None] for column in columns)]
        sets, *others = (make_sets(array, data["object"]) for array in arrays)
    return sets, *([values.ravel() for values in one] for one in others)


def witness_sets(task: WitnessTask, seed: int) -> list[tuple[SetList, NDArray[Any]]]:
    """Return training sets and 400 test sets, which share no row of the table."""
    X, classes = table(task.table)
    rng, halves = np.random.default_rng(seed), []
    pools = np.split(rng.permutation(len(X)), [3 * len(X) // 5])
    for pool, n_sets in zip(pools, [task.n_train, 400], strict=True):
        shows = classes[pool] == task.witness_class
        y, sets = np.arange(n_sets) % 2, []
        for is_positive in y:
            size = rng.integers(3 * task.size // 4, 5 * task.size // 4 + 1)
            count = rng.integers(1, task.most_witnesses + 1) if is_positive else 0
            rows = (
                rng.choice(pool[shows], count),
                rng.choice(pool[~shows], size - count),
            )
            sets.append(X[rng.permutation(np.concatenate(rows))])
        halves.append((sets, y))
    return halves


def share_sets(name: str, counted: list[int]) -> tuple[SetList, NDArray[np.float64]]:
    """Mix a table's classes in 400 sets of 60; the target is the share of some."""
    X, classes = table(name)
    rng, kinds, sets, shares = np.random.default_rng(0), np.unique(classes), [], []
    rows_of = {kind: np.flatnonzero(classes == kind) for kind in kinds}
    for _ in range(400):
        mixture = rng.choice(kinds, 60, p=rng.dirichlet(np.ones(len(kinds))))
        sets.append(X[[rng.choice(rows_of[kind]) for kind in mixture]])
        shares.append(np.isin(mixture, counted).mean())
    return sets, np.array(shares)


def slides(n_sets: int, size: int, seed: int) -> Iterator[NDArray[np.float32]]:
    """Yield embeddings of 20 kinds of tissue; every second slide has a rare 21st.

    The kinds lie in 40 of the 512 dimensions, and each slide has a stain of its own.
    """
    world, rng = np.random.default_rng(0), np.random.default_rng(seed)
    directions = (world.normal(size=(40, 512)) / np.sqrt(40)).astype(np.float32)
    tissues = world.normal(size=(21, 40)).astype(np.float32)
    tissues[20] = tissues[0] + 0.7 * world.normal(size=40)
    for number in range(n_sets):
        count = rng.integers(size // 2, 3 * size // 2)
        kinds = rng.choice(20, count, p=rng.dirichlet(np.ones(20)))
        if number % 2:
            kinds[: rng.integers(max(count // 500, 1), count // 50 + 2)] = 20
        hidden = tissues[kinds] + 0.6 * rng.standard_normal((count, 40), np.float32)
        hidden += 0.3 * rng.standard_normal(40, np.float32)
        points = hidden @ directions
        points += 0.3 * rng.standard_normal(points.shape, np.float32)
        yield points[np.random.default_rng(number).permutation(count)]
