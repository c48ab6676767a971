"""What a pass computes on one partition for a linear set SVM.

For classes a point has one *vertex*, whose *shortfall* is 1 - y f(x). For regression it
has one of each sign s, with s (y - f(x)) - epsilon. A set's loss is the largest of 0
and its shortfalls. Smoothed to a log-sum-exp at a *temperature*, its gradient gives
each vertex a share of the set's bound. Any such shares are dual weights, so the
vertices of one sign, merged into their weighted centroid, have no more loss than their
sets have, whatever the model.

A model is a vector with the intercept last.

References
----------
N. Duffield, C. Lund and M. Thorup, Learn More, Sample Less: Control of Volume and
Variance in Network Measurement, 2005, for threshold sampling.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import Floats
from ..._partitions._census import Draw, Rows

# A smaller share gets no dual weight, which keeps the support vectors few.
_LEAST_SHARE = 1e-9
# In a pass, a point with less share, or a set that lacks less, adds no curvature.
_LEAST_CURVED = 1e-5
# Shares fall no further than exp(-this), far above the slow subnormal numbers.
_LARGEST_EXPONENT = 100
# No set is expected to have less, so as a threshold this lets all of them pass.
LEAST_GAP = 1e-300
# A set's side or target, and where it lies.
NAMED = np.dtype([("label", np.float64), ("partition", np.intp), ("position", np.intp)])


class SmoothedIterate(NamedTuple):
    """Where a pass takes the shares, and what it needs to expect each set's gap."""

    model: Floats
    temperature: float
    probes: Floats  # a few random models, whose covariance is the inverse Hessian
    error: float  # of this model, in units of those
    floor: float = 0.0  # the gap of any set, over its bound
    influence: float = 0.0  # how much the gap that a set's own weight opens counts
    support_share: float = np.inf  # a set that uses more of its bound than this
    support_gap: float = 0.0  # is expected to have this much more gap


class SetRequest(NamedTuple):
    iterate: SmoothedIterate
    candidate: Floats  # the last centroid problem's solution
    threshold: float
    seed: int
    most_sets: int
    most_values: int


class SetFindings(NamedTuple):
    """Sums over the sets, and the sets that travel."""

    candidate_loss: float
    hessian: Floats  # of the smoothed loss
    side_sums: Floats  # for each side, the weighted sum of the points, then the weight
    label_sums: Floats  # for each side, the same sum of the labels
    n_supporting: Floats  # points and sets with a share in those sums
    n_sets: int
    n_passing: int  # more than `near` holds, if they did not fit
    near: Draw


