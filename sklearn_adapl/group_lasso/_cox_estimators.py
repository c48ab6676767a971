"""Cox's proportional hazards with the group lasso, at one alpha or cross-validated."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils import Tags

from .._common.arrays import Floats, Indices, check_sample_weight
from .._common.convergence import warn_caller
from .._common.parameters import check_generator, check_integer
from ._base import ROUTING, BaseGroupLasso
from ._curves import Hazards, SurvivalCurve, as_durations, hazards_by_stratum, steps_of
from ._cv import CrossValidatedFit, Metadata
from ._descriptions import described
from ._estimators import SingleFit
from ._input._data import Data
from ._input._settings import FitSettings
from ._input._survival import read_strata, time_per_row, times_in
from ._input._targets import Target, options_of, survival_matrix, survival_target
from ._search._concordance import concordance
from ._search._held_out import PathScoring, harrell_concordance, partial_likelihood
from ._search._scoring import Scoring, asks_for
from ._search._strata import score_within_strata
from ._solver import DEFAULT_MAX_ITER, Solution
from ._solver.losses import CoxLoss, PartialLikelihood

_DEFAULT_FOLDS = 5  # as in scikit-learn


class BaseCox(BaseGroupLasso):
    ties: str
    # The loss ignores a shift of all scores, just as if an intercept absorbed it.
    fit_intercept = True
    _time_unit: str | None = None
    _has_entry = False
    _baseline: tuple[Floats, ...]  # only in models that version 0.2.0 stored
    # A search that routes metadata must score on the risk sets that it fits on.
    __metadata_request__fit: ClassVar = {"strata": True, "entry": True}
    __metadata_request__score: ClassVar = {"strata": True, "entry": True}

    def _read_target(
        self, y: Any, sample_weight: NDArray[np.float64], **by_row: Any
    ) -> Target:
        return survival_target(options_of(CoxLoss, self), y, sample_weight, **by_row)

    def _store(self, settings: FitSettings, solution: Solution, data: Data) -> None:
        likelihood = PartialLikelihood(
            settings.loss, data.y, data.weights, **settings.loss_options
        )
        kept = np.flatnonzero(solution.coef[0])
        baseline = likelihood.baseline(data.X[:, kept] @ solution.coef[0, kept])
        # The solver's loss is measured from that of a perfect model.
        outcome, constant = solution.outcome, likelihood.saturated_loss()
        history = outcome.history.copy()
        history["objective"] += constant
        state = outcome.state._replace(objective=outcome.state.objective + constant)
        outcome = replace(outcome, state=state, history=history)
        super()._store(settings, replace(solution, outcome=outcome), data)
        self._hazard_steps = tuple(baseline)
        self._has_entry = settings.loss.split_offset(data.y)[0].shape[1] > 3
        self._time_unit = settings.time_unit
        self.event_times_ = as_durations(np.unique(baseline.times), self._time_unit)
        self.strata_: Any = settings.strata

    @described
    def predict(self, X: Any, *, offset: Any = None) -> NDArray[np.float64]:
        """Compute the risk scores ``X @ coef_``: the higher, the earlier the event.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            The logarithm of each row's hazard over the baseline.
        """
        return self._linear_scores(X, offset)

    @described
    def predict_survival_function(
        self,
        X: Any,
        times: Any = None,
        strata: Any = None,
        *,
        given: Any = None,
        offset: Any = None,
    ) -> NDArray[Any]:
        """Estimate each row's probability of having had no event by each time.

        The baseline hazard is Breslow's estimate. A curve is 1 before the first event
        of its stratum in the training data, and stays level after the last.

        Parameters
        ----------
        {X}
        times : array-like of shape (n_times,), default=None
            The times, in any order; durations if ``y`` had durations.
        {fitted_strata, given, offset}

        Returns
        -------
        ndarray of shape (n_samples, n_times) or (n_samples,)
            The probabilities. Without ``times``, a function of time for each row, as in
            scikit-survival; it steps at the times ``x`` to the values ``y``.
        """
        n_samples, groups = self._hazards(X, strata, given, offset)
        if times is None:
            curves = np.empty(n_samples, object)
            for rows, hazards in groups:
                for at, row in enumerate(rows):
                    curves[row] = SurvivalCurve(hazards.of_row(at), self._time_unit)
            return curves
        times = np.atleast_1d(times_in(self._time_unit, times, "times"))
        if times.ndim != 1 or (times < 0).any():
            raise ValueError(f"times must be a flat list, none negative; got {times}.")
        chances = np.empty((n_samples, len(times)))
        for rows, hazards in groups:
            chances[rows] = hazards.survival(times)
        return chances

    @described
    def predict_median_time(
        self, X: Any, strata: Any = None, *, given: Any = None, offset: Any = None
    ) -> NDArray[Any]:
        """Estimate the first time at which each row's survival is one half or less.

        Parameters
        ----------
        {X, fitted_strata, given, offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            Times from ``event_times_``; infinity (for durations, NaT) where the curve
            stays above one half.
        """
        n_samples, groups = self._hazards(X, strata, given, offset)
        medians = np.empty(n_samples)
        for rows, hazards in groups:
            medians[rows] = hazards.medians()
        return as_durations(medians, self._time_unit)

    def _hazards(
        self, X: Any, strata: Any, given: Any, offset: Any
    ) -> tuple[int, Iterable[tuple[Indices, Hazards]]]:
        """Return the number of rows, and groups of them with their hazards."""
        risks, strata, given = self._linear_scores_beside(X, offset, strata, given)
        count = len(risks)
        given = (
            np.array(-1.0)
            if given is None
            else times_in(self._time_unit, given, "given")
        )
        if not np.isfinite(given := time_per_row(given, "given", count)).all():
            raise ValueError(
                f"given must be finite, but is {abs(given).max()} in a row."
            )
        steps = getattr(self, "_hazard_steps", None) or steps_of(*self._baseline)
        positions = self._stratum_of(strata, count)
        return count, hazards_by_stratum(steps, positions, risks[:, 0], given)

    def _stratum_of(self, strata: Any, n_samples: int) -> NDArray[np.intp]:
        """Return each row's position in ``strata_``."""
        if strata is None and self.strata_ is not None:
            raise ValueError("The model was fitted with strata, so pass strata too.")
        if strata is not None and self.strata_ is None:
            raise ValueError("strata was given, but the model was fitted without any.")
        labels, positions = read_strata(strata, n_samples)
        if labels is None:
            return positions
        known = {label: at for at, label in enumerate(self.strata_.tolist())}
        if unseen := [label for label in labels.tolist() if label not in known]:
            raise ValueError(
                f"strata has the label {unseen[0]!r}, which fit never saw."
            )
        return np.array([known[label] for label in labels.tolist()])[positions]

    @described
    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        *,
        entry: Any = None,
        offset: Any = None,
    ) -> float:
        """Compute Harrell's concordance: the share of pairs that are rightly ordered.

        A pair counts if one row is at risk at the other's event and outlasts it, with
        the product of their weights. Risk scores that are equal up to rounding count
        half.

        Parameters
        ----------
        {X, survival_y, sample_weight}
        strata : array-like of shape (n_samples,), default=None
            A label per row. If given, only pairs within a stratum count.
        {entry, offset}

        Returns
        -------
        float
            1 for a perfect order, and 0.5 for a random one.
        """
        risk, y, weights, strata, entry = self._linear_scores_beside(
            X, offset, y, sample_weight, strata, entry
        )
        for name, is_missing in [
            ("strata", strata is None and self.strata_ is not None),
            ("entry", entry is None and self._has_entry),
        ]:
            if is_missing:
                warn_caller(
                    f"The model was fitted with {name}, but score got none, so it "
                    f"compares rows that share no risk set. Pass {name}. {ROUTING}"
                )
        weights = check_sample_weight(weights, len(risk))
        y = survival_matrix(y, len(risk), strata, entry)[0]
        value = concordance(y, risk[:, 0], weights)
        if np.isnan(value):
            raise ValueError(
                "y has no comparable pair: no row is known to outlast another's event."
            )
        return value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


