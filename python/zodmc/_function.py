"""The user's function, called on rows of points, with what it returns checked."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import InputError
from ._numbers import Array, as_array


@dataclass(frozen=True)
class PriorTransform:
    """From the unit cube to the user's units."""

    function: Callable[[Any], Any]
    vectorized: bool

    def __call__(self, cube: Array) -> Array:
        if cube.ndim > 1 and not self.vectorized:
            return np.array([self(row) for row in cube]).reshape(cube.shape)
        # A copy, because many transforms are written to work in place.
        points = as_array(self.function(cube.copy()), "what `prior_transform` returns")
        if points.size != cube.size or (points.shape != cube.shape and cube.shape[-1] > 1):
            raise InputError(
                f"`prior_transform` was given shape {cube.shape} and must return the same, "
                f"but returned shape {points.shape}"
            )
        return points.reshape(cube.shape)


@dataclass(frozen=True)
class Function:
    function: Callable[[Any], Any]
    # `log_likelihood`, `log_density` or `potential`.
    keyword: str
    vectorized: bool
    transform: PriorTransform | None

    def __call__(self, points: Array) -> Array:
        if self.vectorized:
            return self.on_batch(points)
        return np.array([self.on_point(point) for point in points])

    def on_point(self, point: Array) -> float:
        if self.transform:
            point = self.transform(point)
            if not np.isfinite(point).all():
                return self.zero_density
        try:
            value = self.function(point)
        except Exception as error:
            if sys.version_info >= (3, 11):
                error.add_note(f"zodmc called `{self.keyword}` at {point.tolist()}")
            raise
        if isinstance(value, float):
            return value
        array = as_array(value, f"what `{self.keyword}` returns")
        if array.size != 1:
            raise InputError(
                f"`{self.keyword}` was given one point, of shape {point.shape}, and must return "
                f"one number, but returned shape {array.shape}. If it takes a batch of points, "
                "pass vectorized=True; if it returns one term for each datum, sum them"
            )
        return float(array.item())

    def on_batch(self, points: Array) -> Array:
        if not self.transform:
            return self.checked(points)
        points = self.transform(points)
        # A quantile function can overflow at the very edge of the cube.
        finite = np.isfinite(points).all(axis=1)
        values = np.full(len(points), self.zero_density)
        if finite.any():
            values[finite] = self.checked(points[finite])
        return values

    def checked(self, points: Array) -> Array:
        count = len(points)
        values = as_array(self.function(points), f"what `{self.keyword}` returns")
        # `squeeze`, and SciPy's multivariate densities, drop the axis of a batch of one.
        if values.shape != (count,) and not (count == 1 and values.ndim == 0):
            raise InputError(
                f"`{self.keyword}` was given {count} points, as shape {points.shape}, and must "
                f"return shape ({count},), but returned shape {values.shape}. Points are rows, so "
                "reduce over axis 1; if it takes one point at a time, pass vectorized=False"
            )
        return values.reshape(count)

    @property
    def zero_density(self) -> float:
        return np.inf if self.keyword == "potential" else -np.inf


def cut(count: int, most: int) -> Iterator[slice]:
    """Cuts `count` rows into pieces of at most `most`."""
    # JAX compiles anew for each shape, so it is shown powers of two and nothing else.
    few_shapes = "jax" in sys.modules
    first = 0
    while first < count:
        size = min(most, count - first)
        if few_shapes:
            size = 1 << (size.bit_length() - 1)
        yield slice(first, first + size)
        first += size
