"""Checks of scalar parameters, with errors that name the parameter and the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def check_real(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
) -> float:
    """Return ``value`` as a finite float within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}.")
    if at_least is not None and number < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}.")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above}, got {value}.")
    if at_most is not None and number > at_most:
        raise ValueError(f"{name} must be at most {at_most}, got {value}.")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be less than {below}, got {value}.")
    return number


def check_integer(name: str, value: Any, *, at_least: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if at_least is not None and int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_verbose(value: Any) -> int:
    if isinstance(value, bool | np.bool_):
        return int(value)
    return check_integer("verbose", value, at_least=0)


def check_n_jobs(value: Any) -> int | None:
    if value is None:
        return None
    n_jobs = check_integer("n_jobs", value)
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0; use None for one job or -1 for all.")
    return n_jobs


def check_generator(random_state: Any) -> np.random.RandomState:
    try:
        return check_random_state(random_state)
    except ValueError as error:
        raise ValueError(f"random_state is not valid: {error}.") from error


def draw_seed(random_state: Any) -> int:
    return int(check_generator(random_state).randint(2**31 - 1))


def seed_from(random_state: Any) -> int:
    """Return a fixed seed for None, so that by default a fit repeats."""
    return 0 if random_state is None else draw_seed(random_state)
