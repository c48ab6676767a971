"""A linear program from its arguments to its result: checks, blocks, runs, status."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..._common.arrays import as_array
from ..._common.convergence import warn_unconverged
from ..._common.parameters import check_integer, check_real, check_verbose
from ...engine._run import run
from ...engine._types import HISTORY_DTYPE, Outcome, Reason
from .._inputs import Vector, as_bounds, as_vector
from .._polyhedron import Polyhedron, stack_rows
from .._result import by_stage
from ._master import Indices
from ._penalty import LinearBlock, PenaltyProblem

OPTIMAL, MAX_ITER, INFEASIBLE, UNBOUNDED, STALLED = range(5)

_COMMON = -1
_NU = 0.01  # low, since a survey has already paid for every block's vertex
_MESSAGES = {
    OPTIMAL: "Found an optimal point.",
    MAX_ITER: "Reached max_iter. Raise max_iter or tol.",
    INFEASIBLE: "The problem is infeasible: each block is feasible by itself, but "
    "together they cannot meet the common rows.",
    UNBOUNDED: "The problem is unbounded: it is feasible, and the objective falls "
    "without end along a ray that the common rows allow.",
    STALLED: "Rounding prevents further progress. Rescale the problem or raise tol.",
}


def block_linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    *,
    blocks: ArrayLike,
    tol: float = 1e-8,
    max_iter: int = 1000,
    verbose: int = 0,
) -> OptimizeResult:
    """Minimise ``c @ x`` over a linear program whose variables form blocks.

    The blocks are solved one at a time, and coordinated by prices on the *common* rows,
    which are those that touch several blocks. A block need not be bounded by its own
    rows. Use this function to study price decomposition. If you only want the solution,
    :func:`scipy.optimize.linprog` is much faster.

    Parameters
    ----------
    c : array-like of shape (n,)
        The costs.
    A_ub : array-like or sparse matrix of shape (n_inequalities, n), optional
        The rows of the inequalities ``A_ub @ x <= b_ub``.
    b_ub : array-like of shape (n_inequalities,), optional
        Their upper limits. A value of 1e20 or more means no limit.
    A_eq : array-like or sparse matrix of shape (n_equalities, n), optional
        The rows of the equalities ``A_eq @ x == b_eq``.
    b_eq : array-like of shape (n_equalities,), optional
        Their values.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, default=(0, None)
        ``(lower, upper)`` for all variables, or for each. None means no bound, and so
        does 1e20 or more as an upper bound, or its negative as a lower one.
    blocks : array-like of shape (n,)
        The label of each variable's block, in any order.
    tol : float, default=1e-8
        The largest relative distance between ``fun`` and ``bound``, and the largest
        violation of a row, relative to its terms.
    max_iter : int, default=1000
        The maximum number of sweeps over the blocks.
    verbose : int, default=0
        1 shows live progress on standard error; 2 prints every report.

    Returns
    -------
    scipy.optimize.OptimizeResult
        A result with these fields:

        - ``x``, ``fun``: the last point and its cost.
        - ``violation``: the most by which ``x`` misses a common row.
        - ``common_ub``, ``common_eq``: the indices of the common rows in ``A_ub`` and
          ``A_eq``.
        - ``prices``: the derivative of the optimum with respect to the right-hand side
          of each common row, inequalities first, like ``linprog``'s marginals.
        - ``bound``: the Lagrangian lower bound at these prices.
        - ``success``, ``message``: whether the run converged, and why it ended.
        - ``status``: 0 if optimal, 1 if the run reached ``max_iter``, 2 if infeasible,
          3 if unbounded, and 4 if rounding prevents progress. 1 and 4 come with a
          ``ConvergenceWarning``. With 2 and 3, ``x``, ``fun``, ``violation``,
          ``prices`` and ``bound`` are None.
        - ``nit``, ``n_oracle_calls``: the numbers of sweeps and of block programs
          solved.
        - ``history``: a structured array with the threshold, objective and gap at the
          end of each stage of the last run.

    References
    ----------
    I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
    Product Sets, section 6.3.

    Examples
    --------
    >>> from sklearn_adapl.optimize import block_linprog
    >>> result = block_linprog(
    ...     [-2, -1], A_ub=[[1, 1]], b_ub=[4], bounds=(0, 3), blocks=["a", "b"]
    ... )
    >>> result.x.round(6), result.prices.round(6)
    (array([3., 1.]), array([-1.]))
    """
    cost = as_vector(c, "c")
    if not len(cost):
        raise ValueError("c is empty.")
    labels, block_of = _read_labels(blocks, len(cost))
    matrix, low, high = stack_rows(A_ub, b_ub, A_eq, b_eq, len(cost))
    whole = Polyhedron(matrix, low, high, *as_bounds(bounds, len(cost)))
    tol = check_real("tol", tol, above=0)
    max_iter = check_integer("max_iter", max_iter, at_least=0)
    verbose = check_verbose(verbose)

    solve = partial(_solve_program, cost, labels, block_of, tol, verbose)
    result = solve(whole, 0.0, max_iter)
    if result.status == STALLED:
        # Far from 0 the rows' terms may dwarf what is left to gain: solve for that.
        refined = solve(whole.about(result.x), result.fun, max_iter - result.nit)
        refined.nit += result.nit
        refined.n_oracle_calls += result.n_oracle_calls
        if refined.success:
            refined.x = np.clip(result.x + refined.x, whole.lower, whole.upper)
            if whole.contains(refined.x, tol):
                return refined
        result.update(nit=refined.nit, n_oracle_calls=refined.n_oracle_calls)
    if result.status in (MAX_ITER, STALLED):
        warn_unconverged(
            "block_linprog",
            f"the gap to the bound is {result.fun - result.bound:.3g} and the "
            f"violation {result.violation:.3g} (tol={tol:g})",
            result.message,
        )
    return result


def _solve_program(
    cost: Vector,
    labels: list[Any],
    block_of: Indices,
    tol: float,
    verbose: int,
    whole: Polyhedron,
    constant: float,
    max_iter: int,
) -> OptimizeResult:
    """Minimise ``constant + cost @ x`` over the whole set."""
    owners = _row_owners(whole.matrix, block_of)
    common = np.flatnonzero(owners == _COMMON)
    is_inequality = np.isinf(whole.low[common])
    result = OptimizeResult(
        dict.fromkeys(["x", "fun", "violation", "prices", "bound"]),
        common_ub=common[is_inequality],
        common_eq=common[~is_inequality] - np.isinf(whole.low).sum(),
        nit=0,
        n_oracle_calls=0,
        history=np.zeros(0, dtype=HISTORY_DTYPE),
    )
    # A mixture of vertices at 1e10 cannot hold a solution near 1, so distant limits
    # are left out until they turn out to matter.
    for region in whole.relaxations():
        parts = _split(cost, region, owners, block_of)
        if isinstance(parts, int):
            message = (
                f"The problem is infeasible: block {labels[parts]!r} has no point that "
                "meets its own rows and bounds."
            )
            return _ended(result, INFEASIBLE, message)
        problem = PenaltyProblem(cost, constant, region, common, parts, tol)
        outcome = _solve(problem, max_iter - result.nit, verbose)
        status = _status(problem, outcome)
        result.nit += outcome.state.n_sweeps
        result.n_oracle_calls += problem.n_oracle_calls + len(parts)
        result.history = by_stage(outcome.history)
        if status == OPTIMAL and not whole.contains(problem.x, tol):
            status = STALLED
        if status != STALLED and (status != UNBOUNDED or region is whole):
            break
    if status in (INFEASIBLE, UNBOUNDED):
        return _ended(result, status, _MESSAGES[status])
    x = np.clip(problem.x, whole.lower, whole.upper)
    result.update(
        x=x,
        fun=constant + float(cost @ x),
        violation=float(whole.misses(x)[common].max(initial=0.0)),
        prices=problem.marginals,
        bound=problem.bound,
    )
    return _ended(result, status, _MESSAGES[status])


def _split(
    cost: Vector, region: Polyhedron, owners: Indices, block_of: Indices
) -> list[LinearBlock] | int:
    """Return the blocks, each at its first vertex, or the number of an empty one."""
    parts = []
    for i in range(block_of.max() + 1):
        own, rows = np.flatnonzero(block_of == i), np.flatnonzero(owners == i)
        part = region.part(rows, own)
        start = part.vertex(cost[own])
        if start is None and (start := part.any_point()) is None:
            return i
        parts.append(LinearBlock(own, cost[own], part, start))
    return parts


def _read_labels(blocks: Any, size: int) -> tuple[list[Any], Indices]:
    labels = as_array(blocks, "blocks")
    if labels.shape != (size,):
        raise ValueError(
            f"blocks must hold one label per variable ({size}), got shape "
            f"{labels.shape}."
        )
    numbers: dict[Any, int] = {}
    block_of = [numbers.setdefault(label, len(numbers)) for label in labels.tolist()]
    return list(numbers), np.array(block_of, dtype=np.intp)


def _row_owners(matrix: Any, block_of: Indices) -> Indices:
    """Return each row's block; a row in several blocks, or in none, is common."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    owners = np.full(matrix.shape[0], _COMMON, dtype=np.intp)
    owners[rows] = block_of[matrix.indices]
    owners[rows[owners[rows] != block_of[matrix.indices]]] = _COMMON
    return owners


def _solve(problem: PenaltyProblem, max_iter: int, verbose: int) -> Outcome:
    """Meet the common rows, then minimise; the sweeps of both runs are counted."""
    label = "block_linprog, common rows"
    first = run(problem, nu=_NU, max_sweeps=max_iter, verbose=verbose, label=label)
    if not (problem.absorb_violation() or first.converged):
        return first
    problem.switch_on_costs()
    spent, label = first.state.n_sweeps, "block_linprog, costs"
    last = run(
        problem, nu=_NU, max_sweeps=max_iter - spent, verbose=verbose, label=label
    )
    return replace(
        last, state=last.state._replace(n_sweeps=spent + last.state.n_sweeps)
    )


def _status(problem: PenaltyProblem, outcome: Outcome) -> int:
    if problem.is_infeasible:
        return INFEASIBLE
    if problem.columns.is_unbounded:
        return UNBOUNDED
    if outcome.converged:
        return OPTIMAL
    return MAX_ITER if outcome.reason is Reason.MAX_SWEEPS else STALLED


def _ended(result: OptimizeResult, status: int, message: str) -> OptimizeResult:
    result.update(status=status, success=status == OPTIMAL, message=message)
    return result
