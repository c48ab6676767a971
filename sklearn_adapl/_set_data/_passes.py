"""Passes over sets, a batch at a time: in memory, in files, or in a Dask bag.

Everything below `SetStream.map` is the same for all of them. Threads take stretches of
a collection, and Dask's workers take its partitions.
"""

from collections.abc import Callable, Iterator
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Indices
from .._common.dask_input import collected_together, is_partitioned
from .._common.hashing import COARSE_BITS, Hashes, ordered_hash, sample_hashes
from .._common.parallel import thread_map
from .._common.parameters import check_n_jobs, check_verbose
from .._partitions._answers import answer_by_partition
from .._partitions._census import Rows
from .._partitions._order import changed_rows
from .._partitions._passes import EMPTY, Part, Partitions
from .._partitions._sources import joined
from ..engine._interrupt import poll
from ..engine._progress import Progress
from ._columns import column_cells
from ._forms import check_shapes, pointers_for, split_rows
from ._lazy import fetch, is_loader, is_on_disk, release_pages
from ._sets import Sets, blaming_one_of, read_sets

Result = TypeVar("Result")

# Sets with more values than this, 32 MB in float32, are never stacked as a whole.
MOST_VALUES_STACKED = 2**23
# Unless they are in memory and have fewer each, when a pass would be mostly overhead.
_SMALL_SET = 2**10
# A batch ends with the set that takes it past this many values.
_BATCH_VALUES = 2**19
# A pass is cut into so many stretches of sets, whatever n_jobs is.
_STRETCHES = 50
# A set is known again by so many of its rows.
_ROWS_HASHED = 64


class LoadedSets(list[Any]):
    """A batch of sets in memory, with their positions in X."""

    numbers: Indices


class _Stretch(NamedTuple):
    """``source[indices]`` are the sets with these ``numbers``."""

    source: Any
    indices: Indices
    numbers: Indices


def is_lazy(X: Any) -> bool:
    """Say whether ``X`` holds sets that are not, or may not be, in memory."""
    if is_partitioned(X):
        return getattr(X, "ndim", 3) == 3
    X = column_cells(X)
    if isinstance(X, np.ndarray) and X.dtype != object:
        return X.ndim == 3 and X.size > 0 and is_on_disk(X)
    if not isinstance(X, list | tuple | np.ndarray):
        return is_loader(X)
    return _lists_tables(X) and any(map(is_on_disk, X))


def needs_passes(X: Any) -> bool:
    """Say whether ``X`` holds sets that are lazy, or too large to stack."""
    if isinstance(X, LoadedSets):
        return False
    X, n_values = column_cells(X), 0
    if isinstance(X, np.ndarray) and X.ndim == 3:
        n_values = X.size
    elif isinstance(X, list | tuple | np.ndarray) and _lists_tables(X):
        if set(map(type, X)) != {np.ndarray} and any(map(is_on_disk, X)):
            return True
        n_values = sum(getattr(one, "size", 0) for one in X)
    if n_values > MOST_VALUES_STACKED and n_values > _SMALL_SET * len(X):
        return True
    return not isinstance(X, list | tuple) and is_lazy(X)


def _lists_tables(X: Any) -> bool:
    is_list = getattr(X, "ndim", 1) == 1 and len(X) > 0
    return is_list and len(getattr(X[0], "shape", ())) == 2


