"""Pictures of a fitted group lasso: the path with its CV curve, and the norms."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._common.dask_input import collected_together
from .._common.parameters import check_integer
from .._common.plotting import (
    add_legend,
    axes_for,
    final_step,
    input_of_final_step,
    keep_as_text,
)
from ._base import BaseGroupLasso
from ._cv import CrossValidatedFit
from ._search._choice import mean_and_error
from ._search._fitted_path import follow_path
from ._solver.losses import LOSSES

# The path of a plain estimator: as many alphas, over as wide a range, as in a search.
_N_ALPHAS, _EPS = 100, 1e-3
# Standard errors shown below the best score: its band then fills a tenth of the axes.
_ERRORS_SHOWN = 16


def _group_lasso_in(estimator: Any) -> Any:
    fitted = final_step(estimator)
    if not isinstance(fitted, BaseGroupLasso):
        raise TypeError(
            "estimator must be a group lasso estimator, or a pipeline or search that "
            f"ends in one, got {type(fitted).__name__}."
        )
    check_is_fitted(fitted, "coef_")
    return fitted


def _grid_through(alpha: float, top: float) -> NDArray[np.float64]:
    """Return a grid from the largest useful alpha that also holds ``alpha``."""
    top = top or alpha or 1.0
    lowest = min(_EPS * top, alpha or np.inf)
    return np.unique([*np.geomspace(top, lowest, _N_ALPHAS), alpha])[::-1].copy()


class GroupPathDisplay:
    """Each group's norm against alpha, under the cross-validation curve, if any.

    Make it with :meth:`from_estimator`.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The grid, largest first.
    norms : ndarray of shape (n_groups, n_alphas)
        The groups' norms.
    labels : sequence of length n_groups
        The groups' names.
    alpha : float, default=None
        The value to mark.
    cv_scores : ndarray of shape (n_alphas, n_folds), default=None
        The held-out scores.
    score_name : str, default="Score"
        The label of the curve's axis.

    Attributes
    ----------
    ax_, cv_ax_ : matplotlib Axes
        The axes of the path and of the curve; the latter is None without scores.
    figure_ : matplotlib Figure
        The figure that holds them.
    lines_ : list of matplotlib Line2D
        One line per group that is ever non-zero, in order of entry.
    cv_line_ : matplotlib Line2D or None
        The mean score. The band around it is one standard error. The axes end 16
        standard errors below the best score, and ``cv_ax_.autoscale(axis="y")`` shows
        the rest.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_adapl import GroupLassoPLCV, GroupPathDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GroupLassoPLCV(["person"] * 2 + ["body"] * 2 + ["serum"] * 6).fit(X, y)
    >>> display = GroupPathDisplay.from_estimator(model, X, y)
    >>> [line.get_label() for line in display.lines_]
    ['body', 'serum', 'person']
    """

    def __init__(
        self,
        *,
        alphas: Any,
        norms: Any,
        labels: Any,
        alpha: float | None = None,
        cv_scores: Any = None,
        score_name: str = "Score",
    ) -> None:
        self.alphas = alphas
        self.norms = norms
        self.labels = labels
        self.alpha = alpha
        self.cv_scores = cv_scores
        self.score_name = score_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        entry: Any = None,
        ax: Any = None,
        max_labels: int = 10,
    ) -> Self:
        """Draw a fitted estimator's path.

        A cross-validated estimator has kept its path and scores, at the chosen
        ``l1_ratio``. For any other, the path is computed from the training data, on a
        grid that reaches the fitted alpha.

        Parameters
        ----------
        estimator : estimator
            A fitted group lasso estimator, or a pipeline or search that ends in one.
        X : array, data frame or sparse matrix, default=None
            The samples, as passed to ``fit``. A cross-validated estimator needs none.
        y : array-like, default=None
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        offset : array-like of shape (n_samples,), default=None
            Their offsets, if the model was fitted with some.
        strata : array-like of shape (n_samples,), default=None
            Their strata, for a Cox model that was fitted with some.
        entry : array-like of shape (n_samples,), default=None
            Their entry times, for a Cox model that was fitted with some.
        ax : matplotlib Axes or a pair of them, default=None
            The axes for the path, or those for the curve and the path. Given one, the
            curve takes the top of its space. None makes a new figure.
        max_labels : int, default=10
            How many groups to colour and name, in order of entry. The rest are grey.

        Returns
        -------
        GroupPathDisplay
            The drawn display.
        """
        fitted = _group_lasso_in(estimator)
        if X is not None:
            X, y, sample_weight, offset, strata, entry = collected_together(
                X, y, sample_weight, offset, strata, entry
            )
            X = input_of_final_step(estimator, X)
            fitted._read_features(X)
        alphas: Any
        if isinstance(fitted, CrossValidatedFit):
            alpha, l1_ratio = fitted.alpha_, fitted.l1_ratio_
            alphas, scores = fitted.alphas_, fitted.cv_scores_
            if alphas.ndim == 2:  # the chosen l1_ratio has the best score
                row = np.nanargmax(mean_and_error(scores)[0]) // alphas.shape[1]
                alphas, scores = alphas[row], scores[row]
        else:
            alpha, l1_ratio, alphas, scores = fitted.alpha, fitted.l1_ratio, None, None
        # A search that was stored by an earlier release has kept no path.
        if (kept := getattr(fitted, "_norms_path", None)) is None:
            if X is None:
                raise ValueError("X and y are needed, as the estimator keeps no path.")
            by_row = {"offset": offset, "strata": strata, "entry": entry}
            by_row = {name: one for name, one in by_row.items() if one is not None}
            for name, was_given in [
                ("offset", fitted._has_offset),
                ("strata", getattr(fitted, "strata_", None) is not None),
                ("entry", getattr(fitted, "_has_entry", False)),
            ]:
                if was_given and name not in by_row:
                    raise ValueError(
                        f"The model was fitted with {name}, so pass {name} too."
                    )
            dataset, _, settings = fitted._prepare(X, y, sample_weight, **by_row)
            if alphas is None:
                alphas = _grid_through(alpha, dataset.alpha_max(settings, l1_ratio))
            path = follow_path(settings, dataset, l1_ratio, alphas, cls.__name__)
            path, alphas = path.part(slice(path.n_finite)), alphas[: path.n_finite]
            settings.warn_if_unconverged(cls.__name__, path.outcomes, "alphas")
            kept = path.group_norms(settings)
        norms = np.zeros((len(fitted.group_labels_), len(alphas)))
        norms[kept[0]] = kept[1]
        display = cls(
            alphas=alphas,
            norms=norms,
            labels=fitted.group_labels_,
            alpha=alpha,
            cv_scores=scores,
            score_name="Score" if scores is None else _score_name(fitted),
        )
        return display.plot(ax=ax, max_labels=max_labels)

    def plot(self, ax: Any = None, *, max_labels: int = 10) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, default=None
            The axes for the path, or those for the curve and the path. Given one, the
            curve takes the top of its space. None makes a new figure.
        max_labels : int, default=10
            How many groups to colour and name, in order of entry. The rest are grey.

        Returns
        -------
        GroupPathDisplay
            This display.
        """
        max_labels = check_integer("max_labels", max_labels, at_least=0)
        alphas = np.asarray(self.alphas)
        self.cv_ax_, self.ax_ = self._axes(ax)
        self.figure_ = self.ax_.figure
        self._draw_path(alphas, max_labels)
        self.cv_line_ = None
        if self.cv_scores is not None:
            self._draw_curve(alphas)
        for axes in filter(None, (self.cv_ax_, self.ax_)):
            if alphas.min() > 0:
                axes.set_xscale("log")
            elif alphas.max() > 0:
                axes.set_xscale("symlog", linthresh=alphas[alphas > 0].min())
            if self.alpha is not None:
                axes.axvline(self.alpha, color="0.3", linestyle="--", linewidth=1)
        return self

    def _axes(self, ax: Any) -> tuple[Any, Any]:
        if isinstance(ax, Sequence | np.ndarray):
            if len(ax) != 2:
                raise ValueError(f"ax must be one axes or a pair, got {len(ax)}.")
            return ax[0], ax[1]
        path_ax = axes_for(ax)
        if self.cv_scores is None:
            return None, path_ax
        if path_ax.get_subplotspec() is None:
            raise ValueError("ax is not a subplot, so it cannot be split; pass a pair.")
        cells = path_ax.get_subplotspec().subgridspec(2, 1, height_ratios=[1, 2])
        path_ax.set_subplotspec(cells[1])
        cv_ax = path_ax.figure.add_subplot(cells[0], sharex=path_ax)
        cv_ax.tick_params(which="both", labelbottom=False)
        return cv_ax, path_ax

    def _draw_curve(self, alphas: Any) -> None:
        mean, error = mean_and_error(np.asarray(self.cv_scores, dtype=float))
        (self.cv_line_,) = self.cv_ax_.plot(alphas, mean, color="black", linewidth=1)
        self.cv_ax_.fill_between(
            alphas, mean - error, mean + error, color="C0", alpha=0.4, linewidth=0
        )
        keep_as_text([self.cv_ax_.set_ylabel(self.score_name)])
        # The scores of nearly empty models would flatten the band where it matters.
        if np.isfinite(mean).any():
            best = np.nanargmax(mean)
            lowest = mean[best] - _ERRORS_SHOWN * error[best]
            if np.nanmin(mean) < lowest < mean[best]:
                self.cv_ax_.set_ylim(lowest, mean[best] + 3 * error[best])

    def _draw_path(self, alphas: Any, max_labels: int) -> None:
        norms, labels = np.asarray(self.norms), list(self.labels)
        entered = np.flatnonzero(norms.any(axis=1))
        entry = (norms[entered] > 0).argmax(axis=1)
        order = entered[np.lexsort((-norms[entered, entry], entry))]
        named, others = order[:max_labels], order[max_labels:]
        self.lines_ = [
            self.ax_.plot(alphas, norms[group], label=str(labels[group]))[0]
            for group in named
        ]
        entries = zip(self.lines_, [labels[group] for group in named], strict=True)
        add_legend(self.ax_, entries, fontsize="small", loc="best")
        self.lines_ += self.ax_.plot(
            alphas, norms[others].T, color="0.75", linewidth=0.6, zorder=1
        )
        self.ax_.set(xlabel="alpha", ylabel="Group norm")


