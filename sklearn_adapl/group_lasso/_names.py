"""Group labels from the column names that scikit-learn's transformers write."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

_AFTER_PREFIX = re.compile(r"^|(?<=__)")
_BEFORE_SUFFIX = re.compile(r"(?=_)|(?=\^\d+$)|$")


def groups_from_names(names: Iterable[str]) -> Callable[[str], str]:
    """Make a ``groups`` callable that keeps each variable's encoded columns together.

    A column belongs to a variable if it is called ``variable``, ``variable_suffix``
    or ``variable^power``, after any ``transformer__`` prefixes. If several variables
    fit, as ``age`` and ``age_tier`` do for ``cat__age_tier_old``, the longest wins,
    so list them all. A column that fits none is a group of its own.

    Parameters
    ----------
    names : iterable of str
        The variables, as they are called before encoding.

    Returns
    -------
    callable
        Maps a column name to its group's label. It can be pickled.

    Examples
    --------
    >>> from sklearn_adapl import groups_from_names
    >>> label = groups_from_names(["age", "age_tier", "city"])
    >>> label("cat__city_Oslo"), label("spline__age_sp_0"), label("cat__age_tier_old")
    ('city', 'age', 'age_tier')
    """
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a list of variable names, got {names!r}.")
    listed = list(names)
    if not listed:
        raise ValueError("names is empty; list the variables.")
    for name in listed:
        if not isinstance(name, str) or not name:
            raise TypeError(f"names must hold non-empty strings, got {name!r}.")
    return _VariableOf(tuple(map(str, listed)))


@dataclass(frozen=True)
class _VariableOf:
    names: tuple[str, ...]

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.names)

    def __call__(self, column: str) -> str:
        starts = [match.start() for match in _AFTER_PREFIX.finditer(column)]
        ends = [match.start() for match in _BEFORE_SUFFIX.finditer(column)]
        # From the right, because a transformer may be named after a variable.
        for end in reversed(ends):
            for start in starts:
                if column[start:end] in self._known:
                    return column[start:end]
        return column

    def __repr__(self) -> str:
        return f"groups_from_names({list(self.names)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Keeps this class out of pickles.
        return groups_from_names, (self.names,)
