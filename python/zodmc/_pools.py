"""Each kind of `pool=`, as an executor with a count of its workers."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ._errors import InputError
from ._numbers import as_count
from ._worker import serve

# For an executor that does not say. Too many costs only smaller tasks; too few idles workers.
ASSUMED_WORKERS = 64


@dataclass(frozen=True)
class Pool:
    executor: Executor
    # Asked for each batch, because a cluster grows and shrinks.
    count_workers: Callable[[], int]


@contextmanager
def open_pool(pool: Any) -> Iterator[Pool]:
    """Only a pool that is started here is shut down here."""
    if isinstance(pool, Real):
        with processes(as_count(pool, "`pool`", bits=16)) as own:
            yield own
    elif hasattr(pool, "get_executor") and hasattr(pool, "nthreads"):
        # Dask runs a dead worker's tasks again elsewhere. Unless told that they are impure, it
        # would answer a task that was sent before from memory.
        yield Pool(pool.get_executor(pure=False), lambda: max(1, sum(pool.nthreads().values())))
    elif isinstance(pool, Executor):
        known = getattr(pool, "_max_workers", None) or getattr(pool, "num_workers", None)
        yield Pool(pool, lambda: known or ASSUMED_WORKERS)
    else:
        raise InputError(
            "`pool` must be a number of processes, a concurrent.futures executor or a Dask "
            f"Client, not {type(pool).__module__}.{type(pool).__name__}"
        )


@contextmanager
def processes(count: int) -> Iterator[Pool]:
    # Its workers are fresh interpreters: a fork would be unsafe beside Rust's threads, and the
    # standard library's spawn would run the user's script again.
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(count, initializer=serve, initargs=(os.getpid(),))
    try:
        yield Pool(executor, lambda: count)
    finally:
        executor.shutdown(kill_workers=True)