def _score_name(search: Any) -> str:
    if (scoring := search.scoring) is None:
        return LOSSES[search._fitted_loss[0]].score_name
    if not isinstance(scoring, str):
        return "Score"
    return scoring.replace("neg_", "negative ").replace("_", " ").capitalize()


class GroupNormsDisplay:
    """A bar for each group's norm, by name, largest first.

    Make it with :meth:`from_estimator`. Norms compare well only if the columns are on
    one scale, or the estimator has ``standardize=True``.

    Parameters
    ----------
    norms : ndarray of shape (n_groups,)
        The groups' norms.
    labels : sequence of length n_groups
        The groups' names.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes with the bars.
    figure_ : matplotlib Figure
        The figure that holds them.
    bars_ : matplotlib BarContainer
        The bars, from the top down.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_adapl import GroupLassoPL, GroupNormsDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GroupLassoPL(["person"] * 2 + ["body"] * 2 + ["serum"] * 6).fit(X, y)
    >>> len(GroupNormsDisplay.from_estimator(model).bars_)
    3
    """

    def __init__(self, *, norms: Any, labels: Any) -> None:
        self.norms = norms
        self.labels = labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Any = None, max_groups: int = 20
    ) -> Self:
        """Draw a fitted estimator's ``group_norms_``.

        Parameters
        ----------
        estimator : estimator
            A fitted group lasso estimator, or a pipeline or search that ends in one.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        max_groups : int, default=20
            How many of the largest groups to show.

        Returns
        -------
        GroupNormsDisplay
            The drawn display.
        """
        fitted = _group_lasso_in(estimator)
        display = cls(norms=fitted.group_norms_, labels=fitted.group_labels_)
        return display.plot(ax=ax, max_groups=max_groups)

    def plot(self, ax: Any = None, *, max_groups: int = 20) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        max_groups : int, default=20
            How many of the largest groups to show.

        Returns
        -------
        GroupNormsDisplay
            This display.
        """
        max_groups = check_integer("max_groups", max_groups, at_least=1)
        norms, labels = np.asarray(self.norms), list(self.labels)
        shown = np.argsort(-norms, kind="stable")[:max_groups]
        self.ax_ = axes_for(ax)
        self.figure_ = self.ax_.figure
        self.bars_ = self.ax_.barh(
            np.arange(len(shown)),
            norms[shown],
            tick_label=[str(labels[group]) for group in shown],
        )
        keep_as_text(self.ax_.get_yticklabels())
        notes = [f"{norm:.3g}" if norm else "dropped" for norm in norms[shown]]
        self.ax_.bar_label(self.bars_, notes, padding=3, fontsize="small", color="0.3")
        title = f"{np.count_nonzero(norms)} of {len(norms)} groups kept"
        if len(shown) < len(norms):
            title += f" ({len(shown)} largest shown)"
        self.ax_.set(
            title=title,
            xlabel="Group norm",
            xlim=(0, 1.12 * norms.max() or 1),
            ylim=(len(shown) - 0.4, -0.6),
        )
        return self
