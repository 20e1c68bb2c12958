"""The Rust half. Arrays cross as the bytes of float64 numbers, one row after another."""

import os
from collections.abc import Sequence
from typing import final

from ._parameters import Description
from ._settings import Settings

__all__ = ["VERSION", "Draws", "Model", "Parameters", "Plot", "Run", "Runs", "main", "read_points"]

VERSION: str

def main(arguments: Sequence[str]) -> int: ...
def read_points(path: str | os.PathLike[str], names: Sequence[str]) -> bytearray: ...

@final
class Parameters:
    def __new__(cls, descriptions: Sequence[Description]) -> Parameters: ...
    def names(self) -> list[str]: ...
    def log_priors(self, keyword: str, points: bytes) -> bytearray: ...

@final
class Model:
    def __new__(
        cls,
        parameters: Parameters,
        keyword: str,
        formula: str,
        data: Sequence[tuple[str, Sequence[int], bytes, bool]],
        derived: Sequence[str],
    ) -> Model: ...
    @staticmethod
    def open(name_or_path: str | os.PathLike[str]) -> Model: ...
    def log_densities(self, points: bytes) -> bytearray: ...
    def parameters(self) -> Parameters: ...

@final
class Run:
    @staticmethod
    def of_model(model: Model, expensive: bool, settings: Settings) -> Run: ...
    @staticmethod
    def of_function(
        parameters: Parameters, keyword: str, expensive: bool | None, settings: Settings
    ) -> Run: ...
    def poll(self) -> bytearray | Draws | None:
        """Waits briefly, without the GIL, for a batch of points to evaluate, or for the draws.
        It raises the error that ended the run."""
    def supply(self, first: int, values: bytes) -> None:
        """Gives the values of the present batch's rows from `first` on."""
    def close_batch(self) -> None:
        """Says that no more values will come. If some are missing, the function has failed."""
    def cancel(self) -> None: ...
    def is_stopping(self) -> bool:
        """Whether the rest of the present batch is no longer wanted."""
    def lines(self) -> list[str]:
        """What `verbose` has had to say since the last call."""
    def progress(self) -> tuple[str, float, int, float | None] | None:
        """The stage, the part of it that is done, the evaluations so far, and log Z."""

@final
class Runs:
    def __new__(cls, models: Sequence[Model], settings: Settings) -> Runs: ...
    def poll(self) -> list[Draws | BaseException] | None:
        """Waits briefly, without the GIL, for the end of every run."""
    def cancel(self) -> None: ...
    def progress(self) -> tuple[float, int]:
        """The share of the runs that is done, and their evaluations."""

@final
class Draws:
    def __new__(
        cls,
        names: Sequence[str],
        values: bytes,
        log_density: bytes,
        log_likelihood: bytes,
        report: str,
        annotations: str,
    ) -> Draws: ...
    def names(self) -> list[str]: ...
    def arrays(self) -> tuple[bytearray, bytearray, bytearray]:
        """The draws, their log densities and their log likelihoods."""
    def facts(self) -> tuple[str, str]:
        """The report and the annotations, as JSON."""
    def summary(self) -> str: ...
    def save(self, path: str | os.PathLike[str], arrays: Sequence[tuple[str, bytes]]) -> None:
        """An `.npz` file also gets `arrays`, each the bytes of an `.npy` file."""

@final
class Plot:
    def __new__(
        cls,
        draws: Draws,
        truths: Sequence[tuple[str, float]],
        over: Draws | None,
        legend: tuple[str, str],
    ) -> Plot: ...
    def save(self, path: str | os.PathLike[str]) -> None: ...
    def render(self, format: str) -> bytes: ...
