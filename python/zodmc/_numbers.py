"""Numbers from users: checked, and taken out of whichever array library holds them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Array = NDArray[np.float64]


def as_array(value: Any, what: str) -> Array:
    """Refuses what NumPy would quietly turn into numbers, such as None, text and masked cells."""
    if hasattr(value, "detach"):
        # A PyTorch tensor converts only once it is off its device and out of its graph.
        value = value.detach().cpu().double()
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise InputError(f"{what} has masked values; fill them or leave them out")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{what} must be numbers, but its parts differ in shape") from error
    if array.dtype.kind == "O" and all(isinstance(item, Real) for item in array.flat):
        array = array.astype(np.float64)
    # JAX's short floats are of kind V.
    if not np.can_cast(array.dtype, np.float64, "same_kind"):
        found = repr(value)[:60] if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{what} must be real numbers, not {found}")
    return array.astype(np.float64, copy=False)


def as_count(value: Any, what: str, least: int = 1, bits: int = 63) -> int:
    """A float is fine if it is whole, as `1e6` is."""
    whole = isinstance(value, Integral) or (
        isinstance(value, Real) and math.isfinite(value) and value % 1 == 0
    )
    if isinstance(value, bool) or not whole or not least <= int(value) < 2**bits:
        raise InputError(f"{what} must be a whole number from {least} to 2^{bits}, not {value!r}")
    return int(value)


def as_real(value: Any, what: str) -> float:
    number = as_array(value, what)
    if number.ndim:
        raise InputError(f"{what} must be one number, not an array of shape {number.shape}")
    return float(number)
