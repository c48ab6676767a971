"""The penalty method of section 6.3, with multipliers, as a problem for the engine.

    minimise  c . x + multipliers . r + tau / 2 |r|^2,   r = A x + slack - b,

over the product of the blocks. With prices y = multipliers + tau r, block i's oracle
minimises (c_i + A_i' y) . x_i, and the Lagrangian bound is c . x + y . r - sum phi_i.
The engine runs twice: with c = 0 until the common rows hold or provably cannot, and
then with the costs until the bound meets the objective.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 6.3.
D. P. Bertsekas, Constrained Optimization and Lagrange Multiplier Methods, 1982.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...engine._interrupt import poll
from ...engine._types import State, Survey
from .._inputs import Vector
from .._polyhedron import Polyhedron
from ._master import RAY, Indices, RestrictedMaster

_TAU_GROWTH = 3.0  # gentle, since the multipliers do most of the work
_TAU_BALANCE = 10.0  # at first the penalty outweighs the costs by this much
_MOST_TAU_GROWTH = 1e4  # over the balanced tau; more would magnify rounding in prices
_WANTED_FALL = 0.25  # of the violation per update; tau grows if it falls less
_REBALANCE = 8.0  # a power of 2, so that scaling a row rounds nothing
_FLAT_RAY = 1e-9  # a slope, relative to its terms, that HiGHS's tolerances may explain
_PRICE_NOISE = 1e-12  # of the largest price: what rounding leaves of one that is 0
_UPDATES = 2  # of the multipliers, while new columns will move them anyway
_FINAL_UPDATES = 20  # when there are none; each is cheaper than a survey
_SETTLED = 1e-5  # of tol: a violation that no longer shows in the objective
_FEASIBLE = 0.01  # of tol: the first run's goal, which leaves the second some room
_SURVEYS_TO_SETTLE = 2  # without new columns; multipliers alone usually need no more
_FAR_BOX = 100.0  # times the size of x; a real descent would show as a large gap
_SPECKS = (0.0, 1e-14, 1e-11)  # of a unit: what mixing and multipliers leave of a 0
_SAME_POINT = 1e-12  # relative distance; HiGHS repeats a vertex only up to rounding


class Answer(NamedTuple):
    """An oracle's vertex, or a ray along which its problem is unbounded."""

    gradient: Vector
    point: Vector
    is_ray: bool


@dataclass
class LinearBlock:
    """One block of the program, and its columns."""

    variables: Indices
    cost: Vector
    region: Polyhedron
    start: Vector
    coupling: Any = None  # its part of the common rows, transposed
    magnitudes: Any = None  # of those entries
    rows: Any = None  # both transposed back, which costs more than a product
    columns: list[int] = field(default_factory=list)
    points: list[Vector] = field(default_factory=list)
    answer: Answer | None = None

    def ask(
        self, gradient: Vector, cost_factor: float, prices: Vector, x: Vector
    ) -> tuple[Vector, bool]:
        """Solve the oracle for the gradient at these prices; say if it gave a ray."""
        poll()
        terms = cost_factor * np.abs(self.cost) + self.magnitudes @ np.abs(prices)
        if (vertex := self.region.vertex(gradient, terms)) is not None:
            return vertex, False
        ray = self.region.recession_cone.vertex(gradient, terms)
        noise = _FLAT_RAY * terms
        noise += _PRICE_NOISE * abs(prices).max(initial=0.0) * self.magnitudes.sum(1)
        if ray is not None and gradient @ ray < -noise @ np.abs(ray):
            return ray, True
        # Flat within rounding along some ray, so a distant bound changes nothing.
        units = self.region.units
        distances = _FAR_BOX * units * (1 + np.abs(x / units).max())
        nearby = self.region.within(x - distances, x + distances)
        vertex = nearby.vertex(gradient, terms)
        if vertex is None:
            raise RuntimeError("HiGHS failed on a block. Rescale the problem.")
        return vertex, False


