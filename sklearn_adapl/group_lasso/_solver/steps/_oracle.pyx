"""The oracle (2.9): minimise ``-c.d + d.H.d / 2 + penalty(v + d)`` over one block.

H is the block's Hessian, or one matrix that serves each output in turn. It is kept in
one of three forms. Tridiagonal: as good as eigenvectors for the group norm, and far
cheaper to find. Full: for an l1 term, signs or mixed scales, which a rotation would
spoil. Diagonal: for one column, or as an upper bound for a group too large to factor.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dsytrd

from ....engine._buffer cimport Buffer, clear, copy, is_zero
from ....engine._vector cimport axpy, dot
from .._penalty cimport Multipliers, Penalty, has_kinks, multipliers, shrink

import numpy as np

# Added to H, relative to its diagonal. It damps steps, so the optimum does not move.
cdef double DAMPING = 1e-11
cdef int MAX_RADIUS_STEPS = 50  # Newton's method needs two or three
cdef int MAX_COORDINATE_PASSES = 8  # the next sweep goes on from there
cdef double COORDINATE_TOLERANCE = 1e-3  # of the best pass's progress; likewise
# The radius is corrected to first order, so this leaves an error of its square.
cdef double RADIUS_TOLERANCE = 1e-3


cdef struct GroupQuadratic:
    Py_ssize_t size, n_outputs
    double norm_weight, l1
    bint positive
    const double* diagonal
    const double* beside   # the off-diagonal of the tridiagonal form
    const double* factors  # of its reflections
    const double* matrix   # the reflections, or the full form


@cython.final
cdef class Oracle:
    def __init__(self, Penalty penalty, n_groups):
        self.penalty = penalty
        self.forms = np.zeros(n_groups, np.uint8)
        self.offsets, self.orders = np.empty((2, n_groups), np.intp)
        self.hessians = Buffer()
        self.scratch = Buffer()

    cdef void forget(self) noexcept nogil:
        self.forms[:] = UNKNOWN
        self.n_stored = 0

    cdef double* make_room(
        self, Py_ssize_t group, Py_ssize_t size, bint diagonal
    ) except NULL nogil:
        """Return where the caller is to write H, or its diagonal, for ``prepare``."""
        cdef double* stored
        self.offsets[group], self.orders[group] = self.n_stored, size
        self.n_stored += size * (3 if diagonal else size + 3)
        stored = self.hessians.reserve(self.n_stored) + self.offsets[group]
        clear(3 * size, stored)
        return stored if diagonal else stored + 3 * size

    cdef int prepare(
        self, Py_ssize_t group, Py_ssize_t size, bint diagonal
    ) except -1 nogil:
        cdef double* stored = self.hessians.data + self.offsets[group]
        cdef double* matrix = stored + 3 * size
        cdef double largest = 0, least = INFINITY
        cdef int order = <int>size, room = 32 * order, status  # LAPACK's block size
        cdef Py_ssize_t j
        for j in range(0 if diagonal else size):
            largest = max(largest, matrix[j * size + j])
            least = min(least, matrix[j * size + j])
        if diagonal:
            self.forms[group] = DIAGONAL
        elif has_kinks(self.penalty, group) or least < DAMPING * largest:
            for j in range(size):
                matrix[j * size + j] *= 1 + DAMPING
            self.forms[group] = FULL
        else:
            dsytrd(
                "L", &order, matrix, &order, stored, stored + size, stored + 2 * size,
                self.scratch.reserve(room), &room, &status,
            )
            for j in range(size):
                largest = max(largest, stored[j])
            for j in range(size):
                stored[j] += DAMPING * largest
            self.forms[group] = TRIDIAGONAL
        return 0

    cdef double minimise(
        self, Py_ssize_t group, Py_ssize_t n, const double* c, const double* v,
        double* step,
    ) except? -1 nogil:
        """Write the step to the minimiser, and return the decrease that it offers."""
        cdef Py_ssize_t size = self.orders[group]
        cdef const double* stored = self.hessians.data + self.offsets[group]
        cdef double* work = self.scratch.reserve(6 * n + 2 * size)
        cdef double energy
        cdef Multipliers by = multipliers(self.penalty, group)
        cdef GroupQuadratic block = GroupQuadratic(
            size, n // size, by.norm, by.l1, by.positive,
            stored, stored + size, stored + 2 * size, stored + 3 * size,
        )
        if n == 1:
            step[0] = shrink(
                c[0] + stored[0] * v[0], block.norm_weight + block.l1, block.positive
            ) / stored[0] - v[0]
            energy = stored[0] * step[0] * step[0]
        elif self.forms[group] == DIAGONAL:
            energy = step_diagonal(&block, c, v, step, work)
        elif self.forms[group] == TRIDIAGONAL:
            energy = step_rotated(&block, c, v, step, work)
        else:
            energy = step_by_coordinates(&block, c, v, step, work)
        return dot(n, c, step) - 0.5 * energy - self.penalty.change(group, v, step, n)


# Each step_* function returns d.H.d.

cdef double step_diagonal(
    const GroupQuadratic* block, const double* c, const double* v, double* step,
    double* work,
) noexcept nogil:
    cdef Py_ssize_t i, n = block.size * block.n_outputs
    cdef double* shrunk = work
    cdef double* start = work + n
    cdef double linear, energy = 0
    for i in range(n):
        linear = shrink(
            c[i] + block.diagonal[i % block.size] * v[i], block.l1, block.positive
        )
        start[i] = v[i] if linear else 0
        shrunk[i] = c[i] - block.l1 if linear > 0 else c[i] + block.l1 if linear else 0
    solve_radius(block, shrunk, start, step, work + 2 * n)
    for i in range(n):
        step[i] += start[i] - v[i]
        if block.positive:
            step[i] = max(step[i], -v[i])
        energy += block.diagonal[i % block.size] * step[i] * step[i]
    return energy


cdef double step_rotated(
    const GroupQuadratic* block, const double* c, const double* v, double* step,
    double* work,
) noexcept nogil:
    cdef Py_ssize_t i, j, n = block.size * block.n_outputs
    cdef double energy
    cdef bint survives
    copy(n, c, work)
    copy(n, v, work + n)
    for j in range(block.size - 2):
        reflect(block, j, work, 2 * block.n_outputs)
    survives = solve_radius(block, work, work + n, step, work + 2 * n)
    multiply(block, step, work)
    energy = dot(n, work, step)
    if survives:
        for j in range(block.size - 3, -1, -1):
            reflect(block, j, step, block.n_outputs)
    else:
        for i in range(n):
            step[i] = -v[i]
    return energy


cdef inline void reflect(
    const GroupQuadratic* block, Py_ssize_t j, double* vectors, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, k, length = block.size - j - 2
    cdef const double* mirror = block.matrix + j * block.size + j + 2
    cdef double* x
    cdef double amount
    for k in range(count):
        x = vectors + k * block.size + j + 1
        if length > 12:
            amount = block.factors[j] * (x[0] + dot(length, mirror, x + 1))
            axpy(length, -amount, mirror, x + 1)
        else:  # too short to be worth a call
            amount = x[0]
            for i in range(length):
                amount += mirror[i] * x[i + 1]
            amount *= block.factors[j]
            for i in range(length):
                x[i + 1] -= amount * mirror[i]
        x[0] -= amount


cdef inline void multiply(
    const GroupQuadratic* block, const double* x, double* out
) noexcept nogil:
    cdef Py_ssize_t j, _output
    for _output in range(block.n_outputs):
        for j in range(block.size):
            out[j] = block.diagonal[j] * x[j]
        for j in range(block.size - 1):
            out[j] += block.beside[j] * x[j + 1]
        for j in range(block.size - 1):
            out[j + 1] += block.beside[j] * x[j]
        x += block.size
        out += block.size


cdef inline void factor(
    const GroupQuadratic* block, double shift, double* out
) noexcept nogil:
    """Write the inverse pivots and the multipliers of ``H + shift I = L D L'``."""
    cdef Py_ssize_t j
    cdef double carried = 0
    for j in range(block.size):
        out[j] = 1 / (block.diagonal[j] + shift - carried)
        out[block.size + j] = block.beside[j] * out[j]
        carried = block.beside[j] * block.beside[j] * out[j]


