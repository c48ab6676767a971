"""One two-class problem: choosing its sets, solving it and keeping the result."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..engine._types import Outcome
from ._forms import Indices, pointers_for
from ._solver import Kernel, solve_sets

# A loss within this fraction of the constant model's differs from it by rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Settings:
    """The checked parameters that all of an estimator's problems share."""

    kernel: Kernel
    fit_intercept: bool
    tol: float
    max_iter: int
    cache_size: float
    seed: int
    verbose: int


@dataclass(frozen=True)
class Model:
    """The function sum_k dual_coef[k] * K(points[support[k]], .) + intercept."""

    support: Indices
    dual_coef: NDArray[np.float64]
    intercept: float
    coef: NDArray[np.float64] | None = None

    def signed_alpha(self, n_points: int) -> NDArray[np.float64]:
        values = np.zeros(n_points)
        values[self.support] = self.dual_coef
        return values

    def negated(self) -> "Model":
        coef = None if self.coef is None else -self.coef
        return Model(self.support, -self.dual_coef, -self.intercept, coef)


@dataclass(frozen=True)
class BinaryFit:
    model: Model
    objective: float
    gap: float
    n_iter: int
    outcome: Outcome
    collapsed: bool
    round_objectives: tuple[float, ...] = ()
    witnesses_settled: bool = True


@dataclass(frozen=True)
class BinaryProblem:
    """Set i holds ``points[rows[pointers[i]:pointers[i + 1]]]`` and has a sign."""

    points: Any
    rows: Indices
    pointers: Indices
    signs: NDArray[np.float64]
    bounds: NDArray[np.float64]

    @property
    def sizes(self) -> Indices:
        return np.diff(self.pointers)

    def select(self, keep: NDArray[np.bool_]) -> Self:
        """Keep some of the sets; the points are shared, not copied."""
        if keep.all():
            return self
        sizes = self.sizes
        return type(self)(
            self.points,
            self.rows[keep.repeat(sizes)],
            pointers_for(sizes[keep]),
            self.signs[keep],
            self.bounds[keep],
        )

    def solve(self, settings: Settings, start: Model | None, label: str) -> BinaryFit:
        solution = solve_sets(
            self.points,
            self.rows,
            self.pointers,
            self.signs,
            self.bounds,
            kernel=settings.kernel,
            fit_intercept=settings.fit_intercept,
            tol=settings.tol,
            max_iter=settings.max_iter,
            cache_size=settings.cache_size,
            seed=settings.seed,
            start=None if start is None else self._start_from(start),
            verbose=settings.verbose,
            label=label,
        )
        used = np.flatnonzero(solution.alpha)
        signs = self.signs.repeat(self.sizes)[used]
        model = Model(
            self.rows[used],
            solution.alpha[used] * signs,
            float(solution.intercept),
            solution.coef,
        )
        outcome = solution.outcome
        objective = outcome.state.objective
        # If w = 0 is optimal, then at any C no model has less loss than a constant.
        loss = objective - solution.norm_squared / 2
        constant_loss = self._constant_loss(settings.fit_intercept)
        collapsed = outcome.converged and loss >= (1 - _ROUNDING) * constant_loss
        return BinaryFit(
            model, objective, outcome.state.gap, solution.n_iter, outcome, collapsed
        )

    def _start_from(self, model: Model) -> tuple[NDArray[np.float64], float]:
        signed = model.signed_alpha(self.points.shape[0])[self.rows]
        return np.maximum(signed * self.signs.repeat(self.sizes), 0), model.intercept

    def _constant_loss(self, fit_intercept: bool) -> float:
        sides = np.bincount(self.signs > 0, self.bounds)
        return float(2 * sides.min() if fit_intercept else sides.sum())
