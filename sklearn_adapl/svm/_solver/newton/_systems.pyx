"""Three ways to find the Newton direction of a proximal step.

The rows of Z are the images of the face's entries, each with a 1 for the intercept.
Those of a full set are centred, after each is given the sign of its weight, and all are
scaled by the root of their set's bound. With s the step size, the move solves

    (diag(1, ..., 1, 0) + s Z'Z) (dw, db) = (w(alpha) - w, sum(alpha)).
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp, memcpy
from scipy.linalg.cython_blas cimport dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from ....engine._buffer cimport Buffer, clear, copy
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from ..spaces._points cimport Points
from ..spaces._space cimport Space

cdef extern from "loops.h" nogil:
    void rotate_column(Py_ssize_t, double, double, double, double*, double*)

cdef enum:
    GATHERED_ROWS = 256  # enough for BLAS to reach its speed
    # Updates gather rounding, so a Hessian is rebuilt once they outnumber its rows so.
    UPDATES_PER_REBUILD = 8
    USUAL_PRODUCTS = 40  # of conjugate gradients, for estimates
    MOST_PRODUCTS = 1000  # by then a new face is worth more than a better direction

# Nanoseconds for a multiplication and an addition in large matrix products.
cdef double FLOP_COST = 0.045
cdef double CALL_COST = 1000  # of LAPACK on a tiny matrix
cdef double ELEMENT_COST = 3  # to lay out an element of a matrix and solve with it
cdef double ROTATION_COST = 15  # for a root and two divisions
cdef double ROTATED_COST = 0.1  # for the half of a factor's square that is updated
cdef double CHANGING_SHARE = 0.25  # of a face, in a usual iteration
cdef double LEAST_KEPT = 1e-6  # of a squared pivot; a downdate to less loses its digits
# Rounding can make a steep face look concave; then its diagonal is raised by these.
cdef double[3] DAMPINGS = [0, 1e-14, 1e-11]
# Squared residuals for conjugate gradients: digits are wasted until the face settles.
cdef double LOOSE_RESIDUAL = 3e-3
cdef double TIGHT_RESIDUAL = 1e-10


@cython.final
cdef class Face:
    """The *free* sets, which use two vertices or more, and their used entries."""

    def __init__(self):
        self.memory = Buffer()

    cdef int make_room(self, Py_ssize_t most_entries) except -1 nogil:
        self.sets = <FreeSet*>self.memory.reserve_bytes(
            most_entries * (sizeof(FreeSet) + sizeof(double) + sizeof(Py_ssize_t))
        )
        self.signs = <double*>(self.sets + most_entries)
        self.entries = <Py_ssize_t*>(self.signs + most_entries)
        self.n_sets = self.size = 0
        return 0

    cdef int assign(self, Face other) except -1 nogil:
        self.make_room(other.size)
        self.n_sets, self.size = other.n_sets, other.size
        memcpy(self.sets, other.sets, other.n_sets * sizeof(FreeSet))
        memcpy(self.entries, other.entries, other.size * sizeof(Py_ssize_t))
        copy(other.size, other.signs, self.signs)
        return 0


cdef void scale_set(
    Face face, const FreeSet* one, double step_size, double* rows, Py_ssize_t width
) noexcept nogil:
    """Centre and scale a set's rows as in Z."""
    cdef Py_ssize_t k, j
    cdef double mean, root = sqrt(step_size * one.bound)
    cdef const double* signs = face.signs + one.start
    for j in range(width if one.full else 0):
        mean = 0
        for k in range(one.count):
            mean += signs[k] * rows[k * width + j]
        mean /= one.count
        for k in range(one.count):
            rows[k * width + j] -= signs[k] * mean
    for k in range(one.count * width):
        rows[k] *= root


