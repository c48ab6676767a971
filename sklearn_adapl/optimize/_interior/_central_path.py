"""A step on all blocks (section 4) for an f whose curvature has no bound.

Near the edge of its domain a log or an entropy bends by many orders of magnitude more
in some variables than in others, and steps that end on a bound leave the domain. This
step follows the central path of

    f(x) + sum h_i(x_i) - mu * sum log(slack),

where each slack keeps a share mu of the gap, so none gets smaller than the gap needs.
Primal-dual Newton equations are solved by projected conjugate gradients. Products with
the Hessian are differences of gradients, taken at feasible points only.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 4.
J. Nocedal and S. J. Wright, Numerical Optimization, 2nd edition, 2006, chapters 16, 19.
A. M. Bradley and W. Murray, Matrix-free approximate equilibration, 2011.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...engine._interrupt import poll
from .._inputs import Vector
from .._terms import Smooth
from ._standard_form import AtomShape, Form, Shape

_INWARD_SHARES = (0.5, 0.1, 1e-2, 1e-4)  # of the way to the centre; f may end before it
_GAP_SHARE = 0.05  # of the gap, or of its target, that the barrier may account for
_FASTEST_FALL = 0.01  # of mu, and of a slack, in one go: Newton's model ends there
_WANTED_FALL = 0.1  # of the gap in one joint step, which is about one stage
_PATIENCE = 10  # centrings that fail to halve the gap; each atom adds to it
_MAX_NEWTON_STEPS = 40  # in one centring; without a bound an entropy needs dozens
_MAX_HALVINGS = 25  # of a step; on a shorter one values could not expose a wrong grad
_SUFFICIENT_DECREASE = 1e-4  # Armijo's share, small so that whole steps pass
_SHORT_STEP = 1e-4  # of the whole; over it a smooth function is its quadratic model
_VALUE_NOISE = 1e-10  # generous: a user's sum may cancel
_DUAL_SPREAD = 1e4  # how far a multiplier may stray from mu / slack
_RESIDUAL_REDUCTION = 1e-7  # of its square; differences are no more accurate
_MAX_DIRECTIONS = 200  # conjugate ones, which are all kept since rounding spoils them
_STORED_NUMBERS = 10_000_000  # for those directions: 160 MB with their images
_DIFFERENCE_STEP = 1e-5  # of the distance over which the curvature may change
_PROBE_STEP = 0.05  # likewise; a preconditioner need not be accurate
_PROBES = 2  # with one, a variable that the rows happen to hold still would mislead
_LEAST_CURVATURE = 1e-7  # of a block's first gap; less would spoil the projection
_RIDGE = 1e-14  # lets redundant rows be factorised
_DRIFT = 1e-10  # of the rows, relative to their terms, at which the path is given up
_FEW_ULPS = 16 * np.finfo(float).eps  # a slack below this, relative to its bound, is 0


class BarrierMetric:
    """A diagonal metric, and the projection in it on the null space of some rows."""

    def __init__(self, rows: Any, inverse: Vector) -> None:
        self.inverse = inverse
        weighted = rows.copy()
        weighted.data *= inverse[rows.indices]
        self.rows, self.columns = rows, rows.T
        normal = weighted @ self.columns
        diagonal = normal.diagonal()
        ridge = sparse.diags_array(np.where(diagonal > 0, _RIDGE * diagonal, 1.0))
        self.solve: Callable[[Vector], Vector] = np.copy
        if len(diagonal):
            normal = sparse.csc_array(normal + ridge)
            self.solve = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def reduce(self, gradient: Vector) -> Vector:
        """Remove the part that the rows' multipliers balance."""
        for _ in range(2):  # the first pass leaves the rounding of a large part
            along = self.solve(self.rows @ (self.inverse * gradient))
            gradient = gradient - self.columns @ along
        return gradient

    def project(self, shift: Vector, drift: Vector | float = 0.0) -> Vector:
        """Return the nearest shift that changes the rows only to undo their drift."""
        along = self.solve(self.rows @ shift + drift)
        return shift - self.inverse * (self.columns @ along)


