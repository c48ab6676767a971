"""The set models that the search compares, and the grid of their settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sklearn.model_selection import ParameterGrid

from ..._common.parameters import check_choice, check_flag, check_real
from ._scaling import ScalingKey

ON_MEANS = ("linear_means", "rbf_means")
ON_EMBEDDING = ("full_pooling", "rbf_embedding")
ON_POINTS = ("partial_pooling", "worst_point")
WITNESS = "witness"
MODELS = (*ON_MEANS, *ON_EMBEDDING, *ON_POINTS, WITNESS)
FOR_NUMBERS = (*ON_MEANS, *ON_EMBEDDING)

# The first grid is coarse; steps from its best then refine or extend it.
_CS, _GAMMAS = [1.0, 10.0, 100.0], [0.25, 1.0, 4.0]
# Accuracy on real sets is far more sensitive to gamma than to C.
_C_STEP, _GAMMA_STEP = 10.0, 2.0
_FINE_C_STEP = 4.0  # for witnesses and numbers, which do depend on C
# Past these, kernels are constant or diagonal, and the fits constant or very slow.
_C_RANGE, _GAMMA_RANGE = (0.01, 1000.0), (1 / 64, 256.0)
# The share that was better than both ends on small real sets.
_POOLING = 0.8
# In deviations of y. With a wide tube the fit is more like a mean than a median.
_EPSILON, _EPSILON_STEP, _EPSILON_RANGE = 0.125, 2.0, (0.01, 1.0)
# With this, the second kernel is 1 / e at the mean squared distance between two sets.
SET_GAMMA, _SET_GAMMA_RANGE = 0.5, (1 / 16, 4.0)
# Witness fits are costly, so their search begins at one setting.
_WITNESS_GAMMA, _WITNESS_C = 2.0, 5.0
_WIDE_GAMMA, _MANY_FEATURES = 0.5, 100


@dataclass(frozen=True)
class Candidate:
    """One model. A setting that the model does not have is None."""

    model: str
    standardize: bool
    relative_gamma: float | None
    pooling: float | None
    relative_C: float
    compress: bool | None = None  # True or None
    kernel: str | None = None
    neg_label: Any = None
    aggregation: str | None = None  # "sum" or None
    relative_epsilon: float | None = None
    relative_set_gamma: float | None = None  # classes always have SET_GAMMA

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def scaling(self) -> ScalingKey:
        # The sum of centred points would lose all that grows with their number.
        centre = not (self.aggregation and self.model in ON_MEANS)
        return ScalingKey(self.standardize, bool(self.compress), centre)

    @property
    def is_probe(self) -> bool:
        """Whether it is among the few that show what pooling can do."""
        cheap = self.model == "rbf_means" or (
            self.model in ON_EMBEDDING and self.standardize
        )
        return cheap and self.relative_gamma == 1

    @property
    def features(self) -> tuple[Any, ...]:
        """Candidates that agree in this share one evaluation of the points."""
        if self.model in ON_MEANS:
            return ON_MEANS, self.scaling
        family = ON_POINTS if self.model in ON_POINTS else ON_EMBEDDING
        return family, self.scaling, self.relative_gamma

    @property
    def path(self) -> tuple[Any, ...]:
        """Candidates that agree in this differ in C alone."""
        return tuple(vars(replace(self, relative_C=1.0)).values())


_FIELDS = [field.name for field in fields(Candidate)]
CLASS_SETTINGS = tuple(
    name for name in _FIELDS if name not in ("relative_epsilon", "relative_set_gamma")
)
NUMBER_SETTINGS = tuple(
    name for name in _FIELDS if name not in ("pooling", "kernel", "neg_label")
)


def first_witness(n_features: float) -> Candidate:
    """Among many features all distances are alike, and a narrow kernel sees nothing."""
    gamma = _WITNESS_GAMMA / (1 if n_features < _MANY_FEATURES else _GAMMA_STEP)
    return Candidate(WITNESS, True, gamma, None, _WITNESS_C, kernel="rbf")


def first_grid(
    models: Iterable[str], scales_differ: bool, compress: bool = False
) -> list[Candidate]:
    """Return the settings at which these models, but for witnesses, are tried first."""
    models = [name for name in models if name != WITNESS]
    found = _expand([{"model": models, "compress": compress}] if models else [])
    # Where features share a unit, as words and pixels do, scaling inflates noise.
    return found + _unscaled(models, compress) * scales_differ


def _unscaled(models: Iterable[str], compress: bool) -> list[Candidate]:
    models = [name for name in models if name in (*ON_MEANS, "rbf_embedding")]
    grid = {"model": models, "standardize": False, "relative_gamma": 1.0}
    return _expand([grid | {"compress": compress}] if models else [])


def for_numbers(candidates: list[Candidate], sizes_differ: bool) -> list[Candidate]:
    """Give them a tube, and add their summed twins if those are other models."""
    aggregations = [None, "sum"] if sizes_differ else [None]
    return [
        replace(
            one,
            aggregation=aggregation,
            relative_epsilon=_EPSILON,
            relative_set_gamma=SET_GAMMA if one.model == "rbf_embedding" else None,
        )
        for one in candidates
        for aggregation in aggregations
    ]


def named_models(candidates: Any, models: tuple[str, ...]) -> list[str] | None:
    """Return the names in ``candidates``, or None if it holds grids instead."""
    entries = _entries(candidates)
    if not all(isinstance(entry, str) for entry in entries):
        return None
    return [check_choice("A name in candidates", name, models) for name in entries]


def given_candidates(candidates: Any, classes: list[Any] | None) -> list[Candidate]:
    """Expand the user's grids; there are no classes in regression."""
    models = MODELS if classes else FOR_NUMBERS
    grids = [
        {"model": entry} if isinstance(entry, str) else entry
        for entry in _entries(candidates)
    ]
    for grid in grids:
        for name in grid:
            check_choice(
                "A key in candidates",
                name,
                CLASS_SETTINGS if classes else NUMBER_SETTINGS,
            )
        if "model" not in grid:
            raise ValueError(
                f"Each dict in candidates needs the key 'model', with any of {models}."
            )
        for name in _choices("model", grid["model"]):
            check_choice("model in candidates", name, models)
    if classes is None:
        usual = {"relative_epsilon": _EPSILON, "relative_set_gamma": SET_GAMMA}
        return _expand({**usual, **grid} for grid in grids)
    # Unless it is named, each of two classes is tried as the one without witnesses.
    sides = {"neg_label": classes} if len(classes) == 2 else {}
    found = _expand({**sides, **grid} for grid in grids)
    for label in {one.neg_label for one in found} - {None, *classes}:
        raise ValueError(
            f"neg_label in candidates is {label!r}, but the classes are {classes}."
        )
    return found