@described
class GroupLassoPLCox(SingleFit, BaseCox):
    r"""Cox regression for survival times that keeps or drops whole groups of columns.

    It minimises the negative log partial likelihood over the sum of the sample weights
    :math:`s_i`, plus the penalty of :class:`GroupLassoPL`. Without ties that loss is

    .. math::

        \frac{1}{\sum_i s_i} \sum_{i \text{ has an event}} s_i \Big(
        \log \sum_{j:\ t_j \ge t_i} s_j e^{x_j \cdot w} - x_i \cdot w \Big) .

    Parameters
    ----------
    {groups}
    alpha : float, default=0.01
        Strength of the penalty.
    {ties, penalty, gamma, l1_ratio, ridge, weights, positive, standardize}
    {tol, max_iter, warm_start, verbose}

    Attributes
    ----------
    {cox_coef_, cox_intercept_, event_times_, strata_, fit_results}

    See Also
    --------
    GroupLassoPLCoxCV : Chooses ``alpha`` by cross-validation.

    References
    ----------
    {references, Cox}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl import GroupLassoPLCox
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 6))
    >>> time = rng.exponential(np.exp(-X[:, 0] - X[:, 1]))
    >>> y = np.column_stack([np.minimum(time, 2), time < 2])
    >>> model = GroupLassoPLCox(groups=2, alpha=0.1).fit(X, y)
    >>> model.active_groups_.tolist(), model.predict_survival_function(X, [1, 2]).shape
    ([0], (300, 2))
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 0.01,
        *,
        ties: str = "efron",
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: float = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.ties = ties
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.weights = weights
        self.positive = positive
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    @described
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        *,
        entry: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X, survival_y, sample_weight, strata, entry, offset}

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, strata=strata, entry=entry, offset=offset)


@described
class GroupLassoPLCoxCV(CrossValidatedFit, BaseCox):
    """Group lasso Cox regression with ``alpha`` chosen by cross-validation.

    Each fold follows the whole path. The model with the best mean score is then fitted
    on all the data; a tie goes to the larger alpha.

    Parameters
    ----------
    {groups, alphas, eps, ties, penalty, gamma, l1_ratios, ridge, weights, positive}
    {standardize}
    cv : int, splitter or iterable of splits, default=None
        The number of folds, or how to make them; None means five. With a number, the
        events and the censored rows are each dealt to the folds in turn. A stratified
        splitter is given the events as its classes.
    scoring : "concordance" or callable, default=None
        None means the cross-validated partial likelihood. That is the log-likelihood of
        all rows minus that of the training rows, divided by the weight of the test
        rows. It is defined even for a fold without events. A callable gets the fold's
        model, X and y, and ``strata``, ``entry`` or ``offset`` if it has such a
        parameter. Without ``strata`` it scores each stratum alone.
    {one_standard_error, tol, max_iter, n_jobs, random_state, path_verbose}

    Attributes
    ----------
    {search_results, cox_coef_, cox_intercept_}
    {event_times_, strata_, fit_results}

    See Also
    --------
    GroupLassoPLCox : The model at one alpha.

    References
    ----------
    {references, Cox}
    .. [5] P. J. M. Verweij and H. C. van Houwelingen, "Cross-validation in survival
       analysis", Statistics in Medicine 12, 1993.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl import GroupLassoPLCoxCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 6))
    >>> time = rng.exponential(np.exp(-X[:, 0] - X[:, 1]))
    >>> y = np.column_stack([np.minimum(time, 2), time < 2])
    >>> GroupLassoPLCoxCV(groups=2, alphas=20).fit(X, y).score(X, y) > 0.7
    True
    """

    _plain_type = GroupLassoPLCox

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        ties: str = "efron",
        penalty: str = "lasso",
        gamma: float | None = None,
        l1_ratio: Any = 0.0,
        ridge: float = 0.0,
        weights: Any = None,
        positive: bool = False,
        standardize: bool = False,
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        tol: float = 1e-6,
        max_iter: int = DEFAULT_MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.ties = ties
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.ridge = ridge
        self.weights = weights
        self.positive = positive
        self.standardize = standardize
        self.cv = cv
        self.scoring = scoring
        self.one_standard_error = one_standard_error
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @described
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        *,
        entry: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Score the grid on every fold, then fit the chosen model on all the data.

        Parameters
        ----------
        {X, survival_y, search_weight, strata, entry, offset, params}

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._search(
            X, y, sample_weight, params, strata=strata, entry=entry, offset=offset
        )

    def _own_scoring(self, target: Target, metadata: Metadata) -> PathScoring | None:
        if callable(self.scoring):
            return None
        if self.scoring not in (None, "concordance"):
            raise ValueError(
                "scoring must be None, 'concordance' or a callable for survival times, "
                f"got {self.scoring!r}."
            )
        function = partial_likelihood if self.scoring is None else harrell_concordance
        return PathScoring(function, target.matrix, target.weights)

    def _scoring_by_row(self, target: Target, metadata: Metadata) -> Scoring:
        scorer, _, metadata, offset = super()._scoring_by_row(target, metadata)
        y = target.loss.split_offset(target.matrix)[0]
        if y.shape[1] > 3 and asks_for(scorer, "entry"):
            unit = target.time_unit if target.values.ndim == 1 else None
            metadata = metadata | {"entry": as_durations(y[:, 3], unit)}
        elif y.shape[1] > 3:
            warn_caller(
                "scoring takes no entry, so held-out scores ignore the entry times."
            )
        if target.strata is not None and asks_for(scorer, "strata"):
            metadata = metadata | {"strata": target.strata[y[:, 2].astype(np.intp)]}
        elif target.strata is not None:
            scorer = partial(score_within_strata, scorer)
            metadata = metadata | {"survival": y}
        return Scoring(scorer, target.values, metadata, offset)

    def _split(self, X: Any, target: Target, metadata: Metadata) -> Iterable[Any]:
        events = target.matrix[:, 1]
        if not isinstance(self.cv, Integral | None):
            by_class = "Stratified" in type(self.cv).__name__
            y = events if by_class else target.values
            return check_cv(self.cv).split(X, y, **metadata)
        n_folds = _DEFAULT_FOLDS if self.cv is None else int(self.cv)
        if check_integer("cv", n_folds, at_least=2) > len(events):
            raise ValueError(f"cv asks for {n_folds} folds of {len(events)} samples.")
        rows = np.arange(len(events))
        if self.random_state is not None:
            check_generator(self.random_state).shuffle(rows)
        fold_of = np.empty_like(rows)
        fold_of[rows[events[rows].argsort(kind="stable")]] = np.sort(rows) % n_folds
        return PredefinedSplit(fold_of).split(X, None, **metadata)
