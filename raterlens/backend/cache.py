"""Share the folder of compiled code between processes, and recover when a file in it is damaged."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from threading import Lock

from filelock import FileLock, Timeout
from numba.core.compiler_lock import global_compiler_lock
from pytensor.link.numba.cache import NUMBA_CACHE_PATH

from raterlens.common.options import current_flags
from raterlens.common.progress import tell

_PATIENCE = 2, 120  # seconds to wait for another process, in silence and then in all
_announced = Lock()  # taken by whoever says so, and never released


def compile_cached[R](files: str, compile_or_load: Callable[[], R]) -> R:
    """Compile a function, or load it from the cached files whose names begin with `files`."""
    # Numba's lock comes first: it is already held when one compilation calls for another.
    with global_compiler_lock:
        if holds(files):
            try:
                return compile_or_load()
            except (EOFError, UnpicklingError, ValueError, RuntimeError):
                tell("The cache of compiled code was damaged, and is made again.", True)
                for file in _files(f"{files}*"):
                    file.unlink(missing_ok=True)
        announce_compiling(bool(current_flags()))
        with _sole_writer(files.partition("-")[0]):
            for file in () if holds(files) else _files(f"{files}*.nbi"):
                file.unlink(missing_ok=True)
            return compile_or_load()


def holds(files: str) -> bool:
    return bool(_files(f"{files}*.nbc"))


def announce_compiling(show: bool) -> None:
    """Once in a process."""
    if show and _announced.acquire(blocking=False):
        tell("Compiling, which takes up to half a minute and is done only once ...", True)


def _files(pattern: str) -> list[Path]:
    return list(Path(NUMBA_CACHE_PATH).glob(pattern))


@contextmanager
def _sole_writer(function: str) -> Iterator[None]:
    """Whoever waits then finds the code in the cache. A process that has stalled is passed by."""
    lock = _lock(function, os.getpid())
    with ExitStack() as held:
        for seconds in () if lock.lock_file in _abandoned else _PATIENCE:
            with suppress(Timeout):
                held.enter_context(lock.acquire(timeout=seconds))
                break
            waiting = seconds == _PATIENCE[0]
            tell(
                "Waiting for another process to compile ..." if waiting else "Going on without it.",
                True,
            )
        else:
            _abandoned.add(lock.lock_file)
        yield


_abandoned: set[str] = set()


@cache
def _lock(function: str, process: int) -> FileLock:
    """One for each process, since a forked child may not use its parent's."""
    return FileLock(NUMBA_CACHE_PATH / f"raterlens.{function}.lock")