cdef inline void solve(
    const GroupQuadratic* block, const double* factored, double* x
) noexcept nogil:
    cdef const double* ratios = factored + block.size
    cdef Py_ssize_t j, _output
    cdef double last
    for _output in range(block.n_outputs):
        last = x[0]
        for j in range(1, block.size):
            last = x[j] - ratios[j - 1] * last
            x[j] = last
        last = 0
        for j in range(block.size - 1, -1, -1):
            last = x[j] * factored[j] - ratios[j] * last
            x[j] = last
        x += block.size


cdef bint solve_radius(
    const GroupQuadratic* block, const double* c, const double* v, double* step,
    double* work,
) noexcept nogil:
    """Minimise with the group norm alone, H tridiagonal; say if v + step is not zero.

    The minimiser is ``x = (H + I / t)^-1 (c + H v)`` with ``t = |x| / weight``.
    Newton's method finds t, since ``t / |x(t)|`` is concave.
    """
    cdef Py_ssize_t i, _step, n = block.size * block.n_outputs
    cdef double* x = work
    cdef double* image = work + n
    cdef double* factored = work + 2 * n
    cdef double weight = block.norm_weight, squares, least, t, shift, change
    multiply(block, v, x)
    axpy(n, 1.0, c, x)
    squares = dot(n, x, x)
    if squares <= weight * weight:
        for i in range(n):
            step[i] = -v[i]
        return False
    if weight == 0:
        copy(n, c, step)
        factor(block, 0, factored)
        solve(block, factored, step)
        return True
    multiply(block, x, image)
    least = max(sqrt(squares) / weight - 1, 1e-16) * squares / dot(n, x, image)
    t = max(least, sqrt(dot(n, v, v)) / weight)
    for _step in range(MAX_RADIUS_STEPS):
        shift = 1 / t
        factor(block, shift, factored)
        for i in range(n):
            step[i] = c[i] - shift * v[i]
        solve(block, factored, step)
        for i in range(n):
            x[i] = v[i] + step[i]
        multiply(block, x, image)
        solve(block, factored, image)
        squares = dot(n, x, x)
        change = (sqrt(squares) / weight - t) * squares / dot(n, x, image)
        if fabs(change) <= RADIUS_TOLERANCE * t:
            for i in range(n):
                step[i] += change * shift * (x[i] - image[i])
            break
        if change != change or (t == least and change < 0):
            break
        t = max(least, t + change)
    return True


