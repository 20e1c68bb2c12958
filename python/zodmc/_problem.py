"""What to sample: a model file, a formula or a function, with its parameters."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _mesa, _native
from ._errors import InputError
from ._function import Function, PriorTransform
from ._numbers import as_array
from ._parameters import columns, describe_all, describe_cube
from ._settings import Settings
from ._units import Units


@dataclass(frozen=True)
class Problem:
    parameters: _native.Parameters
    units: Units
    density: _native.Model | Function

    def start(self, settings: Settings, expensive: bool | None) -> _native.Run:
        if isinstance(self.density, Function):
            dear = expensive is None or bool(expensive)
            return _native.Run.of_function(self.parameters, self.density.keyword, dear, settings)
        if settings.backend != "cpu":
            _mesa.quieten()
        return _native.Run.of_model(self.density, bool(expensive), settings)


def refuse(reason: str, **arguments: object) -> None:
    """Refuses those of the arguments that were given."""
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise InputError(f"`{name}` cannot be used here: {reason}")


def from_file(model: object) -> Problem:
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"the first argument is a model file or a built-in's name, not {model!r}. "
            "Pass a function by keyword, as in zodmc.sample(log_likelihood=f, parameters=...)"
        )
    return compiled(_native.Model.open(model))


def from_formula(keyword: str, formula: str, parameters: object, data: Any) -> Problem:
    descriptions = describe_all(parameters)
    for description in descriptions:
        if description.distribution is not None:
            raise InputError(
                f"a formula cannot have this scipy.stats prior for `{description.name}`. Use one "
                "of the model language's families, or write the likelihood as a Python function"
            )
    arrays = [(name, as_array(value, f"the data `{name}`")) for name, value in named(data, formula)]
    for name, array in arrays:
        if mentions(formula, name) and np.isnan(array).any():
            place = np.argwhere(np.isnan(array))[0].tolist() or ""
            raise InputError(f"the data `{name}{place}` is NaN; fill the gap or drop its row")
    flat = [(name, array.shape, array.tobytes()) for name, array in arrays]
    return compiled(_native.Model(_native.Parameters(descriptions), keyword, formula, flat))


def named(data: Any, formula: str) -> list[tuple[str, Any]]:
    if data is None:
        return []
    if hasattr(data, "columns") or getattr(getattr(data, "dtype", None), "names", None):
        # A table may have text and gaps in columns that the formula does not use.
        headers = data.columns if hasattr(data, "columns") else data.dtype.names
        return [(name, data[name]) for name in headers if mentions(formula, name)]
    if not hasattr(data, "items"):
        raise InputError(f"`data` must be a dict of arrays or a table, not {type(data).__name__}")
    return [(str(name), value) for name, value in data.items()]


def mentions(formula: str, name: object) -> bool:
    return name in re.findall(r"\w+", re.sub("#.*", "", formula))


def compiled(model: _native.Model) -> Problem:
    parameters = model.parameters()
    return Problem(parameters, Units(parameters.names()), model)


def from_function(
    keyword: str,
    function: object,
    parameters: object,
    prior_transform: object,
    ndim: object,
    vectorized: bool,
) -> Problem:
    if not callable(function):
        raise InputError(f"`{keyword}` must be a function or a formula, not {function!r}")
    if prior_transform is None:
        descriptions, transform = describe_all(parameters), None
        refuse("it goes with `prior_transform`", ndim=ndim)
    elif callable(prior_transform):
        descriptions = describe_cube(parameters, ndim)
        transform = PriorTransform(prior_transform, vectorized)
    else:
        raise InputError(f"`prior_transform` must be a function, not {prior_transform!r}")
    native = _native.Parameters(descriptions)
    places = columns(native.sizes())
    foreign = [(places[d.name], d.distribution) for d in descriptions if d.distribution is not None]
    units = Units(native.names(), foreign, transform)
    return Problem(native, units, Function(function, keyword, vectorized, transform))
