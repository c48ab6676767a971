"""What a solve returns."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Floats, Labels, counted


# Pickles hold these fields: give a new one a default, and never rename one.
@dataclass(eq=False, repr=False, kw_only=True)
class Equilibrium:
    """The result of :func:`solve_equilibrium`, with links and pairs in input order.

    ``pandas.DataFrame`` and ``polars.DataFrame`` take ``links``, ``pairs``, ``paths``
    and ``history`` as they are.

    Attributes
    ----------
    link_flows, link_costs : ndarray of shape (n_links,)
        The flow on each link, and its cost at that flow.
    marginal_tolls : ndarray of shape (n_links,)
        For a system optimum, the tolls under which travellers would choose it: the
        flow times the derivative of the cost. Otherwise zeros.
    demands : ndarray of shape (n_pairs,)
        The trips made.
    unassigned : ndarray of shape (n_pairs,)
        The volume of each pair that was left out because it has no path, else 0. With
        elastic demand this is the pair's upper bound.
    pair_costs : ndarray of shape (n_pairs,)
        The cost of the cheapest path, marginal tolls included. It is ``inf`` for a pair
        that has no path.
    objective : float
        The sum of the integrals of the link costs, less those of the inverse demands.
        For a system optimum the total cost replaces the first sum.
    gap : float
        An upper bound on the objective's distance from the optimum.
    relative_gap : float
        ``gap`` over the total cost, ``link_flows @ (link_costs + marginal_tolls)``.
    converged : bool
        Whether ``relative_gap`` reached ``tol``.
    n_iter : int
        The number of sweeps over the pairs.
    history : structured ndarray
        One row for each time the gap was computed, with the fields ``stage``,
        ``sweeps``, ``steps``, ``block_gradients``, ``threshold``, ``objective``,
        ``gap``, ``target`` (the gap that ``tol`` allows) and ``seconds``.
    tails, heads, origins, destinations : ndarray
        The node labels of the links and of the pairs.
    path_pairs, path_flows : ndarray of shape (n_paths,)
        The pair and the flow of each used path.
    path_offsets, path_links : ndarray
        Path ``k`` follows the links
        ``path_links[path_offsets[k]:path_offsets[k + 1]]``.

    Examples
    --------
    >>> from sklearn_adapl.network import BPR, Demand, Network, solve_equilibrium
    >>> network = Network(["a", "b"], ["b", "c"], BPR([1, 2], capacity=10))
    >>> result = solve_equilibrium(network, Demand(["a"], ["c"], [10]))
    >>> result.paths["nodes"]
    [['a', 'b', 'c']]
    """

    link_flows: Floats
    link_costs: Floats
    marginal_tolls: Floats
    demands: Floats
    pair_costs: Floats
    objective: float
    gap: float
    relative_gap: float
    converged: bool
    n_iter: int
    history: NDArray[np.void]
    tails: Labels
    heads: Labels
    origins: Labels
    destinations: Labels
    path_pairs: NDArray[np.int64]
    path_flows: Floats
    path_offsets: NDArray[np.int64]
    path_links: NDArray[np.intc]
    unassigned: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(getattr(self, "unassigned", ())):
            self.unassigned = np.zeros(len(self.demands))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def links(self) -> dict[str, Any]:
        """The columns ``tail``, ``head``, ``flow`` and ``cost``."""
        return {
            "tail": self.tails,
            "head": self.heads,
            "flow": self.link_flows,
            "cost": self.link_costs,
        }

    @property
    def pairs(self) -> dict[str, Any]:
        """The columns ``origin``, ``destination``, ``demand`` and ``cost``."""
        return {
            "origin": self.origins,
            "destination": self.destinations,
            "demand": self.demands,
            "cost": self.pair_costs,
        }

    @property
    def paths(self) -> dict[str, Any]:
        """The used paths, built anew on each access.

        The columns are ``pair``, ``origin``, ``destination``, ``flow``, ``cost``
        (without marginal tolls), ``links`` and ``nodes``; the last two hold lists.
        """
        origins = self.origins[self.path_pairs]
        heads = self.heads.tolist()
        numbers = np.arange(len(heads)).astype(object)  # one int object per link
        routes = [
            self.path_links[start:stop]
            for start, stop in pairwise(self.path_offsets.tolist())
        ]
        links = [numbers[route].tolist() for route in routes]
        return {
            "pair": self.path_pairs,
            "origin": origins,
            "destination": self.destinations[self.path_pairs],
            "flow": self.path_flows,
            "cost": np.array([self.link_costs[route].sum() for route in routes]),
            "links": links,
            "nodes": [
                [origin, *map(heads.__getitem__, route)]
                for origin, route in zip(origins.tolist(), links, strict=True)
            ],
        }

    def __repr__(self) -> str:
        left_out = self.unassigned.sum()
        note = f"{left_out:,.10g} trips unassigned, " if left_out else ""
        return (
            f"<Equilibrium: {counted(len(self.tails), 'link')}, "
            f"{counted(len(self.origins), 'pair')}, {note}"
            f"objective {self.objective:.10g}, relative gap {self.relative_gap:.1e}, "
            f"{'converged' if self.converged else 'not converged'}>"
        )
