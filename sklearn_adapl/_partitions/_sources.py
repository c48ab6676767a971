"""Dask arrays, frames and bags as tasks that each give one run of whole rows."""

import sys
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from scipy import sparse

Graph = dict[Any, Any]


def new_name(purpose: str) -> str:
    return f"adapl-{purpose}-{uuid4().hex}"


class Source(NamedTuple):
    """The key of each partition's task, and the numbers of rows if they are known."""

    keys: list[Any]
    lengths: list[int] | None

    @classmethod
    def of(cls, data: Any, graph: Graph) -> "Source":
        """Add the collection's tasks to ``graph``.

        They are not optimised: X and y that come from one file then share its reading,
        and keep the partitions that the user sees.
        """
        graph.update(data.__dask_graph__())
        keys = data.__dask_keys__()
        if not hasattr(data, "chunks"):
            return cls(keys, None)
        name = new_name("rows")
        for number, blocks in enumerate(keys):
            graph[name, number] = (_joined_across, blocks)
        lengths = None if np.isnan(data.shape[0]) else list(data.chunks[0])
        return cls([(name, number) for number in range(len(keys))], lengths)

    @classmethod
    def in_memory(cls, values: Any, lengths: Sequence[int], graph: Graph) -> "Source":
        name, edges = new_name("rows"), np.cumsum([0, *lengths])
        for number, (start, stop) in enumerate(pairwise(edges)):
            graph[name, number] = (partial(np.asarray, values[start:stop]),)
        return cls([(name, number) for number in range(len(lengths))], list(lengths))

    def cut_into(self, lengths: Sequence[int], graph: Graph) -> "Source":
        """Return the same rows in partitions of other lengths."""
        if self.lengths == lengths or self.lengths is None:
            return self
        name, own = new_name("rows"), np.cumsum([0, *self.lengths])
        for number, (start, stop) in enumerate(pairwise(np.cumsum([0, *lengths]))):
            first = min(own.searchsorted(start, "right"), len(self.keys)) - 1
            last = max(own.searchsorted(stop), first + 1)
            rows = slice(start - own[first], stop - own[first])
            graph[name, number] = (partial(_cut, rows), self.keys[first:last])
        return Source([(name, number) for number in range(len(lengths))], list(lengths))


def _joined_across(blocks: Any, axis: int = 1) -> Any:
    """Join the nested list of the chunks that share some rows."""
    if not isinstance(blocks, list):
        return blocks
    blocks = [_joined_across(block, axis + 1) for block in blocks]
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sparse.issparse, blocks)):
        return sparse.hstack([sparse.csr_array(block) for block in blocks], "csr")
    is_masked = any(map(np.ma.isMaskedArray, blocks))
    return (np.ma if is_masked else np).concatenate(blocks, axis)


def joined(partitions: list[Any]) -> Any:
    """Join the partitions of y or the like, and keep their mask or their columns."""
    if hasattr(partitions[0], "iloc"):
        return sys.modules["pandas"].concat(partitions)
    is_masked = any(map(np.ma.isMaskedArray, partitions))
    return (np.ma if is_masked else np).concatenate(partitions)


def _cut(rows: slice, partitions: list[Any]) -> Any:
    if not (filled := [part for part in partitions if len(part)]):
        return np.empty(0)
    whole = joined(filled)
    return getattr(whole, "iloc", whole)[rows]