def _entries(candidates: Any) -> list[Any]:
    entries = [candidates] if isinstance(candidates, str | Mapping) else candidates
    if not isinstance(entries, list | tuple) or not all(
        isinstance(entry, str | Mapping) for entry in entries
    ):
        raise TypeError(
            "candidates must be a model's name, a dict of settings, or a list of "
            f"those; got {candidates!r}."
        )
    if not entries:
        raise ValueError("candidates is empty; use None for the default ones.")
    return list(entries)


def _expand(grids: Iterable[Mapping[str, Any]]) -> list[Candidate]:
    """List each grid's candidates once, model by model."""
    defaults = {
        "standardize": True,
        "relative_gamma": _GAMMAS,
        "pooling": _POOLING,
        "relative_C": _CS,
        "compress": False,
        "kernel": "rbf",
        "neg_label": None,
        "aggregation": "mean",
        "relative_epsilon": None,
        "relative_set_gamma": None,
    }
    found = []
    for grid in grids:
        choices = {
            name: _choices(name, value) for name, value in {**defaults, **grid}.items()
        }
        found += [_checked(**settings) for settings in ParameterGrid(choices)]
    return list(dict.fromkeys(found))


def _choices(name: str, value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    choices = list(value) if several else [value]
    if not choices:
        raise ValueError(f"candidates has no value for {name!r}.")
    return choices


def _checked(
    model: Any,
    standardize: Any,
    relative_gamma: Any,
    pooling: Any,
    relative_C: Any,
    compress: Any,
    kernel: Any,
    neg_label: Any,
    aggregation: Any,
    relative_epsilon: Any,
    relative_set_gamma: Any,
) -> Candidate:
    check_choice("aggregation in candidates", aggregation, ("mean", "sum"))
    if relative_epsilon is not None:
        name = "relative_epsilon in candidates"
        relative_epsilon = check_real(name, relative_epsilon, at_least=0)
    if relative_set_gamma is not None:
        name = "relative_set_gamma in candidates"
        relative_set_gamma = check_real(name, relative_set_gamma, above=0)
    check_choice("kernel in candidates", kernel, ("rbf", "linear"))
    gamma = check_real("relative_gamma in candidates", relative_gamma, above=0)
    pooling = check_real("pooling in candidates", pooling, at_least=0, at_most=1)
    is_linear = model == "linear_means" or (model, kernel) == (WITNESS, "linear")
    return Candidate(
        model,
        check_flag("standardize in candidates", standardize),
        None if is_linear else gamma,
        pooling if model == "partial_pooling" else None,
        check_real("relative_C in candidates", relative_C, above=0),
        check_flag("compress in candidates", compress) or None,
        kernel if model == WITNESS else None,
        neg_label if model == WITNESS else None,
        "sum" if aggregation == "sum" and model in FOR_NUMBERS else None,
        relative_epsilon,
        relative_set_gamma if model == "rbf_embedding" else None,
    )


def neighbours(best: Candidate, larger_C_matters: bool) -> list[Candidate]:
    """Return the candidates that lie one step in C, gamma or epsilon from ``best``."""
    is_witness = best.model == WITNESS
    is_fine = is_witness or best.relative_epsilon is not None
    near = [
        replace(best, relative_C=C)
        for C in _steps(best.relative_C, _FINE_C_STEP if is_fine else _C_STEP, _C_RANGE)
        if larger_C_matters or best.relative_C > C
    ]
    if best.relative_epsilon is not None:
        near += [
            replace(best, relative_epsilon=epsilon)
            for epsilon in _steps(best.relative_epsilon, _EPSILON_STEP, _EPSILON_RANGE)
        ]
    if best.relative_set_gamma is not None:
        near += [
            replace(best, relative_set_gamma=gamma)
            for gamma in _steps(best.relative_set_gamma, _GAMMA_STEP, _SET_GAMMA_RANGE)
        ]
    if best.relative_gamma is None:  # a plane's neighbour is a wide kernel
        wide = replace(best, kernel="rbf", relative_gamma=_WIDE_GAMMA)
        return [*near, wide] if is_witness else near
    near += [
        replace(best, relative_gamma=gamma, relative_C=C)
        for gamma in _steps(best.relative_gamma, _GAMMA_STEP, _GAMMA_RANGE)
        for C in dict.fromkeys([*([] if is_witness else _CS), best.relative_C])
    ]
    return [*near, as_linear(best)] if is_witness else near


def as_linear(witness: Candidate) -> Candidate:
    return replace(witness, kernel="linear", relative_gamma=None, relative_C=_WITNESS_C)


def _steps(value: float, factor: float, bounds: tuple[float, float]) -> list[float]:
    steps = (value / factor, value * factor)
    return [step for step in steps if bounds[0] <= step <= bounds[1]]