cdef void scale(
    Face face, double step_size, double* rows, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(face.n_sets):
        scale_set(
            face, &face.sets[i], step_size, rows + face.sets[i].start * width, width
        )


cdef bint factorise(double* matrix, int size) noexcept nogil:
    cdef int info = 0
    dpotrf("L", &size, matrix, &size, &info)
    return info == 0


cdef void back_substitute(double* factor, int size, double* side) noexcept nogil:
    """LAPACK's own routine would first copy the factor, which takes longer."""
    cdef int one = 1
    dtrsv("L", "N", "N", &size, factor, &size, side, &one)
    dtrsv("L", "T", "N", &size, factor, &size, side, &one)


cdef inline double cholesky_cost(double size) noexcept nogil:
    """The size^3 / 6 products run a fifth slower than in a matrix product."""
    return CALL_COST + size * size * (ELEMENT_COST + FLOP_COST * size / 5)


cdef class System:
    def __init__(self, Space space):
        self.space, self.memory = space, Buffer()

    cdef void reset(self) noexcept nogil:
        """Forget what was kept from earlier faces."""

    cdef double cost(self, double n_free) noexcept nogil:
        """Return the rough nanoseconds of a solve with so many free entries."""
        return INFINITY

    cdef int solve(self, Face face, Move* move) except -1 nogil:
        """Complete the move, and say how well it solves the system."""
        return UNSOLVED


@cython.final
cdef class GramSystem(System):
    """One unknown per free entry (Woodbury's identity): for kernels and wide data."""

    cdef double cost(self, double n_free) noexcept nogil:
        if n_free > LARGEST_SYSTEM:
            return INFINITY
        return cholesky_cost(n_free) + n_free * (
            3 * self.space.add_cost + n_free * self.space.product_cost
        )

    cdef int solve(self, Face face, Move* move) except -1 nogil:
        cdef Py_ssize_t k, n = face.size
        if n > LARGEST_SYSTEM:
            return UNSOLVED
        cdef double* matrix = self.memory.reserve(n * (n + 3))
        cdef double* ones = matrix + n * n
        cdef double* weights = ones + n
        cdef double* per_intercept = weights + n
        if n and not move.settled:
            self.space.work += self.cost(n)
            self.space.gram(face.entries, n, matrix)
            scale(face, move.step_size, matrix, n)
            for k in range(n):
                ones[k] = 1
            scale(face, move.step_size, ones, 1)
            self.scale_columns(face, move.step_size, matrix)
            if not factorise(matrix, n):
                return UNSOLVED
            copy(n, ones, per_intercept)
            back_substitute(matrix, n, per_intercept)
        copy(self.space.width, move.residual, move.vector)
        move.intercept = move.descent = 0
        if n:
            self.space.evaluate(face.entries, n, move.residual, weights)
            scale(face, move.step_size, weights, 1)
            back_substitute(matrix, n, weights)
            if move.moves_intercept:
                move.intercept = (
                    (move.imbalance - dot(n, ones, weights))
                    / dot(n, ones, per_intercept)
                )
            for k in range(n):
                weights[k] = -(weights[k] + move.intercept * per_intercept[k])
            move.descent = dot(n, weights, weights)
            scale(face, move.step_size, weights, 1)
            self.space.accumulate(face.entries, weights, n, move.vector)
        move.descent += max(self.space.inner(move.vector, move.vector), 0)
        return EXACT

    cdef void scale_columns(
        self, Face face, double step_size, double* matrix
    ) noexcept nogil:
        """Scale from the right and add the identity, in the half that LAPACK reads."""
        cdef Py_ssize_t i, k, j, n = face.size
        cdef FreeSet* one
        cdef double* roots = matrix + n * (n + 1)
        for i in range(face.n_sets):
            one = &face.sets[i]
            for k in range(one.start, one.start + one.count):
                roots[k] = 1 if one.full else sqrt(step_size * one.bound)
        for i in range(face.n_sets):
            one = &face.sets[i]
            for k in range(one.start + one.count if one.full else 0):
                scale_set(face, one, step_size, matrix + k * n + one.start, 1)
        for k in range(n):
            for j in range(k, n):
                matrix[k * n + j] *= roots[j]
            matrix[k * n + k] += 1


@cython.final
cdef class FeatureSystem(System):
    """One unknown per feature: cheap for tall data, and blind to the columns' scales.

    Z'Z is kept from face to face, and only the sets that differ change it. If they are
    few they change the Cholesky factor instead, a rank at a time.
    """

    cdef Points points
    cdef Face summed, factored  # the faces of ``hessian`` and of ``factor``
    cdef Buffer gathered
    cdef double* hessian
    cdef double* factor
    cdef double step_size       # of the factor; 0 if there is none
    cdef Py_ssize_t size, n_gathered, n_updates

    def __init__(self, Points points):
        super().__init__(points)
        self.points, self.gathered = points, Buffer()
        self.summed, self.factored = Face(), Face()

    cdef void reset(self) noexcept nogil:
        self.summed.n_sets = self.summed.size = 0
        self.step_size = 0

    cdef double cost(self, double n_free) noexcept nogil:
        if self.points.width > LARGEST_SYSTEM:
            return INFINITY
        cdef double n_changing = CHANGING_SHARE * n_free
        return cholesky_cost(self.points.width + 1) + n_changing * self.row_cost()

    cdef inline double row_cost(self) noexcept nogil:
        return (self.points.width + 1) * (1 + FLOP_COST * self.points.width / 2)

    cdef int solve(self, Face face, Move* move) except -1 nogil:
        cdef Py_ssize_t width = self.points.width, side = width + 1
        cdef Py_ssize_t size = width + move.moves_intercept
        self.hessian = self.memory.reserve(2 * side * side)
        self.factor = self.hessian + side * side
        if not (
            self.step_size == move.step_size and self.size == size
            and self.update_factor(face)
        ):
            self.step_size, self.size = move.step_size, size
            if not self.factorise_afresh(face):
                self.reset()
                return UNSOLVED
        self.factored.assign(face)
        cdef double* solution = self.points.spare
        copy(width, move.residual, solution)
        solution[width] = move.imbalance if move.moves_intercept else 0
        back_substitute(self.factor, size, solution)
        finish(move, solution, width)
        return EXACT

    cdef int factorise_afresh(self, Face face) except -1 nogil:
        cdef Py_ssize_t attempt, k, j, side = self.points.width + 1, size = self.size
        cdef double* row
        for attempt in range(3):
            self.update_hessian(face)
            self.points.work += cholesky_cost(size)
            for k in range(size):
                row = self.factor + k * size
                for j in range(k, size):
                    row[j] = self.step_size * self.hessian[k * side + j]
                row[k] = row[k] * (1 + DAMPINGS[attempt]) + (k < self.points.width)
            poll()
            if factorise(self.factor, size):
                return 1
            self.summed.n_sets = self.summed.size = 0
        return 0

    cdef int update_hessian(self, Face face) except -1 nogil:
        cdef Py_ssize_t side = self.points.width + 1
        cdef Py_ssize_t n_changes = self.count_changes(face, self.summed)
        self.n_updates += n_changes
        if (
            self.summed.size == 0 or n_changes > face.size
            or self.n_updates > UPDATES_PER_REBUILD * face.size
        ):
            self.summed.n_sets = self.summed.size = self.n_updates = 0
            clear(side * side, self.hessian)
        self.add_missing(face, self.summed, 1, False)
        self.add_missing(self.summed, face, -1, False)
        return self.summed.assign(face)

    cdef int update_factor(self, Face face) except -1 nogil:
        """Bring the factor to a new face, if that is cheap and loses few digits."""
        cdef double cost = self.count_changes(face, self.factored) * self.size * (
            ROTATION_COST + ROTATED_COST * self.size
        )
        if cost > cholesky_cost(self.size):
            return 0
        self.points.work += cost
        self.add_missing(face, self.factored, 1, True)
        self.add_missing(self.factored, face, -1, True)
        return self.factor[0] > 0

    cdef Py_ssize_t count_changes(self, Face face, Face other) except -1 nogil:
        cdef Py_ssize_t count = self.add_missing(face, other, 0, False)
        return count + self.add_missing(other, face, 0, False)

    cdef Py_ssize_t add_missing(
        self, Face face, Face other, double sign, bint to_factor
    ) except -1 nogil:
        """Add a multiple of the sets that ``other`` lacks; count their rows."""
        cdef Py_ssize_t i, j = 0, count = 0
        cdef FreeSet* one
        for i in range(face.n_sets):
            one = &face.sets[i]
            while j < other.n_sets and other.sets[j].index < one.index:
                j += 1
            if not (j < other.n_sets and equal(face, one, other, &other.sets[j])):
                count += one.count - one.full
                if sign:
                    self.gather(face, one)
            if self.n_gathered and (
                self.n_gathered >= GATHERED_ROWS or i == face.n_sets - 1
            ):
                if to_factor:
                    self.rotate(sign)
                else:
                    self.multiply(sign)
                self.n_gathered = 0
                poll()
        return count

    cdef int gather(self, Face face, const FreeSet* one) except -1 nogil:
        """Write rows with the set's part of Z'Z; a full set needs one row less."""
        cdef Py_ssize_t k, j, side = self.points.width + 1
        cdef double* rows = self.gathered.reserve(side * (GATHERED_ROWS + one.count))
        rows += side * self.n_gathered
        cdef double* total = rows + (one.count - 1) * side
        cdef double value, scale, root = sqrt(one.bound)
        clear(side * one.count, rows)
        for k in range(one.count):
            scale = face.signs[one.start + k] * root
            self.points.add(face.entries[one.start + k], scale, rows + k * side)
            rows[k * side + side - 1] = scale
        # Helmert's contrasts: each row against the mean of the last and earlier ones.
        for k in range(one.count - 1 if one.full else 0):
            scale = 1 / sqrt((k + 1.0) * (k + 2.0))
            for j in range(side):
                value = rows[k * side + j]
                rows[k * side + j] = scale * (total[j] - (k + 1) * value)
                total[j] += value
        self.n_gathered += one.count - one.full
        return 0

    cdef void multiply(self, double sign) noexcept nogil:
        cdef int side = self.points.width + 1, count = self.n_gathered
        cdef double one = 1
        dsyrk(
            "L", "N", &side, &count, &sign, self.gathered.data, &side, &one,
            self.hessian, &side,
        )
        self.points.work += count * self.row_cost()

    cdef void rotate(self, double sign) noexcept nogil:
        """Update the factor by the gathered rows; a first entry of 0 marks failure."""
        cdef Py_ssize_t k, r, size = self.size
        cdef double sine, cosine, squared, root = sqrt(self.step_size)
        cdef double* column
        cdef double* row = self.gathered.data
        for k in range(self.n_gathered * (self.points.width + 1)):
            row[k] *= root
        for k in range(size):
            column = self.factor + k * size + k
            for r in range(self.n_gathered):
                row = self.gathered.data + r * (self.points.width + 1) + k
                sine = row[0] / column[0]
                squared = 1 + sign * sine * sine
                if not LEAST_KEPT < squared < INFINITY:
                    self.factor[0] = 0
                    return
                cosine = sqrt(squared)
                column[0] *= cosine
                rotate_column(size - k - 1, cosine, sine, sign, column + 1, row + 1)


cdef inline bint equal(
    Face face, const FreeSet* one, Face other_face, const FreeSet* other
) noexcept nogil:
    if one.index != other.index or one.count != other.count:
        return False
    if one.full and memcmp(
        face.signs + one.start, other_face.signs + other.start,
        one.count * sizeof(double),
    ):
        return False
    return one.full == other.full and not memcmp(
        face.entries + one.start, other_face.entries + other.start,
        one.count * sizeof(Py_ssize_t),
    )


cdef inline void finish(
    Move* move, const double* solution, Py_ssize_t width
) noexcept nogil:
    copy(width, solution, move.vector)
    move.intercept = solution[width]
    move.descent = dot(width, solution, move.residual) + move.intercept * move.imbalance


@cython.final
cdef class IterativeSystem(System):
    """Conjugate gradients, scaled by the diagonal, for faces too large to factorise."""

    cdef Points points

    def __init__(self, Points points):
        super().__init__(points)
        self.points = points

    cdef double cost(self, double n_free) noexcept nogil:
        cdef double each = self.points.read_cost + self.points.add_cost
        return USUAL_PRODUCTS * (n_free * each + 2 * self.points.width)

    cdef int solve(self, Face face, Move* move) except -1 nogil:
        cdef Py_ssize_t i, k, _product, width = self.points.width, side = width + 1
        cdef Py_ssize_t n = width + move.moves_intercept
        cdef double* solution = self.memory.reserve(5 * side + face.size)
        cdef double* diagonal = solution + side
        cdef double* direction = solution + 2 * side
        cdef double* residual = solution + 3 * side
        cdef double* product = solution + 4 * side
        cdef double weight, length, size, earlier = INFINITY, goal = -1
        clear(3 * side, solution)
        for i in range(face.n_sets):
            poll()
            weight = move.step_size * face.sets[i].bound
            for k in range(face.sets[i].start, face.sets[i].start + face.sets[i].count):
                self.points.add_squares(face.entries[k], weight, diagonal)
                diagonal[width] += weight
        for k in range(n):
            diagonal[k] = 1 / (diagonal[k] + (k < width))
        copy(width, move.residual, residual)
        residual[width] = move.imbalance
        for _product in range(MOST_PRODUCTS):
            for k in range(n):
                product[k] = diagonal[k] * residual[k]
            size = dot(n, residual, product)
            if goal < 0:
                goal = size * (TIGHT_RESIDUAL if move.settled else LOOSE_RESIDUAL)
            if not size > goal:
                break
            weight, earlier = size / earlier, size
            for k in range(n):
                direction[k] = product[k] + weight * direction[k]
            self.multiply(face, move.step_size, direction, product)
            length = size / dot(n, direction, product)
            axpy(n, length, direction, solution)
            axpy(n, -length, product, residual)
        finish(move, solution, width)
        return EXACT if move.settled and size <= goal else APPROXIMATE

    cdef int multiply(
        self, Face face, double step_size, const double* direction, double* product
    ) except -1 nogil:
        cdef Py_ssize_t k, width = self.points.width
        cdef double* scores = product + width + 1
        self.points.evaluate(face.entries, face.size, direction, scores)
        for k in range(face.size):
            scores[k] += direction[width]
        scale(face, step_size, scores, 1)
        scale(face, step_size, scores, 1)
        copy(width, direction, product)
        self.points.accumulate(face.entries, scores, face.size, product)
        product[width] = 0
        for k in range(face.size):
            product[width] += scores[k]
        self.points.work += 2 * width
        return poll()
