"""The cost tau(v) at which a pair's travellers make v trips."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._columns import Entries, NumberFields
from ._solver._curves import (
    CallbackCurves,
    Curves,
    ExponentialCurves,
    LinearCurves,
    LogarithmicCurves,
)
from ._user_curves import Function, UserCurves, as_arguments, check_functions


@dataclass(eq=False)
class LinearInverseDemand(NumberFields):
    """The inverse demand ``tau(v) = intercept - slope * v``.

    Parameters
    ----------
    intercept : array-like
        The cost at which nobody travels: one number or one per pair.
    slope : array-like
        The fall in that cost per trip; not negative. A slope of 0 needs a finite
        volume.

    Examples
    --------
    >>> from sklearn_adapl.network import Demand, LinearInverseDemand
    >>> Demand(["a"], ["b"], float("inf"), LinearInverseDemand(60, 0.1))
    <Demand: 1 pair, elastic>
    """

    intercept: ArrayLike
    slope: ArrayLike

    def _curves(self, pairs: Entries) -> Curves:
        return LinearCurves(
            pairs.numbers(self.intercept, "intercept", signed=True),
            pairs.numbers(self.slope, "slope"),
        )


@dataclass(eq=False)
class ExponentialInverseDemand(NumberFields):
    """The inverse demand ``tau(v) = intercept * exp(-rate * v)``.

    Parameters
    ----------
    intercept : array-like
        The cost at which nobody travels: one number or one per pair. Not negative.
    rate : array-like
        The relative fall in that cost per trip; positive.

    See Also
    --------
    LogarithmicInverseDemand : For trips that fall exponentially with the cost.

    Examples
    --------
    >>> from sklearn_adapl.network import Demand, ExponentialInverseDemand
    >>> Demand(["a"], ["b"], 500, ExponentialInverseDemand(60, 0.01))
    <Demand: 1 pair, elastic>
    """

    intercept: ArrayLike
    rate: ArrayLike

    def _curves(self, pairs: Entries) -> Curves:
        return ExponentialCurves(
            pairs.numbers(self.intercept, "intercept"),
            pairs.numbers(self.rate, "rate", positive=True),
        )


@dataclass(eq=False)
class LogarithmicInverseDemand(NumberFields):
    """The inverse of the demand ``v = potential * exp(-sensitivity * cost)``.

    Parameters
    ----------
    potential : array-like
        The trips made at no cost: one number or one per pair. Positive.
    sensitivity : array-like
        The relative fall in trips per unit of cost; positive.

    Examples
    --------
    >>> from sklearn_adapl.network import Demand, LogarithmicInverseDemand
    >>> Demand(["a"], ["b"], float("inf"), LogarithmicInverseDemand(500, 0.05))
    <Demand: 1 pair, elastic>
    """

    potential: ArrayLike
    sensitivity: ArrayLike

    def _curves(self, pairs: Entries) -> Curves:
        return LogarithmicCurves(
            pairs.numbers(self.potential, "potential", positive=True),
            pairs.numbers(self.sensitivity, "sensitivity", positive=True),
        )


@dataclass(eq=False)
class InverseDemand:
    """An inverse demand of your own.

    Parameters
    ----------
    function : callable
        ``function(volume, *args)`` gives tau for some pairs, element by element. It
        must be continuous and never rising. It may be ``inf`` at 0 if its integral is
        finite.
    args : tuple of array-like, default=()
        Each is one value or one per pair. The functions get the entries that belong
        to the pairs in ``volume``.
    integral : callable, optional
        The integral of tau from 0 to ``volume``, for the objective. Without it the
        objective is found by quadrature, which is less accurate if tau has kinks.

    Examples
    --------
    >>> from sklearn_adapl.network import Demand, InverseDemand
    >>> tau = InverseDemand(lambda volume, top: top / (1 + volume), args=([60, 90],))
    >>> Demand(["a", "a"], ["b", "c"], 100, tau)
    <Demand: 2 pairs, elastic>
    """

    function: Function
    args: tuple[Any, ...] = ()
    _: KW_ONLY
    integral: Function | None = None

    def __post_init__(self) -> None:
        check_functions(self.function, integral=self.integral)
        self.args = as_arguments(self.args)

    def _curves(self, pairs: Entries) -> Curves:
        curves = UserCurves(
            self.function, self.args, self.integral, pairs, rising=False
        )
        return CallbackCurves(curves, pairs.size)


AnyInverseDemand = (
    LinearInverseDemand
    | ExponentialInverseDemand
    | LogarithmicInverseDemand
    | InverseDemand
)
