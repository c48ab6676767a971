"""The paper's method as a solver for any problem of the form (2.3)."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common.parameters import (
    check_choice,
    check_integer,
    check_real,
    check_verbose,
    draw_seed,
)
from ..engine._run import Scan, run
from ..engine._types import Reason, State
from ._assembly import check_blocks, place_blocks, shapes_of
from ._blocks import Block
from ._interior._central_path import CentralPath
from ._result import StepState, build_result, recertified
from ._solver._line import RULES
from ._solver._product import ProductProblem
from ._terms import LeastSquares, Quadratic, Smooth

_MOST_BLOCKS_TESTED_EACH_STEP = 100  # a test looks at all, so more would dwarf the step
_STEPS = 100_000  # the paper's own steps need about 1 / tol
_STEPS_PER_BLOCK = 2_000  # so that many blocks do not use those up in a few sweeps
_PAPERS_NU = 0.5  # as in section 7
_FAST_NU = 0.1  # Newton steps gain a digit at a time, so halving would waste surveys


def minimize(
    f: Quadratic | LeastSquares | Smooth,
    blocks: Iterable[Block],
    x0: ArrayLike | None = None,
    *,
    method: str = "adaptive",
    step: str = "auto",
    direction: str = "auto",
    scan: str = "cyclic",
    tol: float = 1e-8,
    rtol: float = 0.0,
    max_iter: int | None = None,
    delta0: float | None = None,
    nu: float | None = None,
    thresholds: Iterable[float] | None = None,
    beta: float = 0.5,
    theta: float = 0.5,
    certify: str = "auto",
    callback: Callable[[StepState], object] | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> OptimizeResult:
    """Minimise ``f(x) + sum_i h_i(x_i)`` over a product of convex sets.

    The variables fall into blocks, each with its own set and an optional convex penalty
    h_i. If ``f`` is convex, the objective found is within the result's ``gap`` of the
    minimum. Otherwise a small gap shows only a stationary point.

    Most uses need only ``f``, ``blocks`` and perhaps ``tol``. The options that choose
    the steps and thresholds are for studying the method; see the Notes.

    Parameters
    ----------
    f : Quadratic, LeastSquares or Smooth
        The smooth term.
    blocks : sequence of Block
        One object per block, holding its set and h_i. They take the variables in order.
        The same object may stand for several blocks.
    x0 : array-like, optional
        A feasible start. By default each block picks its own. A start at which ``f`` or
        its gradient is not finite is moved inwards.
    method : {"adaptive", "classic"}, default="adaptive"
        "adaptive" steps in one block at a time. "classic" is the conditional gradient
        method, which steps in all blocks at once.
    step : {"auto", "armijo", "gradient", "lipschitz", "exact"}, default="auto"
        How the length of a step is chosen. "armijo" is rule (3.1), "gradient" is rule
        (4.1) and needs a convex ``f``, and "lipschitz" is rule (4.2), capped at 1.
        "exact" finds the minimum along the direction. So does "auto", but only roughly
        for a ``Smooth`` function.
    direction : {"auto", "vertex", "pairwise"}, default="auto"
        "vertex" steps towards the oracle's answer, as in the paper, and converges
        slowly. "pairwise" moves weight from the worst vertex in use to the best. "auto"
        combines proximal, pairwise and Newton steps. It falls back to "vertex" in the
        classic method, and otherwise to "pairwise" if you choose a ``step``.
    scan : {"cyclic", "shuffled", "greedy"}, default="cyclic"
        The order of the blocks. "greedy" looks at all before each step.
    tol, rtol : float, default=1e-8 and 0
        Stop when ``gap <= max(tol, rtol * abs(fun))``.
    max_iter : int, optional
        The maximum number of steps. The default is 100,000, or in the adaptive method
        2,000 per block if that is more.
    delta0 : float, optional
        The first threshold; by default ``nu`` times the largest gap of a block.
    nu : float, optional
        The factor by which the threshold falls at each stage, as in (5.2). It is 0.1 if
        method, step and direction are at their defaults, and otherwise the paper's 0.5.
    thresholds : iterable of float, optional
        Positive thresholds that never rise, one per stage, in place of ``delta0`` and
        ``nu``. It may be endless. Those that no block passes are skipped.
    beta, theta : float, default=0.5
        The share of the promised descent that a step must reach, and the factor by
        which a failed trial step is shortened.
    certify : {"auto", "step", "stage"}, default="auto"
        Test the gap after every step, as the paper's experiments do, or about once per
        stage. A test looks at all blocks. "auto" is "step" in the classic method, and
        for the vertex direction on at most 100 blocks.
    callback : callable, optional
        Called with a :class:`StepState` after each step. It ends the run by returning
        True or raising ``StopIteration``.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffled scan.
    verbose : int, default=0
        1 shows live progress on standard error; 2 prints every report.

    Returns
    -------
    scipy.optimize.OptimizeResult
        A result with these fields:

        - ``x``, ``fun``, ``gap``: the last point, its objective and its gap.
        - ``success``, ``message``: whether the run converged, and why it ended.
        - ``status``: 0 if it converged, 1 if it reached ``max_iter``, 2 if rounding
          prevents progress, 3 if ``fun`` does not fall as ``grad`` predicts, 4 if the
          callback stopped it, and 5 if ``thresholds`` ran out or fall too slowly. All
          but 0 and 4 come with a ``ConvergenceWarning``.
        - ``nit``, ``n_stages``, ``n_block_gradients``: the numbers of steps in blocks,
          of stages, and of block gradients not spent only on testing accuracy.
        - ``history``: a structured array with a row for the end of each stage. Its
          fields are ``stage``, ``threshold``, ``objective``, ``gap``, ``target``,
          ``steps``, ``sweeps``, ``block_gradients`` and ``seconds``.

    Notes
    -----
    Each block has a gap of its own, and ``gap`` is their sum. The method steps only in
    blocks whose gap is at least a threshold. When none is left, a stage ends and the
    threshold falls. Equation numbers are the paper's.

    References
    ----------
    I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
    Product Sets, sections 3 to 5.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl.optimize import Box, Quadratic, Simplex, minimize
    >>> f = Quadratic(np.diag([1.0, 3.0, 2.0]), [0, 0, -1])
    >>> result = minimize(f, [Simplex(2), Box(0, 1)])
    >>> result.x.round(6), result.success
    (array([0.75, 0.25, 0.5 ]), True)
    """
    blocks, offsets = check_blocks(f, blocks)
    classic = check_choice("method", method, ("adaptive", "classic")) == "classic"
    check_choice("step", step, RULES)
    check_choice("direction", direction, ("auto", "vertex", "pairwise"))
    check_choice("scan", scan, ("cyclic", "shuffled", "greedy"))
    check_choice("certify", certify, ("auto", "step", "stage"))
    if direction == "auto" and (classic or step != "auto"):
        direction = "vertex" if classic else "pairwise"
    if certify == "auto":
        few = direction == "vertex" and len(blocks) <= _MOST_BLOCKS_TESTED_EACH_STEP
        certify = "step" if classic or few else "stage"
    if max_iter is None:
        max_iter = max(_STEPS, _STEPS_PER_BLOCK * (1 if classic else len(blocks)))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}.")
    lipschitz = np.zeros(len(blocks))
    if step == "lipschitz":
        lipschitz = f._lipschitz(offsets[[0, -1]] if classic else offsets)

    with _boundary_errors_ignored():
        term, point, solvers = place_blocks(
            f, blocks, offsets, x0, direction != "vertex"
        )
    start = np.array(point.x)

    def make_path() -> CentralPath:
        return CentralPath(cast(Smooth, term), shapes_of(blocks), start)

    problem = ProductProblem(
        term._model(point, offsets),
        solvers,
        together=classic,
        step=step,
        direction=direction,
        beta=check_real("beta", beta, above=0, below=1),
        theta=check_real("theta", theta, above=0, below=1),
        lipschitz=lipschitz,
        tol=check_real("tol", tol, at_least=0),
        rtol=check_real("rtol", rtol, at_least=0),
        make_path=make_path if isinstance(f, Smooth) else None,
    )
    default_nu = _FAST_NU if direction == "auto" else _PAPERS_NU
    schedule = _schedule(delta0, nu, thresholds, default_nu)

    def on_step(state: State, block: int, block_gap: float) -> bool:
        report = StepState(
            x=np.array(point.x),
            fun=problem.objective(),
            gap=state.gap,
            block=None if classic else block,
            block_gap=block_gap,
            step_length=problem.last_length,
            threshold=state.threshold,
            nit=state.n_steps,
            n_stages=state.n_stages,
            n_block_gradients=problem.n_block_gradients,
        )
        try:
            return callback is not None and bool(callback(report))
        except StopIteration:
            return True

    counts: list[int] = []
    with _boundary_errors_ignored():
        outcome = run(
            problem,
            **schedule,
            scan=cast(Scan, scan),
            seed=draw_seed(random_state) if scan == "shuffled" else 0,
            max_steps=check_integer("max_iter", max_iter, at_least=0),
            certify_each_step=certify == "step",
            on_survey=lambda state: counts.append(problem.n_block_gradients),
            on_step=None if callback is None else on_step,
            verbose=check_verbose(verbose),
            label="minimize",
        )
        if outcome.reason not in (Reason.CONVERGED, Reason.NOT_FINITE):
            outcome = recertified(problem, outcome)
    return build_result(problem, outcome, np.array(point.x), counts, f.convex, step)


def _boundary_errors_ignored() -> np.errstate:
    """Trials on the boundary are ours, so NumPy need not warn the user of log(0)."""
    modes: Any = {k: "ignore" if v == "warn" else v for k, v in np.geterr().items()}
    return np.errstate(divide=modes["divide"], invalid=modes["invalid"])


def _schedule(
    delta0: Any, nu: Any, thresholds: Any, default_nu: float
) -> dict[str, Any]:
    """Return the engine's arguments for the sequence of thresholds."""
    if thresholds is not None:
        if delta0 is not None or nu is not None:
            raise ValueError("Give either thresholds, or delta0 and nu, not both.")
        if not isinstance(thresholds, Iterable):
            raise TypeError(f"thresholds must be iterable, got {thresholds!r}.")
        return {"thresholds": _checked(thresholds)}
    return {
        "delta0": None if delta0 is None else check_real("delta0", delta0, above=0),
        "nu": default_nu if nu is None else check_real("nu", nu, above=0, below=1),
    }


def _checked(thresholds: Iterable[float]) -> Iterator[float]:
    threshold = math.inf
    for i, value in enumerate(thresholds):
        threshold = check_real(f"thresholds[{i}]", value, above=0, at_most=threshold)
        yield threshold
