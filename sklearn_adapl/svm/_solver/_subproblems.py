"""What a solver is given and what it returns, for all of a fit's models at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._set_data._forms import pointers_for
from ...engine._types import Outcome, Reason, State, joined_history
from . import Kernel

# As the negative side of a subproblem, all classes but the positive one.
REST = -1


@dataclass(frozen=True)
class Settings:
    """The checked parameters that all of an estimator's models share."""

    kernel: Kernel
    fit_intercept: bool
    tol: float
    max_iter: int
    cache_size: float
    shrinking: bool
    seed: int
    n_jobs: int | None
    verbose: int
    name: str  # for progress and errors, like the classes
    classes: NDArray[Any]
    kernel_precision: float = float(np.finfo(np.float64).eps)  # of a value, relative

    def describe(self, subproblem: Indices) -> str:
        positive, negative = subproblem
        other = "rest" if negative == REST else repr(self.classes.item(negative))
        return f"{self.classes.item(positive)!r} vs {other}"

    def label(self, subproblem: Indices) -> str:
        """Name a model in progress reports."""
        several = len(self.classes) > 2
        return f"{self.name} {self.describe(subproblem)}" if several else self.name


@dataclass(frozen=True)
class Problem:
    """Set i holds ``points[rows[pointers[i]:pointers[i + 1]]]``.

    A binary subproblem is one class against another or the rest, and gets a model.
    A regression has ``targets``, the one class 0, and the one subproblem (0, REST).
    """

    points: Any
    rows: Indices
    pointers: Indices
    codes: Indices  # for each set, its class, or -1 if it is absent
    bounds: Floats  # for each set, C times its weights
    subproblems: Indices  # for each model, the positive and the negative class
    counts: Floats | None = None  # how many equal points each of `rows` stands for
    targets: Floats | None = None  # for each set
    epsilon: float | None = None

    def __post_init__(self) -> None:
        # Compiled code takes intp, but NumPy 1 on Windows makes 32-bit integers.
        for name in ("rows", "pointers", "codes", "subproblems"):
            vars(self)[name] = vars(self)[name].astype(np.intp, copy=False)

    @classmethod
    def of_regression(
        cls,
        points: Any,
        rows: Indices,
        pointers: Indices,
        targets: Floats,
        bounds: Floats,
        epsilon: float,
    ) -> Self:
        codes, one = np.where(bounds > 0, 0, -1), np.array([[0, REST]])
        return cls(points, rows, pointers, codes, bounds, one, None, targets, epsilon)

    @property
    def sizes(self) -> Indices:
        return self.pointers[1:] - self.pointers[:-1]

    @property
    def owners(self) -> Indices:
        """The set of each of ``rows``."""
        return np.arange(len(self.codes), dtype=np.intp).repeat(self.sizes)

    def point_codes(self) -> Indices:
        """Return the class of each row of ``points``, or -1."""
        codes = np.full(self.points.shape[0], -1, dtype=np.intp)
        codes[self.rows] = self.codes.repeat(self.sizes)
        return codes

    def shares(self) -> Floats:
        """Return the weight of each of ``rows`` in the mean of its set."""
        counts = np.ones(len(self.rows)) if self.counts is None else self.counts
        return counts / np.add.reduceat(counts, self.pointers[:-1]).repeat(self.sizes)

    def signs(self, subproblem: Indices) -> Floats:
        """Return each set's side in a subproblem: 1, -1, or 0 if it takes no part."""
        positive, negative = subproblem
        against = self.codes >= 0 if negative == REST else self.codes == negative
        return np.where(self.codes == positive, 1.0, -1.0 * against)

    def select(self, keep: NDArray[np.bool_]) -> Self:
        """Keep some of the sets; the points are shared, not copied."""
        if keep.all():
            return self
        sizes = self.sizes
        entries = keep.repeat(sizes)
        return replace(
            self,
            rows=self.rows[entries],
            pointers=pointers_for(sizes[keep]),
            codes=self.codes[keep],
            bounds=self.bounds[keep],
            counts=None if self.counts is None else self.counts[entries],
            targets=None if self.targets is None else self.targets[keep],
        )


