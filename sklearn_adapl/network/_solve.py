"""Network equilibrium, as in section 6.2 of the paper."""

import math

import numpy as np

from .._common.convergence import warn_caller, warn_unconverged
from .._common.parameters import (
    check_choice,
    check_flag,
    check_integer,
    check_real,
    check_verbose,
)
from ..engine._run import run
from ..engine._types import Outcome, Reason
from ._assignment import Assignment
from ._columns import counted
from ._network import Demand, Network
from ._result import Equilibrium
from ._solver._newton import NewtonPairs
from ._solver._pairs import PairProblem
from ._solver._plain import PlainPairs
from ._warm_start import carry_over

# Newton steps set their own thresholds; this only makes sure that they keep falling.
_NEWTON_NU = 0.8
_PLAIN_NU = 0.5  # the paper's choice in section 7


def solve_equilibrium(
    network: Network,
    demand: Demand,
    tol: float = 1e-8,
    *,
    system_optimum: bool = False,
    warm_start: Equilibrium | None = None,
    unreachable: str = "raise",
    step: str = "newton",
    max_iter: int = 100_000,
    verbose: int = 0,
) -> Equilibrium:
    """Find the flows at which no traveller can do better.

    All paths in use between an origin and a destination then cost the same, and no
    other path costs less. With elastic demand that cost also equals the inverse demand,
    unless the demand is at a bound.

    Parameters
    ----------
    network : Network
        The links and their costs.
    demand : Demand
        The trips, fixed or elastic.
    tol : float, default=1e-8
        Stop when the duality gap is at most this share of the total travel cost.
    system_optimum : bool, default=False
        Minimise the total cost instead, by equalising marginal costs.
    warm_start : Equilibrium, optional
        Start from an earlier result's paths. Volumes, costs, pairs and links may all
        have changed; pairs and links are matched by their nodes.
    unreachable : {"raise", "warn", "drop"}, default="raise"
        What to do about trips that have no path, as after a road closure. "drop"
        leaves them out and reports them in the result's ``unassigned``; "warn" also
        gives a warning.
    step : {"newton", "armijo", "exact"}, default="newton"
        "newton" shifts flow between the paths that a pair uses. The others take the
        paper's plain step towards the shortest path, with rule (3.1) or an exact line
        search; they suit a ``tol`` of about 1e-4.
    max_iter : int, default=100_000
        The maximum number of sweeps over the pairs.
    verbose : int, default=0
        1 shows live progress on standard error; 2 prints every report.

    Returns
    -------
    Equilibrium
        Flows, costs, demands, paths and the certificate.

    Warns
    -----
    ConvergenceWarning
        If the relative gap ends above ``tol``.

    References
    ----------
    .. [1] I. V. Konnov, "An Adaptive Partial Linearization Method for Optimization
       Problems on Product Sets", section 6.2.
    .. [2] R. Jayakrishnan et al., "A Faster Path-Based Algorithm for Traffic
       Assignment", Transportation Research Record 1443, 1994.

    Examples
    --------
    Two parallel roads, which cost ``10 + flow / 10`` and ``20 + flow / 10``:

    >>> from sklearn_adapl.network import BPR, Demand, Network, solve_equilibrium
    >>> cost = BPR([10, 20], capacity=[100, 200], b=1, power=1)
    >>> network = Network(["home", "home"], ["work", "work"], cost)
    >>> result = solve_equilibrium(network, Demand(["home"], ["work"], [300]))
    >>> result.link_flows.round(3), result.pair_costs.round(3)
    (array([200., 100.]), array([30.]))
    """
    _check_type("network", network, Network)
    _check_type("demand", demand, Demand)
    tol = check_real("tol", tol, at_least=0)
    system_optimum = check_flag("system_optimum", system_optimum)
    unreachable = check_choice("unreachable", unreachable, ("raise", "warn", "drop"))
    step = check_choice("step", step, ("newton", "armijo", "exact"))
    max_iter = check_integer("max_iter", max_iter, at_least=0)
    verbose = check_verbose(verbose)

    data = Assignment(network, demand, system_optimum, unreachable != "raise")
    if warm_start is not None:
        _check_type("warm_start", warm_start, Equilibrium)
        carry_over(warm_start, data)
    problem: PairProblem
    if step == "newton":
        problem, nu = NewtonPairs(data, tol), _NEWTON_NU
    else:
        problem, nu = PlainPairs(data, tol, exact=step == "exact"), _PLAIN_NU
    outcome = run(
        problem, nu=nu, max_sweeps=max_iter, verbose=verbose, label="solve_equilibrium"
    )
    if outcome.reason in (Reason.NOT_FINITE, Reason.HALTED):
        raise ValueError(
            "The total cost is too large for float64. Rescale the volumes or the costs."
        )
    result = _collect(network, data, problem, outcome, system_optimum)
    if unreachable == "warn" and result.unassigned.any():
        pairs = np.flatnonzero(result.unassigned)
        warn_caller(
            f"Left out {result.unassigned.sum():,.10g} trips of "
            f"{counted(len(pairs), 'pair')} without a path, starting with "
            f"{data.pairs.name(pairs[0])}. See result.unassigned for all of them."
        )
    if not result.converged:
        shortfall = f"the relative gap is {result.relative_gap:.3g}, above tol={tol:g}"
        warn_unconverged("solve_equilibrium", shortfall, _remedy(outcome, step))
    return result


def _check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be of type {kind.__name__}, got {type(value).__name__}."
        )


def _remedy(outcome: Outcome, step: str) -> str:
    if step != "newton":
        return (
            'Plain steps converge slowly: use step="newton", or raise max_iter or tol.'
        )
    if outcome.reason is Reason.STALLED:
        return "Rounding prevents further progress: raise tol."
    return "Raise max_iter or tol; warm_start continues from this result."


def _collect(
    network: Network,
    data: Assignment,
    problem: PairProblem,
    outcome: Outcome,
    system_optimum: bool,
) -> Equilibrium:
    flows, perceived = np.array(data.costs.x), np.array(data.costs.value)
    costs = network.link_costs(flows) if system_optimum else perceived
    gap, total = outcome.state.gap, problem.total_cost
    pairs, path_flows, offsets, links = data.paths.export(
        data.tails, data.heads, data.origins, data.n_nodes
    )
    return Equilibrium(
        link_flows=flows,
        link_costs=costs,
        marginal_tolls=np.maximum(perceived - costs, 0),
        demands=np.array(problem.demands),
        unassigned=data.unassigned,
        pair_costs=np.array(problem.shortest),
        objective=outcome.state.objective,
        gap=gap,
        relative_gap=gap / total if total else math.inf if gap else 0.0,
        converged=outcome.converged,
        n_iter=outcome.state.n_sweeps,
        history=outcome.history,
        tails=data.link_labels[0],
        heads=data.link_labels[1],
        origins=data.pair_labels[0],
        destinations=data.pair_labels[1],
        path_pairs=pairs,
        path_flows=path_flows,
        path_offsets=offsets,
        path_links=links,
    )
