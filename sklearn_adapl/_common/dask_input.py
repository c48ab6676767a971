"""Telling Dask collections from data in memory, and bringing them into memory."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .convergence import warn_caller
from .hashing import COARSE_BITS, joint_hashes, sample_hashes

PERSIST = (
    "Call persist() on the Dask collection first, and take X, y and any weights from "
    "the result."
)

_KINDS = [
    ("dask.array", "Array"),
    ("dask.dataframe", "DataFrame"),
    ("dask.dataframe", "Series"),
    ("dask.bag", "Bag"),
]


def is_partitioned(data: Any) -> bool:
    """Spot a Dask array, frame, series or bag, without importing Dask."""
    return hasattr(data, "__dask_graph__") and any(
        isinstance(data, getattr(sys.modules.get(module), kind, ()))
        for module, kind in _KINDS
    )


def collected(data: Any) -> Any:
    """Return Dask data in memory, and anything else as it is."""
    return data.compute() if is_partitioned(data) else data


def collected_together(*data: Any) -> list[Any]:
    """Return X, y and the like in memory, from one compute so that their rows match.

    Dask's optimiser is left out: it may give each its own copy of a shuffle.
    """
    lazy = [one for one in data if is_partitioned(one)]
    in_memory = [one for one in data if not is_partitioned(one) and _has_rows(one)]
    if not lazy or len(lazy) + len(in_memory) == 1:
        return list(map(collected, data))
    graph: dict[Any, Any] = {}
    for one in lazy:
        graph.update(one.__dask_graph__())
    keys = [one.__dask_keys__() for one in lazy]
    warn_if_shuffled_apart(graph, keys + [[]] * len(in_memory))
    blocks = computed(graph, keys)
    results = _joined(lazy, blocks)
    # An array that was made from a frame has its own copy of the frame's tasks.
    may_differ = in_memory or any(hasattr(one, "chunks") for one in lazy)
    if may_differ and not _is_repeatable(graph, keys, blocks):
        _check_pairs(results, _joined(lazy, computed(graph, keys)), in_memory)
    found = iter(results)
    return [next(found) if is_partitioned(one) else one for one in data]


def computed(graph: Mapping[Any, Any], keys: list[Any]) -> Sequence[Any]:
    """Run on the user's scheduler, which retries, and cancels at Ctrl-C."""
    from dask import base, core, optimization, threaded

    needed = optimization.cull(graph, list(core.flatten(keys)))[0]
    return (base.get_scheduler() or threaded.get)(needed, keys)


def warn_if_shuffled_apart(graph: Mapping[Any, Any], keys: list[list[Any]]) -> None:
    """``keys`` has those of each collection; none stands for data in memory.

    A shuffle whose order depends on timing has a task that Dask calls its barrier.
    """
    from dask import core, optimization

    barriers = {key for key in graph if "barrier" in _name_of(key)}
    if not barriers:
        return
    needed = (optimization.cull(graph, list(core.flatten(own)))[0] for own in keys)
    if len({frozenset(barriers & tasks.keys()) for tasks in needed}) > 1:
        warn_caller(
            "X and y, or the weights, come from different runs of a Dask shuffle, "
            f"merge or sort, so rows with equal keys may not match. {PERSIST}"
        )


def _name_of(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _has_rows(data: Any) -> bool:
    return isinstance(data, list | tuple) or bool(getattr(data, "shape", ()))


def _joined(lazy: list[Any], blocks: Sequence[Any]) -> list[Any]:
    joins = (one.__dask_postcompute__() for one in lazy)
    return [join(own, *args) for (join, args), own in zip(joins, blocks, strict=True)]


def _is_repeatable(graph: Any, keys: list[Any], blocks: Sequence[Any]) -> bool:
    """Compute the largest block of each collection again, and compare the two."""
    largest = [
        max(_with_keys(*pair), key=lambda found: count_rows(found[1]))
        for pair in zip(keys, blocks, strict=True)
    ]
    again = computed(graph, [key for key, _ in largest])
    return all(
        not _has_rows(one)
        or np.array_equal(
            sample_hashes(one, COARSE_BITS), sample_hashes(other, COARSE_BITS)
        )
        for (_, one), other in zip(largest, again, strict=True)
    )


def count_rows(block: Any) -> int:
    if not _has_rows(block):
        return 0
    return block.shape[0] if hasattr(block, "shape") else len(block)


def _with_keys(keys: Any, blocks: Any) -> list[tuple[Any, Any]]:
    if not isinstance(keys, list):
        return [(keys, blocks)]
    return [one for pair in zip(keys, blocks, strict=True) for one in _with_keys(*pair)]


def _check_pairs(first: list[Any], second: list[Any], in_memory: list[Any]) -> None:
    """Refuse two computes that have the same rows, but pair them differently."""
    one, other = (
        [sample_hashes(x, COARSE_BITS) for x in (*run, *in_memory) if _has_rows(x)]
        for run in (first, second)
    )
    if len({len(hashes) for hashes in one + other}) > 1:
        return  # the caller names the lengths
    same_rows = all(a.sum() == b.sum() for a, b in zip(one, other, strict=True))
    if same_rows and joint_hashes(one).sum() != joint_hashes(other).sum():
        raise ValueError(
            "Dask gives the rows in a new order at each compute, so those of X no "
            f"longer match those of y or the weights. {PERSIST}"
        )
