"""The feature space of a kernel: a bounded cache of rows over the open entries."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ._features import Features, Reading, evenly
from ._kernels import Columns, Kernel, expand
from ._rows import KernelRows, copy_table
from ._types import Floats, Indices

_BATCH = 48
_CENTRE_SAMPLE = 32
# So few columns cost less to keep than to drop and bring up to date later.
_FEW_COLUMNS = 768
_VALUE_COST = 3
_NARROW_AT = 0.65


class _Parked(NamedTuple):
    """Entries whose scores were last right when the model had these coefficients."""

    entries: Indices
    coefficients: Floats


class KernelCache(Features):
    """The model is the scores of the *columns*, which include all open entries.

    A step adds a multiple of a row to them. Rows are computed in batches, and the
    oldest make way. As entries close their columns are dropped, so rows get shorter
    and more of them fit; the next survey brings the dropped scores up to date.
    """

    space: KernelRows

    def __init__(
        self,
        kernel: Kernel,
        points: Any,
        rows: Indices,
        fit_intercept: bool,
        cache_size: float,
        total_bound: float,
    ) -> None:
        super().__init__(fit_intercept)
        count = len(rows)
        self._kernel, self._points, self._rows = kernel, points, rows
        self._total_bound = total_bound
        room = cache_size * 2**20 / 8
        if kernel.name != "precomputed":  # the packed columns take up to half
            room -= min(room / 2, points.size / points.shape[0] * count)
        capacity = max(int(min(room, count**2)), 2 * count)  # a step needs two rows
        self._memory = np.empty(capacity)
        self._scores = np.zeros(count)
        self._parked: list[_Parked] = []
        self._slot_of = np.empty(count, dtype=np.intp)
        self._column_of = np.empty(count, dtype=np.intp)
        self.space = KernelRows()
        self.space.slot_of, self.space.column_of = self._slot_of, self._column_of
        self._measure_sample(fit_intercept)
        self._set_columns(np.arange(count, dtype=np.intp))

    def _measure_sample(self, fit_intercept: bool) -> None:
        sample = evenly(len(self._rows), _CENTRE_SAMPLE)
        rows = self._rows[sample]
        gram = Columns(self._kernel, self._points, rows).against(self._points, rows)
        self._largest = np.abs(gram).max()
        if fit_intercept:
            everything = np.arange(len(self._rows), dtype=np.intp)
            shares = np.full(len(sample), 1 / len(sample))
            self.space.along_centre = self._expand(everything, sample, shares)
            self.centre_norm = gram.mean()
        self.spread = abs(gram.diagonal().mean() - self.centre_norm)

    def _expand(self, entries: Indices, support: Indices, amounts: Floats) -> Floats:
        points, rows = self._points, self._rows
        return expand(
            self._kernel,
            points,
            rows[entries],
            points,
            rows[support],
            amounts,
            self.check_in,
        )

    def _set_columns(self, columns: Indices) -> None:
        """Start an empty table."""
        width = len(columns)
        height = min(len(self._memory) // width, len(self._rows))
        self._columns = columns
        self._packed: Columns | None = None
        self._table = self._memory[: height * width].reshape(height, width)
        self._entry_in = np.full(height, -1, dtype=np.intp)
        self._next_slot = 0
        self._slot_of[:] = self._column_of[:] = -1
        self._column_of[columns] = np.arange(width)
        self.space.table, self.space.model = self._table, self._scores[columns]
        self.space.batch_size = min(_BATCH, height)
        self.space.add_cost = 20 + 0.4 * width

    def load(self, entries: Indices) -> float:
        """Hold the rows of some entries, no more than fit; return the work it took."""
        height, n_computed = len(self._table), 0
        if height == len(self._rows) <= _FEW_COLUMNS:
            entries = np.arange(height)  # one product is cheaper than many batches
        # More rounds are needed if a wanted row was among the oldest.
        while len(missing := entries[self._slot_of[entries] < 0]):
            missing = missing[: min(height - self._next_slot, self._most_rows())]
            self._compute(missing)
            n_computed += len(missing)
        return n_computed * len(self._columns) * _VALUE_COST

    def _most_rows(self) -> int:
        return max(_BATCH, _FEW_COLUMNS**2 // len(self._columns))

    def _compute(self, entries: Indices) -> None:
        self.check_in()
        if self._packed is None:
            self._packed = Columns(
                self._kernel, self._points, self._rows[self._columns]
            )
        first, stop = self._next_slot, self._next_slot + len(entries)
        evicted = self._entry_in[first:stop]
        self._slot_of[evicted[evicted >= 0]] = -1
        self._packed.against(self._points, self._rows[entries], self._table[first:stop])
        self._entry_in[first:stop] = entries
        self._slot_of[entries] = np.arange(first, stop)
        self._next_slot = stop % len(self._table)

    def _batches(self, entries: Indices) -> Iterator[Indices]:
        """Yield positions in ``entries`` whose rows are held meanwhile, each once."""
        held = self._slot_of[entries] >= 0
        yield np.flatnonzero(held)
        rest = np.flatnonzero(~held)
        while len(rest):
            count = min(self._most_rows(), len(self._table))
            self.load(entries[rest[:count]])
            yield rest[:count]
            rest = rest[count:]

    def accumulate(self, vector: Floats, entries: Indices, amounts: Floats) -> None:
        used = np.flatnonzero(amounts)
        entries, amounts = entries[used], amounts[used]
        for batch in self._batches(entries):
            self.space.accumulate(vector, entries[batch], amounts[batch])

    def gram(self, entries: Indices) -> Floats:
        gram = np.empty((len(entries), len(entries)))
        columns = self._column_of[entries]
        for batch in self._batches(entries):
            copy_table(self._table, self._slot_of[entries[batch]], columns, gram, batch)
        return gram

    def would_narrow(self, n_open: int) -> bool:
        width = len(self._columns)
        return width > _FEW_COLUMNS and 0 < n_open <= _NARROW_AT * width

    def focus(self, entries: Indices, coefficients: Floats) -> None:
        """Make the open ``entries`` columns, and drop the others if it pays."""
        if (self._column_of[entries] < 0).any():  # only straight after a survey
            self._set_columns(np.sort(entries))
            outside = np.flatnonzero(self._column_of < 0)
            self._parked = [_Parked(outside, coefficients)]
        elif self.would_narrow(len(entries)):
            self._narrow(np.sort(entries), coefficients)

    def _narrow(self, columns: Indices, coefficients: Floats) -> None:
        table, before, entry_in = self._table, self._columns, self._entry_in
        kept = self._column_of[columns]
        self._scores[before] = self.model
        self._set_columns(columns)
        self._parked.append(_Parked(before[self._column_of[before] < 0], coefficients))
        slots = np.flatnonzero((entry_in >= 0) & (self._column_of[entry_in] >= 0))
        new_slots = np.arange(len(slots))
        copy_table(table, slots, kept, self._table, new_slots)
        self._entry_in[new_slots] = entry_in[slots]
        self._slot_of[entry_in[slots]] = new_slots
        self._next_slot = len(slots) % len(self._table)

    def survey(self, coefficients: Floats, *, afresh: bool) -> Reading:
        scores = self._scores
        scores[self._columns] = self.model
        if afresh:
            scores[:] = 0.0
            self._parked = [_Parked(np.arange(len(scores)), np.zeros(len(scores)))]
        for entries, earlier in self._parked:
            moved = np.flatnonzero(coefficients != earlier)
            change = coefficients[moved] - earlier[moved]
            scores[entries] += self._expand(entries, moved, change)
        self.model[:] = scores[self._columns]
        self._parked = [_Parked(np.flatnonzero(self._column_of < 0), coefficients)]
        # Running scores gather rounding errors, and each may cost its set's bound.
        error = np.finfo(np.float64).eps * self._largest * np.abs(coefficients).sum()
        doubt = 0.0 if afresh else 4 * error * self._total_bound
        return Reading(scores, float(coefficients @ scores), doubt)