class SignedSets:
    """The sets of one subproblem. ``rows.y`` is `NAMED`; classes have no epsilon."""

    def __init__(self, rows: Rows, epsilon: float | None) -> None:
        self.rows, self.X, self.bounds = rows, rows.X, rows.weights
        self.epsilon, self._two_sided = epsilon, epsilon is not None
        self._starts = rows.pointers[:-1]
        self._is_table = len(rows.sizes) == rows.X.shape[0]
        self._labels = self.per_vertex(np.ascontiguousarray(rows.y["label"]))
        self.signs, self._at_zero = self._labels, 1.0  # the shortfalls where f is 0
        if epsilon is not None:
            self.signs = np.tile([1.0, -1.0], rows.X.shape[0])
            self._at_zero = self.signs * self._labels - epsilon

    def per_vertex(self, values: Any) -> Any:
        if not self._is_table:
            values = values.repeat(self.rows.sizes)
        return values.repeat(2) if self._two_sided else values

    def per_point(self, how: np.ufunc, values: Floats) -> Floats:
        return how(values[::2], values[1::2]) if self._two_sided else values

    def per_set(self, how: np.ufunc, values: Floats) -> Floats:
        values = self.per_point(how, values)
        return values if self._is_table else how.reduceat(values, self._starts)

    def margins(self, models: Floats) -> Floats:
        """Return f(x) times the sign by vertex, for a model or for each of several."""
        scores = (self.X @ models[..., :-1].T).T + models[..., -1:]
        return self.signs * (scores.repeat(2, axis=-1) if self._two_sided else scores)

    def shortfalls(self, models: Floats) -> Floats:
        return self._at_zero - self.margins(models)

    def to_vertices(self, weights: Floats) -> Floats:
        """Turn the signed dual weights of points into those of their vertices."""
        weights = weights.repeat(2) if self._two_sided else weights
        return np.maximum(self.signs * weights, 0)

    def loss(self, shortfalls: Floats) -> Floats:
        return np.maximum(self.per_set(np.maximum, shortfalls), 0)

    def shares(self, shortfalls: Floats, temperature: float) -> Floats:
        loss = self.loss(shortfalls)
        shares = _decay((self.per_vertex(loss) - shortfalls) / temperature)
        totals = self.per_set(np.add, shares) + _decay(loss / temperature)
        return shares / self.per_vertex(totals)

    def at(self, model: Floats, temperature: float) -> tuple[Floats, Floats]:
        """Return the vertices' shortfalls and shares."""
        shortfalls = self.shortfalls(model)
        return shortfalls, self.shares(shortfalls, temperature)

    def spread(self, shares: Floats) -> Floats:
        """Return how undecided each set is: 0 if one term has all of its weight."""
        return self.per_set(np.add, shares * (1 - shares))

    def duals(self, shares: Floats) -> Floats:
        return self.per_vertex(self.bounds) * shares * (shares > _LEAST_SHARE)

    def leverages(self, probes: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Estimate x' H^-1 x for each set's mean, and for each vertex less that."""
        of_sets, of_vertices = np.zeros(len(self.bounds)), np.zeros(len(shares))
        width = probes.shape[1]  # so that the margins take no more room than X
        for first in range(0, len(probes), width):
            for margins in self.margins(probes[first : first + width]):
                means = self.per_set(np.add, shares * margins)
                of_sets += means**2
                of_vertices += (margins - self.per_vertex(means)) ** 2
        return of_sets / len(probes), of_vertices / len(probes)

    def expected_gaps(
        self, iterate: SmoothedIterate, shortfalls: Floats, shares: Floats
    ) -> Floats:
        """Return about the gap that each set will have at the optimum, if it stays.

        A gap opens as a term of the loss overtakes those that have the weight. The
        errors of the scores are taken to have heavy tails, so that no set is ruled out.
        """
        of_sets, of_vertices = map(np.sqrt, self.leverages(iterate.probes, shares))
        loss = self.loss(shortfalls)
        behind = self.per_vertex(loss) - shortfalls

        def term(errors: Floats, distances: Floats) -> Floats:
            return errors / (1 + distances**2 / (errors**2 + iterate.temperature**2))

        def gaps(error: Floats) -> Floats:
            by_vertex = term(self.per_vertex(error) * of_vertices, behind)
            return term(error * of_sets, loss) + self.per_set(np.maximum, by_vertex)

        by_set = iterate.floor + gaps(np.full(len(loss), iterate.error))
        # In a direction that few sets have, a set's own weight moves the model far.
        by_set += iterate.influence * gaps(self.bounds * of_sets)
        in_support = self.per_set(np.add, shares) > iterate.support_share
        return self.bounds * by_set + iterate.support_gap * in_support + LEAST_GAP

    def sums(self, *weights: Floats) -> Floats:
        """Return weighted sums of the points, with a last column of ones."""
        stacked = np.array([self.per_point(np.add, one) for one in weights])
        return np.column_stack([stacked @ self.X, stacked.sum(axis=1)])

    def side_sums(self, duals: Floats) -> Floats:
        return self.sums(duals * (self.signs > 0), duals * (self.signs < 0))

    def label_sums(self, duals: Floats) -> Floats:
        if not self._two_sided:  # a class's centroid has that class
            return np.zeros(2)
        return np.array([duals[side::2] @ self._labels[side::2] for side in (0, 1)])

    def gradient(self, shares: Floats) -> Floats:
        return self.sums(-self.signs * self.per_vertex(self.bounds) * shares)[0]

    def hessian(
        self, shares: Floats, temperature: float, least: float = _LEAST_CURVED
    ) -> Floats:
        """Sum the covariances of each set's signed points under the shares."""
        spread = self.spread(shares)
        if self._is_table:
            if self._two_sided:
                spread += 2 * self.per_point(np.multiply, shares)
            sets = np.flatnonzero(spread > least)
            return _gram(self.X[sets], 1.0, (self.bounds * spread)[sets] / temperature)
        vertices = np.flatnonzero(self.per_vertex(spread > least) & (shares > least))
        X, shares = self.X[vertices // (1 + self._two_sided)], shares[vertices]
        bounds = self.per_vertex(self.bounds)[vertices] / temperature
        owners = self.per_vertex(np.arange(len(self.bounds)))[vertices]
        firsts, count = np.flatnonzero(np.diff(owners, prepend=-1)), len(vertices)
        averaging = sparse.csr_array(
            (shares * self.signs[vertices], np.arange(count), np.append(firsts, count)),
            shape=(len(firsts), count),
        )
        means = averaging @ X
        hessian = _gram(X, 1.0, bounds * shares)
        hessian -= _gram(means, averaging.sum(axis=1), bounds[firsts])
        return hessian


def examine(signed: SignedSets, request: SetRequest) -> SetFindings:
    """Sum up a partition, and choose the sets that travel.

    A set whose expected gap passes the threshold travels, and any other has the ratio
    of the two as its chance.
    """
    iterate = request.iterate
    models = np.array([iterate.model, request.candidate])
    shortfalls, at_candidate = signed.shortfalls(models)
    shares = signed.shares(shortfalls, iterate.temperature)
    duals = signed.duals(shares)
    random = np.random.default_rng([request.seed, signed.rows.y["partition"][0]])
    gaps = signed.expected_gaps(iterate, shortfalls, shares)
    keys = random.random(len(gaps)) / gaps
    is_left = keys * request.threshold > 1
    is_left[keys.argmin()] = False  # so that the sample is never empty
    near = np.flatnonzero(~is_left)
    in_support = signed.per_set(np.add, duals) > 0
    return SetFindings(
        np.dot(signed.bounds, signed.loss(at_candidate)),
        signed.hessian(shares, iterate.temperature),
        signed.side_sums(duals),
        signed.label_sums(duals),
        np.array(
            [
                np.count_nonzero(signed.per_point(np.add, duals)),
                np.count_nonzero(in_support),
            ]
        ),
        len(keys),
        len(near),
        Draw.of(signed.rows, near, keys[near], request.most_sets, request.most_values),
    )


def _decay(exponents: Floats) -> Floats:
    return np.exp(-np.minimum(exponents, _LARGEST_EXPONENT))


def _gram(X: Any, border: Floats | float, weights: Floats) -> Floats:
    """Return the weighted Gram matrix of ``X`` with one more column; it scales X."""
    roots = np.sqrt(weights)
    gram, border = np.empty((X.shape[1] + 1,) * 2), roots * border
    if sparse.issparse(X):
        X.data *= roots.repeat(np.diff(X.indptr))
        gram[:-1, :-1] = (X.T @ X).toarray()
    else:
        X *= roots[:, None]
        gram[:-1, :-1] = X.T @ X
    gram[-1] = gram[:, -1] = np.append(border @ X, border @ border)
    return gram
