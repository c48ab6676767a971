"""The dual variables, and the repairs that keep them feasible."""

import numpy as np

from ._types import Floats, Indices

# An imbalance below this share of the total weight is rounding.
_BALANCED = 32 * np.finfo(np.float64).eps


class Dual:
    """Weights per entry and slack per set, with the lists of open entries.

    Compiled code shares these arrays, so they change in place only. ``worst_point`` and
    ``set_shortfall`` are each set's worst entry and its shortfall when last seen.
    """

    def __init__(self, pointers: Indices, signs: Floats, bounds: Floats) -> None:
        self.pointers, self.signs, self.bounds = pointers, signs, bounds
        self.sizes = np.diff(pointers)
        self.entry_signs = np.repeat(signs, self.sizes)
        self.alpha = np.zeros(pointers[-1])
        self.slack = bounds.copy()
        self.worst_point = pointers[:-1].copy()
        self.set_shortfall = np.zeros(len(signs))
        self.order = np.arange(pointers[-1], dtype=np.intp)
        self.n_open = self.sizes.copy()

    def coefficients(self) -> Floats:
        return self.alpha * self.entry_signs

    def count_free(self) -> int:
        """Return the number of directions along the current face."""
        return int(np.count_nonzero(self.alpha) - np.count_nonzero(self.slack == 0))

    def start_from(self, alpha: Floats, balanced: bool) -> None:
        """Take the weights of an earlier fit, scaled down as far as they must be."""
        totals = np.add.reduceat(alpha, self.pointers[:-1])
        allowed = np.minimum(totals, self.bounds)
        if balanced:
            positive = self.signs > 0
            masses = allowed[positive].sum(), allowed[~positive].sum()
            if abs(masses[0] - masses[1]) > _BALANCED * sum(masses):
                heavier = positive == (masses[0] > masses[1])
                allowed[heavier] *= min(masses) / max(masses)
        factors = allowed / np.where(totals > 0, totals, 1.0)
        self.alpha[:] = alpha * np.repeat(factors, self.sizes)
        self.slack[:] = self.bounds - allowed

    def open_entries(self) -> tuple[Indices, Indices, Indices]:
        """Return the open sets, their open entries, and pointers into those."""
        sets = np.flatnonzero(self.n_open)
        positions, pointers = spans(self.pointers[sets], self.n_open[sets])
        return sets, self.order[positions], pointers

    def balance(self) -> tuple[Indices, Floats]:
        """Restore sum(y alpha) = 0; return the entries moved and their signed change.

        Sets on the margin share the change if they have room, since that costs least.
        Otherwise those nearest to the margin take it in turn.
        """
        imbalance = self.coefficients().sum()
        if not abs(imbalance) > _BALANCED * self.alpha.sum():
            return np.empty(0, dtype=np.intp), np.empty(0)
        totals = np.add.reduceat(self.alpha, self.pointers[:-1])
        way = -np.sign(imbalance) * self.signs  # +1 where a set's weight should rise
        room = np.minimum(totals, self.slack)
        if room.sum() >= abs(imbalance):
            sets = np.flatnonzero(room)
            amounts = room[sets] * (abs(imbalance) / room.sum())
        else:
            room = np.where(way > 0, self.slack, totals)
            sets = np.flatnonzero(room)
            sets = sets[np.argsort(-way[sets] * self.set_shortfall[sets])]
            before = np.cumsum(room[sets]) - room[sets]
            amounts = np.minimum(abs(imbalance) - before, room[sets])
            sets, amounts = sets[amounts > 0], amounts[amounts > 0]
        entries, pointers = spans(self.pointers[sets], self.sizes[sets])
        shares = self.alpha[entries]
        unused = np.flatnonzero(totals[sets] == 0)
        offsets = (self.worst_point[sets] - self.pointers[sets])[unused]
        shares[pointers[unused] + offsets] = 1.0
        shares /= np.repeat(np.add.reduceat(shares, pointers[:-1]), self.sizes[sets])
        changed = np.maximum(totals[sets] + way[sets] * amounts, 0.0)
        changed = shares * np.repeat(changed, self.sizes[sets])
        change = changed - self.alpha[entries]
        self.alpha[entries] = changed
        self.slack[sets] = np.maximum(self.slack[sets] - way[sets] * amounts, 0.0)
        return entries, change * self.entry_signs[entries]


def spans(starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Return the concatenated ranges, and pointers to each of them."""
    pointers = np.zeros(len(starts) + 1, dtype=np.intp)
    np.cumsum(lengths, out=pointers[1:])
    if pointers[-1] == len(starts):
        return starts, pointers
    offsets = np.repeat(starts - pointers[:-1], lengths)
    return offsets + np.arange(pointers[-1], dtype=np.intp), pointers
