"""What ``minimize`` reports, during a run and after it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from .._common.convergence import warn_unconverged
from ..engine._types import Outcome, Reason
from ._inputs import Vector
from ._solver._product import ProductProblem

CONVERGED, MAX_ITER, STALLED, LINE_SEARCH_FAILED, CALLBACK, THRESHOLDS_SPENT = range(6)

_CAUSES = {
    MAX_ITER: "Reached max_iter",
    STALLED: "Rounding prevents further progress",
    LINE_SEARCH_FAILED: "The line search could not lower fun as grad predicts",
    CALLBACK: "Stopped by the callback",
    THRESHOLDS_SPENT: "The thresholds ran out, or fall too slowly,",
}
_REMEDIES = {
    MAX_ITER: "Raise max_iter or tol.",
    STALLED: "Rescale the problem, or raise tol or rtol.",
    LINE_SEARCH_FAILED: "Check that grad is the gradient of fun.",
    THRESHOLDS_SPENT: "Give more or lower thresholds, or raise tol.",
}
_NEEDS = {
    "gradient": ' step="gradient" also needs a convex function.',
    "lipschitz": ' step="lipschitz" also needs large enough constants.',
}


@dataclass(frozen=True)
class StepState:
    """What the ``callback`` of :func:`minimize` learns after each step.

    Attributes
    ----------
    x : ndarray
        A copy of the new point.
    fun : float
        The objective there.
    gap : float
        The gap at the last accuracy test, which may be some steps ago.
    block : int or None
        The block that moved; None in the classic method, where all do.
    block_gap : float
        That block's gap before the step.
    step_length : float
        The length of the step, as a multiple of its direction.
    threshold : float
        The gap that a block needs to be moved in the current stage.
    nit, n_stages, n_block_gradients : int
        The steps, stages and block gradients so far.

    Examples
    --------
    >>> from sklearn_adapl.optimize import Quadratic, Simplex, minimize
    >>> f = Quadratic([[1, 0, 0], [0, 2, 0], [0, 0, 9]])
    >>> minimize(f, [Simplex(3)], callback=lambda state: state.nit == 2).nit
    2
    """

    x: Vector
    fun: float
    gap: float
    block: int | None
    block_gap: float
    step_length: float
    threshold: float
    nit: int
    n_stages: int
    n_block_gradients: int


def recertified(problem: ProductProblem, outcome: Outcome) -> Outcome:
    """Recompute the last survey from x, as surveys do only when they find success."""
    objective, gap, target = problem.certify_afresh()
    outcome.history[["objective", "gap", "target"]][-1] = objective, gap, target
    state = outcome.state._replace(objective=objective, gap=gap, target=target)
    return replace(outcome, state=state)


def build_result(
    problem: ProductProblem,
    outcome: Outcome,
    x: Vector,
    gradient_counts: list[int],
    convex: bool,
    step: str,
) -> OptimizeResult:
    """Describe a finished run, and warn if it fell short against the user's will."""
    if outcome.reason is Reason.NOT_FINITE:
        raise ValueError(
            "minimize overflowed: the data are too large for float64, or the objective "
            "is unbounded below on a block without bounds."
        )
    state, status = outcome.state, _status(problem, outcome)
    if status == CONVERGED:
        kind = "an optimal" if convex else "a stationary"
        message = f"Found {kind} point: the gap is {state.gap:.3g}."
    else:
        message = (
            f"{_CAUSES[status]} at a gap of {state.gap:.3g}, above the tolerance of "
            f"{state.target:.3g}"
        )
        remedy = _REMEDIES.get(status, "")
        if status == LINE_SEARCH_FAILED:
            remedy += _NEEDS.get(step, "")
        if remedy and status != THRESHOLDS_SPENT and not problem.accelerated:
            remedy += " Or leave method, step and direction at their defaults."
        if remedy:
            warn_unconverged("minimize", message, remedy)
        message = f"{message}. {remedy}".rstrip()
    history = outcome.history
    history["block_gradients"] = gradient_counts
    return OptimizeResult(
        x=x,
        fun=state.objective,
        gap=state.gap,
        success=status == CONVERGED,
        status=status,
        message=message,
        nit=state.n_steps,
        n_block_gradients=problem.n_block_gradients,
        n_stages=state.n_stages,
        history=by_stage(history),
    )


def by_stage(history: NDArray[np.void]) -> NDArray[np.void]:
    """Keep each stage's last survey; the start's is kept only if no stage followed."""
    stages = history["stage"]
    return history[np.append((stages[1:] != stages[:-1]) & (stages[:-1] > 0), True)]


def _status(problem: ProductProblem, outcome: Outcome) -> int:
    if problem.rose:
        return LINE_SEARCH_FAILED
    if outcome.state.gap <= outcome.state.target:
        return CONVERGED
    if outcome.reason in (Reason.STALLED, Reason.HALTED):
        return LINE_SEARCH_FAILED if problem.line_search_failed else STALLED
    endings = {Reason.CALLBACK: CALLBACK, Reason.THRESHOLDS_SPENT: THRESHOLDS_SPENT}
    return endings.get(outcome.reason, MAX_ITER)
