"""Knowing a partition again, although Dask may reorder its rows at each compute."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import Indices
from .._common.dask_input import PERSIST
from .._common.hashing import COARSE_BITS, joint_hashes, ordered_hash, sample_hashes

# What a pass needs: any order, that of the census, or the rows sorted by their hashes.
Order = Literal["any", "same", "sorted"]


class ReorderedError(Exception):
    """A partition has the same rows as in the census, in another order."""


class Fingerprint(NamedTuple):
    """Hashes of a partition's rows, each taken together with its y and the like."""

    rows: int
    order: int
    order_without_X: int

    @classmethod
    def of(cls, X: Any, by_row: Sequence[Any]) -> "Fingerprint":
        own, *others = (sample_hashes(one, COARSE_BITS) for one in (X, *by_row))
        hashes = joint_hashes([own, *others])
        without_X = ordered_hash(joint_hashes(others)) if others else 0
        return cls(int(hashes.sum()), ordered_hash(hashes), without_X)


def changed_rows(number: int) -> str:
    return (
        f"Partition {number} has other rows each time that Dask computes it, or other "
        "values of y or the weights. A shuffle, a merge or a random sample can cause "
        f"that. {PERSIST}"
    )


def in_order(
    order: Order, expected: Fingerprint | None, number: int, columns: list[Any]
) -> list[Any]:
    """Check X and the arrays that go with it, and return them in this order."""
    found = Fingerprint.of(columns[0], columns[1:])
    if expected is None or found.rows != expected.rows:
        raise ValueError(changed_rows(number))
    if order == "same" and found.order != expected.order:
        raise ReorderedError
    if order != "sorted":
        return columns
    exact = joint_hashes(map(sample_hashes, columns))
    coarse = joint_hashes(sample_hashes(one, COARSE_BITS) for one in columns)
    rows = np.lexsort((exact, coarse))
    return [_take(one, rows) for one in columns]


def _take(data: Any, rows: Indices) -> Any:
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    return (data.tocsr() if sparse.issparse(data) else getattr(data, "iloc", data))[
        rows
    ]
