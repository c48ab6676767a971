"""The candidates' scores, and the table that ranks them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.metrics import get_scorer, get_scorer_names

from ..._common.arrays import Floats, Indices
from ._trials import Trial


def check_scoring(scoring: Any) -> Any:
    if scoring is None or callable(scoring):
        return scoring
    if not isinstance(scoring, str) or scoring not in get_scorer_names():
        raise ValueError(
            "scoring must be None, a scorer, or a name in "
            f"sklearn.metrics.get_scorer_names(); got {scoring!r}."
        )
    return get_scorer(scoring)


@dataclass(frozen=True)
class Scores:
    mean: float
    by_split: Floats  # NaN where the trial has no answer
    loss: float  # by the default measure, which breaks ties
    standard_error: float  # of that
    others: dict[str, float]  # more columns for the table


def best_of(scores: list[Scores]) -> int:
    """Return the position of the highest score; the default one breaks ties."""
    return int(_ranks(scores).argmin())


def _ranks(scores: list[Scores]) -> Indices:
    means = np.array([one.mean for one in scores])
    if np.isnan(means).all():
        raise ValueError(
            "scoring gives NaN for every candidate. It may need held-out sets of every "
            "class, and a class with one set is never held out."
        )
    first = rankdata(-np.where(np.isnan(means), -np.inf, means), "dense")
    second = rankdata([one.loss for one in scores], "dense")
    return rankdata(first * (len(scores) + 1) + second, "min").astype(np.intp)


def tabulate(
    trials: list[Trial], scores: list[Scores], settings: tuple[str, ...]
) -> dict[str, Any]:
    """Lay the results out as scikit-learn's searches do."""
    params = [trial.candidate.params for trial in trials]
    table: dict[str, Any] = {"params": params}
    for name in settings:
        values = np.array([one.get(name) for one in params], dtype=object)
        missing = [name not in one for one in params]
        table[f"param_{name}"] = np.ma.MaskedArray(values, missing)
    by_split = np.array([one.by_split for one in scores])
    for number, column in enumerate(by_split.T):
        table[f"split{number}_test_score"] = column
    return table | {
        "mean_test_score": np.array([one.mean for one in scores]),
        "std_test_score": np.ma.masked_invalid(by_split).std(axis=1).filled(np.nan),
        "rank_test_score": _ranks(scores),
        **{
            name: np.array([one.others[name] for one in scores])
            for name in scores[0].others
        },
        "converged": np.array([trial.converged for trial in trials]),
    }
