"""The sets and the points on which candidates are compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._common.batches import values_per_row
from ..._common.hashing import joint_hashes, sample_hashes
from ..._common.sparse import densified
from ..._set_data._excerpts import (
    Excerpt,
    Overview,
    fair_quota,
    overview_of,
    take_overview,
)
from ..._set_data._passes import MOST_VALUES_STACKED, SetStream
from ..._set_data._sets import Sets
from ._folds import Split
from ._scaling import TargetScale

# With a thousand landmarks, embedding so many points takes some seconds.
_MOST_POINTS, _FEWEST_PER_SET = 2**19, 16
# With fewer distinct sets than this, leaving out their copies leaves nothing to judge.
_FEWEST_DISTINCT = 10
# Rows repeat by nature if they fill this share of the grid of their columns' values.
_FILLED_GRID = 0.25


@dataclass(frozen=True)
class SearchSample:
    """The sets that the search uses, unscaled; large ones have only some points."""

    excerpt: Excerpt
    means: Any  # of all their points
    sizes: Indices  # with all their points
    y: Any  # the positions of the classes, or the scaled numbers
    weights: Floats  # of samples, classes and copies together, for fitting
    unit_weight: float  # of a typical set, which `relative_C` refers to
    splits: list[Split]
    scale: TargetScale | None  # of numbers

    @cached_property
    def sets(self) -> Sets:
        return self.excerpt.sets

    @property
    def is_whole(self) -> bool:
        return len(self.excerpt.owners) == self.sizes.sum()

    @property
    def held_out(self) -> Indices:
        return np.concatenate([test for _, test in self.splits])


def look_over(
    data: Sets | SetStream, present: Indices, chosen: Indices, seed: int
) -> Overview:
    """Sum up the sets that are present, and draw points from the chosen ones."""
    if isinstance(data, SetStream):
        sizes, width = data.sizes, data.values_per_point
    else:
        sizes, width = np.diff(data.pointers), max(values_per_row(data.points), 1)
    room = min(_MOST_POINTS, MOST_VALUES_STACKED / width)
    quota = fair_quota(sizes[chosen], room, _FEWEST_PER_SET)
    if isinstance(data, SetStream):
        return take_overview(data, chosen, quota, seed, present)
    keep = np.bincount(present, minlength=data.n_sets) > 0
    return overview_of(chosen, quota, seed, data.select(keep), present)


def representatives(overview: Overview, y: Any, rng: np.random.Generator) -> Indices:
    """Return, for each set, the one that the search keeps of all that equal it.

    Equal sets have the same y, and the same points in any order. In different folds
    they would reward a model for knowing a set by heart.
    """
    itself = np.arange(len(y))
    keys = joint_hashes([overview.hashes, sample_hashes(y)])
    if (n_distinct := len(np.unique(keys))) == len(y):
        return itself
    points = overview.sample.points
    if n_distinct < _FEWEST_DISTINCT or (
        points.shape[0] == len(y) >= 2 * n_distinct and _fills_grid(points, n_distinct)
    ):
        return itself
    # Not the first copy, or a splitter that keeps the order would put all in one fold.
    order = rng.permutation(len(y))
    _, first, groups = np.unique(keys[order], return_index=True, return_inverse=True)
    return order[first[groups]][order.argsort()]


def _fills_grid(rows: Any, n_distinct: int) -> bool:
    """Spot a table of a few categories, whose new rows will repeat the old ones too."""
    cells = 1.0
    for column in rows.T.tocsr() if sparse.issparse(rows) else rows.T:
        cells *= len(np.unique(densified(column)))
        if n_distinct < _FILLED_GRID * cells:
            return False
    return True
