"""A picture of two-dimensional sets and the model that separates them."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Floats
from .._common.dask_input import collected_together
from .._common.frames import is_frame
from .._common.parameters import check_integer, check_real
from .._common.plotting import (
    PLAIN_TEXT,
    add_legend,
    axes_for,
    final_step,
    input_of_final_step,
)
from .._common.sparse import densified
from .._set_data._forms import split_rows
from .._set_data._long_tables import as_column
from .._set_data._sets import read_sets
from ._predict._classes import ClassPredictor


class SetBoundaryDisplay:
    """Two-dimensional sets with their convex hulls, the boundary and the margin.

    Create it with :meth:`from_estimator`. The background shows the class that a single
    point would get. With two classes, dashed lines mark the scores -1 and 1. With
    pooling, a set may cross those at no loss, since its mean counts too.

    Parameters
    ----------
    xx0, xx1 : ndarray of shape (grid_resolution, grid_resolution)
        The grid, as from :func:`numpy.meshgrid`.
    response : ndarray
        The scores on the grid, with a last axis over the classes if there are more than
        two.
    sets : list of ndarray of shape (n_points, 2)
        The sets to draw.
    labels : ndarray of shape (n_sets,)
        Their labels.
    classes : ndarray of shape (n_classes,)
        The model's classes.
    support_vectors : ndarray of shape (n_SV, 2), default=None
        Points to ring.
    xlabel, ylabel : str, default=None
        The names of the features.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.
    surface_ : matplotlib QuadMesh
        The regions of the classes.
    boundary_ : list of matplotlib QuadContourSet
        The lines between them.
    margin_ : matplotlib QuadContourSet or None
        The margin, for two classes.
    hulls_ : matplotlib PolyCollection
        The hull of each set.
    points_ : list of matplotlib PathCollection
        The points of each class.

    Examples
    --------
    >>> from sklearn_adapl import SetBoundaryDisplay, SetSVC
    >>> sets = [[[0, 0], [1, 1], [0, 2]], [[3, 0], [4, 1], [3, 2]]]
    >>> model = SetSVC(C=10).fit(sets, [0, 1])
    >>> display = SetBoundaryDisplay.from_estimator(model, sets, [0, 1])
    >>> len(display.hulls_.get_paths())
    2
    """

    def __init__(
        self,
        *,
        xx0: Floats,
        xx1: Floats,
        response: Floats,
        sets: list[Floats],
        labels: NDArray[Any],
        classes: NDArray[Any],
        support_vectors: Floats | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> None:
        self.xx0 = xx0
        self.xx1 = xx1
        self.response = response
        self.sets = sets
        self.labels = labels
        self.classes = classes
        self.support_vectors = support_vectors
        self.xlabel = xlabel
        self.ylabel = ylabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        grid_resolution: int = 200,
        padding: float = 0.1,
        ax: Any = None,
        colors: Any = None,
    ) -> Self:
        """Draw sets over the regions of a fitted classifier.

        Parameters
        ----------
        estimator : classifier
            A fitted set classifier, or a pipeline or search that ends in one. Support
            vectors are ringed unless a pipeline transforms the points.
        X : list of sets, 3-D array or 2-D table
            Sets with two features, in any form that ``fit`` takes.
        y : array-like of shape (n_samples,), default=None
            The labels that colour the sets; by default the predicted ones.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`.
        grid_resolution : int, default=200
            The number of grid points along each axis.
        padding : float, default=0.1
            The room around the points, as a share of their range.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colors : list of colours, default=None
            One per class; by default the colour cycle.

        Returns
        -------
        SetBoundaryDisplay
            The display, already drawn.
        """
        check_is_fitted(estimator)
        model = final_step(estimator)
        X, y, groups = collected_together(X, y, groups)
        read = read_sets(X, groups)
        if read.points.shape[1] != 2:
            raise ValueError(
                f"X must have 2 features to be drawn, but has {read.points.shape[1]}."
            )
        names = list(read.named.columns) if is_frame(read.named) else None

        def like_input(points: Floats) -> Any:
            if names is None:
                return points
            return type(read.named)(dict(zip(names, points.T, strict=True)))

        points = np.asarray(densified(read.points), float)
        sets = split_rows(points[read.rows], read.pointers)
        if y is None:
            labels = estimator.predict([like_input(one) for one in sets])
        else:
            labels = as_column(y, "y", read.n_samples, read.sample_word)
            labels = read.per_set(labels, "y")
        xx0, xx1 = _grid(points, grid_resolution, padding)
        grid = like_input(np.column_stack([xx0.ravel(), xx1.ravel()]))
        response = estimator.decision_function(grid)
        if isinstance(model, ClassPredictor) and response.ndim == 2:
            response = model._class_scores_of(response)
        vectors = getattr(model, "support_vectors_", None)
        if vectors is not None and (
            vectors.shape[1] != 2 or input_of_final_step(estimator, grid) is not grid
        ):
            vectors = None
        display = cls(
            xx0=xx0,
            xx1=xx1,
            response=response.reshape(*xx0.shape, *response.shape[1:]),
            sets=sets,
            labels=labels,
            classes=estimator.classes_,
            support_vectors=(
                None if vectors is None else np.asarray(densified(vectors), float)
            ),
            xlabel=None if names is None else str(names[0]),
            ylabel=None if names is None else str(names[1]),
        )
        return display.plot(ax=ax, colors=colors)

    def plot(self, ax: Any = None, *, colors: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colors : list of colours, default=None
            One per class; by default the colour cycle.

        Returns
        -------
        SetBoundaryDisplay
            This display.
        """
        classes = np.asarray(self.classes).tolist()
        labels = np.asarray(self.labels).tolist()
        unknown = [label for label in labels if label not in classes]
        if unknown:
            raise ValueError(f"y holds {unknown[0]!r}, but the classes are {classes}.")
        colors = [f"C{i}" for i in range(len(classes))] if colors is None else colors
        if len(colors) != len(classes):
            raise ValueError(f"colors must hold one colour per class ({len(classes)}).")
        self.ax_ = axes_for(ax)
        self.figure_ = self.ax_.figure
        earlier = list(zip(*self.ax_.get_legend_handles_labels(), strict=True))
        self._draw_regions(colors)
        self._draw_sets([classes.index(label) for label in labels], colors)
        legend = list(zip(self.points_, self.classes, strict=True))
        if self.support_vectors is not None:
            rings = self.ax_.scatter(
                *self.support_vectors.T,
                s=70,
                facecolors="none",
                edgecolors="black",
                linewidths=0.8,
                label="support vector",
            )
            legend.append((rings, "support vector"))
        self.ax_.set_xlim(self.xx0.min(), self.xx0.max())
        self.ax_.set_ylim(self.xx1.min(), self.xx1.max())
        if self.xlabel is not None:
            self.ax_.set_xlabel(self.xlabel, **PLAIN_TEXT)
        if self.ylabel is not None:
            self.ax_.set_ylabel(self.ylabel, **PLAIN_TEXT)
        add_legend(self.ax_, [*earlier, *legend], loc="best")
        return self

    def _draw_regions(self, colors: Any) -> None:
        from matplotlib.colors import ListedColormap

        scores = self.response
        binary = scores.ndim == 2
        winners = (scores > 0).astype(int) if binary else scores.argmax(axis=2)
        self.surface_ = self.ax_.pcolormesh(
            self.xx0,
            self.xx1,
            winners,
            cmap=ListedColormap(colors),
            vmin=-0.5,
            vmax=len(colors) - 0.5,
            alpha=0.1,
            rasterized=True,
        )
        self.margin_ = self._contour(scores, [-1, 1], "dashed") if binary else None
        sides = (
            [scores] if binary else [(winners == i) - 0.5 for i in np.unique(winners)]
        )
        self.boundary_ = [self._contour(side, [0], "solid") for side in sides]

    def _contour(self, values: Floats, levels: list[int], style: str) -> Any:
        return self.ax_.contour(
            self.xx0,
            self.xx1,
            values,
            levels=levels,
            colors="black",
            linestyles=style,
            linewidths=1,
        )

    def _draw_sets(self, codes: list[int], colors: Any) -> None:
        from matplotlib.collections import PolyCollection
        from matplotlib.colors import to_rgba

        self.hulls_ = PolyCollection(
            [_hull(points) for points in self.sets],
            facecolors=[to_rgba(colors[code], 0.25) for code in codes],
            edgecolors=[colors[code] for code in codes],
            linewidths=0.8,
        )
        self.ax_.add_collection(self.hulls_)
        points = np.vstack(self.sets)
        point_codes = np.repeat(codes, [len(one) for one in self.sets])
        self.points_ = [
            self.ax_.scatter(
                *points[point_codes == code].T, s=12, color=color, label=str(label)
            )
            for code, (label, color) in enumerate(
                zip(self.classes, colors, strict=True)
            )
        ]


def _grid(points: Floats, resolution: Any, padding: Any) -> tuple[Floats, ...]:
    resolution = check_integer("grid_resolution", resolution, at_least=2)
    lowest, highest = points.min(axis=0), points.max(axis=0)
    room = check_real("padding", padding, at_least=0) * (highest - lowest)
    room[highest == lowest] = 1
    return tuple(np.meshgrid(*np.linspace(lowest - room, highest + room, resolution).T))


def _hull(points: Floats) -> Floats:
    try:
        return points[ConvexHull(points).vertices]
    except QhullError:  # the points lie on a line, whose two ends are the hull
        return points[np.lexsort(points.T)[[0, -1]]]