class Weights(NamedTuple):
    """Signed dual weights, as the arrays of a CSR matrix of models by points.

    A model lists a row of ``points`` at most once, in any order.
    """

    values: Floats
    rows: Indices
    pointers: Indices

    @classmethod
    def from_matrix(cls, matrix: Any) -> Self:
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows, pointers = matrix.indices.astype(np.intp), matrix.indptr.astype(np.intp)
        return cls(matrix.data, rows, pointers)

    @classmethod
    def of_one(cls, values: Floats, rows: Indices) -> Self:
        return cls(values, rows, np.array([0, len(rows)], dtype=np.intp))

    def as_matrix(self, n_points: int) -> Any:
        shape = (len(self.pointers) - 1, n_points)
        return sparse.csr_array(tuple(self), shape=shape, copy=True)

    @property
    def models(self) -> Indices:
        """The model of each value."""
        sizes = self.pointers[1:] - self.pointers[:-1]
        return np.arange(len(sizes), dtype=np.intp).repeat(sizes)

    def model(self, index: int | np.intp, count: int = 1) -> Self:
        """Return the weights of ``count`` models, beginning with that one."""
        pointers = self.pointers[index : index + count + 1]
        part = slice(pointers[0], pointers[-1])
        return type(self)(self.values[part], self.rows[part], pointers - pointers[0])

    @classmethod
    def join(cls, parts: Sequence["Weights"]) -> Self:
        values, rows, pointers = zip(*parts, strict=True)
        sizes = np.concatenate([np.diff(one) for one in pointers])
        return cls(np.concatenate(values), np.concatenate(rows), pointers_for(sizes))


@dataclass(frozen=True)
class Solutions:
    """The models sum_k weight_k K(x_k, .) + intercept, and how their fits ended.

    Every field has one entry per model.
    """

    weights: Weights
    coef: Floats | None  # w, for the linear kernel
    intercept: Floats
    norm_squared: Floats
    objective: Floats
    gap: Floats
    target: Floats
    n_iter: Indices
    reason: Indices  # the value of a Reason
    histories: list[NDArray[np.void]]
    # Of multiple-instance fits alone:
    round_objectives: list[Floats] | None = None
    witnesses_settled: NDArray[np.bool_] | None = None

    @property
    def converged(self) -> NDArray[np.bool_]:
        return self.reason == Reason.CONVERGED.value

    @property
    def finished(self) -> bool:
        """Whether every model has converged, and its witnesses have settled."""
        settled = self.witnesses_settled is None or self.witnesses_settled.all()
        return bool(self.converged.all() and settled)

    @property
    def loss(self) -> Floats:
        return self.objective - self.norm_squared / 2

    def outcomes(self) -> list[Outcome]:
        """Return what the convergence warning needs; the counters are left at 0."""
        blank = State._make([0] * len(State._fields))
        endings = zip(self.reason, self.gap, self.target, self.histories, strict=True)
        return [
            Outcome(Reason(reason), blank._replace(gap=gap, target=target), history)
            for reason, gap, target, history in endings
        ]

    def after(self, earlier: "Solutions") -> Self:
        """Count the work of the earlier runs from which these have gone on."""
        pairs = zip(earlier.histories, self.histories, strict=True)
        return replace(
            self,
            n_iter=earlier.n_iter + self.n_iter,
            histories=[joined_history(*pair) for pair in pairs],
        )

    def model(self, index: int | np.intp) -> Self:
        chosen = {
            name: value[index : index + 1]
            for name, value in vars(self).items()
            if name != "weights" and value is not None
        }
        return replace(self, weights=self.weights.model(index), **chosen)

    @classmethod
    def join(cls, parts: Sequence["Solutions"]) -> Self:
        def joined(values: list[Any]) -> Any:
            if isinstance(values[0], Weights):
                return Weights.join(values)
            if isinstance(values[0], list):
                return [item for value in values for item in value]
            return None if values[0] is None else np.concatenate(values)

        names = [field.name for field in fields(cls)]
        return cls(*(joined([getattr(one, name) for one in parts]) for name in names))


# The last argument is where to start. It may break bounds, balance and signs.
Solver = Callable[[Problem, Settings, Weights | None], Solutions]
