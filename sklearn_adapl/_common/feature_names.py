"""Column counts and names: recorded by a fit, and checked at prediction."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .frames import is_frame


class _Header:
    """A frame's shape and names, in the interchange protocol that polars dropped."""

    def __init__(self, frame: Any) -> None:
        self.shape = frame.shape
        self._names = list(frame.columns)

    def __dataframe__(self) -> Self:
        return self

    def __len__(self) -> int:
        return self.shape[0]

    def column_names(self) -> list[str]:
        return self._names


def match_features(
    estimator: Any, X: Any, y: Any = "no_validation", *, reset: bool = True
) -> None:
    """Record X's columns on the estimator or, without ``reset``, check them."""
    validate_data(
        estimator, _with_visible_names(X), y, reset=reset, skip_check_array=True
    )


def _with_visible_names(X: Any) -> Any:
    """Older scikit-learn cannot read the names of a newer polars frame by itself."""
    if not is_frame(X) or hasattr(X, "iloc"):
        return X
    probe = BaseEstimator()
    validate_data(probe, X, skip_check_array=True)
    return X if hasattr(probe, "feature_names_in_") else _Header(X)
