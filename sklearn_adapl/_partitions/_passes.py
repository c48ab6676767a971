"""A pass: map tasks over the partitions, and merge their small results."""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial, reduce
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._common.arrays import as_array
from .._common.blas import one_blas_thread
from .._common.dask_input import (
    collected,
    computed,
    count_rows,
    is_partitioned,
    warn_if_shuffled_apart,
)
from .._common.hashing import COARSE_BITS, joint_hashes, ordered_hash, sample_hashes
from ..engine._interrupt import Cancellation, poll, polled
from ..engine._progress import Progress
from ..engine._types import State
from ._order import Fingerprint, Order, ReorderedError, changed_rows, in_order
from ._sources import Graph, Source, joined, new_name

# The side of a matrix of 128 MB. The driver holds a few of them at once.
LARGEST_HESSIAN = 4096
# So many results are merged at a time, which bounds a worker's memory.
_FAN_IN = 4
# Each fit that shares a pass waits in a thread of its own.
_MOST_FITS_AT_ONCE = 500

EMPTY = "X is empty: none of its partitions has a row."

Result = TypeVar("Result")
Task = Callable[[Any], Any]
Merge = Callable[[Any, Any], Any]


class Part(NamedTuple):
    """One partition of X, and the same rows of y, the weights and the like."""

    number: int
    X: Any
    by_row: dict[str, Any]


class _Check(NamedTuple):
    order: Order
    expected: Fingerprint | None  # None for an empty partition
    n_columns: int  # arrays that were attached after the census are already in order


class _MisalignedError(ValueError):
    """Partitions that were paired on trust differ in length."""


def add(one: Any, other: Any) -> Any:
    """Add two named tuples field by field."""
    return one._make(map(operator.add, one, other))


