"""A smooth multiple-instance model, which tells where witnesses are likely to be.

On Nystroem features, a set's score is log(mean_k exp(f(x_k))) + b, under the logistic
loss and a ridge. At w = 0 that is mean pooling, in which every point has a say, and it
sharpens into a maximum as w grows. The landmarks are drawn without the labels, so that
many problems on the same points, such as folds and classes, share one matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import minimize
from scipy.special import expit

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, values_per_row
from ..._set_data._excerpts import FeatureMoments
from ..._set_data._forms import pointers_for
from ...engine._interrupt import poll
from .._kernels import as_vectors
from .._predict._expansions import kernel_values
from .._predict._rough import Singles, rough_scores, rough_values
from .._solver import Kernel

N_LANDMARKS = 300
# In units of the points' summed variances. The wide kernel finds a first direction in
# large sets, where the narrow one stays at w = 0; the narrow one resolves clusters.
WIDE_GAMMA = 0.5
NARROW_GAMMA = 4 * WIDE_GAMMA  # so its values are the fourth power of the wide one's
_LEAST_WIDE_VALUE = 1e-5  # the power of a smaller one would be subnormal, and slow
# The ridge and the L-BFGS steps of each stage. Only the order of the points matters.
_STAGES = (1e-3, 10), (2e-4, 12), (4e-5, 18)
# A stage leaves out points whose term is below this share of their set's mean.
_LEAST_SAY = 0.5
# A step takes as long as reading the features does.
_MOST_FEATURES = 160
# Directions with less of the landmarks' mean variance are damped, not amplified.
_JITTER = 1e-3
# Shares fall no further than exp(-this), far above the slow subnormal numbers.
_LARGEST_EXPONENT = 30
# So many points of each set go on to the exact kernel, or fewer if the sets are many.
_SHORTLIST, _SHORTEST_LIST, MOST_SHORTLISTED = 10, 4, 2500


class SoftModels(NamedTuple):
    """Several models on the same landmarks; each array has a row for each of them."""

    kernel: Kernel
    landmarks: Any
    weights: Floats  # of the landmarks; with the offsets, they give the next
    offsets: Floats
    point_scores: Singles  # of the training points, with mean 0 and variance 1
    set_scores: Floats  # log-odds, also of the sets that had no weight

    def take(self, models: Indices) -> "SoftModels":
        arrays = self.weights, self.offsets, self.point_scores, self.set_scores
        chosen: Any = (array[models] for array in arrays)
        return SoftModels(self.kernel, self.landmarks, *chosen)


class Consensus:
    """The wide and the narrow model, or one alone. A point has its higher score."""

    def __init__(self, models: list[SoftModels]) -> None:
        self.point_scores = np.max([one.point_scores for one in models], axis=0)
        self._kernel, self._landmarks = models[0][:2]
        self._models = [(one.weights, one.offsets[:, None]) for one in models]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"point_scores": None}  # workers only score

    def score(self, points: Any) -> Floats:
        (weights, offsets), *narrow = self._models
        if not narrow:
            return (
                rough_scores(self._kernel, points, self._landmarks, weights) + offsets
            )
        scores = np.empty((len(weights), points.shape[0]))
        for rows in chunks(points.shape[0], weights.shape[1]):
            values = rough_values(self._kernel, points[rows], self._landmarks)
            wide = weights.astype(np.float32) @ values.T + offsets
            np.maximum(values, _LEAST_WIDE_VALUE, out=values)
            np.square(np.square(values, out=values), out=values)
            sharp = narrow[0][0].astype(np.float32) @ values.T + narrow[0][1]
            scores[:, rows] = np.maximum(wide, sharp)
        return scores


def shortlist_size(n_sets: int) -> int:
    return min(max(MOST_SHORTLISTED // n_sets, _SHORTEST_LIST), _SHORTLIST)


def soft_kernels(kernel: Kernel, points: Any) -> list[Kernel]:
    """Return the kernels whose soft models start a fit with this one."""
    if kernel.name != "rbf":
        return [kernel]
    variance = FeatureMoments.of(points).variance.sum()
    if not 0 < variance < np.inf:
        return [kernel]
    return [Kernel("rbf", gamma / variance) for gamma in (WIDE_GAMMA, NARROW_GAMMA)]


def fit_soft(
    kernel: Kernel,
    points: Any,
    rows: Indices,
    pointers: Indices,
    signed: Floats,
    n_landmarks: int = N_LANDMARKS,
) -> SoftModels:
    """Fit a model for each row of ``signed``, which weighs the sets.

    A set with a positive weight has a witness, and one with a negative weight has none.
    """
    drawn = np.sort(np.random.default_rng(0).permutation(rows)[:n_landmarks])
    landmarks = as_vectors(kernel, points, drawn)
    features, root, centre = _features(kernel, points, rows, drawn)
    signs, shares = np.sign(signed), np.zeros_like(signed)
    for side in (signs > 0, signs < 0):  # the sides count equally
        totals = (signed * side).sum(axis=1, keepdims=True)
        shares += signed * side / np.where(totals, 2 * totals, 1)
    every = _SoftLoss(features, pointers, np.diff(pointers), signs, shares)
    model = np.zeros((len(signed), root.shape[1] + 1))
    for ridge, n_steps in _STAGES:
        model = every.thinned(model).descend(model, ridge, n_steps)

    scores = every.scores(model)
    odds = every.pool(scores, model)[2]
    means, spreads = scores.mean(axis=1), scores.std(axis=1)
    spreads[spreads < np.finfo(np.float32).eps] = 1
    weights = model[:, :-1] @ root.T / spreads[:, None]
    offsets = -weights @ centre - means / spreads
    scores = (scores - means[:, None]) / spreads[:, None]
    return SoftModels(kernel, landmarks, weights, offsets, scores, odds)


class _SoftLoss(NamedTuple):
    """The summed losses of all models. A model is a row, with its intercept last."""

    features: Singles
    pointers: Indices
    sizes: Indices  # of the sets with all their points
    signs: Floats
    shares: Floats

    def scores(self, model: Floats) -> Singles:
        return model[:, :-1].astype(np.float32) @ self.features.T

    def pool(self, scores: Singles, model: Floats) -> tuple[Singles, Singles, Floats]:
        """Return the points' terms, their sum in each set, and the sets' log-odds."""
        starts = self.pointers[:-1]
        highest = np.maximum.reduceat(scores, starts, axis=1)
        terms = scores - highest.repeat(np.diff(self.pointers), axis=1)
        np.exp(np.maximum(terms, -_LARGEST_EXPONENT, out=terms), out=terms)
        sums = np.add.reduceat(terms, starts, axis=1)
        return terms, sums, highest + np.log(sums / self.sizes) + model[:, -1:]

    def with_gradient(self, flat: Floats, ridge: float) -> tuple[float, Floats]:
        poll()
        model, signs = flat.reshape(len(self.signs), -1), self.signs
        terms, sums, odds = self.pool(self.scores(model), model)
        slopes, w = -signs * self.shares * expit(-signs * odds), model[:, :-1]
        terms *= (slopes / sums).astype("f4").repeat(np.diff(self.pointers), axis=1)
        gradient = [terms @ self.features + ridge * w, slopes.sum(axis=1)]
        loss = np.vdot(self.shares, np.logaddexp(0, -signs * odds))
        return loss + ridge / 2 * np.vdot(w, w), np.column_stack(gradient).ravel()

    def descend(self, model: Floats, ridge: float, n_steps: int) -> Floats:
        options = {"maxiter": n_steps, "ftol": 1e-5}
        found = minimize(
            self.with_gradient,
            model.ravel(),
            (ridge,),
            "L-BFGS-B",
            True,
            options=options,
        )
        return found.x.reshape(model.shape)

    def thinned(self, model: Floats) -> "_SoftLoss":
        """Leave out the points that have no say in any model, if that is most."""
        terms, sums, _ = self.pool(self.scores(model), model)
        least = (_LEAST_SAY * sums / self.sizes).repeat(self.sizes, axis=1)
        keep = (terms >= least).any(axis=0)
        if keep.mean() > 0.7:
            return self
        pointers = pointers_for(
            np.add.reduceat(keep, self.pointers[:-1], dtype=np.intp)
        )
        return self._replace(features=self.features[keep], pointers=pointers)


@np.errstate(all="ignore")
def _features(
    kernel: Kernel, points: Any, rows: Indices, drawn: Indices
) -> tuple[Singles, Floats, Floats]:
    """Return the points' images (values - centre) @ root, the root and the centre."""
    landmarks = as_vectors(kernel, points, drawn)
    gram = kernel_values(kernel, points[drawn], landmarks)
    centre = gram.mean(axis=0)
    gram -= centre + centre[:, None] - centre.mean()
    unit = float(np.abs(gram.diagonal()).mean())
    if not 0 < unit < np.inf:  # the exact fit reports an overflow
        nothing = np.zeros((len(gram), 1))
        return np.zeros((len(rows), 1), np.float32), nothing, nothing[:, 0]
    eigenvalues, vectors = linalg.eigh(gram / unit, driver="evd")
    count = min(int(np.sum(eigenvalues > _JITTER)) or 1, _MOST_FEATURES)
    root = vectors[:, -count:] / (
        unit * np.sqrt(np.abs(eigenvalues[-count:]) + _JITTER)
    )
    values_of = rough_values if kernel.name == "rbf" else kernel_values
    features = np.empty((len(rows), count), np.float32)
    for part in chunks(len(rows), max(len(gram), values_per_row(points))):
        values = values_of(kernel, points[rows[part]], landmarks)
        values -= centre.astype(values.dtype)
        features[part] = values @ root.astype(values.dtype)
    if not np.isfinite(features.sum()):
        features[:] = 0
    return features, root, centre