class PenaltyProblem:
    """The region's ``common`` rows start at norm 1, in the variables' units."""

    watch_ratio = 1.0  # an oracle call is dear: revisit only blocks that qualified
    patience = 30  # surveys; rebalancing needs a dozen to span twelve digits

    def __init__(
        self,
        cost: Vector,
        constant: float,
        region: Polyhedron,
        common: Indices,
        blocks: list[LinearBlock],
        tol: float,
    ) -> None:
        self.blocks, self.n_blocks, self.tol = blocks, len(blocks), tol
        self.cost, self.constant, self.region = cost, constant, region
        self._can_bind = np.isfinite(region.high[common])
        self._common = common = common[self._can_bind]
        self._rows = region.matrix[common]
        norms = np.sqrt(self._rows.power(2) @ region.units**2)
        self._row_factors = np.ones(len(common))
        self.is_inequality = np.isinf(region.low[common])
        slack_rows = np.flatnonzero(self.is_inequality)
        self.columns = RestrictedMaster(region.high[common], slack_rows, len(blocks))
        self._scale_rows(1 / np.where(norms > 0, norms, 1.0))
        self.columns.cost_factor, limits = 0.0, self.columns.limits
        for i, block in enumerate(blocks):
            column = self._column(i, block.start, False)
            self.columns.weights[column] = 1.0
        self.columns.fill_slacks()
        self.x = self._point()
        self._cost_size = _typical(cost * region.units)
        self._point_size = _typical(np.append(self.x / region.units, limits))
        self._spread = max(
            float(np.linalg.norm(self.columns.residual)), self._point_size
        )
        self._last_violation = np.inf
        self._n_columns = self._last_growth = 0  # as of the last joint step
        self.is_infeasible = False
        self.n_oracle_calls = 0
        self.bound = -np.inf
        self.marginals = np.zeros(len(self._can_bind))  # the prices that gave `bound`

    def switch_on_costs(self) -> None:
        """Begin the second run, at a tau that balances costs and residuals."""
        self.columns.cost_factor = 1.0
        self.columns.tau = self._balanced_tau()
        self._last_growth = 0

    def absorb_violation(self) -> bool:
        """Move the limits to an x within tol, or multipliers would chase the rest."""
        if not _FEASIBLE * self.tol < self._relative_violation() <= self.tol:
            return False
        self.columns.limits = self.columns.limits + self.columns.residual
        self.columns.refresh()
        self.is_infeasible = False
        return True

    def block_point(self, i: int) -> Vector:
        block = self.blocks[i]
        return self.columns.weights[block.columns] @ np.array(block.points)

    def _point(self) -> Vector:
        """Return x; without its specks of rounding if they alone violate a row."""
        x = np.empty(len(self.cost))
        for i, block in enumerate(self.blocks):
            x[block.variables] = self.block_point(i)
        for share in _SPECKS:
            if self.region.contains(clean := self.region.cleaned(x, share), self.tol):
                return clean
        return self.region.cleaned(x, 0.0)

    # What the engine calls

    def block_gap(self, i: int) -> float:
        block, x = self.blocks[i], self.block_point(i)
        prices, factor = self._prices(), self.columns.cost_factor
        gradient = factor * block.cost + block.coupling @ prices
        if block.answer is None or not np.array_equal(block.answer.gradient, gradient):
            block.answer = Answer(gradient, *block.ask(gradient, factor, prices, x))
            self.n_oracle_calls += 1
        if block.answer.is_ray:  # phi_i is infinite; rank it by a typical step
            return float(-gradient @ block.answer.point * self._point_size)
        return max(float(gradient @ (x - block.answer.point)), 0.0)

    def step(self, i: int, gap: float) -> bool:
        answer = self.blocks[i].answer
        assert answer is not None
        return self.columns.step_towards(self._column(i, answer.point, answer.is_ray))

    def joint_step(self, state: State) -> bool:
        """Minimise over all columns; update the multipliers and regulate tau."""
        columns = self.columns
        before = np.append(columns.weights, columns.prices())
        updates = _FINAL_UPDATES
        if columns.count > self._n_columns:
            updates, self._n_columns = _UPDATES, columns.count
            self._last_growth = state.n_surveys
        elif state.n_surveys > self._last_growth + _SURVEYS_TO_SETTLE:
            self._rebalance()
        is_minimal = columns.minimize()
        for _ in range(updates if columns.cost_factor else 0):
            if not is_minimal or self._relative_violation() <= _SETTLED * self.tol:
                break
            self._update_multipliers()
            is_minimal = columns.minimize()
        return not np.array_equal(before, np.append(columns.weights, columns.prices()))

    def survey_due(self, state: State) -> bool:
        return True

    def merit(self) -> float:
        """The penalty changes with the multipliers, so progress is a new column."""
        return -self.columns.count

    def survey(self) -> Survey:
        if self.columns.is_unbounded:
            return Survey(np.zeros(self.n_blocks), -np.inf, np.inf, 0.0, halt=True)
        self.x = self._point()
        if self.columns.cost_factor:
            return self._survey_optimality()
        return self._survey_feasibility()

    # The regulation of tau

    def _update_multipliers(self) -> None:
        columns = self.columns
        columns.multipliers = columns.prices()  # at the tau that gave this residual
        violation = float(np.linalg.norm(columns.residual))
        if violation > _WANTED_FALL * self._last_violation:
            most = _MOST_TAU_GROWTH * self._balanced_tau()
            columns.tau = min(_TAU_GROWTH * columns.tau, most)
        self._last_violation = violation

    def _scale_rows(self, factors: Vector) -> None:
        self._row_factors *= factors
        self.columns.scale_rows(factors)
        coupling = self._rows.T.tocsr(copy=True)
        coupling.data *= self._row_factors[coupling.indices]
        for block in self.blocks:
            block.coupling = coupling[block.variables]
            block.magnitudes = abs(block.coupling)
            block.rows = block.coupling.T, block.magnitudes.T

    def _rebalance(self) -> None:
        """With no new column to help, weigh up unsettled rows, or else lower tau."""
        if not self.columns.cost_factor:
            return
        misses = self.region.violations(self.x)[self._common]
        violated = np.where(self._prices() != 0, np.abs(misses), misses) > self.tol
        columns = self.columns
        # Prices are no more accurate than tau times the rounding of the rows.
        terms = (columns.weights @ np.abs(columns.images))[~self.is_inequality]
        noise = columns.tau * np.finfo(float).eps * terms.max(initial=self._point_size)
        is_noisy = noise > self.tol * np.abs(columns.prices()).max(initial=0.0) > 0
        if violated.any() and not is_noisy:
            self._scale_rows(np.where(violated, _REBALANCE, 1.0))
        else:
            columns.multipliers = columns.prices()
            columns.tau /= _REBALANCE**2

    def _balanced_tau(self) -> float:
        price = max(self._cost_size, np.abs(self.columns.multipliers).max(initial=0.0))
        return _TAU_BALANCE * price / self._spread

    # Certificates

    def _survey_feasibility(self) -> Survey:
        """The gap is the relative violation; a positive bound proves it must stay."""
        violation, target = self._relative_violation(), _FEASIBLE * self.tol
        if violation <= target:
            return Survey(np.zeros(self.n_blocks), 0.0, violation, target)
        gaps, bound = self._gaps_and_bound()
        square = float(self.columns.residual @ self.columns.residual)
        self.is_infeasible = bound > 0.5 * square
        return Survey(gaps, 0.5 * square, violation, target, halt=self.is_infeasible)

    def _survey_optimality(self) -> Survey:
        """The gap is |objective - bound|, or the violation on that scale if larger."""
        gaps, bound = self._gaps_and_bound()
        bound += self.constant
        if np.isfinite(bound) or np.isinf(self.bound):  # a ray leaves no bound
            self.bound = bound
            self.marginals[self._can_bind] = 0.0 - self._row_factors * self._prices()
        objective = self.constant + float(self.cost @ self.x)
        scale = max(abs(objective), min(1.0, self._cost_size * self._point_size))
        gap = max(abs(objective - bound), scale * self.region.violations(self.x).max())
        return Survey(gaps, objective, gap, self.tol * scale)

    def _gaps_and_bound(self) -> tuple[Vector, float]:
        gaps = np.array([self.block_gap(i) for i in range(self.n_blocks)])
        bound = -self._prices() @ self.columns.limits
        for i, block in enumerate(self.blocks):
            assert block.answer is not None
            gradient, point, is_ray = block.answer
            if gaps[i] > 0:  # it is paid for, so the next joint step may as well use it
                self._column(i, point, is_ray)
            bound += -np.inf if is_ray else gradient @ point
        return gaps, float(bound)

    def _prices(self) -> Vector:
        """Return the prices with each inequality's slack at its best."""
        prices = self.columns.prices()
        return np.where(self.is_inequality, np.maximum(prices, 0), prices)

    def _relative_violation(self) -> float:
        columns = self.columns
        terms = columns.weights @ np.abs(columns.images)
        sizes = np.maximum(terms, min(1.0, self._point_size))
        return float((np.abs(columns.residual) / sizes).max(initial=0.0))

    def _column(self, i: int, point: Vector, is_ray: bool) -> int:
        """Return the column of a vertex or ray, adding it if it is new."""
        block, group = self.blocks[i], RAY if is_ray else i
        if block.points:
            distances = np.abs(np.array(block.points) - point) / block.region.units
            size = np.abs(point / block.region.units).max()
            same = (distances <= _SAME_POINT * size).all(axis=1)
            same &= self.columns.groups[block.columns] == group
            if same.any():
                return block.columns[same.argmax()]
        column = self.columns.add(
            group,
            cost=float(block.cost @ point),
            image=block.rows[0] @ point,
            cost_size=float(np.abs(block.cost) @ np.abs(point)),
            terms=block.rows[1] @ np.abs(point),
        )
        block.columns.append(column)
        block.points.append(point)
        return column


def _typical(values: Vector) -> float:
    """Return the lower median of the sizes that are not zero, or 1."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0
