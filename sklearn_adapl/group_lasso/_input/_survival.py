"""Survival targets and strata, checked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, as_array, as_floats

_FORMS = (
    "a structured array of the event and the time, as in scikit-survival, or two "
    "columns: the time, then the event"
)


def read_times_and_events(y: Any) -> tuple[Floats, Floats]:
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields is None:
        columns = as_floats(y, "y")
        if columns.shape[1:] != (2,):
            raise ValueError(f"y must be {_FORMS}. Got shape {columns.shape}.")
        time, event = columns.T
    elif len(fields) != 2 or y.ndim != 1:
        raise ValueError(f"y must be {_FORMS}. Got shape {y.shape} of {fields}.")
    else:
        in_order = fields[::-1] if y.dtype[1].kind == "b" else fields
        event, time = (as_floats(y[name], f"y[{name!r}]") for name in in_order)
    if not (is_flag := (event == 0) | (event == 1)).all():
        if np.isin(time, (0, 1)).all():
            raise ValueError(
                f"The time and the event seem to be swapped in y. It must be {_FORMS}."
            )
        row = is_flag.argmin()
        raise ValueError(
            "The event in y must be 1 or True where it was observed, and 0 or False "
            f"where the row is censored, but row {row} has {event[row]:g}."
        )
    if not (is_time := np.isfinite(time) & (time >= 0)).all():
        row = is_time.argmin()
        raise ValueError(
            f"The time in y must be finite and not negative, but row {row} has "
            f"{time[row]:g}."
        )
    return time, event


def read_strata(strata: Any, n_samples: int) -> tuple[Any, NDArray[np.intp]]:
    """Return the sorted labels, or None, and each row's position among them."""
    if strata is None:
        return None, np.zeros(n_samples, np.intp)
    labels = as_array(strata, "strata")
    if labels.shape not in [(n_samples,), (n_samples, 1)]:
        raise ValueError(
            f"strata must hold one label per sample ({n_samples}), got shape "
            f"{labels.shape}."
        )
    try:
        return np.unique(labels.ravel(), return_inverse=True)
    except TypeError as error:
        raise TypeError(f"strata mixes labels of different types: {error}.") from error
