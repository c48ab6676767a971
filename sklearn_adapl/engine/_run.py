"""The one entry to the threshold loop."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from ._interrupt import raise_if_cancelled
from ._loop import Loop
from ._problem import BlockProblem, PythonProblem, snapshot
from ._progress import Progress
from ._types import Outcome, PythonBlocks, State

Scan = Literal["cyclic", "shuffled", "greedy"]

_UNLIMITED = 2**63 - 1
_adaptive: ContextVar[bool] = ContextVar("adaptive", default=True)


@contextmanager
def threshold_off() -> Iterator[None]:
    """Visit and step in every block in every sweep, to measure what thresholds buy."""
    token = _adaptive.set(False)
    try:
        yield
    finally:
        _adaptive.reset(token)


def run(
    problem: BlockProblem | PythonBlocks,
    *,
    delta0: float | None = None,
    nu: float = 0.5,
    thresholds: Iterable[float] | None = None,
    scan: Scan = "cyclic",
    seed: int = 0,
    max_sweeps: int | None = None,
    max_steps: int | None = None,
    certify_each_step: bool = False,
    on_survey: Callable[[State], object] | None = None,
    on_step: Callable[[State, int, float], object] | None = None,
    verbose: int = 0,
    label: str = "",
) -> Outcome:
    """Run the method from the problem's current point, which it updates in place.

    Parameters
    ----------
    problem : BlockProblem or PythonBlocks
        It may be run again, for instance after a change of its parameters.
    delta0, nu : float
        The first threshold and its factor, as in (5.2). Without ``delta0`` the first
        is ``nu`` times the largest phi_i.
    thresholds : iterable of float, optional
        Positive thresholds to use instead, one per stage.
    scan : {"cyclic", "shuffled", "greedy"}
        The greedy scan looks at every watched block before each step.
    seed : int
        For the shuffled scan.
    max_sweeps, max_steps : int, optional
        Limits on the work.
    certify_each_step : bool
        Test for convergence after every step, as the paper's experiments do. These
        tests enter neither the counters nor the history.
    on_survey, on_step : callable, optional
        Called with the state, and for a step also with its block and phi_i. A true
        return value ends the run.
    verbose, label : int, str
        Show live progress under this name.
    """
    if not isinstance(problem, BlockProblem):
        problem = PythonProblem(problem)
    compiled = problem
    raise_if_cancelled()
    with Progress(label, verbose) as progress:

        def heartbeat() -> None:
            raise_if_cancelled()
            progress.show_state(snapshot(compiled))

        outcome = Loop(
            compiled,
            adaptive=_adaptive.get(),
            delta0=delta0 or 0.0,
            nu=nu,
            thresholds=None if thresholds is None else iter(thresholds),
            scan=scan,
            seed=seed,
            max_sweeps=_limit(max_sweeps),
            max_steps=_limit(max_steps),
            certify_each_step=certify_each_step,
            on_survey=on_survey,
            on_step=on_step,
        ).run(heartbeat)
        progress.show_outcome(outcome)
    return outcome


def _limit(count: int | None) -> int:
    return _UNLIMITED if count is None else min(int(count), _UNLIMITED)