class CentralPath:
    """Keeps a point of its own, and offers it to the run after each centring."""

    def __init__(self, f: Smooth, shapes: list[Shape], start: Vector) -> None:
        self.f, self.shapes, self.start = f, shapes, start
        self.offsets = np.cumsum([0, *(shape.size for shape in shapes)])
        self.forms: list[Form] = []
        self.rng = np.random.default_rng(0)
        self.best = np.inf, start
        self.n_gradients = 0
        self.is_spent = False
        self.is_contradicted = False  # values rose where the gradient promised a fall

    def advance(
        self,
        x: Vector,
        target: float,
        offer: Callable[[Vector], tuple[float, Vector, Vector]],
    ) -> None:
        """Go on until the gap has fallen by a stage, or set ``is_spent``.

        ``offer(x)`` returns the gap at x, each block's part, and the oracles' answers.
        """
        if not self.forms:
            self.is_spent = not self._begin(0.5 * x + 0.5 * self.start)
            if self.is_spent:
                return
            self.gap, gaps, _ = offer(self.u[self.in_x])
            self.floors = _LEAST_CURVATURE * gaps / np.diff(self.edges)
            self.mu = _GAP_SHARE * max(self.gap, target) / self.n_slacks
            self.duals = self.mu / self.slacks(self.u)
        goal, least, n_futile = max(_WANTED_FALL * self.gap, target), self.gap, 0
        n_atoms = 0
        while self.gap > goal and not self.is_spent:
            # Where no bound holds a tiny variable, only the gap shows that it is off.
            if not self._centre(1 if n_atoms else 2**n_futile):
                self.is_spent = True
                break
            self.gap, gaps, answers = offer(self.u[self.in_x])
            if self.gap < self.best[0]:
                self.best = self.gap, self.u[self.in_x]
            n_futile += 1
            if self.gap < 0.5 * least:
                least, n_futile = self.gap, 0
            wanted = _GAP_SHARE * max(self.gap, target) / self.n_slacks
            self.mu = float(np.clip(wanted, _FASTEST_FALL * self.mu, self.mu))
            n_atoms = self._add_atoms(gaps, answers)
            self.is_spent = n_futile > _PATIENCE + 2 * n_atoms
        if self.is_spent:
            offer(self.best[1])
        self.is_spent = self.is_spent or self.gap <= target

    # The blocks, laid end to end

    def _begin(self, x: Vector) -> bool:
        parts = np.split(x, self.offsets[1:-1])
        for share in _INWARD_SHARES:
            pairs = zip(self.shapes, parts, strict=True)
            self._assemble([shape.form(part, share) for shape, part in pairs])
            if self.f._evaluate(self.u[self.in_x]) is not None:
                x = self.u[self.in_x]
                self.spans = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
                self.extents[self.in_x], self.diagonal = self.spans, np.zeros(len(x))
                return True
        return False

    def _assemble(self, forms: list[Form]) -> None:
        def joined(name: str) -> Vector:
            parts = [np.broadcast_to(getattr(f, name), len(f.u)) for f in forms]
            return np.concatenate(parts)

        self.forms = forms
        self.metric: BarrierMetric | None = None
        self.edges = np.cumsum([0, *(len(form.u) for form in forms)])
        self.block_of = np.repeat(np.arange(len(forms)), np.diff(self.offsets))
        shifts = (self.edges - self.offsets)[self.block_of]
        self.in_x = np.arange(len(shifts)) + shifts
        self.u, self.cost = joined("u"), joined("cost")
        self.extents = np.maximum(np.abs(self.u), joined("extent"))
        self.l2, self.norm_weights = joined("l2"), joined("norm_weight")[self.in_x]
        self.l2 = self.l2[self.in_x]
        self.in_ball = np.flatnonzero(joined("is_ball")[self.in_x])
        self.ball_slacks = self.edges[1:][self.block_of[self.in_ball]] - 1
        rows = [np.zeros((0, len(f.u))) if f.rows is None else f.rows for f in forms]
        rows[0] = sparse.coo_array(rows[0])  # SciPy 1.18 warns if all are dense
        self.rows = sparse.csr_array(sparse.block_diag(rows))
        self.limits = self.rows @ self.u

        # A variable that is on its bound even here has no other value.
        lower, upper = joined("lower"), joined("upper")
        nearest = np.minimum(self.u - lower, upper - self.u)
        self.is_free = nearest > _FEW_ULPS * np.abs(self.u)
        below = np.flatnonzero(np.isfinite(lower) & self.is_free)
        above = np.flatnonzero(np.isfinite(upper) & self.is_free)
        self.bounded = np.append(below, above)
        self.bounds = np.append(lower[below], upper[above])
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.n_slacks = len(self.bounded) + 1

    def _add_atoms(self, gaps: Vector, answers: Vector) -> int:
        """Mix in new answers of the oracles; return the largest such block's size."""
        forms, largest = list(self.forms), 0
        for i, shape in enumerate(self.shapes):
            forms[i].u = u = self.u[self.edges[i] : self.edges[i + 1]]
            if isinstance(shape, AtomShape) and gaps[i] > self.mu:
                answer = answers[self.offsets[i] : self.offsets[i + 1]]
                share = min(self.mu / gaps[i], 1 / len(u))
                if grown := self._grown(i, shape, answer, share):
                    forms[i], largest = grown, max(largest, shape.size)
        if largest:
            extents = self.extents[self.in_x]
            self._assemble(forms)
            self.extents[self.in_x] = extents
            self.duals = self.mu / self.slacks(self.u)
        return largest

    def _grown(
        self, i: int, shape: AtomShape, answer: Vector, share: float
    ) -> Form | None:
        direction = np.zeros(len(self.in_x))
        part = slice(self.offsets[i], self.offsets[i + 1])
        direction[part] = answer - self.u[self.in_x[part]]
        for _ in range(_MAX_HALVINGS):
            # The mean of such moves in all blocks is within a convex domain too.
            if self.f._evaluate(self.u[self.in_x] + share * direction) is not None:
                share /= 1 + len(self.shapes)
                return shape.with_answer(self.forms[i].u, answer, share)
            share /= 2
        return None

    def slacks(self, u: Vector) -> Vector:
        return self.signs * (u[self.bounded] - self.bounds)

    def _per_variable(self, per_slack: Vector) -> Vector:
        return np.bincount(self.bounded, per_slack, len(self.u)).astype(float)

    def _smooth_part(self, u: Vector) -> tuple[float, Vector] | None:
        """Return f + h and its gradient, with the tip of each norm rounded off."""
        poll()
        x = u[self.in_x]
        if (found := self.f._evaluate(x)) is None:
            return None
        self.n_gradients += len(self.shapes)
        value, gradient = found[0] + self.cost @ u, self.cost.copy()
        gradient[self.in_x] += found[1] + self.l2 * x
        value += 0.5 * x @ (self.l2 * x)
        if self.norm_weights.any():
            weighted = self.norm_weights * x
            norms = np.sqrt(np.bincount(self.block_of, weighted**2) + self.mu**2)
            gradient[self.in_x] += self.norm_weights * weighted / norms[self.block_of]
            value += norms.sum()
        return float(value), gradient

    # Newton's method

    def _centre(self, n_steps: int) -> bool:
        """Take Newton steps towards the path; say whether the point is usable."""
        if (found := self._smooth_part(self.u)) is None:
            return False
        self.value, self.gradient = found
        for count in range(1, _MAX_NEWTON_STEPS + 1):
            length, decrement = self._newton_step()
            if not length or (
                length == 1 and decrement <= self.mu and count >= n_steps
            ):
                break
        allowed = _DRIFT * (abs(self.rows) @ self.extents)
        return bool((np.abs(self._drift()) <= allowed).all())

    def _drift(self) -> Vector:
        """Return how far the rows are off, where that is more than rounding."""
        drift = self.rows @ self.u - self.limits
        return drift * (np.abs(drift) > _FEW_ULPS * (abs(self.rows) @ self.extents))

    def _newton_step(self) -> tuple[float, float]:
        """Return the step's length, and the square of Newton's decrement."""
        slacks, rows = self.slacks(self.u), self.rows
        mus = np.maximum(self.mu, _FEW_ULPS * np.abs(self.bounds) * self.duals)
        known = self._per_variable(self.duals / slacks)  # the barrier's curvature
        if len(self.in_ball):
            columns = self.in_x[self.in_ball]
            known[columns] += self._per_variable(self.duals)[self.ball_slacks]
            ends, ball_of = np.unique(self.ball_slacks, return_inverse=True)
            places = np.append(ball_of, range(len(ends))), np.append(columns, ends)
            entries = np.append(self.u[columns], np.ones(len(ends)))
            tangents = sparse.csr_array((entries, places), (len(ends), len(self.u)))
            rows = sparse.csr_array(sparse.vstack([rows, tangents]))
        self.distances = np.full(len(self.u), np.inf)
        self.distances[self.in_x] = self.spans
        np.minimum.at(self.distances, self.bounded, slacks)

        self._probe_diagonal(self.metric or self._metric_of(rows, known))
        self.metric = metric = self._metric_of(rows, known)
        barrier_gradient = self._per_variable(self.signs * mus / slacks)
        gradient = metric.reduce(self.gradient - barrier_gradient)
        shift = self._solve(gradient, metric, known)
        drift = np.pad(self._drift(), (0, rows.shape[0] - len(self.limits)))
        shift = metric.project(metric.project(shift, drift), drift)
        slope = float(gradient @ shift)
        length = self._search(shift, slope, slacks, mus) if slope < 0 else 0.0
        if not length:
            return 0.0, 0.0

        gains = self.signs * shift[self.bounded]
        change = (mus - self.duals * gains) / slacks - self.duals
        crowding = (-change / self.duals).max(initial=0.0) / (1 - _FASTEST_FALL)
        centred = mus / self.slacks(self.u)
        self.duals = np.clip(
            self.duals + change / max(crowding, 1.0),
            centred / _DUAL_SPREAD,
            centred * _DUAL_SPREAD,
        )
        # Zero may be an edge of the domain; but a variable may also just pass near it.
        spans = np.maximum(np.abs(self.u), np.abs(length * shift))[self.in_x]
        self.spans = np.maximum(spans, _FASTEST_FALL * self.spans)
        self.extents = np.maximum(self.extents, np.abs(self.u))
        return length, -slope

    def _bend(self, shift: Vector) -> Vector:
        """Return how far the balls' slacks fall short of their tangents."""
        squares = shift[self.in_x[self.in_ball]] ** 2
        return np.bincount(self.ball_slacks, 0.5 * squares, len(shift)).astype(float)

    def _difference(self, shift: Vector, share: float) -> tuple[Vector, Vector, float]:
        """Go a share of the way to the nearest edge; return both changes and length."""
        crowding = (np.abs(shift) / self.distances).max()
        crowding = max(crowding, np.sqrt((self._bend(shift) / self.distances).max()))
        room = 1 / crowding if crowding > 0 else 1.0
        x, far = self.u[self.in_x], _PROBE_STEP * shift[self.in_x]
        for _ in range(_MAX_HALVINGS):  # f's domain may end before the blocks do
            if self.f._is_finite(x + room * far) and self.f._is_finite(x - room * far):
                u = self.u + share * room * shift
                if (found := self._smooth_part(u)) is not None:
                    return u - self.u, found[1] - self.gradient, share * room
            room *= _PROBE_STEP
        return 0 * shift, 0 * shift, 1.0

    def _probe_diagonal(self, metric: BarrierMetric) -> None:
        """Estimate f's curvature in each variable from random shifts."""
        scales = np.sqrt(metric.inverse)
        size = (self.distances[self.is_free] / scales[self.is_free]).max(initial=0.0)
        scales = np.minimum(
            _DIFFERENCE_STEP * size * scales, _PROBE_STEP * self.distances
        )
        moved = changed = np.zeros(len(self.in_x))
        for _ in range(_PROBES):
            signs = self.rng.choice([-1.0, 1.0], len(scales))
            shift = metric.project(signs * scales)
            shift, change, _ = self._difference(shift, _PROBE_STEP)
            moved = np.hypot(moved, shift[self.in_x])
            changed = np.hypot(changed, change[self.in_x])
        np.divide(changed, moved, out=self.diagonal, where=moved > 0)

    def _metric_of(self, rows: Any, known: Vector) -> BarrierMetric:
        total = known.copy()
        total[self.in_x] += self.diagonal
        least = np.maximum(self.mu, np.repeat(self.floors, np.diff(self.edges)))
        squares = self.is_free * self.extents**2
        return BarrierMetric(rows, squares / np.maximum(total * squares, least))

    def _solve(self, gradient: Vector, metric: BarrierMetric, known: Vector) -> Vector:
        """Return Newton's direction, or a shorter one where f is not convex."""
        size = len(gradient)
        limit = min(size + 1, _MAX_DIRECTIONS, max(_STORED_NUMBERS // size, 1))
        directions, images = np.empty((2, limit, size))
        shift, residual = np.zeros(size), gradient
        goal = _RESIDUAL_REDUCTION * (gradient @ (metric.inverse * gradient))
        for k in range(limit):
            direction = -metric.inverse * residual
            if not -residual @ direction > goal:
                break
            direction -= (images[:k] @ direction) @ directions[:k]
            direction = metric.project(direction)
            moved, change, length = self._difference(direction, _DIFFERENCE_STEP)
            # Next to a bound other than 0, rounding may have swallowed the step.
            lost = (length * direction - moved)[self.in_x]
            change[self.in_x] += self.diagonal * lost
            image = change / length + known * direction
            curvature = direction @ image
            if not curvature > 0:
                return shift if k else direction
            directions[k], images[k] = np.array([direction, image]) / np.sqrt(curvature)
            length = -residual @ directions[k]
            shift += length * directions[k]
            residual = metric.reduce(residual + length * images[k])
        return shift

    def _search(
        self, shift: Vector, slope: float, slacks: Vector, mus: Vector
    ) -> float:
        """Move by the longest of some lengths that descends, and return it, or 0."""
        gains, bend = self.signs * shift[self.bounded] / slacks, self._bend(shift)
        length = 1 / max((-gains).max(initial=0.0) / (1 - _FASTEST_FALL), 1.0)
        noise = _VALUE_NOISE * (abs(self.value) + abs(self.gradient) @ abs(self.u))
        for _ in range(_MAX_HALVINGS):
            u = self.u + length * shift - length**2 * bend
            gained = length * gains - length**2 * bend[self.bounded] / slacks
            inside = (gained > 0.5 * _FASTEST_FALL - 1) & (self.slacks(u) > 0)
            if inside.all() and (found := self._smooth_part(u)) is not None:
                # Slopes measure the change, since it drowns in the rounding of values.
                change = length * slope - mus @ (np.log1p(gained) - length * gains)
                by_slopes = 0.5 * length * (found[1] - self.gradient) @ shift
                by_values = found[0] - self.value - length * self.gradient @ shift
                if change + by_slopes <= _SUFFICIENT_DECREASE * length * slope:
                    if change + by_values <= noise:
                        self.u, (self.value, self.gradient) = u, found
                        return length
                    # On a short step a true gradient leaves no room for a hill.
                    self.is_contradicted |= bool(length < _SHORT_STEP)
            length *= 0.5
        return 0.0
