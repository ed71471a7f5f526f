"""Where work runs: on this machine's threads or processes, or on a Dask cluster."""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError
from raterlens.common.options import current_flags, naming_flags, option

NEVER_STOP = np.zeros(1, dtype=np.int64)

_WORKER_STOP: ContextVar[IntArray | None] = ContextVar("worker_stop", default=None)
_MOST_LOSSES = 3  # of a process, with nothing finished in between
_CONNECT_SECONDS = 10


def cores() -> int:
    """How many threads to use. Within a worker it is one, since the others are taken."""
    from joblib import cpu_count  # which heeds a container's quota, and the process's affinity

    return cpu_count() if _WORKER_STOP.get() is None else 1


def on_threads[T, R](work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Run work that spends its time in compiled code on threads, and yield the results in order.

    Compiled code does not hear Ctrl-C, so the caller only waits, and then tells it to stop.
    """
    if _WORKER_STOP.get() is not None:
        for item in items:
            raise_if_stopped()
            yield work(item)
        return
    with _pool(cores()) as pool:
        yield from pool.map(work, items)


@contextmanager
def in_background() -> Iterator[Callable[..., Future[Any]]]:
    """Yield a function that queues a call for one other thread. Leaving the block stops them."""
    with _pool(1) as pool:
        yield pool.submit


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    stop = np.zeros(1, dtype=np.int64)
    pool = ThreadPoolExecutor(threads, initializer=_WORKER_STOP.set, initargs=(stop,))
    try:
        yield pool
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)


def raise_if_stopped() -> None:
    """End a long loop on a worker's thread after Ctrl-C, which such a thread does not hear."""
    if (stop := _WORKER_STOP.get()) is not None and stop[0]:
        raise CancelledError


def stoppable[R](compiled: Callable[..., R], *arguments: Any) -> R:
    """Call a compiled function that returns early once its last argument, a flag, is set."""
    if (stop := _WORKER_STOP.get()) is None:
        (result,) = on_threads(lambda given: stoppable(compiled, *given), [arguments])
        return result
    result = compiled(*arguments, stop)
    raise_if_stopped()
    return result


def on_workers[T, R](
    work: Callable[[T], R], items: Sequence[T], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, R]]:
    """Yield each item's position and result as it finishes. A lost worker's items are redone."""
    from joblib import Parallel, delayed

    left, losses = dict(enumerate(items)), 0
    with _backend(scheduler) as options:
        options |= {"n_jobs": -1 if scheduler else min(workers or cores(), max(len(items), 1))}
        while left:
            run = Parallel(return_as="generator_unordered", batch_size=1, **options)
            try:
                for position, result in run(
                    [delayed(_in_worker)(work, current_flags(), *pair) for pair in left.items()]
                ):
                    del left[position]
                    losses = 0
                    yield position, result
            except BrokenExecutor:
                if (losses := losses + 1) == _MOST_LOSSES:
                    raise InputError(
                        f"The workers died {losses} times running, most likely for want of "
                        f"memory. Try fewer {option('workers')}, or a smaller design."
                    ) from None


def check_scheduler(scheduler: str | None) -> None:
    """Refuse an address at which no cluster answers, before any long work."""
    with _backend(scheduler):
        pass


def _in_worker[T, R](
    work: Callable[[T], R], flags: Collection[str], position: int, item: T
) -> tuple[int, R]:
    token = _WORKER_STOP.set(NEVER_STOP)
    try:
        with naming_flags(flags):
            return position, work(item)
    finally:
        _WORKER_STOP.reset(token)


@contextmanager
def _backend(scheduler: str | None) -> Iterator[dict[str, Any]]:
    if scheduler is None:
        yield {"max_nbytes": None}
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f'{option("scheduler")} needs Dask: pip install ".[cluster]" in a clone.'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers.") from None
        with parallel_config(backend="dask", client=client):
            yield {}
