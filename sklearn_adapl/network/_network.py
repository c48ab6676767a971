"""The two inputs of an assignment: the network and the demand."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._columns import (
    Entries,
    Floats,
    Labels,
    as_label_pair,
    as_labels,
    counted,
    look_up,
    number_nodes,
)
from ._costs import BPR, LinkCost
from ._inverse_demand import AnyInverseDemand, InverseDemand


class Network:
    """Directed links and their costs.

    Parameters
    ----------
    tails, heads : sequence of hashable
        Link ``k`` leads from node ``tails[k]`` to node ``heads[k]``. Several links may
        join the same nodes. A two-way street is two links.
    cost : BPR, LinkCost or callable
        The cost of each link as a function of its flow. A plain function ``f`` stands
        for ``LinkCost(f)``.
    centroids : iterable of hashable, default=()
        Zones where trips may start and end, but which no path may pass through.
    attributes : mapping of str to array-like, optional
        Further columns with one value per link. The solver does not read them.

    Attributes
    ----------
    nodes : ndarray
        The labels that occur in ``tails`` or ``heads``.

    Examples
    --------
    >>> from sklearn_adapl.network import BPR, Network
    >>> Network(["a", "a", "b"], ["b", "c", "c"], BPR([5, 12, 5], capacity=100))
    <Network: 3 nodes, 3 links>
    """

    def __init__(
        self,
        tails: Iterable[Hashable],
        heads: Iterable[Hashable],
        cost: BPR | LinkCost | Callable[..., Any],
        *,
        centroids: Iterable[Hashable] = (),
        attributes: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.tails, self.heads = as_label_pair(tails, heads, "tails", "heads")
        if not len(self.tails):
            raise ValueError("A network needs at least one link, but tails is empty.")
        if callable(cost):
            cost = LinkCost(cost)
        if not isinstance(cost, BPR | LinkCost):
            raise TypeError(
                "cost must be a BPR, a LinkCost or a function, got a "
                f"{type(cost).__name__}."
            )
        self.cost = cost
        self.link_costs(0.0)
        self.centroids = as_labels(centroids, "centroids")
        numbers = look_up(number_nodes(self.tails, self.heads), self.centroids)
        # A closure may cut off some zones; if none is on a link, the labels are wrong.
        if numbers.size and (numbers < 0).all():
            label = self.centroids.item(0)
            raise ValueError(f"centroids holds {label!r}, which is on no link.")
        self.attributes = {
            name: self._links().spread(values, f"attributes[{name!r}]")
            for name, values in ({} if attributes is None else attributes).items()
        }

    @property
    def nodes(self) -> Labels:
        return as_labels(number_nodes(self.tails, self.heads), "nodes")

    def link_costs(self, flows: ArrayLike) -> Floats:
        """Return the cost of each link at the given flows.

        Parameters
        ----------
        flows : array-like
            The flows: one number or one per link.

        Returns
        -------
        ndarray of shape (n_links,)
            The costs.
        """
        links = self._links()
        return self.cost._values(links, links.numbers(flows, "flows"))

    def _links(self) -> Entries:
        return Entries("link", self.tails, self.heads)

    def __repr__(self) -> str:
        nodes, links = len(self.nodes), len(self.tails)
        return f"<Network: {counted(nodes, 'node')}, {counted(links, 'link')}>"


class Demand:
    """Trips between origins and destinations.

    Parameters
    ----------
    origins, destinations : sequence of hashable
        The nodes of each pair. A pair may occur more than once. Trips from a node to
        itself use no link and cost nothing.
    volumes : array-like
        The number of trips: one number or one per pair. With ``inverse_demand`` these
        are upper bounds, and may be ``inf``.
    inverse_demand : object or callable, optional
        Makes the demand elastic: a :class:`LinearInverseDemand`,
        :class:`ExponentialInverseDemand`, :class:`LogarithmicInverseDemand` or
        :class:`InverseDemand`. A plain function ``f`` stands for ``InverseDemand(f)``.

    Examples
    --------
    >>> from sklearn_adapl.network import Demand
    >>> Demand(["a", "b"], ["c", "c"], [300, 50])
    <Demand: 2 pairs, 350 trips>
    """

    def __init__(
        self,
        origins: Iterable[Hashable],
        destinations: Iterable[Hashable],
        volumes: ArrayLike,
        inverse_demand: AnyInverseDemand | Callable[..., Any] | None = None,
    ) -> None:
        self.origins, self.destinations = as_label_pair(
            origins, destinations, "origins", "destinations"
        )
        if callable(inverse_demand):
            inverse_demand = InverseDemand(inverse_demand)
        if not (inverse_demand is None or isinstance(inverse_demand, AnyInverseDemand)):
            raise TypeError(
                "inverse_demand must be a LinearInverseDemand, "
                "ExponentialInverseDemand, LogarithmicInverseDemand, InverseDemand or "
                f"function, got a {type(inverse_demand).__name__}."
            )
        self.inverse_demand = inverse_demand
        self.volumes = self._check_volumes(volumes)
        if inverse_demand is not None:
            inverse_demand._curves(self._pairs())

    def _check_volumes(self, volumes: ArrayLike) -> Floats:
        pairs = self._pairs()
        checked = pairs.numbers(volumes, "volumes", infinite=True)
        if self.inverse_demand is None:
            rule = "must be finite without inverse_demand"
            pairs.require(np.isfinite(checked), "volumes", rule, checked)
        return checked

    def _pairs(self) -> Entries:
        return Entries("pair", self.origins, self.destinations)

    def __repr__(self) -> str:
        fixed = self.inverse_demand is None
        size = f"{np.sum(self.volumes):,.10g} trips" if fixed else "elastic"
        return f"<Demand: {counted(len(self.origins), 'pair')}, {size}>"
