"""Sets that are read when they are asked for: files, and objects that load them."""

import mmap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import Indices
from .._common.dask_input import is_partitioned
from .._common.frames import is_frame, is_series
from ._columns import depth

_CONVERTED_AT_ONCE = 2**15  # values, which then stay in the processor's cache
_LARGEST_HALF = float(np.finfo(np.float16).max)


class LazySets(Sequence[Any]):
    """Some sets of a collection. Each is loaded, and changed, when it is indexed."""

    row_index: Any = None  # as in `IndexedSets`

    def __init__(
        self, source: Any, numbers: Indices, change: Callable[[Any], Any]
    ) -> None:
        self._source, self._numbers, self._change = source, numbers, change

    @property
    def shape(self) -> tuple[int]:
        """With this, scikit-learn takes a fold in one piece instead of set by set."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, key: Any) -> Any:
        numbers = self._numbers[key]
        if np.ndim(numbers):
            return LazySets(self._source, numbers, self._change)
        stored = self._source[int(numbers)]
        changed = self._change(in_memory(stored))
        release_pages(stored)
        return changed


def set_name(position: int) -> str:
    return f"set {position} of X"


def is_loader(X: Any) -> bool:
    """Spot an object that gives a set for an index, but is no list or NumPy array."""
    if isinstance(X, list | tuple | np.ndarray | str | bytes | Mapping):
        return False
    if not (hasattr(X, "__len__") and hasattr(X, "__getitem__")):
        return False
    if is_partitioned(X) or is_series(X) or "GroupBy" in type(X).__name__:
        return False
    if hasattr(X, "shape") and len(X.shape) > 1:
        return len(X.shape) == 3 and not sparse.issparse(X)
    return len(X) > 0 and (isinstance(X, LazySets) or depth(fetch(X, 0, 0)) >= 2)


def is_on_disk(one: Any) -> bool:
    """Spot a memory map, or an array of a library such as h5py or Zarr."""
    if isinstance(one, np.ndarray):
        return isinstance(one, np.memmap) and one.ndim > 1
    is_table = len(getattr(one, "shape", ())) == 2
    return is_table and not (is_frame(one) or sparse.issparse(one))


def fetch(source: Any, index: int, number: int, read: bool = False) -> Any:
    """Return ``source[index]``; if that fails, the error calls it set ``number``."""
    try:
        return in_memory(source[index]) if read else source[index]
    except MemoryError:
        raise
    except Exception as error:
        kind = OSError if isinstance(error, OSError) else ValueError
        cause = f"{type(error).__name__}: {error}"
        raise kind(f"{set_name(number)} could not be read. {cause}") from error


def in_memory(one: Any) -> Any:
    """Return a stored set as a plain array, with float32 in place of float16."""
    if is_on_disk(one):
        one = np.asarray(one)
    is_half = type(one) is np.ndarray and one.dtype == np.float16
    return _widened(one) if is_half else one


def _widened(half: NDArray[np.float16]) -> NDArray[np.float32]:
    """Move the bits to their places, in a third of the time that NumPy converts in."""
    flat, values = half.reshape(-1), np.empty(half.size, np.float32)
    for start in range(0, half.size, _CONVERTED_AT_ONCE):
        given, part = (a[start : start + _CONVERTED_AT_ONCE] for a in (flat, values))
        bits = part.view(np.int32)
        bits[:] = given.view(np.int16)
        bits <<= 13
        bits &= ~0x70001FFF  # the copies of the sign
        part *= np.float32(2.0**112)  # the exponents' biases differ by this
        if max(part.max(), -part.min()) > _LARGEST_HALF:  # NaN or infinity
            part[:] = given
    return values.reshape(half.shape)


def release_pages(one: Any) -> None:
    """Unmap what was read of a read-only file, or it counts as the process's memory."""
    if not (isinstance(one, np.memmap) and one.mode == "r"):
        return
    while isinstance(one, np.ndarray):
        one = one.base
    if isinstance(one, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        one.madvise(mmap.MADV_DONTNEED)
