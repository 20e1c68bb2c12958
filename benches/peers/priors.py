"""Each prior twice: in zodmc's words, and as the quantile function that the peers need."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Prior:
    text: str
    # Written out, because a frozen scipy.stats distribution would cost the peers 50 µs a call.
    quantile: Callable[[Array], Array]
    size: int | None = None
    periodic: bool = False
    high: float | None = None

    def entry(self) -> dict[str, Any]:
        """For `parameters=`."""
        bound = {} if self.high is None else {"max": self.high}
        return {"prior": self.text, "size": self.size, "periodic": self.periodic, **bound}


def uniform(low: float, high: float, size: int | None = None) -> Prior:
    return Prior(f"uniform({low}, {high})", lambda u: low + (high - low) * u, size)


def angle(size: int) -> Prior:
    return Prior("uniform(0, 2*pi)", lambda u: 2 * np.pi * u, size, periodic=True)


def log_uniform(
    low: float | list[float], high: float | list[float], size: int | None = None
) -> Prior:
    least, ratio = np.array(low), np.divide(high, low)
    return Prior(f"log_uniform({low}, {high})", lambda u: least * ratio**u, size)


def rayleigh_below_one(scale: float, size: int) -> Prior:
    mass = -np.expm1(-0.5 / scale**2)
    return Prior(
        f"rayleigh({scale})", lambda u: scale * np.sqrt(-2 * np.log1p(-mass * u)), size, high=1
    )


def normal(mean: float, sd: float, size: int | None = None) -> Prior:
    return Prior(f"normal({mean}, {sd})", lambda u: mean + sd * special.ndtri(u), size)


def inv_gamma(shape: float, scale: float) -> Prior:
    return Prior(f"inv_gamma({shape}, {scale})", lambda u: scale / special.gammainccinv(shape, u))


def beta_from_one(b: float) -> Prior:
    return Prior(f"beta(1, {b})", lambda u: 1 - (1 - u) ** (1 / b))
