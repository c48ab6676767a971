"""The set models that the search compares, and the grid of their settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sklearn.model_selection import ParameterGrid

from ..._common.parameters import check_choice, check_flag, check_real

ON_MEANS = ("linear_means", "rbf_means")
ON_EMBEDDING = ("full_pooling", "rbf_embedding")
ON_POINTS = ("partial_pooling", "worst_point")
WITNESS = "witness"
MODELS = (*ON_MEANS, *ON_EMBEDDING, *ON_POINTS, WITNESS)

# The first grid is coarse; steps from its best then refine or extend it.
_CS, _GAMMAS = [1.0, 10.0, 100.0], [0.25, 1.0, 4.0]
# Accuracy on real sets is far more sensitive to gamma than to C.
_C_STEP, _GAMMA_STEP = 10.0, 2.0
# Past these, kernels are constant or diagonal, and the fits constant or very slow.
_C_RANGE, _GAMMA_RANGE = (0.01, 1000.0), (1 / 64, 256.0)
# The share that was better than both ends on small real sets.
_POOLING = 0.8
# Witness fits are costly, so their search begins at one setting, with short steps in C.
_WITNESS_GAMMA, _WITNESS_C, _WITNESS_C_STEP = 2.0, 5.0, 4.0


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

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def scaling(self) -> tuple[bool, bool]:
        return self.standardize, bool(self.compress)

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
        return self.model, self.scaling, self.relative_gamma, self.pooling


SETTINGS = tuple(field.name for field in fields(Candidate))
FIRST_WITNESS = Candidate(WITNESS, True, _WITNESS_GAMMA, None, _WITNESS_C, kernel="rbf")


def first_grid(
    models: Iterable[str], scales_differ: bool, compress: bool = False
) -> list[Candidate]:
    """Return the settings at which these models, but for witnesses, are tried first."""
    models = [name for name in models if name != WITNESS]
    found = _expand([{"model": models, "compress": compress}] if models else [])
    # Where features share a unit, as words and pixels do, scaling inflates noise.
    return found + probes(models, False, compress) * scales_differ


def probes(models: Iterable[str], standardize: bool, compress: bool) -> list[Candidate]:
    """Return the few candidates that show whether another scaling is better."""
    models = [name for name in models if name in (*ON_MEANS, "rbf_embedding")]
    scaling = {"standardize": standardize, "compress": compress}
    return _expand(
        [{"model": models, "relative_gamma": 1.0, **scaling}] if models else []
    )


def named_models(candidates: Any) -> list[str] | None:
    """Return the names in ``candidates``, or None if it holds grids instead."""
    entries = _entries(candidates)
    if not all(isinstance(entry, str) for entry in entries):
        return None
    return [check_choice("A name in candidates", name, MODELS) for name in entries]


def given_candidates(candidates: Any, classes: list[Any]) -> list[Candidate]:
    grids = [
        {"model": entry} if isinstance(entry, str) else entry
        for entry in _entries(candidates)
    ]
    for grid in grids:
        for name in grid:
            check_choice("A key in candidates", name, SETTINGS)
        if "model" not in grid:
            raise ValueError(
                f"Each dict in candidates needs the key 'model', with any of {MODELS}."
            )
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
) -> Candidate:
    check_choice("model in candidates", model, MODELS)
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
        *((kernel, neg_label) if model == WITNESS else ()),
    )


def neighbours(best: Candidate, larger_C_matters: bool) -> list[Candidate]:
    """Return the candidates that lie one step in C or gamma from ``best``."""
    is_witness = best.model == WITNESS
    near = [
        replace(best, relative_C=C)
        for C in _steps(
            best.relative_C, _WITNESS_C_STEP if is_witness else _C_STEP, _C_RANGE
        )
        if larger_C_matters or best.relative_C > C
    ]
    if best.relative_gamma is None:
        return near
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
