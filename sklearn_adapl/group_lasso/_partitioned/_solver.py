"""The start, the units and the sufficient statistics of a solve in partitions."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats
from ...engine._loop import Loop
from ...engine._problem import PythonProblem
from ...engine._run import run_loop
from ...engine._types import Outcome
from .._input._settings import FitSettings
from .._search._fitted_path import STATISTICS_SHARE
from .._solver import DEFAULT_MAX_ITER, BaseSolver, Run, column_deviations
from ._design import PartitionedDesign
from ._problem import Iterate, NewtonBlocks
from ._sums import loss_on

# The sample's own error is larger, and separable classes stop early.
_START_TOL, _START_SWEEPS = 1e-4, 200
# The gradient gets half the digits of the gap. The margin keeps rounding from letting
# a group in at alpha_max itself.
_NULL_TOL, _MARGIN = 1e-13, 1e-9


class PartitionedSolver(BaseSolver):
    def __init__(
        self, design: PartitionedDesign, settings: FitSettings, l1_ratio: float
    ) -> None:
        self._design, self._settings, self._l1_ratio = design, settings, l1_ratio
        groups, n_columns = settings.groups, design.shape[1]
        self._offsets, self._factors = design.origin, np.ones(n_columns)
        if settings.standardize:
            deviations = design.deviations()
            self._factors = 1 / np.where(deviations > 0, deviations, np.inf)
            # Without an intercept, an unpenalised constant column acts as one.
            bare = groups.columns_in(groups.exempt)
            self._factors[bare[deviations[bare] == 0]] = 1
        self._groups, self._penalty = groups, settings.penalty(n_columns, l1_ratio)
        y, weights = design.at_hand.y[:, design.subset.outputs], design.at_hand.weights
        targets = settings.loss.split_offset(y)[0]
        weights = weights * (targets.any(axis=1) | (not settings.loss.couples_outputs))
        self._loss = loss_on(settings, y, weights)
        fitted = loss_on(settings, y, weights, settings.fit_intercept)
        fitted.evaluate_at(np.zeros_like(targets.T))
        null = Iterate(
            np.zeros((targets.shape[1], len(groups.columns))),
            fitted.reported(np.array(fitted.intercept)),
        )
        if self._penalty.is_concave:
            deviations = column_deviations(design.at_hand.X, weights) * self._factors
            self._penalty.adapt(deviations, fitted.value, fitted.can_separate)
        self._blocks = NewtonBlocks(
            design, settings, l1_ratio, self._penalty, self._factors, null
        )
        # The sample is of all the rows, not a fold's; statistics make steps cheap.
        self._has_started = (
            len(design.subset.counts) > 1 or design.statistics is not None
        )
        self._separated: bool | None = None

    def alpha_max(self) -> float:
        blocks, self._has_started = self._blocks, True
        blocks.move_to(blocks.null)
        self._penalty.exclude_penalised(True)
        blocks.prepare(1.0, _NULL_TOL)
        run_loop(Loop(max_sweeps=DEFAULT_MAX_ITER), PythonProblem(blocks))
        self._penalty.exclude_penalised(False)
        return blocks.largest_dual_norm() * (1 + _MARGIN)

    def _move_to(self, coef: Floats, intercept: Floats, latent: Floats | None) -> None:
        blocks, groups = self._blocks, self._settings.groups
        if latent is None:
            latent = self._share_out(np.ones_like(coef))
        # The entries of a column share its coefficient as ``latent`` does.
        shares = latent * self._penalty.allowed_groups().repeat(groups.sizes)
        with np.errstate(all="ignore"):
            ratios = coef / blocks.model_of(Iterate(shares, intercept))[:, :-1]
            latent = np.nan_to_num(
                shares * ratios[:, groups.columns], posinf=0, neginf=0
            )
        start = Iterate(
            np.maximum(latent, 0) if self._settings.positive else latent,
            (intercept + coef @ self._offsets) * self._settings.fit_intercept,
        )
        self._has_started = True
        if blocks.fits_in_memory(blocks.active(start)):
            blocks.move_to(start)

    def _descend(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        design, settings, blocks = self._design, self._settings, self._blocks
        if not self._has_started:
            found = settings.solver(*design.at_hand, self._l1_ratio).solve(
                alpha, tol=_START_TOL, max_iter=_START_SWEEPS
            )
            self._move_to(found.coef, found.intercept, found.latent)
        if (outcome := self._descend_on_statistics(run, alpha)) is None:
            blocks.prepare(alpha, run.tol)
            outcome = run(PythonProblem(blocks))
        design.partitions.report(outcome.state, final=bool(run.verbose))
        if self._separated is None:  # it is the same at every alpha
            self._separated = bool(
                self._loss.can_separate
                and (settings.groups.weights == 0).any()
                and blocks.unpenalised_separate()
            )
        return outcome, self._separated

    def _unshrunk_separate(self, gap: float) -> bool:
        return self._loss.can_separate and self._blocks.unpenalised_separate()

    def _descend_on_statistics(self, run: Run, alpha: float) -> Outcome | None:
        """Return None if there are none, or they are too coarse to certify the fit."""
        blocks, tol = self._blocks, run.tol
        if (statistics := blocks.statistics) is None:
            return None
        blocks.prepare(alpha, (1 - STATISTICS_SHARE) * tol)
        outcome = run(PythonProblem(blocks))
        state, coef = outcome.state, blocks.model_of(blocks.point)[None, :, :-1]
        slack = 2 * statistics.error(coef, np.array([state.objective]))[0]
        if outcome.converged and slack <= STATISTICS_SHARE * tol * state.objective:
            state = state._replace(gap=state.gap + slack, target=tol * state.objective)
            return replace(outcome, state=state)
        blocks.leave_statistics()
        return None

    def _write(self, step: int, *arrays: NDArray[Any]) -> None:
        blocks, point = self._blocks, self._blocks.point
        parts = blocks.coef_of(point), point.intercept, point.latent
        for array, part in zip(arrays, (*parts, blocks.active(point)), strict=True):
            array[step] = part
