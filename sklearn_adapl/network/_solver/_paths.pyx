"""The active paths of each pair, with their flows.

A pair's paths mostly coincide. Their shared links are stored once, and moving flow
between paths never reads them. Links are kept in no particular order.
"""

cimport cython
from libc.stdlib cimport calloc, free, malloc

import numpy as np


@cython.final
cdef class Paths:
    def __cinit__(self, Py_ssize_t n_pairs, Py_ssize_t n_links):
        self.sets = <PathSet*>calloc(n_pairs + 1, sizeof(PathSet))
        if self.sets == NULL:
            raise MemoryError
        self.n_pairs = n_pairs
        self.uses = np.zeros(n_links, dtype=np.intc)

    def __dealloc__(self):
        cdef Py_ssize_t pair
        for pair in range(self.n_pairs):
            free(self.sets[pair].flows)
        free(self.sets)

    cdef Py_ssize_t find(
        self, Py_ssize_t pair, const int* links, Py_ssize_t length
    ) noexcept nogil:
        """Return the number of the pair's path that has these links, or -1."""
        cdef PathSet* active = &self.sets[pair]
        cdef Py_ssize_t path, k, found = -1
        if active.n_paths == 0:
            return -1
        for k in range(length):
            self.uses[links[k]] = 1
        for k in range(active.ends[0]):
            if not self.uses[active.links[k]]:
                break
        else:
            for path in range(active.n_paths):
                if active.ends[0] + active.ends[path + 1] - active.ends[path] != length:
                    continue
                for k in range(active.ends[path], active.ends[path + 1]):
                    if not self.uses[active.links[k]]:
                        break
                else:
                    found = path
        for k in range(length):
            self.uses[links[k]] = 0
        return found

    cdef int rebuild(
        self, Py_ssize_t pair, Py_ssize_t keep, const int* links, Py_ssize_t length
    ) except -1 nogil:
        """Drop the paths without flow, but for ``keep``; append a path without flow.

        Nothing is appended if ``links`` is NULL. One path at least must remain.
        """
        cdef PathSet old = self.sets[pair]
        cdef PathSet new
        cdef int* uses = &self.uses[0]
        cdef Py_ssize_t path, k, size, n_kept = 0, n_entries = length, n_shared = 0
        cdef Py_ssize_t n_old_shared = old.ends[0] if old.n_paths else 0
        cdef Py_ssize_t first_start = 0, first_stop = 0

        for path in range(old.n_paths):
            if old.flows[path] > 0 or path == keep:
                if n_kept == 0:
                    first_start, first_stop = old.ends[path], old.ends[path + 1]
                n_kept += 1
                n_entries += n_old_shared + old.ends[path + 1] - old.ends[path]
                for k in range(old.ends[path], old.ends[path + 1]):
                    uses[old.links[k]] += 1
        for k in range(n_old_shared):
            uses[old.links[k]] = n_kept
        for k in range(length):
            uses[links[k]] += 1
        new.n_paths = n_kept + (links != NULL)
        if n_kept:
            for k in range(n_old_shared):
                n_shared += uses[old.links[k]] == new.n_paths
            for k in range(first_start, first_stop):
                n_shared += uses[old.links[k]] == new.n_paths
        else:
            n_shared = length

        # One spare entry, because `append` writes before it decides.
        n_entries -= (new.n_paths - 1) * n_shared - 1
        new.flows = <double*>malloc(
            2 * new.n_paths * sizeof(double)
            + (new.n_paths + 1) * sizeof(Py_ssize_t)
            + n_entries * sizeof(int)
        )
        if new.flows == NULL:
            raise MemoryError
        new.earlier = new.flows + new.n_paths
        new.ends = <Py_ssize_t*>(new.earlier + new.n_paths)
        new.links = <int*>(new.ends + new.n_paths + 1)

        if n_kept:
            size = append(&new, 0, old.links, 0, n_old_shared, uses, True)
            size = append(&new, size, old.links, first_start, first_stop, uses, True)
        else:
            size = append(&new, 0, links, 0, length, uses, True)
        new.ends[0] = size
        k = 0
        for path in range(old.n_paths):
            if old.flows[path] > 0 or path == keep:
                size = append(&new, size, old.links, 0, n_old_shared, uses, False)
                size = append(
                    &new, size, old.links, old.ends[path], old.ends[path + 1], uses,
                    False,
                )
                new.flows[k], new.earlier[k] = old.flows[path], old.earlier[path]
                k += 1
                new.ends[k] = size
        if links != NULL:
            new.flows[k] = new.earlier[k] = 0
            new.ends[k + 1] = append(&new, size, links, 0, length, uses, False)

        for k in range(new.ends[new.n_paths]):
            uses[new.links[k]] = 0
        self.size += new.ends[new.n_paths]
        if old.n_paths:
            self.size -= old.ends[old.n_paths]
        free(old.flows)
        self.sets[pair] = new
        return 0

    def load(
        self, const long long[::1] pairs, const double[::1] flows,
        const long long[::1] starts, const long long[::1] stops, const int[::1] links,
    ):
        """Add each non-empty path ``links[starts[k]:stops[k]]`` to ``pairs[k]``."""
        cdef Py_ssize_t k
        cdef PathSet* active
        for k in range(pairs.shape[0]):
            poll_at(k)
            self.rebuild(pairs[k], -1, &links[starts[k]], stops[k] - starts[k])
            active = &self.sets[pairs[k]]
            active.flows[active.n_paths - 1] = flows[k]

    def export(
        self, const int[::1] tails, const int[::1] heads, const int[::1] origins,
        Py_ssize_t n_nodes,
    ):
        """Return the used paths' pairs, flows, offsets and links in travel order."""
        cdef Py_ssize_t pair, path, k, n_paths = 0, size = 0
        cdef PathSet* active
        cdef int node
        for pair in range(self.n_pairs):
            active = &self.sets[pair]
            for path in range(active.n_paths):
                if active.flows[path] > 0:
                    n_paths += 1
                    size += active.ends[0] + active.ends[path + 1] - active.ends[path]
        arrays = (
            np.empty(n_paths, dtype=np.int64),
            np.empty(n_paths),
            np.zeros(n_paths + 1, dtype=np.int64),
            np.empty(size, dtype=np.intc),
        )
        cdef long long[::1] pairs = arrays[0], offsets = arrays[2]
        cdef double[::1] flows = arrays[1]
        cdef int[::1] links = arrays[3]
        cdef int[::1] leaving = np.zeros(n_nodes, dtype=np.intc)
        n_paths = size = 0
        for pair in range(self.n_pairs):
            poll_at(pair)
            active = &self.sets[pair]
            for path in range(active.n_paths):
                if not active.flows[path] > 0:
                    continue
                for k in range(active.ends[0]):
                    leaving[tails[active.links[k]]] = active.links[k]
                for k in range(active.ends[path], active.ends[path + 1]):
                    leaving[tails[active.links[k]]] = active.links[k]
                node = origins[pair]
                size += active.ends[0] + active.ends[path + 1] - active.ends[path]
                for k in range(offsets[n_paths], size):
                    links[k] = leaving[node]
                    node = heads[links[k]]
                pairs[n_paths], flows[n_paths] = pair, active.flows[path]
                n_paths += 1
                offsets[n_paths] = size
        return arrays


cdef inline Py_ssize_t append(
    PathSet* active, Py_ssize_t size, const int* links, Py_ssize_t start,
    Py_ssize_t stop, const int* uses, bint shared,
) noexcept nogil:
    """Append the links that all paths use, or the others; return the new size."""
    cdef Py_ssize_t k
    for k in range(start, stop):
        active.links[size] = links[k]
        size += (uses[links[k]] == active.n_paths) == shared
    return size
