"""What runs in a pool's workers. Each is sent the function once, however large its data."""

import io
import marshal
import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import CodeType

from ._errors import InputError
from ._function import Function
from ._numbers import Array

# The values and the seconds that they took; or None, from a worker that lacks the function.
Reply = tuple[Array, float] | None

# The functions of this process's own runs, which threads and forked workers find here.
OWN: dict[str, Function] = {}
# Those that were sent from elsewhere. Nobody says when a run ends, so only the latest are kept.
RECEIVED: dict[str, Function] = {}
MOST_RECEIVED = 4


class Parcel:
    """A function, under a name that no other run uses."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.token = uuid.uuid4().hex

    @cached_property
    def payload(self) -> bytes:
        try:
            return pack(self.function)
        except Exception as error:
            raise InputError(
                f"`{self.function.keyword}` cannot be sent to the pool's workers: {error}. Move it "
                "to a module that they can import, or use a ThreadPoolExecutor"
            ) from error


def pack(function: Function) -> bytes:
    # Unlike pickle, it sends the code of lambdas, closures and what a notebook defines.
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: object) -> object:
            # Its own way drops the file's name, which a traceback needs.
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    with io.BytesIO() as packed:
        Pickler(packed).dump(function)
        return packed.getvalue()


@contextmanager
def offer(function: Function) -> Iterator[Parcel]:
    parcel = Parcel(function)
    OWN[parcel.token] = function
    try:
        yield parcel
    finally:
        del OWN[parcel.token]


def evaluate(token: str, payload: bytes | None, points: Array) -> Reply:
    function = OWN.get(token) or RECEIVED.get(token)
    if function is None:
        if payload is None:
            return None
        function = RECEIVED[token] = pickle.loads(payload)
        for stale in list(RECEIVED)[:-MOST_RECEIVED]:
            RECEIVED.pop(stale, None)
    start = time.perf_counter()
    # Some pools deliver arrays read-only.
    values = function(points if points.flags.writeable else points.copy())
    return values, time.perf_counter() - start


def serve(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends this worker if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # On Windows a launcher may stand between the two, and a dead parent's id does not change.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