class SetStream:
    """A collection of sets that is reached only by passes.

    ``by_set`` are y and the like. They come back in memory, and in the order of the
    sets: Dask computes them together with X, in a pass that also notes the sets' sizes.
    """

    def __init__(self, X: Any, owner: Any = None, **by_set: Any) -> None:
        self._X, self._name = column_cells(X), type(owner).__name__
        self._n_jobs = check_n_jobs(getattr(owner, "n_jobs", None))
        self._verbose = check_verbose(getattr(owner, "verbose", 0))
        self._passes, self._sizes = count(1), np.empty(0, np.intp)
        self._changes: tuple[Callable[[Any], Any], ...] = ()
        self._known: dict[int, tuple[int, Hashes]] = {}  # by partition: start, hashes
        if is_partitioned(X):
            self._list_partitions(by_set)
            return
        self.n_sets = len(self._X)
        values = collected_together(*by_set.values())
        self.by_set = dict(zip(by_set, values, strict=True))
        self.header = _header(self._X)

    @classmethod
    def of_sets(cls, sets: Sets, owner: Any = None) -> "SetStream":
        """Pass over checked sets in memory. Labels are given as for those."""
        ordered = sets.select(np.ones(sets.n_sets, bool))
        stream = cls(split_rows(ordered.points, ordered.pointers), owner)
        stream.outline, stream._sizes = sets, np.diff(sets.pointers)
        return stream

    def _list_partitions(self, by_set: dict[str, Any]) -> None:
        lazy = {name: one for name, one in by_set.items() if is_partitioned(one)}
        self._partitions = Partitions(self._X, **lazy)
        with self._progress("counting"):
            parts = self._partitions.each(_list_partition)
        if not parts:
            raise ValueError(EMPTY)
        numbers, sizes, hashes, headers, by_row = zip(*parts, strict=True)
        starts = pointers_for(list(map(len, sizes))).tolist()
        self._known = dict(zip(numbers, zip(starts, hashes, strict=False), strict=True))
        self.n_sets, self._sizes = starts[-1], np.concatenate(sizes)
        self.header = headers[0]
        self.by_set = by_set | {
            name: joined([part[name] for part in by_row]) for name in lazy
        }
        self._partitions = Partitions(self._X)

    @property
    def sizes(self) -> Indices:
        """The number of points in each set; a loader takes a pass to tell."""
        if not len(self._sizes):
            runs = [(run,) for run in self._runs(np.arange(self.n_sets))]
            progress = self._progress("counting", len(runs), is_loader(self._X))
            with progress:
                sizes = thread_map(_sizes_of, runs, self._n_jobs, progress)
            self._sizes = np.concatenate(sizes)
        return self._sizes

    @property
    def values_per_point(self) -> float:
        """The number of features, or of the stored ones in the first sparse set."""
        rows, columns = self.header.shape
        return max(getattr(self.header, "nnz", rows * columns) / rows, 1)

    @cached_property
    def outline(self) -> Sets:
        """The sets without their points, to read y and the weights against."""
        pointers = np.arange(self.n_sets + 1)
        return Sets(None, pointers[:-1], pointers, "list", self.header)

    def map(
        self,
        task: Callable[[LoadedSets], Result],
        purpose: str,
        among: Indices | None = None,
    ) -> list[Result]:
        """Return the task's result for each batch, in order; ``among`` is sorted."""
        visit = partial(_visit, task, self.header, self._sizes)
        if self._known:
            on_worker = partial(_visit_partition, visit, self._known, among)
            with self._progress(purpose) as progress:
                results = self._partitions.each(on_worker)
                progress.show(f"{len(results)} partitions", final=True)
        else:
            numbers = np.arange(self.n_sets) if among is None else among
            runs = [(run,) for run in self._runs(numbers)]
            with self._progress(purpose, len(runs)) as progress:
                results = thread_map(visit, runs, self._n_jobs, progress)
        return [result for run in results for result in run]

    def map_sets(
        self,
        task: Callable[[Sets, Indices], Result],
        purpose: str,
        among: Indices | None = None,
    ) -> list[Result]:
        """Give the task each batch as checked numbers, with the sets' positions."""
        return self.map(partial(_on_checked, task, self._changes), purpose, among)

    def changed(self, change: Callable[[Any], Any]) -> "SetStream":
        """Return a stream whose `map_sets` applies this to each batch's points."""
        stream = copy(self)
        stream._changes = (*self._changes, change)
        return stream

    def accumulate(
        self, step: Callable[[Result, LoadedSets], Any], state: Result, purpose: str
    ) -> Result:
        """Let ``step`` update the state with one batch after another."""
        if not self._known:
            serial = copy(self)
            serial._n_jobs = 1
            serial.map(partial(step, state), purpose)
            return state
        from dask import delayed

        visit = partial(_accumulate, step, self.header, self._sizes, self._known)
        X = self._X.rechunk({1: -1, 2: -1}) if hasattr(self._X, "chunks") else self._X
        parts = np.ravel(np.array(X.to_delayed(optimize_graph=False), object, ndmin=1))
        for number in self._known:
            state = delayed(partial(visit, state, number))(parts[number]).compute()
        return state

    def columns_of(self, points: Any) -> Any:
        """Return a table with the names, if any, of points that `map_sets` gave."""
        return points if self._changes else self.outline.named

    @property
    def is_small(self) -> bool:
        """Whether the sets may as well be stacked."""
        return self.sizes.sum() * self.values_per_point <= MOST_VALUES_STACKED

    def loaded(self) -> LoadedSets:
        """Read all the sets, as they are stored."""
        return LoadedSets(one for batch in self.map(list, "reading") for one in batch)

    def _runs(self, numbers: Indices) -> Iterator[_Stretch]:
        for run in np.array_split(numbers, min(_STRETCHES, len(numbers))):
            yield _Stretch(self._X, run, run)

    def _progress(
        self, purpose: str, total: int | None = None, reads: bool = True
    ) -> Progress:
        if not reads:
            return Progress("", 0, total)
        label = f"{self._name}, pass {next(self._passes)} ({purpose})"
        return Progress(label, self._verbose, total, "parts")


