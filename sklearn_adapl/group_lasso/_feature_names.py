"""Column names of polars frames, for scikit-learn releases that cannot read them."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._common.frames import is_frame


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


def with_visible_names(X: Any) -> Any:
    """Return what to pass for X to ``validate_data(..., skip_check_array=True)``."""
    if not is_frame(X) or hasattr(X, "iloc"):
        return X
    probe = BaseEstimator()
    validate_data(probe, X, skip_check_array=True)
    return X if hasattr(probe, "feature_names_in_") else _Header(X)
