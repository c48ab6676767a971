"""Sets that a few points decide: SetSVCCV() beside an attention network.

Arguments choose sections; the default is all of them.

main     five tasks built from real rows, with three seeds
other    tasks from seven other tables, with one seed
time     the seconds of one search on each main task
points   whether the top point is a true witness, in labelled real sets
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from attention import AttentionNetwork
from harness import data_dir, median_seconds, print_table
from numpy.typing import NDArray
from set_problems import MAIN_TASKS, OTHER_TASKS, WitnessTask, collection, witness_sets
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, train_test_split

from sklearn_adapl import SetSVCCV

SPECIES = [0, 1, 2, 6, 7, 8, 10]


def title(task: WitnessTask) -> str:
    return f"{task.table}, {task.size}"


def auc_rows(tasks: list[WitnessTask], n_seeds: int) -> Iterator[list[Any]]:
    means = []
    for task in tasks:
        percent = np.empty((n_seeds, 2))
        for seed in range(n_seeds):
            train, (test, y) = witness_sets(task, seed)
            network = AttentionNetwork(40, 4, scale=task.table != "mnist_5k")
            for column, model in enumerate([SetSVCCV(), network]):
                scores = model.fit(*train).decision_function(test)
                percent[seed, column] = 100 * roc_auc_score(y, scores)
        means.append(percent.mean(axis=0))
        by_seed = ", ".join(f"{value:.1f}" for value in percent[:, 0])
        yield [title(task), *(f"{value:.1f}" for value in means[-1]), by_seed]
    yield ["mean", *(f"{value:.1f}" for value in np.mean(means, axis=0)), ""]


def accuracy(tasks: list[WitnessTask], n_seeds: int) -> None:
    header = [
        "Table, points per set",
        "SetSVCCV()",
        "Attention network",
        "Ours by seed",
    ]
    print_table("Test AUC in percent", header, auc_rows(tasks, n_seeds))


def time() -> None:
    fits = {
        title(t): partial(SetSVCCV().fit, *witness_sets(t, 0)[0]) for t in MAIN_TASKS
    }
    print_table("SetSVCCV().fit", ["Task", "Seconds"], median_seconds(fits, 3).items())


def top_point_hits(
    sets: list[Any], y: NDArray[Any], marks: list[Any], splits: Any
) -> tuple[list[bool], list[float]]:
    """Marks are 1 for a witness, 0 for another point and -1 if unknown.

    Only test sets with both kinds count. Also return the chance of a hit in each.
    """
    hits, chances = [], []
    for train, test in splits:
        model = SetSVCCV().fit([sets[i] for i in train], y[train])
        mixed = [i for i in test if {0, 1} <= set(marks[i])]
        all_scores = model.point_scores([sets[i] for i in mixed])
        for i, scores in zip(mixed, all_scores, strict=True):
            known = marks[i] >= 0
            hits.append(marks[i][known][scores[known].argmax()] == 1)
            chances.append(marks[i][known].mean())
    return hits, chances


def point_rows() -> Iterator[list[Any]]:
    def row(name: str, hits: list[Any], chances: list[float]) -> list[Any]:
        return [name, len(hits), *(f"{100 * np.mean(v):.0f}" for v in (chances, hits))]

    sets, species = collection("birdsong", "point_species")
    present = np.load(data_dir() / "sets" / "birdsong.npz")["species"].astype(int)
    found = []
    for bird in SPECIES:
        y, marks = present[:, bird], [np.where(s < 0, -1, s == bird) for s in species]
        split = train_test_split(
            range(len(y)), test_size=0.5, random_state=0, stratify=y
        )
        found.append(top_point_hits(sets, y, marks, [split]))
        yield row(f"birdsong, species {bird}", *found[-1])
    yield row("birdsong, all", *map(np.concatenate, zip(*found, strict=True)))
    sets, labels, marks = collection("newsgroups_hockey", "y", "point_label")
    y = np.array([one[0] for one in labels])
    splits = StratifiedKFold(5, shuffle=True, random_state=0).split(sets, y)
    yield row("newsgroups_hockey", *top_point_hits(sets, y, marks, splits))


def points() -> None:
    header = ["Data", "Test sets", "By chance", "SetSVCCV()"]
    print_table("Percent of sets whose top point is a witness", header, point_rows())


SECTIONS = {
    "main": partial(accuracy, MAIN_TASKS, 3),
    "other": partial(accuracy, OTHER_TASKS, 1),
    "time": time,
    "points": points,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown arguments {sorted(unknown)}.\n{__doc__}")
    for section in sys.argv[1:] or SECTIONS if data_dir() else []:
        SECTIONS[section]()
