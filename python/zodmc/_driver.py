"""Seeing a native run through: its batches, its progress, its errors and Ctrl-C."""

import contextlib

import numpy as np

from . import _native
from ._errors import CallbackFailed, DensityError, Error
from ._evaluators import Evaluator
from ._numbers import Array
from ._progress import ProgressLine
from ._units import Units

Finished = tuple[bytearray, bytearray, str]


class Driver:
    def __init__(
        self, run: _native.Run, units: Units, evaluator: Evaluator | None, progress: bool | None
    ) -> None:
        self.run = run
        self.units = units
        self.evaluator = evaluator
        self.line = ProgressLine(progress)
        self.evaluations = 0
        self.failure: Exception | None = None

    def drive(self) -> Finished:
        try:
            return self.serve()
        except KeyboardInterrupt:
            return self.wind_down()
        except (SystemExit, GeneratorExit):
            with contextlib.suppress(Error, KeyboardInterrupt):
                self.wind_down()
            raise
        except CallbackFailed:
            if self.failure is None:
                raise
        except DensityError as error:
            raise DensityError(self.units.in_message(str(error))) from None
        finally:
            self.run.cancel()
            self.line.clear()
        raise self.failure

    def serve(self) -> Finished:
        while not isinstance(event := self.run.poll(), tuple):
            if event is not None:
                self.evaluate(np.frombuffer(event).reshape(-1, len(self.units.names)))
            self.show_progress()
        return event

    def wind_down(self) -> Finished:
        """Waits for the draws that there are, and for the checkpoint to be written."""
        self.run.cancel()
        try:
            while not isinstance(event := self.run.poll(), tuple):
                pass
        except CallbackFailed:
            raise KeyboardInterrupt from None
        return event

    def evaluate(self, points: Array) -> None:
        assert self.evaluator is not None
        try:
            self.evaluator(self.units.for_function(points), self)
        except Exception as error:
            # The run decides: it forgives a failure at the far probes for an improper density.
            self.failure = error
        self.run.close_batch()

    def take(self, first: int, values: Array) -> None:
        self.run.supply(first, values.tobytes())
        self.evaluations += len(values)

    def wants_more(self) -> bool:
        self.show_progress()
        return not self.run.is_stopping()

    def show_progress(self) -> None:
        if self.line.is_due():
            stage, fraction, evaluations = self.run.progress() or ("starting", 0.0, 0)
            self.line.show(stage, fraction, max(evaluations, self.evaluations))
