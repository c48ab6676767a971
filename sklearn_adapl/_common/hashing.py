"""Hashes that know a row by its values, wherever it stands and in any process."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._hash_loops import add_dense, add_sparse
from .frames import is_frame
from .sparse import canonical, check_sparse_structure

Hashes = NDArray[np.uint64]

_ALL_BITS, _GOLDEN = 52, 0x9E3779B97F4A7C15
# Hashes of values that are rounded to six digits survive a new order of summation.
COARSE_BITS = 20
_SMALL_SET_VALUES = 4096


def mixed(hashes: NDArray[Any], seed: int = 0) -> Hashes:
    """Scramble hashes or integers anew for each seed, as SplitMix64 does."""
    x = hashes.astype(np.uint64) + np.uint64((int(seed) + 1) * _GOLDEN % 2**64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        x ^= x >> np.uint64(shift)
        x *= np.uint64(factor)
    return x ^ (x >> np.uint64(31))


def row_hashes(matrix: Any, bits: int = _ALL_BITS) -> Hashes:
    """Hash the rows of a dense or canonical CSR matrix of float32 or float64.

    Equal rows get equal hashes in any of these forms. Only so many ``bits`` of each
    value's mantissa count.
    """
    sums, mask = np.zeros(matrix.shape[0], np.uint64), 2 ** (_ALL_BITS - bits) - 1
    if sparse.issparse(matrix):
        pointers = matrix.indptr.astype(np.int64, copy=False)
        add_sparse(matrix.data, matrix.indices, pointers, mask, sums)
    else:
        add_dense(np.require(matrix, requirements="A"), mask, sums)
    return mixed(sums)


def joint_hashes(columns: Iterable[Hashes]) -> Hashes:
    """Hash each row of several columns of hashes, of which there is at least one."""
    first, *others = columns
    for other in others:
        first = mixed(mixed(first) + other)  # a sum over rows must not separate
    return first


def sample_hashes(data: Any, bits: int = _ALL_BITS) -> Hashes:
    """Hash each sample of unchecked input: a row, a label, an id or a whole set."""
    if sparse.issparse(data):
        check_sparse_structure(data, "X")
        data = canonical(data.astype(np.float64, copy=False), "csr")
        return row_hashes(data, bits)
    if isinstance(data, list | tuple):
        return _object_hashes(data, bits)
    if is_frame(data) and hasattr(data, "iloc"):
        kinds = {
            kind.kind if isinstance(kind, np.dtype) else "O" for kind in data.dtypes
        }
        if kinds != {"f"} and data.shape[1]:
            return joint_hashes(sample_hashes(one, bits) for _, one in data.items())
    array = np.asarray(data)
    if array.dtype.names:
        return joint_hashes(sample_hashes(array[n], bits) for n in array.dtype.names)
    table = array.reshape(len(array), int(np.prod(array.shape[1:])))
    if table.dtype.kind == "f" or not table.size:
        is_plain = table.dtype in (np.float32, np.float64)
        return row_hashes(table if is_plain else table.astype(np.float64), bits)
    if table.dtype.kind in "iubmM":
        return joint_hashes(map(mixed, table.T.astype(np.int64)))
    return joint_hashes(_object_hashes(column.tolist(), bits) for column in table.T)


def _object_hashes(items: Any, bits: int) -> Hashes:
    try:  # labels are few, so each is hashed once
        known = {item: _object_hash(item, bits) for item in set(items)}
    except TypeError:
        if _are_small_dense_sets(items):
            return _set_hashes(items, bits)
        return mixed(np.array([_object_hash(one, bits) for one in items], np.uint64))
    return mixed(np.fromiter(map(known.__getitem__, items), np.uint64, len(items)))


def _are_small_dense_sets(items: Any) -> bool:
    """Tell whether one copy of all the points costs less than a call for each set."""
    return all(
        type(one) is np.ndarray
        and (one.ndim, one.dtype.kind, one.shape[1:]) == (2, "f", items[0].shape[1:])
        for one in items
    ) and sum(one.size for one in items) < _SMALL_SET_VALUES * len(items)


def _set_hashes(sets: Any, bits: int) -> Hashes:
    """Return what `_object_hash` gives each set, mixed."""
    sizes = np.fromiter(map(len, sets), np.intp, len(sets))
    owners = np.repeat(np.arange(len(sets)), sizes)
    places = np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]
    points = sample_hashes(np.concatenate(sets), bits)
    sums = np.zeros(len(sets), np.uint64)
    np.add.at(sums, owners, _at_places(points, places))
    return mixed(sums)


def _object_hash(item: Any, bits: int) -> int:
    if isinstance(item, list) or len(getattr(item, "shape", ())) > 0:
        return ordered_hash(sample_hashes(item, bits))
    if isinstance(item, int | float | np.number | np.bool_):
        return hash(item) % 2**64 if item == item else 0
    # Python salts the hash of text, and knows other objects by their address.
    is_value = isinstance(item, str | bytes | tuple)
    return zlib.crc32(str(item).encode(errors="replace")) if is_value else 0


def ordered_hash(hashes: Hashes) -> int:
    """Hash a sequence; unlike the sum of its hashes, this depends on their order."""
    return int(_at_places(hashes, np.arange(len(hashes))).sum())


def _at_places(hashes: Hashes, places: NDArray[np.intp]) -> Hashes:
    return hashes * (2 * places + 1).astype(np.uint64)  # an odd factor loses no bit
