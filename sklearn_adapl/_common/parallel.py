"""Independent sub-fits through joblib: on threads, unless the user picks a backend."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Generic, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController  # comes with scikit-learn

from ..engine._interrupt import cancelled_by, current_events, raise_if_cancelled
from ..engine._progress import Progress

Result = TypeVar("Result")


_blas_limit_lock = threading.Lock()
_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, unless another caller already does.

    The setting is process-wide, and only the thread that changed it can change it back.
    """
    with ExitStack() as stack:
        if _blas_limit_lock.acquire(blocking=False):
            stack.callback(_blas_limit_lock.release)
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield


class _Task(Generic[Result]):
    """A function, with the caller's configuration and means to cancel it."""

    def __init__(
        self, function: Callable[..., Result], events: tuple[threading.Event, ...] = ()
    ) -> None:
        self.function = function
        self.events = events
        self.config = get_config()

    def __getstate__(self) -> dict[str, Any]:
        # Events do not cross processes; there joblib ends the workers itself.
        return {**self.__dict__, "events": ()}

    def __call__(self, *arguments: Any) -> Result:
        with (
            cancelled_by(self.events),
            config_context(**self.config),
            one_blas_thread(),
        ):
            raise_if_cancelled()
            return self.function(*arguments)


def parallel_map(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: Progress | None = None,
) -> list[Result]:
    """Return ``[function(*arguments) for arguments in calls]``.

    Several calls get one BLAS thread each at any ``n_jobs``, so that workers do not
    compete for cores and rounding does not depend on ``n_jobs``. Pass large arrays as
    arguments of their own: joblib then memory-maps them, and Dask sends them once.
    Warnings do not cross processes, so return outcomes and warn afterwards.
    """
    if len(calls) == 1:
        return _collect((function(*arguments) for arguments in calls), progress)
    cancel = threading.Event()
    task = delayed(_Task(function, (*current_events(), cancel)))
    try:
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the backend cannot hand results over one by one
        parallel = Parallel(n_jobs, prefer="threads")
    try:
        with one_blas_thread():
            return _collect(parallel(task(*arguments) for arguments in calls), progress)
    finally:
        cancel.set()


def _collect(results: Iterable[Result], progress: Progress | None) -> list[Result]:
    collected = []
    for result in results:
        collected.append(result)
        if progress is not None:
            progress.advance()
    return collected
