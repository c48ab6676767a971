"""Solves and paths, wherever the rows are."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats
from ...engine._loop import Loop
from ...engine._problem import BlockProblem
from ...engine._progress import Progress
from ...engine._run import run_loop
from ...engine._types import Outcome, Reason, State
from ._groups import Groups
from ._ladder import Ladder, Rung
from ._penalty import Penalty
from .losses import Loss

# Sweeps after which a loss that can separate is tested for that, or a restart given up.
_PATIENCE = 400
_RESTART_TOL = 1e-4  # enough to tell which groups it ends with
# Once the lasso keeps so many more groups, restarts are dear and end higher.
_MOST_EXTRA_GROUPS = 20


@dataclass(frozen=True)
class Solution:
    """Arrays have one row per output; ``latent`` is laid out like ``Groups.columns``.

    ``coef`` is in the units of X, and ``latent`` in those that the penalty sees.
    ``n_iter`` counts sweeps. ``separated`` says that the unpenalised columns separate
    some classes, so that no finite coefficients are optimal. ``diverged`` says that of
    the groups that a concave penalty has stopped shrinking.
    """

    coef: Floats
    intercept: Floats
    latent: Floats
    active: NDArray[np.bool_]
    outcome: Outcome
    n_iter: int
    separated: bool = False
    diverged: bool = False


@dataclass(frozen=True)
class PathSolution:
    """The fields of ``Solution``, stacked with one entry per alpha."""

    coef: Floats
    intercept: Floats
    latent: Floats
    active: NDArray[np.bool_]
    outcomes: list[Outcome]
    separated: list[bool]

    def __getitem__(self, step: int) -> Solution:
        arrays = self.coef[step], self.intercept[step], self.latent[step]
        outcome, separated = self.outcomes[step], self.separated[step]
        n_iter = outcome.state.n_sweeps
        return Solution(*arrays, self.active[step], outcome, n_iter, separated)


@dataclass
class Run:
    """The loop's runs towards one alpha, which share their counters and history."""

    loop: Loop
    tol: float
    verbose: int = 0
    label: str = ""
    has_begun: bool = False
    # Surveys to leave out of the history, where the objective must not seem to rise.
    detours: list[int] = field(default_factory=list)

    def __call__(self, problem: BlockProblem, verbose: int = 0) -> Outcome:
        resume, self.has_begun = self.has_begun, True
        if not resume:
            self.detours.clear()
        outcome = run_loop(
            self.loop, problem, resume, verbose=verbose, label=self.label
        )
        if not self.detours:
            return outcome
        return replace(outcome, history=np.delete(outcome.history, self.detours))


