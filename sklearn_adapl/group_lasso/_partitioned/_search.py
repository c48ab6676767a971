"""Cross-validation on partitions: all folds and all the rows share every pass."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, Indices
from ..._partitions._census import positions
from ..._partitions._passes import LARGEST_HESSIAN, Part
from .._input._data import Data
from .._input._settings import FitSettings
from .._search._fitted_path import FittedPath, follow_path
from .._search._folds import FoldResult, read_folds, score_fold
from .._solver import Solution
from ._dataset import PartitionedDataset
from ._scores import PartitionedScoring
from ._sums import Subset, loss_on


@dataclass(frozen=True)
class Runs:
    """Folds that are runs of the rows, or of each class's rows; nothing is by row."""

    classes: NDArray[Any] | None
    starts: Indices  # by class and partition, how many such rows come before
    ends: Indices  # by class and fold

    def __call__(self, part: Part, y: NDArray[Any]) -> Indices:
        cells = np.zeros(len(y), np.intp)
        codes = cells.copy() if self.classes is None else positions(y, self.classes)
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            ranks = self.starts[code, part.number] + np.arange(len(rows))
            cells[rows] = self.ends[code].searchsorted(ranks, "right")
        return cells


def split_in_runs(design: PartitionedDataset, n_folds: int) -> list[Subset] | None:
    """Split as ``KFold`` or ``StratifiedKFold`` does; None if they would complain."""
    lengths, classes = design.partitions.lengths, None
    counts = np.array([lengths])
    if design.target.classes is not None:
        strata = design.census.strata
        labels = sorted(strata)
        if design.partitions.order != "sorted":
            labels.sort(key=lambda label: strata[label].first)
        classes = np.array(labels, object)
        counts = np.array(
            [[strata[c].counts.get(n, 0) for n in range(len(lengths))] for c in labels]
        )
    totals = counts.sum(axis=1)
    if not 2 <= n_folds <= totals.min():
        return None
    # Sorted by class, the rows are dealt to the folds in turn; that sets their sizes.
    dealt = (np.append(0, totals.cumsum())[:, None] - np.arange(n_folds) - 1) // n_folds
    ends = np.diff(dealt, axis=0).cumsum(axis=1)
    design.use_cells(Runs(classes, counts.cumsum(axis=1) - counts, ends), n_folds)
    return [Subset(counts) for test in np.eye(n_folds) for counts in (1 - test, test)]


def split_as_given(design: PartitionedDataset, splits: Iterable[Any]) -> list[Subset]:
    """Return the training and the test rows of each split in turn."""
    n_rows = design.shape[0]
    cells, table = np.zeros(n_rows, np.intp), np.zeros((0, 1))
    for split in splits:
        for rows in read_folds([split], n_rows)[0][:2]:
            counts = np.bincount(rows, minlength=n_rows)
            base = counts.max() + 1
            kinds, cells = np.unique(cells * base + counts, return_inverse=True)
            table = np.vstack([table[:, kinds // base], kinds % base])
    if not len(table):
        read_folds([], n_rows)  # it says what is wrong
    design.partitions.attach(cells=cells.astype(np.min_scalar_type(cells.max())))
    design.use_cells(_given_cells, table.shape[1])
    return [Subset(counts) for counts in table]


def _given_cells(part: Part, y: NDArray[Any]) -> Indices:
    return part.by_row["cells"]


class PartitionedSearch:
    """As ``MemorySearch``. ``subsets`` has each fold's two parts in turn."""

    def __init__(
        self,
        design: PartitionedDataset,
        settings: FitSettings,
        subsets: list[Subset],
        scores: PartitionedScoring,
    ) -> None:
        self._design, self._settings, self._scores = design, settings, scores
        self._subsets = subsets
        self._statistics = design.statistics_of([*subsets, design.subset])
        if self._statistics is not None:
            design.statistics = self._statistics[-1]

    def score(
        self, name: str, ratios: list[float], alphas: Floats, template: Any
    ) -> list[FoldResult]:
        design, grids = self._design, list(zip(ratios, alphas, strict=True))
        numbers = range(len(self._subsets) // 2)
        folds = [
            partial(self._fold, n, *grid, template) for grid in grids for n in numbers
        ]
        paths = [partial(self._path, *grid) for grid in grids]
        design.n_fits = len(folds) + len(paths)
        side = min(design.hessian_side, LARGEST_HESSIAN)
        results = design.partitions.together([*folds, *paths], side)
        self._paths = dict(zip(ratios, results[len(folds) :], strict=True))
        return results[: len(folds)]

    def refit(
        self, name: str, l1_ratio: float, alphas: Floats, step: int
    ) -> tuple[Solution, FittedPath, tuple[Data, Floats]]:
        design, settings, path = self._design, self._settings, self._paths[l1_ratio]
        solution = replace(path.solution(step, settings), separated=path.separated)
        # A gap from statistics has yet to be vouched for, and divergence to be tested.
        if path.slack[step] or settings.taper:
            solver = design.solver(settings, l1_ratio)
            if settings.taper:
                solver.start_from(solution.coef, solution.intercept, solution.latent)
            solution = settings.solve(solver, float(alphas[step]), name)
        else:
            design.partitions.report(solution.outcome.state, final=True)
        X, y, weights = sample = design.at_hand
        loss = loss_on(settings, y, weights)
        loss.evaluate_at((X @ solution.coef.T + solution.intercept).T)
        seen = sample, np.array(loss.residual)
        return solution, path.with_solution(step, solution), seen

    def _path(self, l1_ratio: float, alphas: Floats) -> FittedPath:
        design = self._design
        return follow_path(
            self._settings, design, l1_ratio, alphas, "all rows", design.statistics
        )

    def _fold(
        self, number: int, l1_ratio: float, alphas: Floats, template: Any
    ) -> FoldResult:
        parts = slice(2 * number, 2 * number + 2)
        (train, test), test_statistics = self._subsets[parts], None
        design = self._design.within(train)
        if self._statistics is not None:  # or else the fold asks for its own
            design.statistics, test_statistics = self._statistics[parts]
        held_out = self._scores.on(test, test_statistics, template)
        task = l1_ratio, alphas, f"fold {number + 1}"
        return score_fold(self._settings, design, design.statistics, held_out, *task)
