"""X in partitions, with its targets and weights: what the driver knows, and can ask."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, Indices, as_matrix
from ..._common.dask_input import PERSIST
from ..._common.frames import is_frame
from ..._partitions._census import Rows, positions, read_weights, shifted, take_census
from ..._partitions._lazy import lazy
from ..._partitions._passes import LARGEST_HESSIAN, Part, Partitions
from .._input._data import Data
from .._input._settings import FitSettings
from .._input._targets import Target, read_offset
from .._search._statistics import Moments, SufficientStatistics, pooled
from .._solver import column_deviations
from ._sums import (
    DerivativeRequest,
    LoadedPartition,
    LossSums,
    Reader,
    Spread,
    Subset,
    examine,
    largest_change,
    moments_by_cell,
    moments_within,
    spread_of,
)

ReadY = Callable[[Any, Floats], NDArray[Any]]


class PartitionedDesign:
    """Making one takes the census, whose sample is then checked like any other data."""

    def __init__(
        self, partitions: Partitions, read_y: ReadY, has_classes: bool
    ) -> None:
        self.partitions, self._read_y = partitions, read_y
        self.census = take_census(partitions, partial(_read, read_y, has_classes))
        sample, self.sample_offset = self.census.sample, partitions.given.get("offset")
        if sample.y.dtype.names:
            self.sample_offset = sample.y["offset"]
            self.census = self.census._replace(sample=sample._replace(y=sample.y["y"]))
        self.shape = sum(partitions.lengths), self.census.sample.X.shape[1]
        self.subset = Subset(np.ones(1))
        self.n_fits = 1  # that share the passes, and the room for samples

    def adopt(self, target: Target, settings: FitSettings) -> None:
        """Learn the classes and their weights from the sample's ``target``."""
        self.target, self._settings, sample = target, settings, self.census.sample
        X = as_matrix(sample.X, sparse_format="csc")
        self.at_hand, factors = Data(X, target.matrix, target.weights), np.ones(1)
        if target.classes is not None:
            codes = positions(sample.y, target.classes) + 1
            weighted, given = (
                np.bincount(codes, one.weights)[1:] for one in (target, sample)
            )
            factors = weighted / given
        self.origin = self.census.origin() * settings.fit_intercept
        factors /= target.weights.sum()
        self.reader = Reader(
            self._read_y, settings.loss, target.classes, factors, self.origin
        )
        self.partitions.read = self.reader
        # The columns' mean sizes, which say how their sums are rounded.
        X = abs(shifted(sample.X, self.origin))
        self.column_sizes = np.append(target.weights @ X / target.weights.sum(), 1)

    def use_cells(
        self, cells: Callable[[Part, NDArray[Any]], Indices], count: int
    ) -> None:
        self.partitions.read = replace(self.reader, cells=cells)
        self.subset = Subset(np.ones(count))

    @property
    def hessian_side(self) -> int:
        """That of a Hessian on all the columns, less the intercepts."""
        is_coupled = self._settings.loss.couples_outputs
        return self.shape[1] * (self._settings.n_outputs if is_coupled else 1)

    def in_memory(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """Return a splitter's or a scorer's metadata in the order of ``y``."""
        given = {id(values): name for name, values in self.partitions.given.items()}
        found = dict(metadata)
        for key, values in metadata.items():  # routing may have changed the keys
            if id(values) in given:
                found[key] = self.by_row[given[id(values)]]
            elif np.shape(values)[:1] == self.shape[:1]:
                self.refuse_if_reordered(f"{key} is in memory")
        return found

    def refuse_if_reordered(self, what: str) -> None:
        if self.partitions.order == "sorted":
            raise ValueError(
                f"Dask gives the rows in a new order at each compute, but {what} and "
                f"knows them by position. {PERSIST}"
            )

    def all_rows(self) -> Self:
        """Return a copy without folds, or anything else that depends on the order."""
        self.partitions.read = self.reader
        return copy(self)

    def within(self, subset: Subset) -> Self:
        """Return the design of some rows."""
        design = copy(self)
        vars(design).pop("spread", None)
        vars(design).pop("statistics", None)
        design.subset = subset
        return design

    def examine(
        self, request: DerivativeRequest, statistics: SufficientStatistics | None = None
    ) -> LossSums:
        """Return sums as weighted means; without statistics, that takes a pass."""
        task = partial(examine, self._settings.loss, self._settings.loss_options)
        if statistics is None:
            found = self.partitions.merged(partial(task, self.subset, request))
        else:
            X, y, ones = statistics.data()
            partition = LoadedPartition(
                0, X, y, y, ones, ones.astype(np.intp), self.origin, ones
            )
            found = task(Subset(np.ones(2)), request, partition)
        return found._make(one / found.weight for one in found)

    def largest_change(self, model: Floats, step: Floats) -> float:
        """Make a pass to find how far a step moves any row's predictor."""
        task = partial(largest_change, self.subset, model, step)
        return self.partitions.merged(task, max)

    @lazy
    def by_row(self) -> dict[str, Any]:
        """All of y, the weights and the metadata that came as Dask collections."""
        return self.partitions.fetch()

    @lazy
    def y(self) -> NDArray[Any]:
        """All the targets, in the user's form."""
        return self._read_y(self.by_row["y"], np.ones(self.shape[0]))

    @lazy
    def spread(self) -> Spread | None:
        """None if the rows have no weight."""
        return self.partitions.merged(partial(spread_of, self.subset), Spread.__add__)

    def deviations(self) -> Floats:
        """Return the columns' deviations; 0 where only rounding makes one vary."""
        if self.statistics is not None:
            means, deviations = self.statistics.mean, self.statistics.deviation
        else:
            assert self.spread is not None
            means, deviations = self.spread.means, self.spread.deviations
        alike = np.array([means - deviations, means + deviations])
        varies = column_deviations(alike, np.ones(2)) > 0
        return (deviations * varies)[: self.shape[1]]

    @lazy
    def statistics(self) -> SufficientStatistics | None:
        if not self._has_room_for(1):
            return None
        task = partial(moments_within, self.subset)
        return self._pooled(self.partitions.merged(task, _pool_by_cell), np.ones(1))

    def statistics_of(
        self, subsets: Sequence[Subset]
    ) -> list[SufficientStatistics | None] | None:
        """Find those of all the subsets in one pass, if loss and memory allow it."""
        if not self._has_room_for(max(len(self.subset.counts), len(subsets) // 2)):
            return None
        moments = self.partitions.merged(moments_by_cell, _pool_by_cell)
        return [self._pooled(moments, subset.counts) for subset in subsets]

    def _has_room_for(self, n_matrices: int) -> bool:
        return (
            self._settings.loss.is_quadratic
            and n_matrices * self.shape[1] ** 2 <= LARGEST_HESSIAN**2
        )

    def _pooled(
        self, moments: dict[int, Moments], counts: Floats
    ) -> SufficientStatistics | None:
        parts = [one for cell, one in moments.items() for _ in range(int(counts[cell]))]
        with np.errstate(all="ignore"):
            return (
                SufficientStatistics.of(pooled(parts), self.shape[1]) if parts else None
            )


def _read(
    read_y: ReadY, has_classes: bool, part: Part
) -> tuple[Rows, NDArray[Any], Any]:
    X = as_matrix(part.X)
    weights = read_weights(part, X.shape[0])
    y = read_y(part.by_row["y"], weights)
    # Counts that are rarely above zero must not be missing from the sample.
    strata = y if has_classes else y.reshape(len(y), -1)[:, 0] > 0
    header = deepcopy((part.X if is_frame(part.X) else X)[:1])
    if np.ndim(offset := part.by_row.get("offset", 0)):  # the sample needs its offsets
        columns = {"y": y, "offset": read_offset(offset, len(y))}
        y = np.empty(len(y), [(k, v.dtype, v.shape[1:]) for k, v in columns.items()])
        y["y"], y["offset"] = columns.values()
    return Rows(X, np.ones(len(y), np.intp), y, weights), strata, header


def _pool_by_cell(
    one: dict[int, Moments], other: dict[int, Moments]
) -> dict[int, Moments]:
    with np.errstate(all="ignore"):
        both = {cell: pooled([one[cell], other[cell]]) for cell in one.keys() & other}
    return one | other | both
