"""Each prior twice: in zodmc's words, and as the quantile function that the peers need."""

from collections.abc import Callable
from dataclasses import dataclass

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


def uniform(low: float, high: float, size: int | None = None) -> Prior:
    return Prior(f"uniform({low}, {high})", lambda u: low + (high - low) * u, size)


def log_uniform(low: float, high: float) -> Prior:
    return Prior(f"log_uniform({low}, {high})", lambda u: low * (high / low) ** u)


def normal(mean: float, sd: float, size: int | None = None) -> Prior:
    return Prior(f"normal({mean}, {sd})", lambda u: mean + sd * special.ndtri(u), size)


def inv_gamma(shape: float, scale: float) -> Prior:
    return Prior(f"inv_gamma({shape}, {scale})", lambda u: scale / special.gammainccinv(shape, u))


def beta_from_one(b: float) -> Prior:
    return Prior(f"beta(1, {b})", lambda u: 1 - (1 - u) ** (1 / b))
