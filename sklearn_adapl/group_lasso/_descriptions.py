"""Descriptions that several docstrings share, so that each is whole and all agree."""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

_TEXT = """
groups : None, int, sequence, dict or callable, default=None
    Which columns belong together.

    - None: each column alone, which gives the lasso.
    - An integer: consecutive runs of that size; the last may be shorter.
    - A flat sequence, or an array of one column: one label per column, in any order.
    - A list or dict of lists: column indices or names, covering every column.
      Lists that overlap give the latent group lasso.
    - A callable from column name to label; see :func:`groups_from_names`.

    Columns whose label is a negative integer get no penalty at all.
alphas : int or array-like, default=100
    The values in any order, or their number; at most 100,000. A number gives a
    geometric grid from the largest useful alpha down to ``eps`` times that.
eps : float, default=1e-3
    Ratio of the smallest alpha to the largest, if ``alphas`` is a number.
loss : str, default="squared_error"
    "squared_error" is least squares, and "huber" resists outliers in ``y``. Three
    losses model the logarithm of the mean: "poisson" for counts and rates, "gamma" for
    positive amounts, and "tweedie" for amounts that are often zero. Only
    "squared_error" takes several targets.
path_loss/loss : str, default="squared_error"
    "squared_error", "huber", "poisson", "gamma" or "tweedie" for a regression, where
    the last three model the logarithm of the mean; "log_loss" for classes; "cox" for
    survival.
path_y/y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The targets; class labels for "log_loss"; for "cox", scikit-survival's structured
    array or two columns: the time, then the event.
power : float, default=1.5
    For "tweedie", the power of the mean in the variance: from 1, which is "poisson",
    to 2, which is "gamma".
delta : float, default=1.0
    For "huber", the error beyond which the loss is linear, in the units of ``y``.
ties : {"efron", "breslow"}, default="efron"
    How the Cox loss counts events at one time. Efron's way is nearer to the exact
    likelihood. With Breslow's, a whole weight is the same as repeating the row.
penalty : {"lasso", "mcp", "scad"}, default="lasso"
    The form of the group term. "mcp" and "scad" stop shrinking a group as its norm
    grows, and keep fewer false groups. They are concave, so a fit is a stationary
    point: the one reached along the default grid, from the largest useful alpha.
gamma : float, default=None
    How soon "mcp" and "scad" stop shrinking a group: once its norm reaches
    ``gamma * alpha * (1 - l1_ratio)`` times its weight. Larger values come nearer to
    the lasso. None means 3 for "mcp", which needs more than 1, and 3.7 for "scad",
    which needs more than 2. These defaults suit standardised columns and the squared
    loss. For classes and survival times, try 30.
l1_ratio : float, default=0.0
    Share of the l1 term, from 0 to 1. It drops columns within kept groups.
l1_ratios/l1_ratio : float or list of float, default=0.0
    Share of the l1 term, from 0 to 1. It drops columns within kept groups. Given a
    list, the search tries each share with its own grid of alphas.
ridge : float, default=0.0
    Strength of the penalty ``ridge / 2 * |w|^2``. It is not multiplied by ``alpha``.
weights : dict or sequence, default=None
    How strongly each group is penalised; by default the square root of its size. Give a
    dict by label, which need not name every group, or a sequence in the order of the
    labels, which may skip the negative ones. A weight of 0 takes the group term off a
    group, and ``inf`` excludes the group.
positive : bool, default=False
    Whether to keep all coefficients non-negative.
fit_intercept : bool, default=True
    Whether to fit the intercept, which is never penalised.
standardize : bool, default=False
    Whether to penalise the coefficients of columns scaled to unit weighted variance,
    so that the units of X do not matter. Coefficients are still reported in those
    units. A constant column gets 0, and each fold of a search has its own scales.
class_weight : dict or "balanced", default=None
    Factors on the sample weights, by class. "balanced" gives every class the same
    total weight over all the rows.
one_standard_error : bool, default=False
    Whether to take the largest alpha whose mean score is within one standard error
    of the best, at the best ``l1_ratio``. This gives a sparser model.
tol : float, default=1e-6
    A fit stops when its duality gap is at most ``tol`` times its objective. If the
    objective is about zero, it stops when only rounding error is left.
max_iter : int, default=10000
    Limit on a fit's sweeps over the groups, including those that first fit the
    unpenalised groups alone, and those on the way to a fit with "mcp" or "scad".
warm_start : bool, default=False
    Whether to start from the last fit, if its shape is the same. With "mcp" or "scad"
    the result then depends on that fit.
n_jobs : int, default=None
    Folds to run at once, through joblib. The result does not depend on it.
random_state : int or RandomState, default=None
    If given, and ``cv`` is None or a number, shuffles the rows into the folds.
verbose : int, default=0
    1 shows live progress, 2 prints every report on its own line.
path_verbose/verbose : int, default=0
    1 shows the progress along the alphas, 2 also that of each fit.
X : array, data frame or sparse matrix of shape (n_samples, n_features)
    The samples. Sparse input stays sparse. A Dask array or data frame stays in its
    partitions, except to fit the Cox loss.
y : array-like of shape (n_samples,)
    The targets or class labels. A regressor also takes shape (n_samples, n_targets).
survival_y/y : structured array of shape (n_samples,), or array of shape (n_samples, 2)
    scikit-survival's array of the event and the time, or two columns: the time, then
    the event. The event is 1 or True if observed, and 0 or False if censored. The
    times are numbers or timedeltas.
sample_weight : array-like of shape (n_samples,), default=None
    Non-negative weights of the rows; only their ratios matter.
search_weight/sample_weight : array-like of shape (n_samples,), default=None
    Non-negative weights of the rows, for the fits and the held-out scores.
params/**params : dict
    ``groups``, one id per *row* for a splitter such as ``GroupKFold``. With
    metadata routing enabled, whatever the splitter and the scorer request.
strata : array-like of shape (n_samples,), default=None
    A label per row, or several columns of labels, for the Cox loss. Each stratum has
    its own baseline hazard, and rows are compared only within it.
offset : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
    A known term of each row's linear predictor, such as the logarithm of its exposure;
    a single number applies to all rows. With more than two classes it has a column for
    each.
entry : array-like of shape (n_samples,), default=None
    For the Cox loss, the time after which each row is at risk: it counts at the times
    ``t`` with ``entry < t <= time``. None means from the start.
fitted_strata/strata : array-like of shape (n_samples,), default=None
    Each row's label from ``strata_``, if ``fit`` was given strata.
given : float or array-like of shape (n_samples,), default=None
    A time that each row is known to have survived. The answer is conditional on that,
    and its times still count from zero.
alpha_ : float
    The chosen alpha.
l1_ratio_ : float
    The chosen share of the l1 term.
alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    The grid, largest first; one row per ``l1_ratio`` if there are several. With "mcp"
    or "scad", a single row ends where the fits on all the data diverge.
cv_scores_ : ndarray of shape ``alphas_.shape + (n_folds,)``
    The held-out scores; higher is better. A fold that could not be scored holds NaN
    and is left out of the choice, with a warning.
best_score_ : float
    The mean held-out score of the chosen values.
coef_path_ : ndarray of shape ``coef_.shape + (n_alphas,)``
    The coefficients on all the data, along the grid of the chosen ``l1_ratio``.
intercept_path_ : ndarray of shape ``np.shape(intercept_) + (n_alphas,)``
    The intercepts that go with ``coef_path_``.
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients. Those of dropped groups are exactly zero.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept.
classes_ : ndarray of shape (n_classes,)
    The sorted labels. A class whose total weight is zero counts as absent.
class_coef_/coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients; one row if there are two classes.
class_intercept_/intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts.
cox_coef_/coef_ : ndarray of shape (n_features,)
    The logarithms of the hazard ratios. Those of dropped groups are exactly zero.
cox_intercept_/intercept_ : float
    Always 0.0: the baseline hazard takes its place.
event_times_ : ndarray
    The sorted distinct times of events, at which survival curves step down.
strata_ : ndarray or None
    The sorted labels of the strata, if ``fit`` was given any.
group_labels_ : ndarray of shape (n_groups,)
    All labels: sorted if given per column, else in the order of the lists. With
    ``groups=None`` they are the column names or indices.
group_norms_ : ndarray of shape (n_groups,)
    The Euclidean norm of each group's coefficients. With ``standardize`` these are the
    coefficients of the scaled columns. If groups overlap, only the group's own part of
    them counts.
active_groups_ : ndarray
    Labels of the groups that are not zero.
objective_ : float
    The loss plus the penalty of the fitted model.
dual_gap_ : float
    An upper bound on the distance of ``objective_`` from its minimum. With "mcp" or
    "scad" it is the gap of the last convex step, which is 0 at a stationary point.
n_iter_ : int
    Sweeps made by the fit on all the data, counted as for ``max_iter``.
history_ : structured ndarray
    The objective, gap, work and time of the fit on all the data, at each check of
    its gap. :class:`ConvergenceDisplay` draws it.
n_features_in_ : int
    Number of columns seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features,)
    Names of the columns seen in ``fit``, if all are strings.
Konnov/.. [1] I. V. Konnov, "An Adaptive Partial Linearization Method for
   Optimization Problems on Product Sets".
Yuan/.. [2] M. Yuan and Y. Lin, "Model selection and estimation in regression with
   grouped variables", Journal of the Royal Statistical Society B 68, 2006.
Jacob/.. [3] L. Jacob, G. Obozinski and J.-P. Vert, "Group lasso with overlap and
   graph lasso", ICML, 2009.
Cox/.. [4] D. R. Cox, "Regression models and life-tables", Journal of the Royal
   Statistical Society B 34, 1972.
"""


