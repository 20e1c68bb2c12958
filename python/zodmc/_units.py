"""From the coordinates that Rust samples to the user's units, where a prior lives in Python."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _distributions
from ._function import PriorTransform
from ._numbers import Array


@dataclass(frozen=True)
class Units:
    names: Sequence[str]
    # Each with the columns in which a standard normal stands for it.
    distributions: Sequence[tuple[int | slice, Any]] = field(default=())
    transform: PriorTransform | None = None

    def for_function(self, points: Array) -> Array:
        """In place. A prior transform may be dear, so it is left to whoever calls the function."""
        for columns, distribution in self.distributions:
            points[:, columns] = _distributions.from_normal(distribution, points[:, columns])
        return points

    def for_user(self, points: Array, log_density: Array) -> tuple[Array, Array]:
        if self.transform and len(points):
            return self.transform(points), log_density
        if not self.distributions or not len(points):
            return points, log_density
        converted = self.for_function(points.copy())
        for columns, distribution in self.distributions:
            stand_in = -0.5 * (points[:, columns] ** 2 + np.log(2 * np.pi))
            change = _distributions.log_prior(distribution, converted[:, columns]) - stand_in
            log_density = log_density + change.reshape(len(points), -1).sum(axis=1)
        return converted, log_density

    def in_message(self, message: str) -> str:
        """Converts the point that an error or a warning names."""
        if not self.transform and not self.distributions:
            return message

        def convert(found: re.Match[str]) -> str:
            point = np.array([[float(number) for number in found.groups()]])
            values = self.for_user(point, np.zeros(1))[0][0].tolist()
            return ", ".join(f"{name} = {x!r}" for name, x in zip(self.names, values, strict=True))

        number = r"(-?\d+(?:\.\d+)?(?:e-?\d+)?)"
        pattern = ", ".join(f"{re.escape(name)} = {number}" for name in self.names)
        return re.sub(pattern, convert, message)
