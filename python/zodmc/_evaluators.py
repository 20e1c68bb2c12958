"""Evaluating a batch, here or in a pool, and handing over its values as they come."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from time import monotonic
from typing import Protocol

import numpy as np

from ._function import Function, cut
from ._numbers import Array
from ._pools import Pool
from ._worker import Parcel, Reply, evaluate

# Rows in one call of a vectorised function: enough to hide NumPy's cost per call.
BATCH_SIZE = 2048
# The longest that finished values wait before a checkpoint can have them.
HANDOVER_SECONDS = 0.05
# What one task of a pool should take: long beside the cost of sending it, short beside a run.
TASK_SECONDS = 0.25
SHORTEST_TASK_SECONDS = 0.005


class Sink(Protocol):
    def take(self, first: int, values: Array) -> None:
        """Takes the values of the rows from `first` on."""

    def wants_more(self) -> bool:
        """To be asked every so often."""


Evaluator = Callable[[Array, Sink], None]


class Local:
    """On the calling thread."""

    def __init__(self, function: Function, batch_size: int | None) -> None:
        self.function = function
        self.batch_size = batch_size or BATCH_SIZE

    def __call__(self, points: Array, sink: Sink) -> None:
        if not self.function.vectorized:
            return self.one_by_one(points, sink)
        for rows in cut(len(points), self.batch_size):
            sink.take(rows.start, self.function(points[rows]))
            if not sink.wants_more():
                return

    def one_by_one(self, points: Array, sink: Sink) -> None:
        on_point, first, due = self.function.on_point, 0, monotonic() + HANDOVER_SECONDS
        values: list[float] = []
        try:
            for point in points:
                values.append(on_point(point))
                if monotonic() > due:
                    start, done, first, values = first, values, first + len(values), []
                    sink.take(start, np.array(done))
                    if not sink.wants_more():
                        return
                    due = monotonic() + HANDOVER_SECONDS
        finally:
            sink.take(first, np.array(values))


class Pooled:
    """In a pool, with two tasks out for each worker so that none waits for its next."""

    def __init__(self, parcel: Parcel, pool: Pool, batch_size: int | None) -> None:
        self.parcel = parcel
        self.pool = pool
        self.batch_size = batch_size
        # The clock decides only who evaluates a point, which cannot change the draws.
        self.seconds_per_point = math.inf

    def __call__(self, points: Array, sink: Sink) -> None:
        workers = self.pool.count_workers()
        pieces = self.cut(len(points), workers)
        running: dict[Future[Reply], slice] = {}
        unshipped: deque[slice] = deque()

        def submit(rows: slice, payload: bytes | None) -> None:
            # A copy, so that a function that writes to its argument cannot spoil a second try.
            task = (self.parcel.token, payload, points[rows].copy())
            running[self.pool.executor.submit(evaluate, *task)] = rows

        try:
            while True:
                while unshipped:
                    submit(unshipped.popleft(), self.parcel.payload)
                while len(running) < 2 * workers and (rows := next(pieces, None)):
                    submit(rows, None)
                if not running or not sink.wants_more():
                    return
                done = wait(running, HANDOVER_SECONDS, FIRST_COMPLETED).done
                # Failures last, so that the values that came with them are kept.
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    rows, reply = running.pop(future), future.result()
                    if reply is None:
                        unshipped.append(rows)
                    else:
                        values, seconds = reply
                        self.learn(seconds / len(values))
                        sink.take(rows.start, values)
        finally:
            for future in running:
                future.cancel()

    def learn(self, seconds: float) -> None:
        known = self.seconds_per_point
        self.seconds_per_point = max(seconds if known == math.inf else (known + seconds) / 2, 1e-9)

    def cut(self, count: int, workers: int) -> Iterator[slice]:
        if self.parcel.function.vectorized:
            yield from cut(count, self.batch_size or min(math.ceil(count / workers), BATCH_SIZE))
            return
        first = 0
        while first < count:
            # Tasks shrink towards the end of the batch, so that the workers finish together.
            share, rate = (count - first) / (2 * workers), 1 / self.seconds_per_point
            size = max(1, int(min(max(share, SHORTEST_TASK_SECONDS * rate), TASK_SECONDS * rate)))
            yield slice(first, min(first + size, count))
            first += size