cdef double step_by_coordinates(
    const GroupQuadratic* block, const double* c, const double* v, double* step,
    double* work,
) noexcept nogil:
    """Test zero exactly; else descend by coordinates, with the norm bounded above."""
    cdef Py_ssize_t i, j, k, _pass, size = block.size, n = size * block.n_outputs
    cdef double* x = work
    cdef double* linear = work + n       # c + H v
    cdef double* slope = work + 2 * n  # c - H (x - v)
    cdef double* shrunk = work + 3 * n
    cdef double shift, curvature, moved, progress, first_progress = 0, energy = 0
    copy(n, c, linear)
    add_product(block, 1, v, linear)
    for i in range(n):
        shrunk[i] = shrink(linear[i], block.l1, block.positive)
    if dot(n, shrunk, shrunk) <= block.norm_weight * block.norm_weight:
        for i in range(n):
            step[i] = -v[i]
            energy += v[i] * (linear[i] - c[i])
        return energy
    copy(n, v, x)
    copy(n, c, slope)
    for _pass in range(MAX_COORDINATE_PASSES):
        shift = 0
        if block.norm_weight > 0:
            if is_zero(n, x) or not rescale(block, linear, x, slope):
                start_from_zero(block, linear, shrunk, x, slope)
            shift = block.norm_weight / sqrt(dot(n, x, x))
        progress = 0
        for k in range(block.n_outputs):
            for j in range(size):
                i = k * size + j
                curvature = block.matrix[j * size + j]
                moved = shrink(slope[i] + curvature * x[i], block.l1, block.positive)
                moved /= curvature + shift
                if moved != x[i]:
                    axpy(size, x[i] - moved, block.matrix + j * size, slope + k * size)
                    progress += curvature * (moved - x[i]) * (moved - x[i])
                    x[i] = moved
        first_progress = max(first_progress, progress)
        if progress <= COORDINATE_TOLERANCE * first_progress:
            break
    for i in range(n):
        step[i] = x[i] - v[i]
        energy += step[i] * (c[i] - slope[i])
    return energy


cdef inline void add_product(
    const GroupQuadratic* block, double scale, const double* x, double* out
) noexcept nogil:
    cdef Py_ssize_t j, k, size = block.size
    for k in range(block.n_outputs):
        for j in range(size):
            if x[k * size + j]:
                axpy(
                    size, scale * x[k * size + j], block.matrix + j * size,
                    out + k * size,
                )


cdef bint rescale(
    const GroupQuadratic* block, const double* linear, double* x, double* slope
) noexcept nogil:
    """Move x to the best point on its ray, unless that is zero."""
    cdef Py_ssize_t i, n = block.size * block.n_outputs
    cdef double gain = -block.norm_weight * sqrt(dot(n, x, x)), curvature = 0
    for i in range(n):
        gain += slope[i] * x[i] - block.l1 * fabs(x[i])
        curvature += x[i] * (linear[i] - slope[i])
    if not curvature > 0:
        return True
    if gain <= -curvature:
        return False
    for i in range(n):
        x[i] += gain / curvature * x[i]
        slope[i] -= gain / curvature * (linear[i] - slope[i])
    return True


cdef void start_from_zero(
    const GroupQuadratic* block, const double* linear, const double* shrunk, double* x,
    double* slope,
) noexcept nogil:
    cdef Py_ssize_t i, n = block.size * block.n_outputs
    cdef double norm = sqrt(dot(n, shrunk, shrunk)), length
    clear(n, slope)
    add_product(block, 1, shrunk, slope)
    length = norm * max(norm - block.norm_weight, 1e-16 * norm) / dot(n, shrunk, slope)
    for i in range(n):
        x[i] = length * shrunk[i]
        slope[i] = linear[i] - length * slope[i]
