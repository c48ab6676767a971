"""The cost of a link as a function of its flow."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._columns import Entries, Floats, NumberFields
from ._solver._curves import CallbackCurves, Curves, PowerCurves
from ._user_curves import Function, UserCurves, as_arguments, check_functions


@dataclass(eq=False)
class BPR(NumberFields):
    """The link cost of the Bureau of Public Roads.

    At a given flow a link costs
    ``free_flow_time * (1 + b * (flow / capacity) ** power) + fixed_cost``.
    Each parameter is one number or one per link, and is kept as an array.

    Parameters
    ----------
    free_flow_time : array-like
        The travel time on the empty link; not negative.
    capacity : array-like
        The flow at which the time has grown by the share ``b``; ``inf`` makes the cost
        constant. It must be positive, unless the cost is constant anyway because
        ``free_flow_time``, ``b`` or ``power`` is 0.
    b : array-like, default=0.15
        The delay at capacity, as a share of the free-flow time; not negative.
    power : array-like, default=4.0
        How sharply the delay grows with the flow: any real number from 0 up.
    fixed_cost : array-like, default=0.0
        A cost that does not depend on the flow, in units of time, such as
        ``toll_weight * toll + distance_weight * length``.

    Examples
    --------
    >>> from sklearn_adapl.network import BPR, Network
    >>> network = Network(["a"], ["b"], BPR(10, capacity=100, b=0.5, power=2))
    >>> network.link_costs([200])
    array([30.])
    """

    free_flow_time: ArrayLike
    capacity: ArrayLike
    b: ArrayLike = 0.15
    power: ArrayLike = 4.0
    _: KW_ONLY
    fixed_cost: ArrayLike = 0.0

    def _terms(self, links: Entries) -> tuple[Floats, Floats, Floats, Floats]:
        """Check the parameters and return those of ``PowerCurves``."""
        time = links.numbers(self.free_flow_time, "free_flow_time")
        capacity = links.numbers(self.capacity, "capacity", infinite=True)
        b = links.numbers(self.b, "b")
        power = links.numbers(self.power, "power")
        fixed = links.numbers(self.fixed_cost, "fixed_cost", signed=True)
        rise = time * b
        base = time + fixed + np.where(power == 0, rise, 0)
        links.require(base >= 0, "The cost at no flow", "must not be negative", base)
        congestible = (rise > 0) & (power > 0) & (capacity < np.inf)
        links.require(
            (capacity >= np.finfo(float).tiny) | ~congestible,
            "capacity",
            "must be positive where the cost depends on the flow",
            capacity,
        )
        return (
            base,
            np.where(congestible, rise, 0.0),
            np.where(congestible, capacity, np.inf),
            np.where(congestible, power, 4.0),  # any would do; this is the fastest
        )

    def _values(self, links: Entries, flows: Floats) -> Floats:
        base, rise, capacity, power = self._terms(links)
        return base + rise * (flows / capacity) ** power

    def _curves(self, links: Entries, marginal: bool) -> Curves:
        base, rise, capacity, power = self._terms(links)
        return PowerCurves(
            base, rise * (1 + power) if marginal else rise, capacity, power
        )


@dataclass(eq=False)
class LinkCost:
    """A link cost of your own.

    Parameters
    ----------
    function : callable
        ``function(flow, *args)`` gives the costs of some links, element by element.
        For all flows from 0 up the cost must be continuous, finite, not negative and
        never falling.
    args : tuple of array-like, default=()
        Each is one value or one per link. The functions get the entries that belong
        to the links in ``flow``.
    derivative : callable, optional
        The cost's derivative, called in the same way. Only the system optimum needs
        it.
    integral : callable, optional
        The cost's integral from 0 to ``flow``, for the objective. Without it the
        objective is found by quadrature, which is less accurate if the cost has kinks.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl.network import LinkCost, Network
    >>> cost = LinkCost(lambda flow, time: time * np.exp(flow), args=([1, 2],))
    >>> Network(["a", "a"], ["b", "b"], cost).link_costs([0, 0])
    array([1., 2.])
    """

    function: Function
    args: tuple[Any, ...] = ()
    _: KW_ONLY
    derivative: Function | None = None
    integral: Function | None = None

    def __post_init__(self) -> None:
        check_functions(
            self.function, derivative=self.derivative, integral=self.integral
        )
        self.args = as_arguments(self.args)

    def _values(self, links: Entries, flows: Floats) -> Floats:
        curves = UserCurves(self.function, self.args, None, links, rising=True)
        return curves.values(np.arange(links.size), flows)

    def _curves(self, links: Entries, marginal: bool) -> Curves:
        function, integral = self.function, self.integral
        if marginal:
            function, integral = self._marginal()
        curves = UserCurves(function, self.args, integral, links, rising=True)
        return CallbackCurves(curves, links.size)

    def _marginal(self) -> tuple[Function, Function]:
        """Return the marginal cost and its integral, the total cost."""
        function, derivative = self.function, self.derivative
        if derivative is None:
            raise ValueError(
                "The system optimum equalises marginal costs, so it needs "
                "LinkCost(..., derivative=...)."
            )

        def marginal(flow: Floats, *args: Any) -> Floats:
            imposed = np.where(flow > 0, flow * derivative(flow, *args), 0)
            return imposed + function(flow, *args)

        return marginal, lambda flow, *args: flow * function(flow, *args)
