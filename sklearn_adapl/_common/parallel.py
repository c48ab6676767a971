"""Independent sub-fits through joblib: on threads, unless the user picks a backend."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from sklearn import config_context, get_config

from ..engine._interrupt import Cancellation, current_listeners, poll, polled
from ..engine._progress import Progress
from .blas import one_blas_thread

Result = TypeVar("Result")


class _Task(Generic[Result]):
    """A function, with the caller's configuration and means to cancel it."""

    def __init__(
        self, function: Callable[..., Result], *listeners: Callable[[], object]
    ) -> None:
        self.function = function
        self.listeners = listeners
        self.config = get_config()

    def __getstate__(self) -> dict[str, Any]:
        # Listeners do not cross processes; there joblib ends the workers itself.
        return {**self.__dict__, "listeners": ()}

    def __call__(self, *arguments: Any) -> Result:
        with polled(*self.listeners), config_context(**self.config), one_blas_thread():
            poll()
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
    cancel = Cancellation()
    task = delayed(_Task(function, *current_listeners(), cancel))
    try:
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the backend cannot hand results over one by one
        parallel = Parallel(n_jobs, prefer="threads")
    try:
        with one_blas_thread():
            return _collect(parallel(task(*arguments) for arguments in calls), progress)
    finally:
        cancel.set()


def thread_map(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: Progress | None = None,
) -> list[Result]:
    """Do as `parallel_map`, for calls that share open files or other state."""
    n_jobs = effective_n_jobs(n_jobs)
    with parallel_config("threading"):
        return parallel_map(function, calls, n_jobs, progress)


def _collect(results: Iterable[Result], progress: Progress | None) -> list[Result]:
    collected = []
    for result in results:
        collected.append(result)
        if progress is not None:
            progress.advance()
    return collected
