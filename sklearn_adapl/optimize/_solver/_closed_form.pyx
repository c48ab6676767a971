"""Solvers of the blocks whose oracle and projection have a closed form."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memset

from ...engine._vector cimport dot
from ._block_solver cimport BlockSolver, clip, project_on_sum

cdef double ROUNDING = 4 * DBL_EPSILON  # of a product and a sum, with a margin
cdef double ON_BOUNDARY = 1e-13  # relative slack that summing can leave of none
cdef double START_TOLERANCE = 1e-9  # admits an x0 that another solver computed


cdef inline double shrink(double value, double amount) noexcept nogil:
    return value - clip(value, -amount, amount)


cdef inline double snap(
    double value, double shift, double low, double high
) noexcept nogil:
    """Put a variable that a shift brought within rounding of a bound, or 0, on it."""
    cdef double margin = ROUNDING * (fabs(shift) + fabs(value))
    if value <= low + margin:
        return low
    if value >= high - margin:
        return high
    return 0.0 if fabs(value) <= margin else value


cdef int ascending(const void* first, const void* second) noexcept nogil:
    cdef double a = (<const double*>first)[0], b = (<const double*>second)[0]
    return (a > b) - (a < b)


cdef double aim_at_point_in_d(BlockSolver solver, double curvature) noexcept nogil:
    """Turn the proximal point, held in d, into a direction; return its descent."""
    cdef Py_ssize_t j
    cdef double square = 0
    for j in range(solver.n):
        solver.d[j] -= solver.x[j]
        square += solver.d[j] * solver.d[j]
    return curvature * square


@cython.final
cdef class SumSolver(BlockSolver):
    """0 <= x <= cap with a sum of ``total``, or at most that."""

    cdef double total
    cdef bint exactly
    cdef double price  # the multiplier of the sum in the last oracle call

    def __init__(self, double total, double cap, bint exactly):
        self.total, self.exactly, self.projects = total, exactly, True
        self.cap = cap if cap < total else INFINITY

    def center(self):
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.exactly:
                self.x[j] = self.total / self.n
            else:
                self.x[j] = min(self.total / (self.n + 1), 0.5 * self.cap)

    def accept_start(self):
        cdef double margin = START_TOLERANCE * self.total, slack = self.slack()
        cdef Py_ssize_t j
        for j in range(self.n):
            if not -margin <= self.x[j] <= self.cap + margin:
                return False
        self.settle(0.0)
        return slack >= -margin and (slack <= margin or not self.exactly)

    cdef inline double slack(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double slack = self.total
        for j in range(self.n):
            slack -= self.x[j]
        return slack

    cdef inline bint is_tight(self) noexcept nogil:
        return self.exactly or self.slack() <= ON_BOUNDARY * self.total

    cdef double oracle(self) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double price = self.g[0], gap = 0, left = self.total
        if self.cap == INFINITY:
            for j in range(self.n):
                price = min(price, self.g[j])
        else:
            for j in range(self.n):
                self.y[j] = self.g[j]
            qsort(self.y, self.n, sizeof(double), ascending)
            if self.total / self.cap < self.n:
                price = self.y[<Py_ssize_t>(self.total / self.cap)]
            else:
                price = self.y[self.n - 1] if self.exactly else 0.0
        if not self.exactly:
            price = min(price, 0.0)
            gap = -price * max(self.slack(), 0.0)
        for j in range(self.n):
            self.y[j] = self.cap if self.g[j] < price else 0.0
            left -= self.y[j]
            gap += (self.g[j] - price) * (self.x[j] - self.y[j])
        if self.exactly or price < 0:
            for j in range(self.n):
                if self.g[j] == price:
                    self.y[j] = clip(left, 0, self.cap)
                    left -= self.y[j]
                    if left <= 0:
                        break
        self.price = price
        return gap

    cdef double aim_pairwise(self, double gap) except? -1 nogil:
        # Index -1 is the slack, whose gradient is 0.
        cdef Py_ssize_t j, best = -1, worst = -1
        cdef double least = INFINITY if self.exactly else 0.0
        cdef double most = -INFINITY if self.is_tight() else 0.0
        for j in range(self.n):
            self.d[j] = 0
            if self.g[j] < least and self.x[j] < self.cap:
                best, least = j, self.g[j]
            if self.g[j] > most and self.x[j] > 0:
                worst, most = j, self.g[j]
        if not most > least:
            return 0.0
        self.max_step = self.x[worst] if worst >= 0 else self.slack()
        if worst >= 0:
            self.d[worst] = -1
        if best >= 0:
            self.d[best] = 1
            self.max_step = min(self.max_step, self.cap - self.x[best])
        return most - least

    cdef double aim_proximal(self, double curvature) noexcept nogil:
        cdef Py_ssize_t j
        cdef double price = self.price if self.exactly else 0.0
        cdef double stride = 1 / curvature, load = 0
        if not self.exactly:
            for j in range(self.n):
                load += clip(self.x[j] - stride * self.g[j], 0, self.cap)
            if load > self.total:
                price = self.price
        # Less the price, the variables that stay free are small and keep their digits.
        for j in range(self.n):
            self.d[j] = self.x[j] - stride * (self.g[j] - price)
        project_on_sum(
            self.n, self.d, self.total, self.cap, self.exactly or load > self.total
        )
        return aim_at_point_in_d(self, curvature)

    cdef void settle(self, double length) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.x[j] = snap(self.x[j], length * self.d[j], 0, self.cap)

    cdef void open_face(self) noexcept nogil:
        cdef Py_ssize_t j
        self.face.tight = self.is_tight()
        self.face.budget = self.total
        for j in range(self.n):
            if 0 < self.x[j] < self.cap:
                self.free(j, 0, self.cap, self.g[j], 1)
            else:
                self.face.budget -= self.x[j]


@cython.final
cdef class L1BallSolver(BlockSolver):
    """|x|_1 <= radius."""

    cdef double radius
    cdef Py_ssize_t best

    def __init__(self, double radius):
        self.radius, self.cap, self.projects = radius, INFINITY, True

    def accept_start(self):
        return self.slack() >= -START_TOLERANCE * self.radius

    cdef inline double slack(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double slack = self.radius
        for j in range(self.n):
            slack -= fabs(self.x[j])
        return slack

    cdef double oracle(self) except? -1 nogil:
        cdef Py_ssize_t j, best = 0
        cdef double gap, price
        for j in range(self.n):
            self.y[j] = 0
            if fabs(self.g[j]) > fabs(self.g[best]):
                best = j
        self.best, price = best, fabs(self.g[best])
        self.y[best] = -copysign(self.radius, self.g[best])
        gap = price * max(self.slack(), 0.0)
        for j in range(self.n):
            gap += (self.g[j] + copysign(price, self.x[j])) * self.x[j]
        return gap

    cdef double aim_pairwise(self, double gap) except? -1 nogil:
        # Index -1 is the origin, which holds the slack.
        cdef Py_ssize_t j, worst = -1
        cdef double slack = self.slack(), slope
        cdef double most = 0.0 if slack > ON_BOUNDARY * self.radius else -INFINITY
        for j in range(self.n):
            self.d[j] = 0
            slope = self.g[j] * copysign(1, self.x[j])
            if self.x[j] != 0 and slope > most:
                worst, most = j, slope
        self.max_step = fabs(self.x[worst]) if worst >= 0 else slack
        if worst >= 0:
            self.d[worst] = -copysign(1, self.x[worst])
        self.d[self.best] -= copysign(1, self.g[self.best])
        return most + fabs(self.g[self.best])

    cdef double aim_proximal(self, double curvature) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.d[j] = fabs(self.x[j] - self.g[j] / curvature)
        project_on_sum(self.n, self.d, self.radius, INFINITY, False)
        for j in range(self.n):
            self.d[j] = copysign(self.d[j], self.x[j] - self.g[j] / curvature)
        return aim_at_point_in_d(self, curvature)

    cdef void settle(self, double length) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.x[j] = snap(self.x[j], length * self.d[j], -self.radius, self.radius)

    cdef void open_face(self) noexcept nogil:
        cdef Py_ssize_t j
        self.face.tight = self.slack() <= ON_BOUNDARY * self.radius
        self.face.budget = self.radius
        for j in range(self.n):
            if self.x[j] > 0:
                self.free(j, 0, INFINITY, self.g[j], 1)
            elif self.x[j] < 0:
                self.free(j, -INFINITY, 0, self.g[j], -1)


@cython.final
cdef class SeparableSolver(BlockSolver):
    """low <= x <= high with h = l1 |x|_1 + l2 / 2 |x|^2; bounded unless l2 > 0."""

    cdef const double[::1] low, high
    cdef double l1, l2
    cdef Py_ssize_t best  # the variable with the largest share of the gap
    cdef double best_gap

    def __init__(self, low, high, double l1, double l2):
        self.low, self.high, self.l1, self.l2 = low, high, l1, l2
        self.is_curved, self.projects = l1 > 0 or l2 > 0, True

    def center(self):
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.is_curved:
                self.x[j] = clip(0, self.low[j], self.high[j])
            else:
                self.x[j] = 0.5 * self.low[j] + 0.5 * self.high[j]

    def accept_start(self):
        cdef Py_ssize_t j
        cdef double inside, margin
        for j in range(self.n):
            inside = clip(self.x[j], self.low[j], self.high[j])
            margin = START_TOLERANCE * max(fabs(self.low[j]), fabs(self.high[j]))
            if fabs(inside - self.x[j]) > margin:
                return False
            self.x[j] = inside
        return True

    cdef double oracle(self) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double x, y, share, gap = 0
        self.best, self.best_gap = 0, 0
        for j in range(self.n):
            x, y = self.x[j], shrink(-self.g[j], self.l1)
            if y != 0:
                y = y / self.l2 if self.l2 > 0 else copysign(INFINITY, y)
            y = self.y[j] = clip(y, self.low[j], self.high[j])
            share = (self.g[j] + 0.5 * self.l2 * (x + y)) * (x - y)
            share += self.l1 * (fabs(x) - fabs(y))
            gap += share
            if share > self.best_gap:
                self.best, self.best_gap = j, share
        return gap

    cdef double value(self, const double* at) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        if self.is_curved:
            for j in range(self.n):
                total += self.l1 * fabs(at[j]) + 0.5 * self.l2 * at[j] * at[j]
        return total

    cdef double value_slope(self, const double* at) noexcept nogil:
        cdef Py_ssize_t j
        cdef double slope = 0, side
        for j in range(self.n):
            side = at[j] if at[j] != 0 else -self.d[j]  # the slope on arrival
            slope += (copysign(self.l1, side) + self.l2 * at[j]) * self.d[j]
        return slope

    cdef double aim_pairwise(self, double gap) except? -1 nogil:
        memset(self.d, 0, self.n * sizeof(double))
        self.d[self.best] = self.y[self.best] - self.x[self.best]
        self.max_step = 1.0
        return self.best_gap

    cdef double aim_proximal(self, double curvature) noexcept nogil:
        cdef Py_ssize_t j
        cdef double weight, y, mean = 0, descent = 0
        for j in range(self.n):
            mean += self.metric[j] / self.n
        for j in range(self.n):
            weight = curvature * self.metric[j] / mean
            y = shrink(weight * self.x[j] - self.g[j], self.l1) / (weight + self.l2)
            self.d[j] = clip(y, self.low[j], self.high[j]) - self.x[j]
            descent += weight * self.d[j] * self.d[j]
        return descent

    cdef void settle(self, double length) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.x[j] = snap(self.x[j], length * self.d[j], self.low[j], self.high[j])

    cdef void open_face(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double x, low, high
        self.face.curvature = self.l2
        for j in range(self.n):
            x, low, high = self.x[j], self.low[j], self.high[j]
            if self.l1 > 0 and x > 0:
                low = max(low, 0.0)
            elif self.l1 > 0:
                high = min(high, 0.0)
            if low < x < high:
                self.free(
                    j, low, high, self.g[j] + copysign(self.l1, x) + self.l2 * x, 0
                )


@cython.final
cdef class L2BallSolver(BlockSolver):
    """|x|_2 <= radius with h = weight |x|_2."""

    cdef double radius, weight

    def __init__(self, double radius, double weight):
        self.radius, self.weight = radius, weight
        self.is_curved, self.projects = weight > 0, True

    def accept_start(self):
        return self.norm(self.x) <= (1 + START_TOLERANCE) * self.radius

    cdef inline double norm(self, const double* vector) noexcept nogil:
        return sqrt(dot(self.n, vector, vector))

    cdef double oracle(self) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double pull = self.norm(self.g)
        cdef double scale = -self.radius / pull if pull > self.weight else 0.0
        for j in range(self.n):
            self.y[j] = scale * self.g[j]
        return (
            dot(self.n, self.g, self.x) + self.value(self.x)
            + self.radius * max(pull - self.weight, 0.0)
        )

    cdef double value(self, const double* at) except? -1 nogil:
        return self.weight * self.norm(at) if self.is_curved else 0.0

    cdef double value_slope(self, const double* at) noexcept nogil:
        cdef double norm = self.norm(at)
        if norm == 0:
            return -self.weight * self.norm(self.d)
        return self.weight * dot(self.n, at, self.d) / norm

    cdef double aim_proximal(self, double curvature) noexcept nogil:
        cdef Py_ssize_t j
        cdef double norm, scale
        for j in range(self.n):
            self.d[j] = self.x[j] - self.g[j] / curvature
        norm = self.norm(self.d)
        if norm > 0:
            scale = clip(norm - self.weight / curvature, 0, self.radius) / norm
            for j in range(self.n):
                self.d[j] *= scale
        return aim_at_point_in_d(self, curvature)

    cdef void open_face(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double norm = self.norm(self.x), inward = -dot(self.n, self.g, self.x)
        if self.is_curved and norm == 0:
            return
        if norm >= (1 - ON_BOUNDARY) * self.radius and inward > self.weight * norm:
            self.face.tight, self.face.curvature = True, inward / (norm * norm)
        elif self.is_curved:
            self.face.radial, self.face.curvature = True, self.weight / norm
        for j in range(self.n):
            self.free(
                j, -2 * self.radius, 2 * self.radius,
                self.g[j] + self.face.curvature * self.x[j],
                self.x[j] / norm if norm > 0 else 0.0,
            )

    cdef void retract(self, double* coordinates) noexcept nogil:
        cdef Py_ssize_t j
        cdef double norm = self.norm(coordinates)
        if self.face.tight or norm > self.radius:
            for j in range(self.n):
                coordinates[j] *= self.radius / norm

    cdef double face_bregman(self, const double* shift) noexcept nogil:
        cdef double along, across, norm, new_norm
        if not self.face.radial:
            return BlockSolver.face_bregman(self, shift)
        along = dot(self.n, self.face.normal, shift)
        across = max(dot(self.n, shift, shift) - along * along, 0.0)
        norm = self.norm(self.x) + along
        new_norm = sqrt(norm * norm + across)
        if norm > 0:
            return self.weight * across / (new_norm + norm)
        return self.weight * (new_norm - norm)
