"""A bounded number of points from each set, and the first pass, which draws them."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._common.arrays import Floats, Indices
from .._common.batches import chunks
from .._common.hashing import Hashes, row_hashes
from .._partitions._census import Rows
from ._forms import pointers_for
from ._means import set_means
from ._passes import SetStream
from ._sets import Sets


class Excerpt(NamedTuple):
    """Points of several sets, ordered by set and by their place within it."""

    points: Any
    owners: Indices  # the position of each point's set in X
    places: Indices

    @classmethod
    def of(cls, sets: Sets, numbers: Indices, entries: Indices) -> "Excerpt":
        """Take these sorted entries from sets with these positions in X."""
        within = sets.pointers.searchsorted(entries, "right") - 1
        places = entries - sets.pointers[within]
        return cls(sets.points[sets.rows[entries]], numbers[within], places)

    @classmethod
    def joined(cls, parts: Sequence["Excerpt"]) -> "Excerpt":
        """Put excerpts together; a point that several have is kept once."""
        tables, *others = zip(*parts, strict=True)
        whole = cls(Rows.stacked(tables), *map(np.concatenate, others))
        if (np.diff(whole.keys) > 0).all():
            return whole
        return whole.take(np.unique(whole.keys, return_index=True)[1])

    @property
    def keys(self) -> Any:
        """A rising number for each point, which is the same in every excerpt."""
        return (self.owners.astype(np.int64) << 32) + self.places

    @property
    def sets(self) -> Sets:
        """The sets that have a point here, in order."""
        sizes = np.unique(self.owners, return_counts=True)[1]
        rows = np.arange(len(self.owners))
        return Sets(self.points, rows, pointers_for(sizes), "list", self.points)

    def take(self, entries: Any) -> "Excerpt":
        return Excerpt(self.points[entries], self.owners[entries], self.places[entries])


class FeatureMoments(NamedTuple):
    """The number of points, and each feature's mean and variance."""

    n_points: int
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, points: Any) -> "FeatureMoments":
        if sparse.issparse(points):
            table = points.astype(np.float64, copy=False)
            return cls(points.shape[0], *mean_variance_axis(table, 0))
        sums, squares = np.zeros((2, points.shape[1]))
        first, count = points[0].astype(np.float64), len(points)
        with np.errstate(all="ignore"):  # callers report an overflow
            for rows in chunks(count, points.shape[1], 2**15):
                # Less one of its own values, a column cannot cancel to rounding.
                part = points[rows].astype(np.float64)
                part -= first
                sums += np.ones(len(part)) @ part
                squares += np.einsum("ij,ij->j", part, part)
            variance = np.maximum(squares / count - (sums / count) ** 2, 0)
        return cls(count, first + sums / count, variance)

    @np.errstate(all="ignore")
    def pooled(self, other: "FeatureMoments") -> "FeatureMoments":
        count = self.n_points + other.n_points
        share, step = other.n_points / count, other.mean - self.mean
        variance = (1 - share) * (self.variance + share * step**2)
        return FeatureMoments(
            count, self.mean + share * step, variance + share * other.variance
        )

    @np.errstate(all="ignore")
    def of_all_values(self) -> tuple[int, float, float]:
        """Return their number, their mean, and their summed squared deviations."""
        count = self.n_points * len(self.mean)
        return count, self.mean.mean(), count * (self.variance.mean() + self.mean.var())


class Overview(NamedTuple):
    """What the first pass finds."""

    moments: FeatureMoments  # of all points
    sample: Excerpt
    means: Any  # of each sampled set, from all its points
    hashes: Hashes  # of the same, whatever the order of their points


def fair_quota(sizes: Indices, room: float, least: int = 1) -> int:
    """Return the most points per set that, with smaller sets whole, fit in the room."""
    ordered = np.sort(sizes)
    quotas = (room - (ordered.cumsum() - ordered)) // np.arange(len(sizes), 0, -1)
    cut = np.flatnonzero(quotas < ordered)
    return max(int(quotas[cut[0]] if len(cut) else ordered[-1]), least)


def random_entries(sets: Sets, numbers: Indices, quota: int, seed: int) -> Indices:
    """Draw up to ``quota`` points of each set; its batch has no part in the draw."""
    sizes = np.diff(sets.pointers)
    keep = (sizes <= quota).repeat(sizes)
    for i in np.flatnonzero(sizes > quota).tolist():
        rng = np.random.default_rng([seed, numbers[i]])
        keep[sets.pointers[i] + rng.choice(sizes[i], quota, replace=False)] = True
    return np.flatnonzero(keep)


def top_entries(scores: Any, pointers: Indices, count: int) -> Indices:
    """Return each set's ``count`` highest entries under any row of the scores."""
    sizes = np.diff(pointers)
    if sizes.max() <= count:
        return np.arange(pointers[-1])
    owners = np.arange(len(sizes)).repeat(sizes)
    leads = np.arange(pointers[-1]) - pointers[owners] < count
    orders = (np.lexsort((-row, owners)) for row in np.atleast_2d(scores))
    return np.unique([order[leads] for order in orders])


def take_overview(
    stream: SetStream,
    sampled: Indices,
    quota: int,
    seed: int,
    among: Indices | None = None,
) -> Overview:
    """Check the sets ``among``, sum them up, and draw from those to be ``sampled``."""
    task = partial(overview_of, sampled, quota, seed)
    found = stream.map_sets(task, "sampling", among)
    moments, samples, means, hashes = zip(*found, strict=True)
    return Overview(
        reduce(FeatureMoments.pooled, moments),
        Excerpt.joined(samples),
        Rows.stacked(means),
        np.concatenate(hashes),
    )


def overview_of(
    sampled: Indices, quota: int, seed: int, sets: Sets, numbers: Indices
) -> Overview:
    """Return the overview of some sets in memory."""
    moments = FeatureMoments.of(sets.points)
    places = np.minimum(sampled.searchsorted(numbers), len(sampled) - 1)
    wanted = sampled[places] == numbers
    sets, numbers = sets.select(wanted), numbers[wanted]
    sample = Excerpt.of(sets, numbers, random_entries(sets, numbers, quota, seed))
    if not len(numbers):
        return Overview(moments, sample, sample.points, np.empty(0, np.uint64))
    hashes = np.add.reduceat(row_hashes(sets.points), sets.pointers[:-1])
    is_alone = len(wanted) == 1 and isinstance(sets.points, np.ndarray)
    means = moments.mean[None] if is_alone else set_means(sets)
    return Overview(moments, sample, means, hashes)
