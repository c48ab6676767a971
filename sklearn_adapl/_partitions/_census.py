"""The first pass: it checks and counts the partitions, and draws a sample of them."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import Floats, Indices, as_floats, check_sample_weight
from .._common.hashing import joint_hashes, mixed, sample_hashes
from .._common.labels import encode_labels
from ._order import Fingerprint
from ._passes import EMPTY, LARGEST_HESSIAN, Part, Partitions

# A fit to so many samples, or samples per column, starts Newton's method well.
_LEAST_SAMPLES, _SAMPLES_PER_COLUMN = 4000, 50
# With many classes, each still gets this many.
_LEAST_PER_STRATUM = 200
# The sample takes 32 MB at most.
_MOST_VALUES = 2**22
# A column this many times its range away from zero costs a Hessian two digits.
_FARTHEST = 2


class Rows(NamedTuple):
    """Samples of ``sizes`` consecutive rows of a dense or CSR matrix each."""

    X: Any
    sizes: Indices
    y: NDArray[Any]
    weights: Floats

    @property
    def pointers(self) -> Indices:
        return np.concatenate([[0], self.sizes.cumsum()])

    def entries(self, samples: Indices) -> Indices:
        """Return the rows of ``X`` that these samples have."""
        if len(self.sizes) == self.X.shape[0]:
            return samples
        sizes = self.sizes[samples]
        shifts = self.pointers[samples] - (sizes.cumsum() - sizes)
        return np.arange(sizes.sum()) + shifts.repeat(sizes)

    def take(self, samples: Indices) -> "Rows":
        X = self.X[self.entries(samples)]
        return Rows(X, self.sizes[samples], self.y[samples], self.weights[samples])

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        tables, *others = zip(*parts, strict=True)
        return cls(cls.stacked(tables), *map(np.concatenate, others))

    @staticmethod
    def stacked(tables: Sequence[Any]) -> Any:
        if not any(map(sparse.issparse, tables)):
            return np.concatenate(tables)
        return sparse.vstack([sparse.csr_array(one) for one in tables], format="csr")


class Draw(NamedTuple):
    """The samples with the least keys, as many as there is room for."""

    rows: Rows
    keys: Floats
    most_samples: int
    most_values: int

    @classmethod
    def of(
        cls,
        rows: Rows,
        among: Indices,
        keys: Floats,
        most_samples: int,
        most_values: int,
    ) -> "Draw":
        order = np.arange(len(keys))
        if len(keys) > most_samples:
            order = keys.argpartition(most_samples)[:most_samples]
        order = order[keys[order].argsort(kind="stable")]
        values = rows.sizes[among[order]].cumsum() * (rows.X.size / rows.X.shape[0])
        order = order[: max(values.searchsorted(most_values, "right"), 1)]
        return cls(rows.take(among[order]), keys[order], most_samples, most_values)

    def __add__(self, other: Any) -> "Draw":
        if not (self.keys.size and other.keys.size):
            return self if self.keys.size else other
        rows, keys = (
            Rows.joined([self.rows, other.rows]),
            np.append(self.keys, other.keys),
        )
        return self.of(rows, np.arange(len(keys)), keys, *self[2:])


class Stratum(NamedTuple):
    """The samples of one class."""

    counts: dict[int, int]  # by partition
    first: tuple[int, int]  # the partition and the row in which it first appears
    weight: float
    draw: Draw


class Census(NamedTuple):
    """``sample`` holds every stratum, and its weights have the strata's true sums."""

    sample: Rows
    strata: dict[Any, Stratum]
    header: Any  # a table with X's columns
    n_points: Indices  # rows of points, by partition
    n_values: int  # stored in X

    def is_smaller_than_hessian(self, side: int) -> bool:
        """Say whether the rows had better travel than a Hessian of this side."""
        return self.n_values <= min(side, LARGEST_HESSIAN) ** 2

    def origin(self) -> Floats:
        """Return one of its values for each column that lies far from zero, else 0."""
        X = self.sample.X[self.sample.entries(np.flatnonzero(self.sample.weights))]
        low, high = (
            each.toarray().ravel() if sparse.issparse(each) else each
            for each in (X.min(axis=0), X.max(axis=0))
        )
        with np.errstate(over="ignore"):
            is_far = np.abs(low) > _FARTHEST * (high - low)
        return np.where(is_far, low, 0.0).astype(np.float64)


class _Tally(NamedTuple):
    strata: dict[Any, Stratum]
    header: Any
    n_points: dict[int, int]
    n_values: int
    room: tuple[int, int]  # in the sample, for samples and for values
    fingerprints: dict[int, Fingerprint]


def read_weights(part: Part, count: int, per: str = "sample") -> Floats:
    """Check a partition's weights; unlike those of all the data, they may all be 0."""
    weights = part.by_row.get("sample_weight")
    if weights is not None:
        weights = as_floats(weights, "sample_weight")
        if weights.shape in ((), (count,)) and not weights.any():
            return np.zeros(count)
    return check_sample_weight(weights, count, per)


def shifted(X: Any, origin: Floats) -> Any:
    """Return ``X - origin``. Columns that move are full, so sparse X stays so."""
    if not origin.any():
        return X
    if not sparse.issparse(X):
        return X - origin
    ones = sparse.csr_array(np.ones((X.shape[0], 1)))
    return sparse.csr_array(X) - ones @ sparse.csr_array(origin[None])


