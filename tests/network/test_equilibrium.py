"""Fixed demand: hand-worked cases, costs, labels, warm starts and results."""

import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest
from network.helpers import (
    assert_equilibrium,
    assert_feasible,
    braess,
    grid_city,
    random_city,
    two_roads,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.engine._loop import threshold_off
from sklearn_adapl.network import (
    BPR,
    Demand,
    LinkCost,
    Network,
    solve_equilibrium,
)
from sklearn_adapl.network._solver import _trees


def bpr_function(flow, time, capacity):
    return time * (1 + 0.5 * (flow / capacity) ** 4)


def test_braess():
    result = solve_equilibrium(*braess(), tol=1e-12)
    assert_allclose(result.link_flows, [4, 2, 2, 2, 4], atol=1e-7)
    assert_allclose(result.pair_costs, [92])
    assert result.objective == pytest.approx(386)
    assert sorted(result.paths["nodes"]) == [[1, 3, 2], [1, 3, 4, 2], [1, 4, 2]]
    assert not result.marginal_tolls.any()


def test_braess_system_optimum_avoids_the_shortcut():
    result = solve_equilibrium(*braess(), tol=1e-12, system_optimum=True)
    assert_allclose(result.link_flows, [3, 3, 3, 0, 3], atol=1e-7)
    assert_allclose(result.link_costs, [30, 53, 53, 10, 30])
    assert_allclose(result.marginal_tolls, [30, 3, 3, 0, 30], atol=1e-7)
    assert result.objective == pytest.approx(6 * 83)


def test_marginal_tolls_make_the_system_optimum_an_equilibrium():
    network, demand = random_city()
    best = solve_equilibrium(network, demand, 1e-13, system_optimum=True)
    assert_equilibrium(network, demand, best, 1e-13, marginal=True)
    network.cost = dataclasses.replace(network.cost, fixed_cost=best.marginal_tolls)
    tolled = solve_equilibrium(network, demand, 1e-13)
    assert_allclose(tolled.link_flows, best.link_flows, atol=1e-6)


@pytest.mark.parametrize("power", [0, 0.05, 0.5, 1, 2, 4.5, 17])
def test_any_power(power):
    network, demand = random_city(power=power)
    assert_equilibrium(
        network, demand, solve_equilibrium(network, demand, 1e-11), 1e-11
    )


@pytest.mark.parametrize("step", ["armijo", "exact"])
def test_plain_steps_bracket_the_optimum(step):
    network, demand = random_city()
    optimum = solve_equilibrium(network, demand, 1e-13).objective
    result = solve_equilibrium(network, demand, 1e-4, step=step)
    assert_equilibrium(network, demand, result, 1e-4)
    history = result.history
    assert (np.diff(history["objective"]) <= 0).all()
    assert (history["objective"] - history["gap"] <= optimum).all()


def test_plain_armijo_step_by_hand():
    # From (300, 0): phi = 300 * 20, and rule (3.1) first holds at a length of 1/4.
    with pytest.warns(ConvergenceWarning, match='step="newton"'):
        result = solve_equilibrium(
            two_roads(), Demand(["a"], ["b"], 300), step="armijo", max_iter=1
        )
    assert_array_equal(result.link_flows, [225, 75])


def test_many_paths_on_a_grid_with_and_without_the_threshold():
    network, demand = grid_city(10, 150, 25)
    result = solve_equilibrium(network, demand, 1e-12)
    assert_equilibrium(network, demand, result, 1e-12)
    with threshold_off():
        plain = solve_equilibrium(network, demand, 1e-12)
    assert plain.objective == pytest.approx(result.objective, rel=1e-11)


def test_origins_beyond_the_memory_for_trees(monkeypatch):
    monkeypatch.setattr(_trees, "_MAX_ORDER_ENTRIES", 30)
    network, demand = random_city()
    assert_equilibrium(network, demand, solve_equilibrium(network, demand), 1e-8)


def test_paths_avoid_centroids():
    links = ["a", "zone", "a"], ["zone", "b", "b"], BPR([1, 1, 9], np.inf)
    demand = Demand(
        ["a", "a", "zone", "zone"], ["b", "zone", "b", "zone"], [1, 2, 4, 8]
    )
    assert_array_equal(solve_equilibrium(Network(*links), demand).link_flows, [3, 5, 0])
    result = solve_equilibrium(Network(*links, centroids={"zone"}), demand)
    assert_array_equal(result.link_flows, [2, 4, 1])
    assert_array_equal(result.pair_costs, [9, 1, 1, 0])
    assert result.paths["nodes"][3] == ["zone"]


def test_a_cycle_of_free_links():
    network = Network([0, 1, 1, 2, 2], [1, 0, 2, 1, 3], BPR([0, 0, 0, 0, 2], 0, b=0))
    result = solve_equilibrium(network, Demand([0, 2], [3, 0], [5, 1]))
    assert_array_equal(result.link_flows, [5, 1, 5, 1, 5])
    assert (result.objective, result.relative_gap) == (10, 0)


@pytest.mark.parametrize(
    "labels",
    [
        [(0, 0), (0, 1), (1, 1)],
        [1, "1", (1,)],
        [2**70, -5, 2_146_237_932],
        [frozenset("a"), 2.5, b"x"],
    ],
)
def test_any_hashable_label(labels):
    network = Network(labels[:2], labels[1:], BPR(1, 1))
    result = solve_equilibrium(network, Demand(labels[:1], labels[2:], 1))
    assert result.paths["nodes"] == [labels]
    assert pd.DataFrame(result.links)["head"].tolist() == labels[1:]


def test_no_trips():
    for demand in (Demand([], [], []), Demand(["a", "b"], ["b", "a"], 0)):
        result = solve_equilibrium(two_roads(), demand)
        assert result.converged and result.objective == result.relative_gap == 0
        assert len(pd.DataFrame(result.paths)) == 0
    assert_array_equal(result.pair_costs, [10, np.inf])


@pytest.mark.parametrize("system_optimum", [False, True])
def test_a_users_cost_equals_the_built_in_one(system_optimum):
    network, demand = random_city()
    cost = LinkCost(
        bpr_function,
        (network.cost.free_flow_time, network.cost.capacity),
        derivative=lambda flow, time, capacity: 2 * time * flow**3 / capacity**4,
    )
    own, built_in = (
        solve_equilibrium(each, demand, 1e-12, system_optimum=system_optimum)
        for each in (Network(network.tails, network.heads, cost), network)
    )
    assert own.objective == pytest.approx(built_in.objective, rel=1e-11)
    assert_allclose(own.link_costs, built_in.link_costs, rtol=1e-6)


@pytest.mark.parametrize(("step", "tol"), [("newton", 1e-12), ("armijo", 1e-7)])
def test_a_users_cost_with_a_kink(step, tol):
    cost = LinkCost(
        lambda flow, base: base + np.maximum(flow - 1, 0),
        args=([1, 2],),
        integral=lambda flow, base: base * flow + np.maximum(flow - 1, 0) ** 2 / 2,
    )
    network = Network([0, 0], [1, 1], cost)
    result = solve_equilibrium(network, Demand([0], [1], 7), tol, step=step)
    assert_allclose(result.link_flows, [4, 3], atol=100 * tol)
    assert result.objective == pytest.approx(8.5 + 8, rel=10 * tol)


def test_a_plain_function_as_cost():
    network = Network([0, 0], [1, 1], np.sqrt)
    result = solve_equilibrium(network, Demand([0], [1], 8), 1e-12)
    assert_allclose(result.link_flows, [4, 4])
    assert result.objective == pytest.approx(32 / 3, rel=1e-12)


def test_warm_start_from_the_answer_needs_no_sweep():
    network, demand = random_city()
    first = solve_equilibrium(network, demand, 1e-12)
    again = solve_equilibrium(network, demand, 1e-11, warm_start=first)
    assert again.n_iter == 0
    assert_allclose(again.link_flows, first.link_flows, rtol=1e-13)


def test_warm_start_after_small_changes_starts_closer():
    network, demand = grid_city(8, 100, 25)
    first = solve_equilibrium(network, demand)
    demand.volumes *= 1.02
    network.cost.capacity = np.where(np.arange(len(network.tails)) == 5, 80, 100)
    cold = solve_equilibrium(network, demand)
    warm = solve_equilibrium(network, demand, warm_start=first)
    assert_equilibrium(network, demand, warm, 1e-8)
    assert warm.history["gap"][0] < cold.history["gap"][0] / 10


@pytest.mark.parametrize("seed", range(5))
def test_warm_start_after_links_pairs_and_centroids_change(seed):
    network, demand = random_city(seed)
    first = solve_equilibrium(network, demand)
    rng = np.random.default_rng(seed)
    kept = rng.permutation(36)  # the ring stays, so one centroid cuts off nobody
    cost = BPR(network.cost.free_flow_time[kept], network.cost.capacity[kept])
    network = Network(network.tails[kept], network.heads[kept], cost, centroids=[3])
    demand = Demand(
        [*demand.origins[::-2], 0], [*demand.destinations[::-2], 7], np.arange(9)
    )
    result = solve_equilibrium(network, demand, warm_start=first)
    assert_equilibrium(network, demand, result, 1e-8)


def test_warm_start_from_an_unrelated_result():
    other = solve_equilibrium(*braess())
    result = solve_equilibrium(two_roads(), Demand(["a"], ["b"], 300), warm_start=other)
    assert_allclose(result.link_flows, [200, 100])


def test_max_iter_warns_and_leaves_a_feasible_certified_point():
    network, demand = grid_city(8, 100, 25)
    with pytest.warns(ConvergenceWarning, match=r"gap is .* tol=1e-08. Raise max_iter"):
        result = solve_equilibrium(network, demand, max_iter=2)
    assert not result.converged and result.n_iter == 2
    assert_feasible(network, demand, result)
    optimum = solve_equilibrium(network, demand, 1e-12).objective
    assert 0 < result.objective - optimum <= result.gap


def test_an_unreachable_tolerance_ends_early():
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        result = solve_equilibrium(*grid_city(8, 100, 25), tol=0)
    assert result.relative_gap < 1e-14 and result.n_iter < 5000


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_take_the_tables(frame):
    result = solve_equilibrium(two_roads(), Demand(["a"], ["b"], 300))
    links, pairs, paths = map(frame, (result.links, result.pairs, result.paths))
    assert list(links.columns) == ["tail", "head", "flow", "cost"]
    assert list(pairs["destination"]) == ["b"]
    assert_allclose(pairs["cost"], [30])
    assert_allclose(paths["flow"], [200, 100])
    assert [list(route) for route in paths["links"]] == [[0], [1]]
    assert frame(result.history)["gap"].to_list()[-1] == result.gap


@pytest.mark.parametrize(
    "frame",
    [
        lambda columns: pd.DataFrame(columns, index=[7, 3]),
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).convert_dtypes(dtype_backend="pyarrow"),
        lambda columns: pd.DataFrame(columns).astype({"tail": "category"}),
        pl.DataFrame,
    ],
)
def test_columns_of_frames_as_inputs(frame):
    table = frame(
        {"tail": ["a", "a"], "head": ["b", "b"], "time": [10, 20], "size": [1e2, 2e2]}
    )
    cost = BPR(table["time"], table["size"], 1, 1)
    result = solve_equilibrium(
        Network(table["tail"], table["head"], cost),
        Demand(table["tail"], table["head"], table["size"]),
    )
    assert_allclose(result.link_flows, [200, 100])
    assert_array_equal(result.demands, [100, 200])
