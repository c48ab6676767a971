"""Small networks, and the equilibrium conditions recomputed with SciPy."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sklearn_adapl.network import BPR, Demand, Network, read_network, read_trips


def read_city(data_dir, name):
    folder = data_dir / "tntp" / name
    weights = (0.02, 0.04) if name == "Chicago-Sketch" else (0, 0)
    return (
        read_network(next(folder.glob("*_net*.tntp")), *weights),
        read_trips(next(folder.glob("*_trips.tntp"))),
    )


def two_roads():
    """Parallel links that cost 10 + f / 10 and 20 + f / 10."""
    return Network(["a", "a"], ["b", "b"], BPR([10, 20], [100, 200], b=1, power=1))


def braess():
    cost = BPR([1e-8, 50, 50, 10, 1e-8], 1, b=[1e9, 0.02, 0.02, 0.1, 1e9], power=1)
    return Network([1, 1, 3, 3, 4], [3, 4, 2, 4, 2], cost), Demand([1], [2], [6])


def random_city(seed=0, n_nodes=12, n_extra=24, n_pairs=15, power=4.0):
    """A two-way ring with random further links, among them loops and parallel ones."""
    rng = np.random.default_rng(seed)
    ring = np.arange(n_nodes)
    extra = rng.integers(n_nodes, size=(2, n_extra))
    tails = np.concatenate([ring, np.roll(ring, 1), extra[0]])
    heads = np.concatenate([np.roll(ring, 1), ring, extra[1]])
    size = len(tails)
    cost = BPR(rng.uniform(1, 5, size), rng.uniform(3, 10, size), 0.5, power)
    ends = rng.integers(n_nodes, size=(2, n_pairs))
    return Network(tails, heads, cost), Demand(*ends, rng.uniform(1, 8, n_pairs))


def grid_city(side, n_pairs, volume, seed=0):
    rng = np.random.default_rng(seed)
    nodes = np.arange(side * side).reshape(side, side)
    first = np.concatenate([nodes[:-1].ravel(), nodes[:, :-1].ravel()])
    second = np.concatenate([nodes[1:].ravel(), nodes[:, 1:].ravel()])
    cost = BPR(rng.uniform(1, 2, 2 * len(first)), 100)
    ends = rng.integers(side * side, size=(2, n_pairs))
    network = Network(np.r_[first, second], np.r_[second, first], cost)
    return network, Demand(*ends, volume)


def bpr_costs(network, flows, marginal=False):
    cost = network.cost
    with np.errstate(all="ignore"):
        delay = cost.b * (flows / cost.capacity) ** cost.power
    delay = np.where(cost.b > 0, delay, 0) * (1 + cost.power * marginal)
    return cost.free_flow_time * (1 + delay) + cost.fixed_cost


def shortest_costs(network, demand, costs):
    """Return each pair's least cost. A path may leave a centroid only at its start."""
    nodes = np.union1d(network.tails, network.heads)
    tails, heads, origins, destinations = (
        np.searchsorted(nodes, labels)
        for labels in (
            network.tails,
            network.heads,
            demand.origins,
            demand.destinations,
        )
    )
    order = np.argsort(costs)  # of parallel links, keep the cheapest
    _, first = np.unique((tails * len(nodes) + heads)[order], return_index=True)
    cheapest = order[first]
    through = ~np.isin(network.tails[cheapest], network.centroids)
    shortest = np.empty(len(origins))
    for origin in np.unique(origins):
        links = cheapest[through | (tails[cheapest] == origin)]
        graph = sparse.csr_matrix(
            (costs[links], (tails[links], heads[links])), (len(nodes), len(nodes))
        )
        pairs = origins == origin
        shortest[pairs] = dijkstra(graph, indices=origin)[destinations[pairs]]
    return shortest


def assert_feasible(network, demand, result):
    """Paths are real, carry the demands and add up to the link flows."""
    offsets, links = result.path_offsets, result.path_links
    lengths = np.diff(offsets)
    starts, stops = offsets[:-1][lengths > 0], offsets[1:][lengths > 0]
    pairs = result.path_pairs[lengths > 0]
    assert (network.tails[links[starts]] == demand.origins[pairs]).all()
    assert (network.heads[links[stops - 1]] == demand.destinations[pairs]).all()
    inner = np.setdiff1d(np.arange(len(links)), starts, assume_unique=True)
    assert (network.tails[links[inner]] == network.heads[links[inner - 1]]).all()
    assert not np.isin(network.tails[links[inner]], network.centroids).any()
    intrazonal = demand.origins == demand.destinations
    assert (intrazonal[result.path_pairs] == (lengths == 0)).all()

    assert (result.path_flows > 0).all()
    assert (result.demands >= 0).all() and (result.demands <= demand.volumes).all()
    if demand.inverse_demand is None:
        assert (result.demands == demand.volumes).all()
    carried = np.bincount(result.path_pairs, result.path_flows, len(demand.origins))
    assert_allclose(carried, result.demands, rtol=1e-12)
    loads = np.repeat(result.path_flows, lengths)
    assert_allclose(
        np.bincount(links, loads, len(network.tails)), result.link_flows, rtol=1e-11
    )

    nodes = np.union1d(network.tails, network.heads)
    balance = np.zeros(len(nodes))
    for labels, amounts in (
        (network.heads, result.link_flows),
        (network.tails, -result.link_flows),
        (demand.origins, result.demands),
        (demand.destinations, -result.demands),
    ):
        np.add.at(balance, np.searchsorted(nodes, labels), amounts)
    assert_allclose(balance, 0, atol=1e-11 * result.demands.sum())


def assert_equilibrium(network, demand, result, tol, marginal=False):
    """Check feasibility and (6.1) within ``tol``; return the pairs' least costs."""
    assert result.converged
    assert_feasible(network, demand, result)
    assert_allclose(result.link_costs, bpr_costs(network, result.link_flows), 1e-12)
    costs = bpr_costs(network, result.link_flows, marginal)
    shortest = shortest_costs(network, demand, costs)
    assert_allclose(result.pair_costs, shortest, rtol=1e-12)
    total = costs @ result.link_flows
    travelled = result.demands > 0
    gap = total - shortest[travelled] @ result.demands[travelled]
    assert gap <= (tol + 1e-13) * total
    if demand.inverse_demand is None:
        assert abs(gap - result.gap) <= 1e-13 * total
    return shortest


def assert_demand_conditions(demand, result, prices, shortest, atol):
    """Check (6.2), given tau at the result's demands."""
    assert (prices <= shortest + atol)[result.demands < demand.volumes].all()
    assert (prices >= shortest - atol)[result.demands > 0].all()
