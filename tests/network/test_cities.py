"""Published optima and the quirks of real files."""

import numpy as np
import pytest
from network.helpers import assert_demand_conditions, assert_equilibrium, read_city
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_adapl.network import (
    Demand,
    LinearInverseDemand,
    read_flows,
    read_network,
    read_nodes,
    read_trips,
    solve_equilibrium,
)


@pytest.mark.parametrize(
    ("name", "best_known"),
    [
        ("SiouxFalls", 4231335.28710744),
        ("Anaheim", 1286032.171096),
        ("Barcelona", 1265654.92203176),
        ("Chicago-Sketch", 17313018.7387477),
    ],
)
def test_best_known_objective_at_a_gap_of_1e_12(data_dir, name, best_known):
    network, demand = read_city(data_dir, name)
    result = solve_equilibrium(network, demand, tol=1e-12)
    assert result.relative_gap <= 1e-12
    assert result.objective == pytest.approx(best_known, rel=1e-11)
    assert_equilibrium(network, demand, result, 1e-12)
    published = read_flows(next((data_dir / "tntp" / name).glob("*_flow.tntp")))
    assert_array_equal(published["tail"], network.tails)
    assert_array_equal(published["head"], network.heads)
    assert_allclose(result.link_costs, published["cost"], rtol=1e-6)


def test_sioux_falls_flows_and_path_costs(data_dir):
    network, demand = read_city(data_dir, "SiouxFalls")
    result = solve_equilibrium(network, demand, tol=1e-13)
    published = read_flows(data_dir / "tntp/SiouxFalls/SiouxFalls_flow.tntp")
    assert_allclose(result.link_flows, published["flow"], rtol=1e-9)
    shortest = assert_equilibrium(network, demand, result, 1e-13)
    assert_allclose(result.paths["cost"], shortest[result.path_pairs], rtol=1e-8)


def test_braess_file(data_dir):
    result = solve_equilibrium(*read_city(data_dir, "Braess-Example"), tol=1e-12)
    assert_allclose(result.link_flows, [4, 2, 2, 2, 4], atol=1e-7)
    assert result.objective == pytest.approx(386)


@pytest.mark.parametrize(
    ("name", "tol"), [("Berlin-Tiergarten", 1e-12), ("Terrassa-Asymmetric", 1e-4)]
)
def test_cities_without_a_published_optimum(data_dir, name, tol):
    network, demand = read_city(data_dir, name)
    assert_equilibrium(network, demand, solve_equilibrium(network, demand, tol), tol)


def test_elastic_anaheim(data_dir):
    network, trips = read_city(data_dir, "Anaheim")
    slope = 12 / trips.volumes
    tau = LinearInverseDemand(20, slope)
    demand = Demand(trips.origins, trips.destinations, trips.volumes, tau)
    result = solve_equilibrium(network, demand, tol=1e-13)
    shortest = assert_equilibrium(network, demand, result, 1e-13)
    prices = 20 - slope * result.demands
    assert_demand_conditions(demand, result, prices, shortest, atol=1e-3)
    shares = result.demands / trips.volumes
    assert (shares == 0).any() and (shares == 1).any() and (shares % 1 > 0).any()


@pytest.mark.parametrize(
    ("name", "n_links", "n_centroids", "trips"),
    [
        ("Anaheim", 914, 38, 104694.4),
        ("Barcelona", 2522, 110, 184679.561),
        ("Berlin-Tiergarten", 766, 26, 10754.87),
        ("Terrassa-Asymmetric", 3264, 55, 25225746.76),
    ],
)
def test_sizes(data_dir, name, n_links, n_centroids, trips):
    network, demand = read_city(data_dir, name)
    assert len(network.tails) == n_links
    assert_array_equal(network.centroids, np.arange(1, n_centroids + 1))
    assert demand.volumes.sum() == pytest.approx(trips, rel=1e-12)


def test_gold_coast_has_no_toll_column(data_dir):
    path = data_dir / "tntp/GoldCoast/Goldcoast_network_2016_01.tntp"
    network = read_network(path)
    assert len(network.tails) == 11140
    assert {name: column[0] for name, column in network.attributes.items()} == {
        "length": 0.3,
        "speed": 55,
        "critical_speed": 42.9,
        "lanes": 2,
    }
    with pytest.raises(ValueError, match=r"weight on the toll.*critical_speed"):
        read_network(path, toll_weight=1)


def test_munich_network_is_refused_by_line_and_its_trips_read(data_dir):
    with pytest.raises(ValueError, match=r"munich_net.tntp, line \d+, field free_flow"):
        read_network(data_dir / "tntp/Munich/munich_net.tntp")
    demand = read_trips(data_dir / "tntp/Munich/munich_trips.tntp")
    assert demand.volumes.sum() == pytest.approx(2264377.3)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("SiouxFalls", 24, (-96.77041974, 43.61282792)),
        ("Chicago-Sketch", 933, (690309, 1976022)),
        ("Berlin-Tiergarten", 361, (1.23715, 2.56378)),
        ("GoldCoast", 4807, (153.2983311, -28.00211673)),
    ],
)
def test_node_files(data_dir, name, count, first):
    positions = read_nodes(next((data_dir / "tntp" / name).glob("*_node*.tntp")))
    assert (len(positions), positions[1]) == (count, first)
