"""Traffic equilibrium with fixed or elastic demand: the model and its display."""

from ._costs import BPR, LinkCost
from ._display import NetworkFlowDisplay
from ._inverse_demand import (
    ExponentialInverseDemand,
    InverseDemand,
    LinearInverseDemand,
    LogarithmicInverseDemand,
)
from ._network import Demand, Network
from ._result import Equilibrium
from ._solve import solve_equilibrium
from ._tntp import read_flows, read_network, read_nodes, read_trips, write_flows

__all__ = [
    "BPR",
    "Demand",
    "Equilibrium",
    "ExponentialInverseDemand",
    "InverseDemand",
    "LinearInverseDemand",
    "LinkCost",
    "LogarithmicInverseDemand",
    "Network",
    "NetworkFlowDisplay",
    "read_flows",
    "read_network",
    "read_nodes",
    "read_trips",
    "solve_equilibrium",
    "write_flows",
]