class BaseSolver(ABC):
    """Its point refers to the columns ``(X - _offsets) * _factors``."""

    may_stray = False  # a concave penalty's path, from the ladder; see `Ladder`
    _groups: Groups
    _loss: Loss
    _penalty: Penalty
    _offsets: Floats
    _factors: Floats
    _is_warm = False  # set by `start_from`
    _has_diverged = False  # set by `_fit_rung`
    _restarts_pay = True  # set by `_restart`
    # Set by `_fit_concave`, for a concave penalty without a warm start.
    _ladder: Ladder | None = None
    _last_rung: tuple[Floats, Floats, Floats] | None = None  # while the point is off it

    @abstractmethod
    def alpha_max(self) -> float:
        """Return the least alpha at which all penalised coefficients are zero."""

    @abstractmethod
    def _move_to(self, coef: Floats, intercept: Floats, latent: Floats | None) -> None:
        """Set the current point."""

    @abstractmethod
    def _descend(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        """Run the loop at one alpha; say too if unpenalised columns separate."""

    @abstractmethod
    def _unshrunk_separate(self, gap: float) -> bool:
        """Say whether the groups that nothing shrinks lower the loss for ever."""

    @abstractmethod
    def _write(self, step: int, *arrays: NDArray[Any]) -> None:
        """Fill one step of ``_empty_path`` with the current point."""

    def start_from(
        self, coef: Floats, intercept: Floats, latent: Floats | None = None
    ) -> None:
        """Have the next solve go straight from this point."""
        self._move_to(coef, intercept, latent)
        self._is_warm = True

    def solve(
        self,
        alpha: float,
        *,
        tol: float,
        max_iter: int,
        verbose: int = 0,
        label: str = "",
        guide: "BaseSolver | None" = None,
    ) -> Solution:
        """Go on from the current point until ``gap <= tol * objective``.

        A ``guide`` solves the same problem more cheaply, and leads the way there.
        """
        run = Run(Loop(max_sweeps=max_iter), tol, verbose, label)
        if guide is not None:
            lead = guide._follow([alpha], replace(run, verbose=0))[0]
            self.start_from(lead.coef, lead.intercept, lead.latent)
            run.has_begun = True
        solution = self._follow([alpha], run)[0]
        if not self._penalty.is_concave:
            return solution
        outcome = solution.outcome
        diverged = outcome.reason is Reason.HALTED or (
            outcome.converged
            and not solution.separated
            and self._unshrunk_separate(outcome.state.gap)
        )
        return replace(solution, diverged=diverged)

    def path(self, alphas: Floats, *, tol: float, max_iter: int) -> PathSolution:
        """Solve for each alpha in turn, from the current point."""
        return self._follow(alphas.tolist(), Run(Loop(max_sweeps=max_iter), tol))

    def _follow(self, alphas: list[float], run: Run) -> PathSolution:
        arrays, fits = self._empty_path(len(alphas)), []
        for step, alpha in enumerate(alphas):
            fit = self._fit_concave if self._penalty.is_concave else self._descend
            fits.append(fit(run, alpha))
            self._write(step, *arrays)
            run.has_begun = False
        outcomes, separated = map(list, zip(*fits, strict=True))
        return PathSolution(*self._in_units_of_data(*arrays), outcomes, separated)

    def _fit_concave(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        """Do as ``_descend``, from the fit at the last rung above alpha."""
        if self._is_warm or self._has_diverged or alpha == 0:
            return self._fit_rung(run, Rung(alpha))
        self._ladder = self._ladder or Ladder(self.alpha_max(), self.may_stray)
        if self._last_rung is not None:
            self._move_to(*self._last_rung)
        above, own = self._ladder.down_to(alpha)
        verbose, run.verbose = run.verbose, 0
        with Progress(run.label, verbose * bool(above), len(above), "alphas") as bar:
            for rung in above:
                self._fit_rung(run, rung)
                bar.advance()
        run.verbose, self._last_rung = verbose, None if own else self._current()
        return self._fit_rung(run, own or Rung(alpha))

    def _fit_rung(self, run: Run, rung: Rung) -> tuple[Outcome, bool]:
        """From the first fit that diverges, the point stays and all are ``HALTED``."""
        while True:
            sweeps = 0 if self._has_diverged else _PATIENCE
            outcome, separated = self._descend_briefly(run, rung.alpha, sweeps)
            reason, state = outcome.reason, outcome.state
            paused = (
                reason is Reason.MAX_SWEEPS and state.n_sweeps < run.loop.max_sweeps
            )
            self._has_diverged |= reason is Reason.HALTED
            # Where only some rows are separated, a diverging fit may crawl or stall.
            if (paused or reason is Reason.STALLED) and not self._has_diverged:
                self._has_diverged = not separated and self._unshrunk_separate(
                    state.gap
                )
            if self._has_diverged or not paused:
                break
        if self._has_diverged:
            return replace(outcome, reason=Reason.HALTED), separated
        if rung.restarts and self._restarts_pay and outcome.converged:
            self._restart(run, rung.alpha, outcome.state)
            return self._fit_rung(run, Rung(rung.alpha))
        return outcome, separated

    def _descend_briefly(
        self, run: Run, alpha: float, sweeps: int
    ) -> tuple[Outcome, bool]:
        """Stop after so many more sweeps, if the loss can separate."""
        loop, limit = run.loop, run.loop.max_sweeps
        if self._loss.can_separate:
            done = loop.outcome().state.n_sweeps if run.has_begun else 0
            loop.max_sweeps = min(limit, done + sweeps)
        fit = self._descend(run, alpha)
        loop.max_sweeps = limit
        return fit

    def _restart(self, run: Run, alpha: float, best: State) -> None:
        """Descend from the lasso's fit, and stay if that ends lower.

        Once unshrunk, a group that merely stood in for others would never leave.
        """
        before = self._current()
        trial = replace(run, tol=max(run.tol, _RESTART_TOL), verbose=0)
        self._penalty.use_taper(False)
        self._descend(trial, alpha)
        self._penalty.use_taper(True)
        old, new = (self._groups.active(p[2]).sum() for p in (before, self._current()))
        self._restarts_pay = new - old <= _MOST_EXTRA_GROUPS
        outcome = self._descend_briefly(trial, alpha, _PATIENCE)[0]
        run.detours.extend(range(best.n_surveys, outcome.state.n_surveys))
        is_lower = outcome.state.objective < best.objective - best.target
        if not (outcome.converged and is_lower):
            self._move_to(*before)

    def _current(self) -> tuple[Floats, Floats, Floats]:
        self._write(0, *(arrays := self._empty_path(1)))
        coef, intercept, latent, _ = self._in_units_of_data(*arrays)
        return coef[0], intercept[0], latent[0]

    def _in_units_of_data(
        self, coef: Floats, intercept: Floats, latent: Floats, active: NDArray[Any]
    ) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
        coef *= self._factors
        intercept = self._loss.reported(intercept - coef @ self._offsets)
        return coef, intercept, latent, active.view(bool)

    def _share_out(self, coef: Floats) -> Floats:
        """Give each coefficient to the first group that may hold it."""
        columns = self._groups.columns
        allowed = np.flatnonzero(
            self._penalty.allowed_groups().repeat(self._groups.sizes)
        )
        first = allowed[np.unique(columns[allowed], return_index=True)[1]]
        latent = np.zeros((len(coef), len(columns)))
        latent[:, first] = coef[:, columns[first]]
        return latent

    def _empty_path(self, length: int) -> tuple[Floats, Floats, Floats, NDArray[Any]]:
        shape = length, self._loss.n_outputs
        return (
            np.zeros((*shape, len(self._factors))),
            np.zeros(shape),
            np.zeros((*shape, len(self._groups.columns))),
            np.zeros((length, len(self._groups.weights)), np.uint8),
        )
