"""What `sample` returns."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._errors import SamplingWarning, nearest
from ._numbers import Array
from ._parameters import columns
from ._plot import Plot

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Mode:
    """A region of mass that low density parts from the rest."""

    weight: float
    """Its share of the draws."""
    location: Array
    """Its best draw."""
    log_density: float
    """The log density there."""


class Result:
    """Equally weighted draws, with the evidence and the reasons to doubt them. It can be pickled.

    `result["mu"]` has shape (n,) or (n, size), and `result["mu[0]"]` is one column.
    """

    __module__ = "zodmc"

    def __init__(
        self,
        parameters: _native.Parameters,
        samples: Array,
        log_density: Array,
        report: dict[str, Any],
    ) -> None:
        self._columns = columns(parameters.sizes())
        self.names: list[str] = parameters.names()
        """The name of each column of `samples`, such as `period` or `mu[0]`."""
        self.samples = samples
        """The draws, of shape (n, d)."""
        self.log_density = log_density
        """The log density at each draw, priors included."""
        self.report = report
        """All the facts of the run, as plain data that `json.dump` takes."""
        self.log_z: float | None = report["log_z"]
        """The log of the density's integral: the evidence, under `log_likelihood`."""
        self.log_z_error: float | None = report["log_z_error"]
        """The standard error of `log_z`."""
        self.effective_sample_size: float | None = report["effective_sample_size"]
        """The number of independent draws that these are worth."""
        self.evaluations: int = report["evaluations"]
        """Queries of the density, with those that a checkpoint answered."""
        self.seed: int = report["seed"]
        """The seed that gives these draws again."""
        self.seconds: float = report["seconds"]
        """Wall-clock time."""
        self.warnings = [SamplingWarning(w["code"], w["message"]) for w in report["warnings"]]
        """Reasons to doubt the answer."""
        self.notes: list[str] = report["notes"]
        """Choices made along the way that cast no doubt on the answer."""
        self.modes = [
            Mode(mode["weight"], np.array(mode["location"]), mode["log_density"])
            for mode in report["modes"]
        ]
        """The modes found, heaviest first."""

    def __getitem__(self, name: str) -> Array:
        return self.log_density if name == "log_density" else self.samples[:, self._place(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __contains__(self, name: object) -> bool:
        return name in self._columns or name in self.names or name == "log_density"

    def keys(self) -> list[str]:
        """The parameters' names, so that `dict(result)` gives their draws."""
        return list(self)

    def __repr__(self) -> str:
        warnings = "".join(f"\nwarning {warning}" for warning in self.warnings)
        return self._draws().summary().rstrip() + warnings

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the draws as `.csv` or `.npy`, as the command line does."""
        self._draws().save(path)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        parameters: str | Sequence[str] | None = None,
    ) -> Plot:
        """A corner plot of all parameters, or of those named.

        With a `path` it is also written, as `.png`, `.svg`, or an `.html` report.
        """
        plot = Plot(self._draws([parameters] if isinstance(parameters, str) else parameters))
        if path is not None:
            plot.save(path)
        return plot

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each draw: the parameters' columns, then `log_density`."""
        table = np.column_stack([self.samples, self.log_density])
        return optional("pandas").DataFrame(table, columns=[*self.names, "log_density"])

    def to_arviz(self) -> Any:
        """The draws as one chain, in the container that the installed ArviZ uses."""
        arviz = optional("arviz")
        groups = {
            "posterior": {name: self[name][None].copy() for name in self},
            "sample_stats": {"lp": self.log_density[None].copy()},
        }
        older = arviz.__version__.startswith("0.")
        data = arviz.from_dict(**groups) if older else arviz.from_dict(groups)
        facts = {"inference_library": "zodmc", "inference_library_version": _native.VERSION}
        for name in ("method", "seed", "evaluations", "log_z", "log_z_error"):
            if self.report[name] is not None:
                facts[name] = self.report[name]
        data["posterior"].attrs.update(facts)
        return data

    def _place(self, name: str) -> int | slice:
        if name in self._columns:
            return self._columns[name]
        if name in self.names:
            return self.names.index(name)
        raise KeyError(f"there is no parameter `{name}`{nearest(name, self._columns)}")

    def _draws(self, parameters: Sequence[str] | None = None) -> _native.Draws:
        every = np.arange(len(self.names))
        chosen = np.hstack([every[self._place(name)] for name in parameters or self])
        modes = [
            mode | {"location": [mode["location"][column] for column in chosen]}
            for mode in self.report["modes"]
        ]
        return _native.Draws(
            [self.names[column] for column in chosen],
            self.samples[:, chosen].tobytes(),
            self.log_density.tobytes(),
            json.dumps(self.report | {"modes": modes}),
        )


def optional(package: str) -> Any:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ModuleNotFoundError(f"this needs {package}: pip install {package}") from None
