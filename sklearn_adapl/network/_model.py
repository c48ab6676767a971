"""A network and a demand as the checked arrays that compiled code reads."""

import numpy as np
from numpy.typing import NDArray

from ._columns import Entries, Labels, as_label_pair, as_labels, look_up, number_nodes
from ._network import Demand, Network


class Model:
    """Checks its inputs afresh, because users change them between solves.

    Each centroid becomes two nodes, one that links leave and one that they enter, so
    no path can pass through it. ``nodes`` gives the numbers of the first kind.
    """

    def __init__(self, network: Network, demand: Demand, system_optimum: bool) -> None:
        self.link_labels = as_label_pair(network.tails, network.heads, "tails", "heads")
        self.pair_labels = as_label_pair(
            demand.origins, demand.destinations, "origins", "destinations"
        )
        self.links = Entries("link", *self.link_labels)
        self.pairs = Entries("pair", *self.pair_labels)
        self.nodes = number_nodes(*self.link_labels)

        centroids = look_up(self.nodes, as_labels(network.centroids, "centroids"))
        centroids = np.unique(centroids[centroids >= 0])
        self.n_nodes = len(self.nodes) + len(centroids)
        self._has_centroids = len(centroids) > 0
        entrances = np.arange(len(self.nodes), dtype=np.intc)
        entrances[centroids] = np.arange(len(self.nodes), self.n_nodes)

        self.tails = look_up(self.nodes, self.link_labels[0])
        self.heads = entrances[look_up(self.nodes, self.link_labels[1])]
        self.origins = self._known(self.pair_labels[0], "origin")
        ends = self._known(self.pair_labels[1], "destination")
        self.destinations = np.where(ends == self.origins, ends, entrances[ends])
        self.volumes = demand._check_volumes(demand.volumes)
        self.costs = network.cost._curves(self.links, system_optimum)
        self.prices = None
        if demand.inverse_demand is not None and self.pairs.size:
            self.prices = demand.inverse_demand._curves(self.pairs)

    def _known(self, labels: Labels, role: str) -> NDArray[np.intc]:
        numbers = look_up(self.nodes, labels)
        if (numbers < 0).any():
            pair = int(numbers.argmin())
            raise ValueError(
                f"The {role} of {self.pairs.name(pair)} is an unknown node: "
                f"{labels.item(pair)!r} is on no link of the network, whose labels "
                f"look like {next(iter(self.nodes))!r}."
            )
        return numbers

    def no_path_error(self, pair: int) -> ValueError:
        rule = " and paths may not pass through centroids" * self._has_centroids
        return ValueError(
            f"There is no path for {self.pairs.name(pair)}, which has a volume of "
            f"{self.volumes[pair]:g}. Links are one-way{rule}."
        )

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

    def total_overflow_error(self) -> ValueError:
        return ValueError(
            "The total cost is too large for float64. Rescale the volumes or the costs."
        )
