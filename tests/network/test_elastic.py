"""Elastic demand against hand-worked values and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from network.helpers import (
    assert_demand_conditions,
    assert_equilibrium,
    random_city,
    two_roads,
)
from numpy.testing import assert_allclose

from sklearn_adapl.network import (
    BPR,
    Demand,
    ExponentialInverseDemand,
    InverseDemand,
    LinearInverseDemand,
    LogarithmicInverseDemand,
    Network,
    solve_equilibrium,
)

TOPS = np.linspace(2, 40, 15)
# Each kind: the object, tau, and its integral as a cvxpy expression.
KINDS = {
    "linear": (
        LinearInverseDemand(TOPS, 3),
        lambda v, top: top - 3 * v,
        lambda v: TOPS @ v - 1.5 * cp.sum_squares(v),
    ),
    "exponential": (
        ExponentialInverseDemand(TOPS, 0.4),
        lambda v, top: top * np.exp(-0.4 * v),
        lambda v: TOPS @ (1 - cp.exp(-0.4 * v)) / 0.4,
    ),
    "logarithmic": (
        LogarithmicInverseDemand(TOPS, 0.3),
        lambda v, top: np.log(top / v) / 0.3,
        lambda v: ((1 + np.log(TOPS)) @ v + cp.sum(cp.entr(v))) / 0.3,
    ),
}


@pytest.mark.parametrize(
    "make", [LinearInverseDemand, lambda top, slope: lambda v: top - slope * v]
)
@pytest.mark.parametrize(
    ("step", "tol"), [("newton", 1e-14), ("armijo", 1e-3), ("exact", 1e-3)]
)
@pytest.mark.parametrize(
    ("intercept", "bound", "flows", "cost", "objective"),
    [
        pytest.param(8, np.inf, [0, 0], 10, 0, id="case 1, too dear"),
        pytest.param(60, 200, [150, 50], 25, 3750 - 10000, id="case 2, at the bound"),
        pytest.param(60, 400, [200, 100], 30, 6500 - 13500, id="case 3"),
        pytest.param(60, np.inf, [200, 100], 30, 6500 - 13500, id="case 3, no bound"),
    ],
)
def test_the_three_cases(make, step, tol, intercept, bound, flows, cost, objective):
    demand = Demand(["a"], ["b"], bound, make(intercept, 0.1))
    result = solve_equilibrium(two_roads(), demand, tol, step=step)
    slack = np.sqrt(tol)  # the gap is quadratic in the demand's error
    assert_allclose(result.link_flows, flows, rtol=3 * slack)
    assert_allclose(result.demands, [sum(flows)], rtol=3 * slack)
    assert_allclose(result.pair_costs, [cost], rtol=3 * slack)
    assert result.objective == pytest.approx(objective, rel=3 * tol)


def test_exponential_and_logarithmic_by_hand():
    network = Network([0], [1], BPR(5, np.inf))
    for tau, trips in (
        (ExponentialInverseDemand(40, np.log(2)), 3),
        (LogarithmicInverseDemand(64, np.log(2)), 2),
    ):
        result = solve_equilibrium(network, Demand([0], [1], np.inf, tau))
        assert_allclose(result.demands, [trips])


def test_flat_inverse_demand_is_limited_by_congestion():
    demand = Demand(["a"], ["b"], 1000, LinearInverseDemand(30, 0))
    assert_allclose(
        solve_equilibrium(two_roads(), demand, 1e-12).link_flows, [200, 100]
    )


def test_elastic_trips_within_a_zone_are_free():
    demand = Demand(["a", "a"], ["a", "a"], [np.inf, 7], LinearInverseDemand(60, 2))
    result = solve_equilibrium(two_roads(), demand)
    assert result.demands.tolist() == [30, 7] and not result.link_flows.any()


def test_demand_recovers_from_almost_nothing():
    tau = LogarithmicInverseDemand(300 * np.e, 1 / 30)
    start = solve_equilibrium(two_roads(), Demand(["a"], ["b"], 1e-250))
    demand = Demand(["a"], ["b"], np.inf, tau)
    result = solve_equilibrium(two_roads(), demand, 1e-14, warm_start=start)
    assert_allclose(result.link_flows, [200, 100], rtol=1e-6)


def test_demand_falls_on_a_path_that_ties_with_an_unused_one():
    def solve(times, demand, **options):
        network = Network([0, 0], [1, 1], BPR(times, np.inf))
        return solve_equilibrium(network, demand, **options)

    start = solve([5, 9], Demand([0], [1], 50))
    start.path_pairs, start.path_links = np.array([0, 0]), np.array([0, 1])
    start.path_offsets, start.path_flows = np.arange(3), np.array([1.0, 49.0])
    demand = Demand([0], [1], 50, LinearInverseDemand(15, 1))
    assert_allclose(solve([5, 5], demand, warm_start=start).demands, [10])


def cvxpy_optimum(network, demand, benefit, system_optimum):
    """Solve (6.4) with one flow per pair and link, for a power of 2."""
    nodes = np.eye(len(network.nodes))
    flows = cp.Variable((len(network.tails), len(demand.origins)), nonneg=True)
    trips = cp.Variable(len(demand.origins), nonneg=True)
    total, cost = cp.sum(flows, axis=1), network.cost
    rise = cost.free_flow_time * cost.b / cost.capacity**2
    objective = cost.free_flow_time @ total - benefit(trips)
    objective += rise @ total**3 / (1 if system_optimum else 3)
    incidence = (nodes[network.tails] - nodes[network.heads]).T
    supply = (nodes[demand.origins] - nodes[demand.destinations]).T
    problem = cp.Problem(
        cp.Minimize(objective),
        [incidence @ flows == supply @ cp.diag(trips), trips <= demand.volumes],
    )
    accuracy = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    return problem.solve(solver="CLARABEL", **accuracy), trips.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("system_optimum", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_against_cvxpy(kind, system_optimum):
    built_in, tau, benefit = KINDS[kind]
    network, trips = random_city(power=2)
    for inverse_demand in (built_in, InverseDemand(tau, (TOPS,))):
        demand = Demand(
            trips.origins, trips.destinations, trips.volumes, inverse_demand
        )
        result = solve_equilibrium(
            network, demand, 1e-13, system_optimum=system_optimum
        )
        optimum, demands = cvxpy_optimum(network, demand, benefit, system_optimum)
        assert result.objective == pytest.approx(optimum, rel=1e-7)
        assert_allclose(result.demands, demands, atol=2e-3)
        shortest = assert_equilibrium(network, demand, result, 1e-13, system_optimum)
        prices = tau(result.demands, TOPS)
        assert_demand_conditions(demand, result, prices, shortest, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_every_gap_bounds_the_error_from_a_warm_start_or_by_plain_steps(kind):
    network, trips = random_city(1)
    demand = Demand(trips.origins, trips.destinations, trips.volumes, KINDS[kind][0])
    optimum = solve_equilibrium(network, demand, 1e-14).objective
    for result in (
        solve_equilibrium(
            network, demand, warm_start=solve_equilibrium(network, trips)
        ),
        solve_equilibrium(network, demand, 1e-4, step="armijo"),
    ):
        errors = result.history["objective"] - optimum
        assert (errors >= -1e-10).all()
        assert (errors <= result.history["gap"] + 1e-10).all()
