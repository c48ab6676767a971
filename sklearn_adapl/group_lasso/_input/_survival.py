"""Survival targets and strata, checked."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, as_array, as_floats
from ..._common.convergence import warn_caller
from ..._common.frames import is_frame
from ..._common.ids import as_ids

_FORMS = (
    "a structured array of the event and the time, as in scikit-survival, or two "
    "columns: the time, then the event"
)
_EVENT = (
    "The event in y must be 1 or True where it was observed, and 0 or False where the "
    "row is censored"
)


def read_times(values: Any, name: str) -> tuple[Floats, str | None]:
    """Return numbers, and the dtype that has their unit if they were durations."""
    array = as_array(values, name)
    if array.dtype == object and all(
        isinstance(one, timedelta | np.timedelta64) for one in array.flat
    ):
        array = np.array([*map(np.timedelta64, array.flat)]).reshape(array.shape)
    if array.dtype.kind == "M":
        raise ValueError(f"{name} holds dates. Subtract the start of the follow-up.")
    if array.dtype.kind == "m":
        return array.astype(np.float64), str(array.dtype)
    return as_floats(array, name), None


def times_in(unit: str | None, values: Any, name: str) -> Floats:
    """Return times in the unit of y's, which is None for plain numbers."""
    times, own = read_times(values, name)
    if own == unit:
        return times
    if own is None:
        warn_caller(
            f"{name} holds plain numbers, but y has durations, so they are read in its "
            f"unit, {unit}. Pass durations, such as np.timedelta64(30, 'D')."
        )
        return times
    if unit is None:
        raise ValueError(
            f"{name} holds durations, but the times in y are plain numbers of an "
            f"unknown unit. Divide {name} by that unit, such as np.timedelta64(1, 'D')."
        )
    try:
        ours, theirs = np.ones((), unit), np.ones((), own)
        # Dividing last keeps a whole number whole, and so a tie a tie.
        return times * (theirs / ours) if theirs > ours else times / (ours / theirs)
    except TypeError:
        raise ValueError(
            f"{name} has the type {own}, which cannot be converted to y's {unit}."
        ) from None


def _time_and_event_columns(y: Any) -> tuple[Any, Any]:
    if is_frame(y) and y.shape[1] == 2:
        time, event = (
            (c for _, c in y.items()) if hasattr(y, "iloc") else y.get_columns()
        )
        return time, event
    if (fields := getattr(getattr(y, "dtype", None), "names", None)) is None:
        columns = as_array(y, "y")
        if columns.shape[1:] != (2,):
            raise ValueError(f"y must be {_FORMS}. Got shape {columns.shape}.")
        return columns[:, 0], columns[:, 1]
    if len(fields) != 2 or y.ndim != 1:
        raise ValueError(f"y must be {_FORMS}. Got shape {y.shape} of {fields}.")

    def likeness_to_an_event(name: str) -> tuple[bool, ...]:
        kind = y.dtype[name].kind
        are_flags = kind in "fiu" and bool(np.isin(y[name], (0, 1)).all())
        is_named_time = any(word in name.lower() for word in ("time", "duration"))
        return kind == "b", are_flags, not is_named_time, kind not in "fm"

    event = max(fields, key=likeness_to_an_event)  # the first, if they look alike
    return y[fields[fields[0] == event]], y[event]


def read_times_and_events(y: Any) -> tuple[Floats, Floats, str | None]:
    """Return the times, the events, and the unit if the times are durations."""
    time, event = _time_and_event_columns(y)
    time, unit = read_times(time, "The time in y")
    try:
        event = read_times(event, "The event in y")[0]  # an array has only one type
    except ValueError as error:
        raise ValueError(f"{error} {_EVENT}.") from None
    if not (is_flag := (event == 0) | (event == 1)).all():
        if np.isin(time, (0, 1)).all():
            raise ValueError(
                f"The time and the event seem to be swapped in y. It must be {_FORMS}."
            )
        row = is_flag.argmin()
        raise ValueError(f"{_EVENT}, but row {row} has {event[row]:g}.")
    if not (is_time := np.isfinite(time) & (time >= 0)).all():
        row = is_time.argmin()
        raise ValueError(
            f"The time in y must be finite and not negative, but row {row} has "
            f"{time[row]:g}."
        )
    return time, event, unit


def read_strata(strata: Any, n_samples: int) -> tuple[Any, NDArray[np.intp]]:
    """Return the sorted labels, or None, and each row's position among them."""
    if strata is None:
        return None, np.zeros(n_samples, np.intp)
    labels = as_ids(strata, "strata")
    if labels.shape not in [(n_samples,), (n_samples, 1)]:
        raise ValueError(
            f"strata must hold one label per sample ({n_samples}), got shape "
            f"{labels.shape}."
        )
    try:
        return np.unique(labels.ravel(), return_inverse=True)
    except TypeError as error:
        raise TypeError(f"strata mixes labels of different types: {error}.") from error


def read_entry(entry: Any, time: Floats, unit: str | None) -> Floats:
    """Return the time after which each row is at risk, in the unit of ``time``."""
    entry = time_per_row(times_in(unit, entry, "entry"), "entry", len(time))
    if not (is_valid := np.isfinite(entry) & (entry < time)).all():
        row = is_valid.argmin()
        raise ValueError(
            f"entry must be finite and before the time in y, but row {row} enters at "
            f"{entry[row]:g} and leaves at {time[row]:g}. Such a row is never at risk."
        )
    return entry


def time_per_row(times: Floats, name: str, n_samples: int) -> Floats:
    """Return a time for each row; one number serves them all."""
    if times.shape not in [(), (n_samples,), (n_samples, 1)]:
        raise ValueError(
            f"{name} must hold one time per sample ({n_samples}), got shape "
            f"{times.shape}."
        )
    return np.broadcast_to(times.ravel(), n_samples)
