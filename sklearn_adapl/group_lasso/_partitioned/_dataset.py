"""Rows in partitions, behind the interface that paths and folds use."""

from copy import copy
from typing import Self

from .._input._settings import FitSettings
from .._search._dataset import Dataset, Mask
from .._search._statistics import SufficientStatistics
from ._design import PartitionedDesign
from ._solver import PartitionedSolver


class PartitionedDataset(PartitionedDesign, Dataset):
    def solver(self, settings: FitSettings, l1_ratio: float) -> PartitionedSolver:
        return PartitionedSolver(self, settings, l1_ratio)

    def statistics_for(
        self, settings: FitSettings, n_alphas: int
    ) -> SufficientStatistics | None:
        return self.statistics  # they save passes even at one alpha

    def values_seen(self) -> Mask | None:
        return None if self.spread is None else self.spread.seen

    def with_outputs(self, outputs: Mask) -> Self:
        dataset = copy(self)
        dataset.subset = self.subset._replace(outputs=outputs)
        return dataset

    def check_finite(self) -> None:
        """The census has done so."""

    def is_known_constant(self, column: int) -> bool:
        return False  # it would take a pass to know
