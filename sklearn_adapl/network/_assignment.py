"""A network and a demand as the checked arrays that compiled code reads."""

import numpy as np
from numpy.typing import NDArray

from .._common.convergence import warn_caller
from ._columns import Entries, Labels, as_label_pair, as_labels, look_up, number_nodes
from ._network import Demand, Network
from ._solver._paths import Paths

_HOW_TO_DROP = ' To leave such trips out, pass unreachable="warn" or "drop".'


class Assignment:
    """Checks its inputs afresh, because users change them between solves.

    Each centroid becomes two nodes, one that links leave and one that they enter, so
    no path can pass through it. ``nodes`` gives the numbers of the first kind,
    and last those of the zones that are on no link.
    """

    def __init__(
        self, network: Network, demand: Demand, system_optimum: bool, may_drop: bool
    ) -> None:
        self.link_labels = as_label_pair(network.tails, network.heads, "tails", "heads")
        self.pair_labels = as_label_pair(
            demand.origins, demand.destinations, "origins", "destinations"
        )
        self.links = Entries("link", *self.link_labels)
        self.pairs = Entries("pair", *self.pair_labels)
        self.paths = Paths(self.pairs.size, self.links.size)
        self.volumes = demand._check_volumes(demand.volumes)
        self.unassigned = np.zeros(self.pairs.size)
        self._may_drop = may_drop
        self.nodes = number_nodes(*self.link_labels)
        self._n_linked = len(self.nodes)
        self.origins, ends = (self._number(labels) for labels in self.pair_labels)
        if len(self.nodes) > self._n_linked:
            self._check_zones(ends)

        labels = as_labels(network.centroids, "centroids")
        numbers = look_up(self.nodes, labels)
        if (numbers < 0).any():
            warn_caller(
                f"centroids holds {labels.item(numbers.argmin())!r}, which is on no "
                "link and in no pair, so it has no effect."
            )
        centroids = np.flatnonzero(np.bincount(numbers[numbers >= 0]))
        self.n_nodes = len(self.nodes) + len(centroids)
        self._has_centroids = len(centroids) > 0
        entrances = np.arange(len(self.nodes), dtype=np.intc)
        entrances[centroids] = np.arange(len(self.nodes), self.n_nodes)

        self.tails = look_up(self.nodes, self.link_labels[0])
        self.heads = entrances[look_up(self.nodes, self.link_labels[1])]
        self.destinations = np.where(ends == self.origins, ends, entrances[ends])
        self.costs = network.cost._curves(self.links, system_optimum)
        self.tau = None
        if demand.inverse_demand is not None and self.pairs.size:
            self.tau = demand.inverse_demand._curves(self.pairs)

    def _number(self, zones: Labels) -> NDArray[np.intc]:
        numbers = look_up(self.nodes, zones)
        for k in np.flatnonzero(numbers < 0):
            numbers[k] = self.nodes.setdefault(zones.item(k), len(self.nodes))
        return numbers

    def _check_zones(self, ends: NDArray[np.intc]) -> None:
        """Refuse trips of a zone on no link, unless such trips may be dropped."""
        unlinked = np.stack([self.origins, ends]) >= self._n_linked
        stranded = unlinked & (self.volumes > 0) & (self.origins != ends)
        # If no label matches at all, the cause is "1" for 1 and not a closed road.
        if stranded.any() and (unlinked.all() or not self._may_drop):
            side, pair = np.argwhere(stranded)[0]
            raise ValueError(
                f"The {('origin', 'destination')[side]} of {self.pairs.name(pair)} is "
                f"an unknown node: {self.pair_labels[side].item(pair)!r} is on no link "
                f"of the network, whose labels look like {next(iter(self.nodes))!r}."
                + _HOW_TO_DROP
                * (not unlinked.all())
            )

    def drop_unreachable(self, pair: int) -> None:
        """Leave out the trips of a pair that has no path, if that is allowed."""
        if not self._may_drop:
            rule = " and paths may not pass through centroids" * self._has_centroids
            raise ValueError(
                f"There is no path for {self.pairs.name(pair)}, which has a volume of "
                f"{self.volumes[pair]:g}. Links are one-way{rule}.{_HOW_TO_DROP}"
            )
        self.unassigned[pair], self.volumes[pair] = self.volumes[pair], 0

    def unbounded_error(self, pair: int, cost: float) -> ValueError:
        return ValueError(
            f"The demand of {self.pairs.name(pair)} is unbounded: its inverse demand "
            f"never falls below the path cost of {cost:g}. Give it a finite volume."
        )

    def overflow_error(self, link: int, flow: float) -> ValueError:
        return ValueError(
            f"The cost of {self.links.name(link)} is not finite at a flow of {flow:g}. "
            "Check its parameters and the units of the volumes."
        )
