"""Random networks at many scales give a certified equilibrium."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from network.helpers import assert_equilibrium, random_city

from sklearn_adapl.network import (
    BPR,
    Demand,
    ExponentialInverseDemand,
    LinearInverseDemand,
    LogarithmicInverseDemand,
    Network,
    solve_equilibrium,
)

scales = st.integers(-8, 8).map(lambda exponent: 10.0**exponent)


@st.composite
def cities(draw):
    seed = draw(st.integers(0, 10**6))
    sizes = [draw(st.integers(*span)) for span in ((2, 25), (0, 60), (1, 40))]
    graph, trips = random_city(seed, *sizes)
    time, flow = draw(scales), draw(scales)
    rng, size = np.random.default_rng(seed), len(graph.tails)
    cost = BPR(
        time * rng.choice([0, 1, 1, 2, np.pi], size),  # ties and free links
        flow * graph.cost.capacity,
        b=rng.choice([0, 0.15, 1], size),
        power=rng.choice([0, 0.5, 1, 2, 4, 6.5], size),
    )
    centroids = draw(st.sampled_from([[], [0]]))
    network = Network(graph.tails, graph.heads, cost, centroids=centroids)
    volumes = flow * trips.volumes * (rng.random(sizes[2]) < 0.9)
    top = time * rng.uniform(0.5, 30, sizes[2])
    inverse_demand = draw(
        st.sampled_from(
            [
                None,
                None,
                LinearInverseDemand(top, rng.choice([0, 3], sizes[2]) * time / flow),
                ExponentialInverseDemand(top, 0.5 / flow),
                LogarithmicInverseDemand(10 * flow, 3 / top),
            ]
        )
    )
    return network, Demand(trips.origins, trips.destinations, volumes, inverse_demand)


@settings(max_examples=150)
@given(cities(), st.booleans())
def test_random_networks_reach_equilibrium(city, system_optimum):
    result = solve_equilibrium(*city, 1e-10, system_optimum=system_optimum)
    assert_equilibrium(*city, result, 1e-10, marginal=system_optimum)
    history = result.history
    rounding = 1e-12 * np.abs(history["objective"]).max()
    assert (history["objective"] - history["gap"] <= result.objective + rounding).all()
    assert (np.diff(history["objective"]) <= rounding).all()


@settings(max_examples=60)
@given(cities(), cities())
def test_any_result_is_a_valid_warm_start(earlier, city):
    start = solve_equilibrium(*earlier, 1e-3)
    assert_equilibrium(*city, solve_equilibrium(*city, warm_start=start), 1e-8)


@settings(max_examples=40)
@given(cities(), st.sampled_from(["armijo", "exact"]))
def test_plain_steps_agree_within_their_gap(city, step):
    plain = solve_equilibrium(*city, 1e-2, step=step)
    assert_equilibrium(*city, plain, 1e-2)
    best = solve_equilibrium(*city, 1e-10)
    slack = best.gap + 1e-12 * abs(best.objective)
    assert -slack <= plain.objective - best.objective <= plain.gap + slack