def _header(source: Any) -> Any:
    """Return a few points of the first set, which show the columns of all."""
    first = check_shapes([fetch(source, 0, 0, read=True)])[0][0]
    first = first.tocsr() if hasattr(first, "tocsr") else first
    return deepcopy(first[:_ROWS_HASHED])


def _sizes_of(run: _Stretch) -> Indices:
    sizes = []
    for index, number in zip(run.indices.tolist(), run.numbers.tolist(), strict=True):
        poll()
        one = fetch(run.source, index, number)
        shape = getattr(one, "shape", None) or np.shape(np.array(one, object))
        sizes.append(shape[0] if shape else 0)  # reading it will say what is wrong
    return np.array(sizes, np.intp)


def _visit(
    task: Callable[[LoadedSets], Result], header: Any, sizes: Indices, run: _Stretch
) -> list[Result]:
    results, done = [], 0
    while done < len(run.numbers):
        poll()
        stored, tables, n_values = [], [], 0
        while done < len(run.numbers) and n_values < _BATCH_VALUES:
            number = int(run.numbers[done])
            stored.append(fetch(run.source, int(run.indices[done]), number))
            tables.append(fetch(stored, -1, number, read=True))
            n_values += getattr(tables[-1], "size", _BATCH_VALUES // _STRETCHES)
            done += 1
        numbers = run.numbers[done - len(tables) : done]
        checked, pointers = check_shapes([header, *tables], [0, *numbers.tolist()])
        if len(sizes) and (changed := np.diff(pointers)[1:] != sizes[numbers]).any():
            raise ValueError(
                f"Set {numbers[changed.argmax()]} of X has another number of points "
                "each time that it is read. It must be the same set in every pass."
            )
        batch = LoadedSets(checked[1:])
        batch.numbers = numbers
        with blaming_one_of(batch, numbers):
            results.append(task(batch))
        for one in stored:
            release_pages(one)
    return results


def _on_checked(
    task: Callable[[Sets, Indices], Result],
    changes: tuple[Callable[[Any], Any], ...],
    batch: LoadedSets,
) -> Result:
    sets = read_sets(batch)
    for change in changes:
        sets = replace(sets, points=change(sets.points))
    return task(sets, batch.numbers)


def _list_partition(part: Part) -> tuple[int, Indices, Hashes, Any, dict[str, Any]]:
    places = np.arange(len(part.X))
    sizes = _sizes_of(_Stretch(part.X, places, places))
    return part.number, sizes, _set_hashes(part.X), _header(part.X), part.by_row


def _set_hashes(sets: Any) -> Hashes:
    def of_one(one: Any) -> int:
        if getattr(one, "shape", ()) and not hasattr(one, "tocsr"):
            one = one[:: 1 + one.shape[0] // _ROWS_HASHED]
        return ordered_hash(sample_hashes(one, COARSE_BITS)) if np.ndim(one) else 0

    return np.array([of_one(one) for one in sets], np.uint64)


def _visit_partition(
    visit: Callable[[_Stretch], list[Result]],
    known: dict[int, tuple[int, Hashes]],
    among: Indices | None,
    part: Part,
) -> list[Result]:
    """Visit the sets in the order of the first pass, whatever order Dask now has."""
    start, expected = known.get(part.number, (0, np.empty(0, np.uint64)))
    found = _set_hashes(part.X)
    if not np.array_equal(np.sort(found), np.sort(expected)):
        raise ValueError(changed_rows(part.number))
    indices = found.argsort(kind="stable")[expected.argsort(kind="stable").argsort()]
    numbers = start + np.arange(len(indices))
    wanted = slice(None) if among is None else np.isin(numbers, among)
    return visit(_Stretch(part.X, indices[wanted], numbers[wanted]))


def _accumulate(
    step: Callable[[Result, LoadedSets], Any],
    header: Any,
    sizes: Indices,
    known: dict[int, tuple[int, Hashes]],
    state: Result,
    number: int,
    sets: Any,
) -> Result:
    state = deepcopy(state)  # Dask may run a task twice
    visit = partial(_visit, partial(step, state), header, sizes)
    _visit_partition(visit, known, None, Part(number, sets, {}))
    return state


def answers_in_passes(X: Any, groups: Any = None) -> bool:
    return groups is None and (is_partitioned(X) or needs_passes(X))


def answer_by_pass(estimator: Any, method: str, X: Any) -> Any:
    """Call a fitted estimator's method on each batch, and join the answers."""
    if is_partitioned(X):  # on the workers, the method comes back here if need be
        return answer_by_partition(estimator, method, X)
    check_is_fitted(estimator)
    answers = SetStream(X, estimator).map(getattr(estimator, method), method)
    if not isinstance(answers[0], list):
        return Rows.stacked(answers)
    listed = [item for answer in answers for item in answer]
    return np.array(listed) if getattr(X, "ndim", 1) == 3 else listed
