"""The one warning that an unconverged result gets."""

import warnings
from collections.abc import Sequence

from sklearn.exceptions import ConvergenceWarning

from ..engine._types import Outcome, Reason


def warn_if_unconverged(
    who: str,
    outcomes: Sequence[Outcome],
    tol: float,
    *,
    parts: str = "sub-problems",
    stacklevel: int = 3,
) -> None:
    """Warn once, with the worst gap, the tolerance and a remedy, if any run fell short.

    A run that overflowed has no result to warn about, so that is an error.
    """
    failed = [outcome for outcome in outcomes if not outcome.converged]
    if not failed:
        return
    if any(outcome.reason is Reason.NOT_FINITE for outcome in failed):
        raise ValueError(
            f"{who} overflowed: the data or a parameter is too large for float64. "
            "Rescale the data."
        )
    worst = max(failed, key=lambda outcome: outcome.state.gap - outcome.state.target)
    where = f" in {len(failed)} of {len(outcomes)} {parts}" if len(outcomes) > 1 else ""
    if worst.reason is Reason.STALLED:
        remedy = "Rounding prevents further progress: rescale the data or raise tol."
    else:
        remedy = "Raise max_iter, rescale the data or raise tol."
    warnings.warn(
        f"{who} did not converge{where}: the duality gap is {worst.state.gap:.3g}, "
        f"above the tolerance of {worst.state.target:.3g} (tol={tol:g}). {remedy}",
        ConvergenceWarning,
        stacklevel=stacklevel,
    )
