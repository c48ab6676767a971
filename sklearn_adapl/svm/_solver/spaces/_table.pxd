cimport cython

from ....engine._buffer cimport Buffer
from ._gram cimport Gram
from ._space cimport Space


@cython.final
cdef class KernelTable(Space):
    # Set by __init__.
    cdef Gram kernel
    cdef double precision       # the relative error of its values
    cdef bint cheap             # whether a value is quicker to compute than to store
    cdef Py_ssize_t most_values  # that the rows may hold together
    cdef Buffer memory          # the rows, one in each slot
    cdef Buffer vectors         # the diagonal and the model
    cdef Buffer tile            # scratch for catch_up

    # Set by prepare; the last two grow as values are computed.
    cdef double largest         # of the kernel's diagonal
    cdef double setup_work      # on kernel values, which any kind of step would need
    cdef Py_ssize_t n_loaded    # rows computed for this subproblem

    # Set by set_columns and narrow.
    cdef Py_ssize_t[::1] columns      # by column: its entry
    cdef Py_ssize_t[::1] column_rows  # by column: its row in the matrix of points
    cdef Py_ssize_t[::1] column_of    # by entry: its column, or -1
    cdef double* diagonal             # by column

    # Set by set_width.
    cdef Py_ssize_t n_columns
    cdef Py_ssize_t stride      # n_columns, padded for the vector loops
    cdef Py_ssize_t height      # the most slots that fit

    # Set by load and vacant_slot.
    cdef bint packed                # whether the kernel holds these columns
    cdef Py_ssize_t n_filled        # slots in use
    cdef Py_ssize_t[::1] slot_of    # by entry: the slot of its row, or -1
    cdef Py_ssize_t[::1] entry_in   # by slot
    cdef unsigned char[::1] recent  # by slot: used since the hand last came by
    cdef Py_ssize_t hand            # the next slot that may have to make way
    cdef Py_ssize_t pinned          # by KernelProblem: an entry whose row must stay

    # Set by score_all.
    cdef double mass            # the sum of the weights' sizes

    # Set by take_snapshot, by entry.
    cdef double[::1] base_scores, base_alpha

    # The ring of row parts, made by __init__ and written by fill_part.
    cdef Buffer shared
    cdef Py_ssize_t ring_size       # in values; 0 if nothing is shared
    cdef Py_ssize_t n_shared        # values written so far, over all turns
    cdef Py_ssize_t[::1] shared_at  # by position: n_shared when its part was written

    cdef double* row(self, Py_ssize_t entry) noexcept nogil
    cdef Py_ssize_t batch_size(self) noexcept nogil
    cdef int load(self, const Py_ssize_t* entries, Py_ssize_t count) except -1 nogil
    cdef int measure_spread(self) except -1 nogil
    cdef int narrow(self) except -1 nogil
    cdef int admit_unshrunk(self) except -1 nogil

    cdef void set_columns(self, Py_ssize_t count) noexcept nogil
    cdef void set_width(self, Py_ssize_t count) noexcept nogil
    cdef void price_rows(self) noexcept nogil
    cdef Py_ssize_t list_unshrunk(self, Py_ssize_t* entries) noexcept nogil
    cdef Py_ssize_t vacant_slot(self) except -1 nogil
    cdef int fill_part(
        self, const Py_ssize_t* entries, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last,
    ) except -1 nogil
    cdef double* fetch(
        self, const Py_ssize_t* entries, Py_ssize_t count
    ) except NULL nogil
    cdef int catch_up(self) except -1 nogil
    cdef void take_snapshot(self) noexcept nogil
