"""Where work runs: on this machine's threads or processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from raterlens.data.notices import InputError

_IN_WORKER = ContextVar("in_worker", default=False)
_MOST_LOSSES = 3  # of a process, with nothing finished in between
_CONNECT_SECONDS = 10


def cores() -> int:
    """How many threads to use. Within a worker it is one, since the others are taken."""
    if _IN_WORKER.get():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads[T, R](work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Results in order, of work that spends its time in compiled code."""
    if min(cores(), len(items)) <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(cores(), initializer=_IN_WORKER.set, initargs=(True,))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def on_workers[T, R](
    work: Callable[[T], R], items: Sequence[T], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, R]]:
    """Each item's position and result, as they finish. What a lost worker held is done again."""
    from joblib import Parallel, delayed

    left, losses = dict(enumerate(items)), 0
    with _backend(scheduler) as options:
        options |= {"n_jobs": -1 if scheduler else min(workers or cores(), max(len(items), 1))}
        while left:
            run = Parallel(return_as="generator_unordered", batch_size=1, **options)
            try:
                for position, result in run(
                    [delayed(_alone)(work, *pair) for pair in left.items()]
                ):
                    del left[position]
                    losses = 0
                    yield position, result
            except BrokenExecutor:
                if (losses := losses + 1) == _MOST_LOSSES:
                    raise InputError(
                        f"The workers died {losses} times running, most likely for want of "
                        "memory. Try fewer --workers, or a smaller design."
                    ) from None


def check_scheduler(scheduler: str | None) -> None:
    """Refuse an address at which no cluster answers, before any long work."""
    with _backend(scheduler):
        pass


def _alone[T, R](work: Callable[[T], R], position: int, item: T) -> tuple[int, R]:
    token = _IN_WORKER.set(True)
    try:
        return position, work(item)
    finally:
        _IN_WORKER.reset(token)


@contextmanager
def _backend(scheduler: str | None) -> Iterator[dict[str, Any]]:
    if scheduler is None:
        yield {"max_nbytes": None}
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[cluster]" in a clone.') from None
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