class Partitions:
    """X and the arrays that go with its rows. It holds Dask's tasks, and no results.

    A pass calls ``read`` once on each ``Part`` that has rows, and gives what that
    returns to the tasks. After the census, each pass checks that it has the same rows.
    """

    def __init__(self, X: Any, name: str = "", verbose: int = 0, **by_row: Any) -> None:
        self.read: Callable[[Part], Any] = _as_it_is
        self.n_passes, self.given = 0, by_row
        self._progress = Progress(name, verbose)
        self._channel = threading.local()
        self._graph: Graph = {}
        self._X = Source.of(X, self._graph)
        self.count = len(self._X.keys)
        self._by_row: dict[str, Source] = {}
        self._constants: dict[str, Any] = {}
        self.attach(**by_row)
        self.order: Order = "any"
        self._fingerprints: dict[int, Fingerprint] | None = None
        self._checked = list(self._by_row)  # the arrays that fingerprints cover

    @property
    def lengths(self) -> list[int]:
        """The number of rows in each partition; finding them may take a pass."""
        self._count()
        return self._X.lengths or []

    def set_lengths(self, lengths: list[int]) -> None:
        self._X = self._X._replace(lengths=lengths)
        self._by_row = {
            name: source._replace(lengths=lengths)
            for name, source in self._by_row.items()
        }

    def attach(self, **by_row: Any) -> None:
        """Let these arrays, Dask or in memory, go with the rows of X."""
        in_memory = {}
        for name, values in by_row.items():
            if is_partitioned(values) and getattr(values, "ndim", 1) > 0:
                self._by_row[name] = Source.of(values, self._graph)
            elif values is None or (values := as_array(values, name)).ndim == 0:
                self._constants[name] = values
            else:
                in_memory[name] = values
        # Columns of one frame match, and counting their rows would take a pass.
        if in_memory or not all(map(self._may_match, self._by_row.values())):
            self._align()
        for name, values in in_memory.items():
            _check_total(name, [len(values)], self.lengths)
            self._by_row[name] = Source.in_memory(values, self.lengths, self._graph)

    def _may_match(self, source: Source) -> bool:
        if source.lengths is None or self._X.lengths is None:
            return len(source.keys) == len(self._X.keys)
        return source.lengths == self._X.lengths

    def _count(self) -> None:
        sources = {"X": self._X, **self._by_row}
        unknown = {name: one for name, one in sources.items() if one.lengths is None}
        if not unknown:
            return
        label = new_name("count")
        tasks = {
            (label, name, number): (count_rows, key)
            for name, source in unknown.items()
            for number, key in enumerate(source.keys)
        }
        counts = iter(self._compute(tasks, list(tasks)))
        for name, source in unknown.items():
            sources[name] = source._replace(lengths=[next(counts) for _ in source.keys])
        self._X, self._by_row = sources.pop("X"), sources

    def _align(self) -> None:
        lengths = self.lengths
        for name, source in self._by_row.items():
            _check_total(name, source.lengths or [], lengths)
            self._by_row[name] = source.cut_into(lengths, self._graph)

    def each(self, task: Task) -> list[Any]:
        """Return the task's result for each partition that has rows."""
        return self._aligned(partial(self._each, task, self.read))

    def _each(self, task: Task, read: Callable[[Part], Any]) -> list[Any]:
        tasks = self._visits([task], read)
        return [found[0] for found in self._compute(tasks, list(tasks)) if found]

    def _aligned(self, make_pass: Callable[[], Result]) -> Result:
        try:
            return make_pass()
        except _MisalignedError:
            self._align()
        return make_pass()

    def fingerprint(self) -> Callable[[Part], Fingerprint]:
        """Return the task that takes a part's fingerprint."""
        return partial(_fingerprint, self._checked)

    def expect(self, fingerprints: dict[int, Fingerprint]) -> None:
        """Have every later pass check its partitions against these."""
        self._fingerprints = fingerprints
        sources = self._X, *self._by_row.values()
        warn_if_shuffled_apart(self._graph, [source.keys for source in sources])

    def in_fixed_order(self, work: Callable[[], Result]) -> Result:
        """Run work that knows a row by its position in the partition.

        If Dask reorders the rows, it begins again, and every pass sorts them.
        """
        try:
            self.order = "same"
            return work()
        except ReorderedError:
            self.order = "sorted"
        return work()

    def fetch(self) -> dict[str, Any]:
        """Return y and the like in memory, in the order that passes have their rows."""
        if self.order != "sorted":  # without X, Dask may have far less to read
            found = {name: collected(values) for name, values in self.given.items()}
            if self._is_in_order([found[name] for name in self._checked]):
                return found
        parts = self._each(operator.attrgetter("by_row"), _as_it_is)
        return self.given | {
            name: joined([part[name] for part in parts]) for name in self._checked
        }

    def _is_in_order(self, columns: list[Any]) -> bool:
        hashes = [sample_hashes(one, COARSE_BITS) for one in columns]
        if {len(one) for one in hashes} != {sum(self.lengths)}:
            return False
        rows, edges = (
            joint_hashes(hashes),
            list(pairwise(np.cumsum([0, *self.lengths]))),
        )
        return all(
            ordered_hash(rows[slice(*edges[number])]) == known.order_without_X
            for number, known in (self._fingerprints or {}).items()
        )

    def lazy_rows(self, task: Task, width: int) -> Any:
        """Return a Dask array of the task's results, a row for each one of X."""
        from dask.array import Array

        name, visits = new_name("map"), self._visits([task], self.read)
        graph = self._graph | visits
        for number, key in enumerate(visits):
            graph[name, number, 0] = (partial(_only_result, width), key)
        lengths = tuple(self._X.lengths or [np.nan] * self.count)
        return Array(graph, name, (lengths, (width,)), meta=np.empty((0, 0)))

    def merged(self, task: Task, merge: Merge = add) -> Any:
        """Return the task's results merged in order; None if all of them are None."""
        if hasattr(self._channel, "ask"):
            return self._channel.ask((task, merge))
        return self._aligned(partial(self._serve, [(task, merge)]))[0]

    def together(self, fits: Sequence[Callable[[], Any]], side: int) -> list[Any]:
        """Run fits that call ``merged``, and serve one call of each by the same pass.

        Only one runs at any time. As many share passes as there is room for Hessians
        of this ``side``.
        """
        width = min(max(LARGEST_HESSIAN**2 // side**2, 1), _MOST_FITS_AT_ONCE)
        runners = [_Runner(fit, self._channel) for fit in fits]
        try:
            while waiting := [one for one in runners if not one.is_done][:width]:
                for runner in waiting:
                    runner.start_once()
                if asking := [one for one in waiting if not one.is_done]:
                    answers = self._serve([one.message for one in asking])
                    for runner in asking:
                        runner.resume(answers.pop(0))
        finally:
            for runner in runners:
                runner.cancel()
        return [runner.message for runner in runners]

    def report(self, state: State, part: str = "", *, final: bool = False) -> None:
        gap = f"gap {state.gap:.2e} (tolerance {state.target:.2e})"
        self._progress.show(f"pass {self.n_passes}, {part}{gap}", final=final)

    def _visits(self, tasks: Sequence[Task], read: Callable[[Part], Any]) -> Graph:
        name, graph = new_name("pass"), {}
        visit = partial(_visit, read, tasks, list(self._by_row), self._constants)
        columns = [source.keys for source in (self._X, *self._by_row.values())]
        for number, keys in enumerate(zip(*columns, strict=True)):
            check = None
            if self._fingerprints is not None:
                expected = self._fingerprints.get(number)
                check = _Check(self.order, expected, 1 + len(self._checked))
            graph[name, number] = (partial(visit, check, number), *keys)
        return graph

    def _serve(self, requests: Sequence[tuple[Task, Merge]]) -> list[Any]:
        tasks, merges = zip(*requests, strict=True)
        graph = self._visits(tasks, self.read)
        keys = list(graph)
        while len(keys) > 1:
            name = new_name("merge")
            level = {
                (name, first): (partial(_merge, merges), keys[first : first + _FAN_IN])
                for first in range(0, len(keys), _FAN_IN)
            }
            graph.update(level)
            keys = list(level)
        return self._compute(graph, keys)[0] or [None] * len(tasks)

    def _compute(self, tasks: Graph, keys: list[Any]) -> Sequence[Any]:
        poll()
        with one_blas_thread():  # the local scheduler has a thread for each core
            results = computed(self._graph | tasks, keys)
        self.n_passes += 1
        return results


@contextmanager
def naming_partition(number: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In partition {number}: {error}") from None


def _as_it_is(part: Part) -> Part:
    return part


def _fingerprint(names: list[str], part: Part) -> Fingerprint:
    return Fingerprint.of(part.X, [part.by_row[name] for name in names])


def _visit(
    read: Callable[[Part], Any],
    tasks: Sequence[Task],
    names: list[str],
    constants: dict[str, Any],
    check: _Check | None,
    number: int,
    *columns: Any,
) -> list[Any] | None:
    if len(set(map(count_rows, columns))) > 1:
        raise _MisalignedError(changed_rows(number))
    if not (count_rows(columns[0]) or (check and check.expected)):
        return None
    X, *values = columns
    if check is not None:
        order, expected, count = check
        X, *values[: count - 1] = in_order(order, expected, number, [*columns[:count]])
    with naming_partition(number):
        data = read(Part(number, X, constants | dict(zip(names, values, strict=True))))
        return [task(data) for task in tasks]


def _only_result(width: int, results: list[Any] | None) -> Any:
    return results[0] if results else np.empty((0, width))


def _merge(merges: Sequence[Merge], results: list[Any]) -> list[Any] | None:
    if not (results := [result for result in results if result]):
        return None
    by_task = [
        [one for one in found if one is not None]
        for found in zip(*results, strict=True)
    ]
    return [
        reduce(merge, found) if found else None
        for merge, found in zip(merges, by_task, strict=True)
    ]


def _check_total(name: str, own: list[int], lengths: list[int]) -> None:
    if sum(own) == sum(lengths):
        return
    if len(own) == len(lengths):
        number = int(np.argmax(np.not_equal(own, lengths)))
        where = f"In partition {number} they have {lengths[number]} and {own[number]}"
    elif sum(own) < sum(lengths):
        number = int(np.cumsum(lengths).searchsorted(sum(own), "right"))
        where = f"{name} runs out in partition {number} of X"
    else:
        where = f"{name} goes on after partition {len(lengths) - 1}, the last of X"
    raise ValueError(
        f"X and {name} have inconsistent numbers of samples: {sum(lengths)} and "
        f"{sum(own)}. {where}."
    )


class _Runner:
    """A fit as a coroutine. It needs a thread, as it waits inside the compiled loop."""

    def __init__(self, fit: Callable[[], Any], channel: threading.local) -> None:
        self.message: Any = None  # what it asks for, and in the end its result
        self.is_done, self._cancellation = False, Cancellation()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._messages: SimpleQueue[tuple[Any, bool]] = SimpleQueue()
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._run, fit, channel), daemon=True
        )

    def start_once(self) -> None:
        if self._thread.ident is None:
            self._thread.start()
            self._wait()

    def resume(self, answer: Any) -> None:
        self._answers.put(answer)
        self._wait()

    def cancel(self) -> None:
        self._cancellation.set()
        self._answers.put(None)

    def _wait(self) -> None:
        self.message, self.is_done = self._messages.get()
        if isinstance(self.message, BaseException):
            raise self.message

    def _run(self, fit: Callable[[], Any], channel: threading.local) -> None:
        channel.ask = self._ask
        try:
            with polled(self._cancellation):
                self._messages.put((fit(), True))
        except BaseException as error:
            self._messages.put((error, True))

    def _ask(self, request: Any) -> Any:
        self._messages.put((request, False))
        answer = self._answers.get()
        self._cancellation()
        return answer
