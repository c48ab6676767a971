"""Shortest-path trees that start from the same origin's previous tree.

Costs change little between rounds, so nodes stay in nearly the same order of distance.
One pass in that order, without a heap, labels almost all of them correctly; Dijkstra's
method repairs the rest. The result is exact whatever the order.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

import numpy as np

# Bounds the memory at 128 MB; origins whose order does not fit start afresh.
_MAX_ORDER_ENTRIES = 2**25

cdef enum:
    # Sorting the order again pays once one node in this many needed repair.
    NODES_PER_REPAIR = 50


def _starts(nodes, n_nodes):
    counts = np.bincount(nodes, minlength=n_nodes)
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.intc)


@cython.final
cdef class Trees:
    """Holds one tree at a time. Costs must be finite and not negative."""

    def __init__(self, tails, heads, n_nodes, n_origins):
        self.n_nodes, self.n_links = n_nodes, len(tails)
        links = np.argsort(heads, kind="stable").astype(np.intc)
        tails, heads = tails[links], heads[links]
        out_slots = np.argsort(tails, kind="stable").astype(np.intc)
        self.slot_link, self.slot_tail, self.slot_head = links, tails, heads
        self.out_slot, self.out_head = out_slots, heads[out_slots]
        self.first_in, self.first_out = _starts(heads, n_nodes), _starts(tails, n_nodes)
        self.slot_cost = np.zeros(self.n_links)
        self.distance = np.zeros(n_nodes)
        self.last_slot, self.spare_order, self.bucket_ends = np.zeros(
            (3, n_nodes + 1), dtype=np.intc
        )
        n_orders = min(n_origins, _MAX_ORDER_ENTRIES // n_nodes)
        self.orders = np.empty((n_orders, n_nodes), dtype=np.intc)
        self.order_sizes = np.zeros(n_orders, dtype=np.intc)
        # A link enters once as a shortcut and once when its tail is settled.
        entry = np.dtype([("distance", np.float64), ("node", np.intc)], align=True)
        self.heap = np.zeros(2 * self.n_links + 2, dtype=entry)

    cdef Py_ssize_t set_costs(self, const double* link_costs) noexcept nogil:
        """Return -1, or a link so dear that the cost of a path could overflow."""
        cdef Py_ssize_t slot
        cdef double cost, highest = DBL_MAX / (2.0 * self.n_nodes)
        for slot in range(self.n_links):
            cost = link_costs[self.slot_link[slot]]
            if not cost <= highest:
                return self.slot_link[slot]
            self.slot_cost[slot] = cost
        return -1

    cdef void grow(self, Py_ssize_t origin, int root) noexcept nogil:
        """Find the distances from ``root``, the node of origin number ``origin``."""
        cdef Py_ssize_t node, size
        cdef int* order
        for node in range(self.n_nodes):
            self.distance[node] = INFINITY
        self.distance[root] = 0
        self.root = root
        if origin >= self.orders.shape[0]:
            self.push(root, 0)
            self.settle(&self.spare_order[0])
            return
        order, size = &self.orders[origin, 0], self.order_sizes[origin]
        if size == 0:
            self.push(root, 0)
            self.order_sizes[origin] = self.settle(order)
            return
        self.label_in_order(order + 1, size - 1)
        self.queue_shortcuts()
        if self.settle(&self.spare_order[0]) * NODES_PER_REPAIR > size:
            self.sort_by_distance(order, size)

    cdef Py_ssize_t trace(self, int node, int* links) noexcept nogil:
        """Write the links from a reachable node back to the root; count them."""
        cdef Py_ssize_t count = 0
        cdef int slot
        while node != self.root:
            slot = self.last_slot[node]
            links[count] = self.slot_link[slot]
            node = self.slot_tail[slot]
            count += 1
        return count

    cdef void label_in_order(self, const int* order, Py_ssize_t size) noexcept nogil:
        cdef const int* tail = &self.slot_tail[0]
        cdef const double* cost = &self.slot_cost[0]
        cdef double* distance = &self.distance[0]
        cdef Py_ssize_t k, node, slot, best_slot
        cdef double best, candidate
        for k in range(size):
            node = order[k]
            best, best_slot = INFINITY, 0
            for slot in range(self.first_in[node], self.first_in[node + 1]):
                candidate = distance[tail[slot]] + cost[slot]
                # Arithmetic, because a branch here could not be predicted.
                best_slot += (slot - best_slot) & -<Py_ssize_t>(candidate < best)
                best = best if best < candidate else candidate
            distance[node] = best
            self.last_slot[node] = best_slot

    cdef void queue_shortcuts(self) noexcept nogil:
        cdef const int* tail = &self.slot_tail[0]
        cdef const int* head = &self.slot_head[0]
        cdef const double* cost = &self.slot_cost[0]
        cdef double* distance = &self.distance[0]
        cdef Py_ssize_t slot
        cdef double candidate
        for slot in range(self.n_links):
            candidate = distance[tail[slot]] + cost[slot]
            if candidate < distance[head[slot]]:
                distance[head[slot]] = candidate
                self.last_slot[head[slot]] = slot
                self.push(head[slot], candidate)

    cdef Py_ssize_t settle(self, int* settled) noexcept nogil:
        """Run Dijkstra's method until the heap is empty; list the nodes it settles."""
        cdef Py_ssize_t position, count = 0
        cdef int slot, head
        cdef double candidate
        cdef Entry near
        while self.heap_size > 0:
            near = self.pop()
            if near.distance > self.distance[near.node]:
                continue
            settled[count] = near.node
            count += 1
            for position in range(
                self.first_out[near.node], self.first_out[near.node + 1]
            ):
                slot, head = self.out_slot[position], self.out_head[position]
                candidate = near.distance + self.slot_cost[slot]
                if candidate < self.distance[head]:
                    self.distance[head] = candidate
                    self.last_slot[head] = slot
                    self.push(head, candidate)
        return count

    cdef void sort_by_distance(self, int* order, Py_ssize_t size) noexcept nogil:
        """Sort into buckets only. Ties keep their order: the root stays first."""
        cdef Py_ssize_t k, bucket
        cdef double farthest = 0, scale
        for k in range(size):
            farthest = max(farthest, self.distance[order[k]])
        scale = (size - 1) / farthest
        if not 0 < scale < INFINITY:
            return
        memset(&self.bucket_ends[0], 0, (size + 1) * sizeof(int))
        for k in range(size):
            self.bucket_ends[<Py_ssize_t>(self.distance[order[k]] * scale) + 1] += 1
        for bucket in range(size):
            self.bucket_ends[bucket + 1] += self.bucket_ends[bucket]
        for k in range(size):
            bucket = <Py_ssize_t>(self.distance[order[k]] * scale)
            self.spare_order[self.bucket_ends[bucket]] = order[k]
            self.bucket_ends[bucket] += 1
        memcpy(order, &self.spare_order[0], size * sizeof(int))

    cdef inline void push(self, int node, double distance) noexcept nogil:
        cdef Py_ssize_t hole
        self.heap_size += 1
        hole = self.heap_size  # the heap's top is at 1
        while hole > 1 and self.heap[hole >> 1].distance > distance:
            self.heap[hole] = self.heap[hole >> 1]
            hole >>= 1
        self.heap[hole].distance = distance
        self.heap[hole].node = node

    cdef inline Entry pop(self) noexcept nogil:
        cdef Entry* heap = &self.heap[0]
        cdef Entry top = heap[1], last = heap[self.heap_size]
        cdef Py_ssize_t hole = 1, child = 2
        self.heap_size -= 1
        while child <= self.heap_size:
            child += heap[child + 1].distance < heap[child].distance
            if heap[child].distance >= last.distance:
                break
            heap[hole] = heap[child]
            hole, child = child, 2 * child
        heap[hole] = last
        return top