def positions(labels: NDArray[Any], classes: NDArray[Any]) -> Indices:
    """Return the position of each label among the classes, or -1."""
    own, codes = encode_labels(labels)
    known = {label: code for code, label in enumerate(classes.tolist())}
    return np.array([known.get(label, -1) for label in own.tolist()])[codes]


def take_census(
    partitions: Partitions,
    read: Callable[[Part], tuple[Rows, NDArray[Any], Any]],
    seed: int = 0,
    n_samples: int | None = None,
) -> Census:
    """``read`` checks a part, and returns its rows, their strata and a header.

    ``n_samples`` sets the size of the sample, whatever room that takes. Such a sample
    does not depend on the order of the rows.
    """
    task = partial(_tally, read, partitions.fingerprint(), seed, n_samples)
    tally = partitions.merged(task, _merge)
    if tally is None:
        raise ValueError(EMPTY)
    if not np.isfinite(sum(one.weight for one in tally.strata.values())):
        raise ValueError("The sum of sample_weight overflows float64. Scale it down.")
    lengths, n_points = np.zeros((2, partitions.count), np.intp)
    n_points[list(tally.n_points)] = list(tally.n_points.values())
    parts = []
    for counts, _, weight, draw in tally.strata.values():
        lengths[list(counts)] += list(counts.values())
        weights = draw.rows.weights
        if len(weights) < sum(counts.values()) and weight > 0:
            # Priority sampling (Duffield, Lund and Thorup, 2007).
            weights = np.maximum(weights, 1 / draw.keys[-1])
            weights *= weight / weights.sum()
        parts.append(draw.rows._replace(weights=weights))
    partitions.set_lengths(lengths.tolist())
    partitions.expect(tally.fingerprints)
    return Census(
        Rows.joined(parts), tally.strata, tally.header, n_points, tally.n_values
    )


def _tally(
    read: Callable[[Part], tuple[Rows, NDArray[Any], Any]],
    fingerprint: Callable[[Part], Fingerprint],
    seed: int,
    n_samples: int | None,
    part: Part,
) -> _Tally:
    rows, labels, header = read(part)
    classes, codes = encode_labels(labels)
    if n_samples:
        keys = _uniform_by_value(rows, seed, part.number)
    else:  # the sample only starts a fit, so it is not worth hashing the rows again
        keys = np.random.default_rng([seed, part.number]).random(len(codes))
    with np.errstate(divide="ignore", over="ignore"):
        keys /= rows.weights
    room = max(_LEAST_SAMPLES, _SAMPLES_PER_COLUMN * rows.X.shape[1]), _MOST_VALUES
    if n_samples:
        room = n_samples, sys.maxsize
    strata = {}
    for code, label in enumerate(classes.tolist()):
        own = np.flatnonzero(codes == code)
        draw = Draw.of(rows, own, keys[own], *_shares(room, len(classes)))
        with np.errstate(over="ignore"):  # take_census reports it
            first, weight = (part.number, int(own[0])), float(rows.weights[own].sum())
        strata[label] = Stratum({part.number: len(own)}, first, weight, draw)
    n_points, known = {part.number: rows.X.shape[0]}, {part.number: fingerprint(part)}
    return _Tally(strata, header, n_points, rows.X.size, room, known)


def _uniform_by_value(rows: Rows, seed: int, number: int) -> Floats:
    """Give each sample a random number in (0, 1] that its position has no part in."""
    of_sets = np.add.reduceat(sample_hashes(rows.X), rows.pointers[:-1])
    hashes = joint_hashes([of_sets, *map(sample_hashes, (rows.y, rows.weights))])
    # Copies of a sample are numbered, or they would all be drawn together.
    order = hashes.argsort()
    ranked, places = hashes[order], np.arange(len(order))
    firsts = np.maximum.accumulate(places * (ranked != np.roll(ranked, 1)))
    hashes[order] += (places - firsts).astype(np.uint64)
    return (mixed(mixed(hashes, seed), number) + 1.0) / 2**64


def _shares(room: tuple[int, int], n_strata: int) -> tuple[int, int]:
    return max(room[0] // n_strata, _LEAST_PER_STRATUM), room[1] // n_strata


def _merge(one: _Tally, other: _Tally) -> _Tally:
    names = [list(getattr(each.header, "columns", [])) for each in (one, other)]
    widths = one.header.shape[1], other.header.shape[1]
    if widths[0] != widths[1] or (all(names) and names[0] != names[1]):
        first, second = (
            widths if widths[0] != widths[1] else map("the {}".format, names)
        )
        raise ValueError(
            f"Partition {min(other.n_points)} of X has {second} columns, but partition "
            f"{min(one.n_points)} has {first}."
        )
    strata = one.strata | other.strata
    shares = _shares(one.room, len(strata))
    for label in strata:
        found = [each.strata[label] for each in (one, other) if label in each.strata]
        rows = Rows.joined([each.draw.rows for each in found])
        keys = np.concatenate([each.draw.keys for each in found])
        strata[label] = Stratum(
            found[0].counts | found[-1].counts,
            found[0].first,
            sum(each.weight for each in found),
            Draw.of(rows, np.arange(len(keys)), keys, *shares),
        )
    return one._replace(
        strata=strata,
        n_points=one.n_points | other.n_points,
        n_values=one.n_values + other.n_values,
        fingerprints=one.fingerprints | other.fingerprints,
    )
