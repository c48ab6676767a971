"""The loss between passes: its quadratic model, and what a sample adds to that."""

import numpy as np
from scipy import linalg, sparse

from ..._common.arrays import Floats, Indices
from ..._common.linalg import pivoted_cholesky
from ..._common.sparse import canonical, densified
from ..._partitions._census import shifted
from .._input._data import Data
from .._input._settings import FitSettings
from ._sample import ImportanceSample
from ._sums import LossSums, loss_on

# Relative to its diagonal, a Hessian that was summed over many rows is this uncertain.
_ROUNDING = 1e-14
# Newton's step is taken if the quadratic term is right to within this share.
_TRUSTED_ERROR = 0.1
# Calibration changes a weight by this factor at most, which keeps it positive.
_MOST_CALIBRATION = 5
# Relative to the diagonal; it lets collinear columns be calibrated.
_DAMPING = 1e-10


class LeastSquaresModel:
    """The loss on some columns as least squares, with the intercepts at their best.

    Coefficients are laid out in *lines*: one for each output, or a single one with
    all the outputs in turn, if the loss couples them.
    """

    def __init__(self, found: LossSums, columns: Indices, fit_intercept: bool) -> None:
        size, self._n_outputs = len(found.hessian), len(found.correlation)
        self.n_coupled = size // (len(columns) + 1)
        lines = found.correlation[:, np.append(columns, -1)].reshape(-1, size)
        is_last = (np.arange(size) + 1) % (len(columns) + 1) == 0
        self._across = found.hessian[np.ix_(is_last, ~is_last)]
        self._inverse = fit_intercept * linalg.pinvh(
            found.hessian[np.ix_(is_last, is_last)], rtol=100 * _ROUNDING
        )
        self._pulls = lines[:, is_last]
        self.hessian = found.hessian[np.ix_(~is_last, ~is_last)]
        self._diagonal = self.hessian.diagonal().copy()
        self.hessian -= self._across.T @ self._inverse @ self._across
        self.correlation = (
            lines[:, ~is_last] - self._pulls @ self._inverse @ self._across
        )
        # Such a column repeats the intercept, and all that is left of it is rounding.
        self.is_void = self.hessian.diagonal() <= 10 * _ROUNDING * self._diagonal

    def rows(self, coef: Floats) -> tuple[Floats, Floats]:
        """Return X and y whose mean squared loss is the model, anchored at ``coef``."""
        factor, order = self._factor(np.flatnonzero(~self.is_void))
        X = np.zeros((max(len(factor), 1), len(self.hessian)), order="F")
        X[: len(factor), order] = factor
        y = X @ coef.reshape(self.correlation.shape).T
        if rank := len(factor):
            pulls = self.correlation[:, order[:rank]].T
            y += linalg.solve_triangular(factor[:, :rank], pulls, trans="T")
        X *= np.sqrt(len(X))
        return X, y * np.sqrt(len(X))

    def settled(self, step: Floats, unpenalised: Floats) -> Floats:
        """Amend the step, so that it leaves these entries no correlation."""
        lines = step.reshape(self.correlation.shape).copy()
        errors = self.correlation - lines @ self.hessian
        masks = unpenalised.reshape(lines.shape)
        for line, error, mask in zip(lines, errors, masks, strict=True):
            factor, order = self._factor(np.flatnonzero(mask & ~self.is_void))
            if rank := len(factor):
                basis = order[:rank]
                line[basis] += linalg.cho_solve((factor[:, :rank], False), error[basis])
        return lines.reshape(step.shape)

    def intercept_step(self, step: Floats) -> Floats:
        lines = step.reshape(self.correlation.shape)
        return ((self._pulls - lines @ self._across.T) @ self._inverse).ravel()

    def least_share_of(self, first: "LeastSquaresModel") -> float:
        """Return the least share of its first curvature that a direction has kept."""
        factor, order = first._factor(np.flatnonzero(~first.is_void), 1e3 * _ROUNDING)
        root, basis = factor[:, : len(factor)], order[: len(factor)]
        if not basis.size:
            return 1.0
        ratios = linalg.eigvalsh(self.hessian[np.ix_(basis, basis)], root.T @ root)
        return float(ratios[0])

    def _factor(
        self, entries: Indices, tol: float = _ROUNDING
    ) -> tuple[Floats, Indices]:
        """Return a pivoted Cholesky factor of full row rank, and its pivots."""
        hessian, units = self.hessian[np.ix_(entries, entries)], self._diagonal[entries]
        factor, order = pivoted_cholesky(hessian, np.sqrt(units), tol)
        return factor, entries[order]


class SampledLoss:
    """The true tangent at ``anchor``, plus the sample's rise above its own tangent."""

    def __init__(
        self,
        sample: ImportanceSample,
        settings: FitSettings,
        origin: Floats,
        anchor: Floats,
        found: LossSums,
    ) -> None:
        self._sample = sample._replace(X=shifted(sample.X, origin))
        self._anchor, self._found = anchor, found
        self._weights = sample.own + sample.others
        self._loss = loss_on(settings, sample.y, self._weights)
        self._predictor = self._predict(anchor)
        self._loss.evaluate_at(self._predictor)
        self._value, self._residual = self._loss.value, np.array(self._loss.residual)

    def at(self, model: Floats) -> float:
        fall = np.vdot(self._found.correlation, model - self._anchor)
        return float(self._found.loss - fall + self._weights.sum() * self._rise(model))

    def is_quadratic_up_to(self, model: Floats) -> bool:
        rise, change = self._rise(model), self._predict(model - self._anchor)
        self._loss.evaluate_at(self._predictor)
        square = np.vdot(change, self._loss.hessian_product(self._residual, change)) / 2
        error = abs(rise - square) - 10 * _ROUNDING * self._value
        return bool(error <= _TRUSTED_ERROR * square)

    def calibrated(self, columns: Indices, factors: Floats) -> Data:
        """Return the rows times ``factors``, weighted to have the true gradient.

        This is regression calibration (Deville and Sarndal, 1992), on these columns
        and the intercept. Rows that were certain to be drawn keep their weights.
        """
        X, y, own, others = self._sample
        chosen = densified(X[:, columns])
        residual = self._residual * (self._weights.sum() / self._weights)
        terms = residual.T[:, :, None] * np.c_[chosen, np.ones(len(y))][:, None]
        terms = terms.reshape(len(y), -1)
        wanted = self._found.correlation[:, np.append(columns, -1)].ravel()
        error = wanted - self._weights @ terms
        units = np.sqrt(np.einsum("i,ij,ij->j", others, terms, terms))
        units[~(units > 0)] = np.inf
        terms /= units
        gram = (others * terms.T) @ terms + _DAMPING * np.eye(len(units))
        change = np.nan_to_num(terms @ np.linalg.solve(gram, error / units))
        others = others * np.clip(1 + change, 1 / _MOST_CALIBRATION, _MOST_CALIBRATION)
        X = canonical(X.multiply(factors), "csc") if sparse.issparse(X) else X * factors
        return Data(X, y, own + others)

    def _predict(self, model: Floats) -> Floats:
        return np.ascontiguousarray((self._sample.X @ model[:, :-1].T + model[:, -1]).T)

    def _rise(self, model: Floats) -> float:
        change = self._predict(model - self._anchor)
        self._loss.evaluate_at(self._predictor + change)
        return float(self._loss.value - self._value + np.vdot(self._residual, change))