def _entries() -> dict[str, str]:
    """Key each entry by its name, or by a ``key/`` before it where names repeat."""
    entries = {}
    for entry in re.split(r"\n(?=\S)", _TEXT.strip()):
        key = re.split("[ /]", entry)[0]
        entries[key] = entry.removeprefix(f"{key}/")
    return entries


_ENTRIES = _entries()
for _key, _members in {
    "search_results": "alpha_ l1_ratio_ alphas_ cv_scores_ best_score_ coef_path_ "
    "intercept_path_",
    "fit_results": "group_labels_ group_norms_ active_groups_ objective_ dual_gap_ "
    "n_iter_ history_ n_features_in_ feature_names_in_",
    "references": "Konnov Yuan Jacob",
}.items():
    _ENTRIES[_key] = "\n".join(_ENTRIES[member] for member in _members.split())


def described(documented: Documented) -> Documented:
    """Replace each line ``{key, key, ...}`` of the docstring by those descriptions."""

    def expand(line: re.Match[str]) -> str:
        text = "\n".join(_ENTRIES[key] for key in line[2].split(", "))
        return textwrap.indent(text, line[1])

    if documented.__doc__:  # python -OO drops it
        documented.__doc__ = re.sub(
            r"^( *)\{([\w, ]+)\}$", expand, documented.__doc__, flags=re.MULTILINE
        )
    return documented
