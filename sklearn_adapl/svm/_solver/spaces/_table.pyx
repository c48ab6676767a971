"""The feature space of a kernel: a bounded cache of rows over the unshrunk entries."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from ....engine._buffer cimport Buffer, clear, copy
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from .._dual cimport Dual, Set
from ._gram cimport MOST_LANES, MOST_ROWS, Gram
from ._space cimport Space

import numpy as np

cdef enum:
    # Fresh memory costs a page fault, so a fit asks for little at first, which the
    # allocator has at hand, and then for this many times more.
    FIRST_VALUES = 3 << 20
    GROWTH = 10
    WARM_VALUES = 1 << 18  # so many stay near the processor, and are always worth room
    SLOTS_TRIED = 16  # for a row that may make way, before fresh memory is touched
    # A class's pairs follow each other, so cheap values need a short memory only.
    CHEAP_RING = 1 << 19
    LARGEST_RING = 1 << 25  # it is asked for at once, whatever ``cache_size``
    LOADING = 2  # in ``recent``, beside the bit of a use
    # A batch is this share of the rows so far, which bounds those computed in vain.
    LOADED_PER_BATCHED = 8
    # Rows chosen one by one are seldom in vain, and an easy problem needs no more than
    # these. They come first, unless a single row costs as much as a vector of them.
    FIRST_SINGLES = 64
    TILE_COLUMNS = 1024  # a batch of such rows stays in the level-2 cache
    SPREAD_SAMPLE = 16  # its order of magnitude is all that matters

# Nanoseconds for each value of a row that is added, near the processor and far from it.
cdef double WARM_COST = 0.15, COLD_COST = 0.4
cdef double PAGE_COST = 4  # nanoseconds to write a value to fresh memory
cdef double ADDITION_ERROR = 0.25 * DBL_EPSILON  # relative; its root mean square
cdef double DEVIATIONS = 4  # that the allowance for rounding covers


@cython.final
cdef class KernelTable(Space):
    """Rows of kernel values against the *columns*, which include all unshrunk entries.

    A vector is the scores that it gives the columns, then its coefficients on them.
    Rows are computed when a step needs them, and those long unused make way. Dropping
    the columns of shrunk entries makes rows shorter, so more of them fit. The next
    survey brings the dropped scores up to date from a *snapshot* of scores and weights.

    A fit with several classes meets the part of a row that lies in its own class again
    in every pair of that class. Those parts are kept in the ring ``shared``.
    """

    def __init__(
        self, Dual dual, Gram kernel, double precision, double cache_size,
        Py_ssize_t n_shared,
    ):
        cdef Py_ssize_t n = dual.capacity, stride = padded(n)
        self.dual, self.kernel, self.precision = dual, kernel, precision
        # Megabytes to values. Packed points may take half, and the ring a quarter.
        cdef double room = min(cache_size * 2**17, 2.0**59)
        room -= min(room / 2, n * kernel.bytes_per_column / 8.0)
        self.memory, self.shared = Buffer(), Buffer()
        self.vectors, self.tile = Buffer(), Buffer()
        self.cheap = kernel.value_cost < PAGE_COST
        if n_shared:
            self.shared_at = np.full(n_shared, -1, dtype=np.intp)
            self.ring_size = <Py_ssize_t>min(
                room / 4, n_shared * n, CHEAP_RING if self.cheap else LARGEST_RING
            )
            self.shared.reserve(self.ring_size)
        # A step needs two rows.
        self.most_values = max(<Py_ssize_t>room - self.ring_size, 2 * stride)
        self.memory.reserve(min(self.most_values, n * stride, FIRST_VALUES))
        self.diagonal = self.vectors.reserve(3 * stride)
        self.model = self.diagonal + stride
        self.columns, self.column_of, self.column_rows, self.slot_of, self.entry_in = (
            np.empty((5, n), dtype=np.intp)
        )
        self.base_scores, self.base_alpha = np.empty((2, n))
        self.recent = np.empty(n, dtype=np.uint8)
        self.read_cost, self.product_cost = 2, 1  # both only look a value up

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t entry
        for entry in range(self.dual.n_entries):
            self.columns[entry] = entry
        self.set_columns(self.dual.n_entries)
        self.largest = self.spread = self.centre_norm = self.n_loaded = 0
        self.setup_work = 0
        for entry in range(self.dual.n_entries):
            self.largest = max(self.largest, fabs(self.diagonal[entry]))
        return 0

    cdef int measure_spread(self) except -1 nogil:
        """Set ``spread`` and ``centre_norm`` from a few columns."""
        cdef Py_ssize_t* sample = self.dual.listed
        cdef double products[SPREAD_SAMPLE * SPREAD_SAMPLE]
        cdef Py_ssize_t k, count = min(self.n_columns, SPREAD_SAMPLE)
        cdef double own = 0, mean = 0
        for k in range(count):
            sample[k] = self.columns[k * self.n_columns // count]
        self.gram(sample, count, products)
        for k in range(count):
            own += products[k * (count + 1)] / count
        for k in range(count * count if self.dual.fit_intercept else 0):
            mean += products[k] / (count * count)
        self.spread, self.centre_norm = fabs(own - mean), fabs(mean)
        return 0

    # Columns

    cdef void set_columns(self, Py_ssize_t count) noexcept nogil:
        """Start an empty table on the first ``count`` of ``columns``."""
        cdef Py_ssize_t entry, column
        for entry in range(self.dual.n_entries):
            self.slot_of[entry] = self.column_of[entry] = -1
        for column in range(count):
            entry = self.columns[column]
            self.column_of[entry] = column
            self.column_rows[column] = self.dual.rows[entry]
            self.diagonal[column] = self.kernel.diagonal(self.dual.rows[entry])
            self.model[column] = self.dual.scores[entry]
        self.n_filled = 0
        self.set_width(count)

    cdef void set_width(self, Py_ssize_t count) noexcept nogil:
        self.n_columns, self.stride = count, padded(count)
        self.width = 2 * self.stride
        self.height = min(self.most_values // self.stride, self.dual.n_entries)
        self.price_rows()
        self.packed, self.hand, self.pinned = False, 0, -1
        clear(self.width - count, self.model + count)
        clear(self.stride - count, self.diagonal + count)

    cdef void price_rows(self) noexcept nogil:
        cdef bint warm = self.n_filled * self.stride <= 2 * WARM_VALUES
        self.add_cost = 10 + self.n_columns * (WARM_COST if warm else COLD_COST)

    cdef Py_ssize_t list_unshrunk(self, Py_ssize_t* entries) noexcept nogil:
        """List the unshrunk entries in rising order, and return their number."""
        cdef Py_ssize_t i, k, count = 0
        cdef Set* one
        for i in range(self.dual.n_sets):
            one = &self.dual.sets[i]
            for k in range(one.n_unshrunk):  # shrinking keeps their order
                entries[count + k] = self.dual.order[one.start + k]
            count += one.n_unshrunk
        return count

    cdef int narrow(self) except -1 nogil:
        """Drop the columns and rows of shrunk entries, and pack the rest in place."""
        cdef Py_ssize_t* kept = self.dual.listed
        cdef Py_ssize_t k, slot, entry, count = self.list_unshrunk(kept), n_rows = 0
        cdef Py_ssize_t stride = padded(count)
        cdef double* source
        cdef double* target = self.memory.data
        if self.n_columns == self.dual.n_entries:
            copy(self.n_columns, self.model, self.dual.scores)
            self.take_snapshot()
        for k in range(count):
            kept[k] = self.column_of[kept[k]]
        for k in range(self.n_columns):
            self.column_of[self.columns[k]] = -1
        for k in range(count):
            self.columns[k] = self.columns[kept[k]]
            self.column_of[self.columns[k]] = k
            self.column_rows[k] = self.column_rows[kept[k]]
            self.model[k] = self.model[kept[k]]
            self.diagonal[k] = self.diagonal[kept[k]]
        for slot in range(self.n_filled):
            entry = self.entry_in[slot]
            self.slot_of[entry] = -1
            if self.column_of[entry] < 0:
                continue
            source = self.memory.data + slot * self.stride
            for k in range(count):
                target[k] = source[kept[k]]
            clear(stride - count, target + count)
            self.slot_of[entry], self.entry_in[n_rows] = n_rows, entry
            target += stride
            n_rows += 1
        self.n_filled = n_rows
        self.set_width(count)
        return 0

    cdef int admit_unshrunk(self) except -1 nogil:
        """Straight after a survey, see that every unshrunk entry is a column."""
        if self.n_columns == self.dual.n_entries:
            return 0
        cdef Py_ssize_t k, count = self.list_unshrunk(self.dual.listed)
        for k in range(count):
            if self.column_of[self.dual.listed[k]] < 0:
                memcpy(&self.columns[0], self.dual.listed, count * sizeof(Py_ssize_t))
                self.set_columns(count)
                break
        return 0

    # Rows

    cdef double* row(self, Py_ssize_t entry) noexcept nogil:
        """Return an entry's row, good until the next ``load``; NULL if not held."""
        cdef Py_ssize_t slot = self.slot_of[entry]
        if slot < 0:
            return NULL
        self.recent[slot] |= 1
        return self.memory.data + slot * self.stride

    cdef Py_ssize_t batch_size(self) noexcept nogil:
        """Return how many rows to load together, if only one is sure to be needed."""
        cdef Py_ssize_t fewest = self.kernel.fewest_rows(self.n_columns)
        if fewest == 1 or fewest < MOST_LANES and self.n_loaded < FIRST_SINGLES:
            return 1
        cdef Py_ssize_t count = max(self.n_loaded // LOADED_PER_BATCHED // fewest, 1)
        return max(min(count * fewest, self.kernel.most_rows, self.height // 2), 1)

    cdef int load(self, const Py_ssize_t* entries, Py_ssize_t count) except -1 nogil:
        """Compute the rows of some entries: none held, and fewer than ``height``."""
        cdef Py_ssize_t k, slot, n = self.n_columns
        if not self.packed:
            self.kernel.set_columns(&self.column_rows[0], n)
            self.packed = True
        for k in range(count):
            slot = self.vacant_slot()
            self.slot_of[entries[k]], self.entry_in[slot] = slot, entries[k]
            self.recent[slot] = LOADING
            clear(self.stride - n, self.row(entries[k]) + n)
        if self.ring_size and n == self.dual.n_entries and self.dual.split:
            self.fill_part(entries, count, 0, self.dual.split)
            self.fill_part(entries, count, self.dual.split, n)
        else:
            self.fill_part(entries, count, 0, n)
        for k in range(count):
            self.recent[self.slot_of[entries[k]]] = 1
        self.n_loaded += count
        # Shared parts count too, or the model would depend on how pairs are dealt out.
        self.setup_work += count * n * self.kernel.value_cost
        return poll()

    cdef Py_ssize_t vacant_slot(self) except -1 nogil:
        """Return the slot of a row not used since the hand last came by, or a new one.

        While there is room, only a cheap row whose weight is at a bound makes way.
        """
        cdef Py_ssize_t slot, entry, n_tried = 0, n_held = self.n_filled * self.stride
        cdef double bound
        cdef bint full = self.n_filled == self.height
        cdef bint thrifty = self.cheap and n_held > WARM_VALUES
        while full or thrifty and n_tried < SLOTS_TRIED:
            slot, entry = self.hand, self.entry_in[self.hand]
            self.hand = (self.hand + 1) % self.n_filled
            n_tried += 1
            if self.recent[slot] or entry == self.pinned:
                self.recent[slot] &= LOADING
                continue
            bound = self.dual.sets[self.dual.set_of[entry]].bound
            if full or not 0 < fabs(self.dual.alpha[entry]) < bound:
                self.slot_of[entry] = -1
                return slot
        n_held += self.stride
        if n_held > self.memory.capacity:
            self.memory.reserve(min(self.most_values, GROWTH * n_held))
        self.n_filled += 1
        self.price_rows()
        if n_held > FIRST_VALUES:
            self.setup_work += self.stride * PAGE_COST
        return self.n_filled - 1

    cdef int fill_part(
        self, const Py_ssize_t* entries, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last,
    ) except -1 nogil:
        """Write some columns of new rows, from ``shared`` where it has them."""
        cdef Py_ssize_t rows[MOST_ROWS]
        cdef double* out[MOST_ROWS]
        cdef Py_ssize_t own[MOST_ROWS]
        cdef Py_ssize_t k, at, n_new = 0, n_own = 0, size = last - first
        cdef double* ring = self.shared.data
        cdef bint sharing = size <= self.ring_size and (
            self.n_columns == self.dual.n_entries
        )
        for k in range(count):
            if sharing and first <= entries[k] < last:
                at = self.shared_at[self.dual.positions[entries[k]]]
                if at >= max(self.n_shared - self.ring_size, 0):
                    at %= self.ring_size
                    copy(size, ring + at, self.row(entries[k]) + first)
                    continue
                own[n_own] = entries[k]
                n_own += 1
            rows[n_new], out[n_new] = self.dual.rows[entries[k]], self.row(entries[k])
            n_new += 1
        if n_new:
            self.kernel.fill(rows, n_new, first, last, out)
        for k in range(n_own):
            at = self.n_shared % self.ring_size
            if at + size > self.ring_size:  # a part lies in one piece
                self.n_shared, at = self.n_shared + self.ring_size - at, 0
            copy(size, self.row(own[k]) + first, ring + at)
            self.shared_at[self.dual.positions[own[k]]] = self.n_shared
            self.n_shared += size
        return 0

    cdef double* fetch(
        self, const Py_ssize_t* entries, Py_ssize_t count
    ) except NULL nogil:
        """Return the first entry's row; if it is missing, load the next with it."""
        cdef Py_ssize_t missing[MOST_ROWS]
        cdef Py_ssize_t most, k = 0, n_missing = 0
        if self.slot_of[entries[0]] < 0:
            most = min(self.kernel.most_rows, self.height // 2)
            while k < count and n_missing < max(most, 1):
                missing[n_missing] = entries[k]
                n_missing += self.slot_of[entries[k]] < 0
                k += 1
            self.load(missing, n_missing)
        return self.row(entries[0])

    # Arithmetic

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        return vector[self.column_of[entry]]

    cdef double inner(self, const double* first, const double* second) noexcept nogil:
        return dot(self.n_columns, first, second + self.stride)

    cdef double coefficient(
        self, Py_ssize_t entry, const double* vector
    ) noexcept nogil:
        return vector[self.stride + self.column_of[entry]]

    cdef int accumulate(
        self, const Py_ssize_t* entries, const double* amounts, Py_ssize_t count,
        double* vector,
    ) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            axpy(self.stride, amounts[k], self.fetch(entries + k, count - k), vector)
            if self.column_of[entries[k]] >= 0:
                vector[self.stride + self.column_of[entries[k]]] += amounts[k]
        self.work += count * self.add_cost
        return 0

    cdef int gram(
        self, const Py_ssize_t* entries, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, j
        cdef const double* row
        for k in range(count):
            row = self.fetch(entries + k, count - k)
            for j in range(count):
                out[k * count + j] = row[self.column_of[entries[j]]]
        return 0

    # Surveys

    cdef double score_all(self, bint afresh, double* rounding_error) except? -1 nogil:
        cdef Py_ssize_t k, count, n = self.dual.n_entries
        cdef double norm = 0, mass = 0
        if afresh:
            clear(self.width, self.model)
            clear(n, &self.base_scores[0])
            clear(n, &self.base_alpha[0])
            count = self.dual.list_support()
            self.accumulate(self.dual.listed, self.dual.amounts, count, self.model)
        for k in range(self.n_columns):
            self.dual.scores[self.columns[k]] = self.model[k]
        if self.n_columns < n:
            self.catch_up()
            self.take_snapshot()
        for k in range(self.dual.list_support()):
            norm += self.dual.amounts[k] * self.dual.scores[self.dual.listed[k]]
            mass += fabs(self.dual.amounts[k])
        self.mass = mass
        # Running scores gather rounding errors, and each may cost its set's bound.
        cdef double error = 0 if afresh else 4 * DBL_EPSILON * self.largest * mass
        rounding_error[0] = error * self.dual.total_bound
        return norm

    cdef double rounding_allowance(self, double negligible) noexcept nogil:
        """Far from the origin, a score is a sum of large terms that nearly cancel.

        No kernel value exceeds the product of two lengths. Each value and each partial
        sum is rounded, and these errors are taken to be independent.
        """
        cdef Py_ssize_t entry
        cdef double term, partial = 0, terms = 0, partials = 0
        cdef double* lengths = self.dual.amounts
        cdef double crude = self.largest * self.mass * self.dual.total_bound * (
            self.precision + 2 * DBL_EPSILON * sqrt(self.dual.n_entries)
        )
        if crude <= negligible:
            return crude
        for entry in range(self.dual.n_entries):
            lengths[entry] = sqrt(fabs(self.kernel.diagonal(self.dual.rows[entry])))
            term = self.dual.alpha[entry] * lengths[entry]
            partial += term
            terms += term * term
            partials += (term != 0) * partial * partial
        cdef double error = ADDITION_ERROR * sqrt(terms + partials)  # for a length of 1
        for entry in range(self.dual.n_entries):
            lengths[entry] *= error
        return (
            self.dual.loss_in_doubt(lengths)
            + DEVIATIONS * error * sqrt(terms) + 0.5 * self.precision * terms
        )

    cdef void take_snapshot(self) noexcept nogil:
        copy(self.dual.n_entries, self.dual.scores, &self.base_scores[0])
        copy(self.dual.n_entries, self.dual.alpha, &self.base_alpha[0])

    cdef int catch_up(self) except -1 nogil:
        """Score the dropped entries, from the changes since the snapshot."""
        cdef Py_ssize_t dropped[TILE_COLUMNS]
        cdef Py_ssize_t dropped_rows[TILE_COLUMNS]
        cdef double scores[TILE_COLUMNS]
        cdef double* out[MOST_ROWS]
        cdef Py_ssize_t* moved_rows = self.dual.listed
        cdef double* changes = self.dual.amounts
        cdef Py_ssize_t k, entry, first, count, n_rows, n_moved = 0
        cdef double* tile = self.tile.reserve(self.kernel.most_rows * TILE_COLUMNS)
        for k in range(self.kernel.most_rows):
            out[k] = tile + k * TILE_COLUMNS
        for entry in range(self.dual.n_entries):
            if self.dual.alpha[entry] != self.base_alpha[entry]:
                moved_rows[n_moved] = self.dual.rows[entry]
                changes[n_moved] = self.dual.alpha[entry] - self.base_alpha[entry]
                n_moved += 1
        entry = 0
        while entry < self.dual.n_entries:
            count = 0
            while count < TILE_COLUMNS and entry < self.dual.n_entries:
                dropped[count], dropped_rows[count] = entry, self.dual.rows[entry]
                scores[count] = self.base_scores[entry]
                count += self.column_of[entry] < 0
                entry += 1
            if count and n_moved:
                self.kernel.set_columns(dropped_rows, count)
                self.packed, first = False, 0
                while first < n_moved:
                    poll()
                    n_rows = min(self.kernel.most_rows, n_moved - first)
                    self.kernel.fill(moved_rows + first, n_rows, 0, count, out)
                    for k in range(n_rows):
                        axpy(count, changes[first + k], out[k], scores)
                    first += n_rows
            for k in range(count):
                self.dual.scores[dropped[k]] = scores[k]
            self.setup_work += n_moved * count * self.kernel.value_cost
        return 0


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + MOST_LANES - 1) // MOST_LANES * MOST_LANES
