cimport cython


cdef struct Entry:
    double distance
    int node


@cython.final
cdef class Trees:
    cdef Py_ssize_t n_nodes, n_links
    # Links are numbered afresh, as slots, so that those into a node are adjacent.
    cdef const int[::1] first_in, slot_tail, slot_head, slot_link
    cdef const int[::1] first_out, out_slot, out_head
    cdef double[::1] slot_cost
    cdef double[::1] distance
    cdef int[::1] last_slot     # the slot by which the tree reaches each node
    cdef int[:, ::1] orders     # per origin, its reachable nodes from near to far
    cdef int[::1] order_sizes
    cdef int[::1] spare_order, bucket_ends
    cdef Entry[::1] heap
    cdef Py_ssize_t heap_size
    cdef int root

    cdef Py_ssize_t set_costs(self, const double* link_costs) noexcept nogil
    cdef void grow(self, Py_ssize_t origin, int root) noexcept nogil
    cdef Py_ssize_t trace(self, int node, int* links) noexcept nogil

    cdef void label_in_order(self, const int* order, Py_ssize_t size) noexcept nogil
    cdef void queue_shortcuts(self) noexcept nogil
    cdef Py_ssize_t settle(self, int* settled) noexcept nogil
    cdef void sort_by_distance(self, int* order, Py_ssize_t size) noexcept nogil
    cdef void push(self, int node, double distance) noexcept nogil
    cdef Entry pop(self) noexcept nogil
