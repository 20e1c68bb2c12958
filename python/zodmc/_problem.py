"""What to sample: a model file, a formula or a function, with its parameters."""

import os
from dataclasses import dataclass, field
from typing import Any

from . import _data, _mesa, _native
from ._errors import InputError
from ._function import Function
from ._layout import signature
from ._parameters import describe_all, describe_cube
from ._settings import Settings
from ._transform import PriorTransform
from ._units import Units


@dataclass(frozen=True)
class Problem:
    parameters: _native.Parameters
    units: Units
    density: _native.Model | Function
    notes: list[str] = field(default_factory=list)

    def start(self, settings: Settings, expensive: bool | None) -> _native.Run:
        if isinstance(self.density, Function):
            dear = None if expensive is None else bool(expensive)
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


def from_formula(
    keyword: str, formula: str, parameters: object, data: Any, derived: object
) -> Problem:
    steps = [] if derived is None else [derived] if isinstance(derived, str) else derived
    if not isinstance(steps, list | tuple) or not all(isinstance(step, str) for step in steps):
        raise InputError(f"`derived` lists names of the formula's steps, not {derived!r}")
    descriptions, _ = describe_all(parameters)
    for description in descriptions:
        if description.distribution is not None:
            raise InputError(
                f"a formula cannot have this scipy.stats prior for `{description.name}`. Use one "
                "of the model language's families, or write the likelihood as a Python function"
            )
    arrays, notes = _data.read(data, formula, {one.name for one in descriptions})
    flat = [(one.name, one.values.shape, one.values.tobytes(), one.is_boolean) for one in arrays]
    model = _native.Model(_native.Parameters(descriptions), keyword, formula, flat, steps)
    return compiled(model, *notes)


def compiled(model: _native.Model, *notes: str) -> Problem:
    parameters = model.parameters()
    return Problem(parameters, Units(parameters.names()), model, list(notes))


def from_function(
    keyword: str,
    function: object,
    parameters: Any,
    *,
    prior_transform: object,
    ndim: object,
    periodic: object,
    vectorized: bool,
    pass_dict: bool,
    blobs: bool,
) -> Problem:
    if not callable(function):
        raise InputError(f"`{keyword}` must be a function or a formula, not {function!r}")
    if prior_transform is None:
        descriptions, fixed = describe_all(parameters)
        order = list(parameters)
        refuse("it goes with `prior_transform`", ndim=ndim)
        refuse('it goes with `prior_transform`; give the prior "periodic": True', periodic=periodic)
    elif callable(prior_transform):
        descriptions, fixed = describe_cube(parameters, ndim, periodic), {}
        order = ["x"] if parameters is None else [one.name for one in descriptions]
    else:
        raise InputError(f"`prior_transform` must be a function, not {prior_transform!r}")
    native = _native.Parameters(descriptions)
    names, transform = native.names(), None
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"the name `{twice}` is both a parameter and an element of another")
    if prior_transform is not None:
        transform = PriorTransform(prior_transform, vectorized, names)
        transform.check()
    arguments = signature(names, order, fixed, pass_dict)
    foreign = [
        (arguments.layout[one.name].columns, one.distribution)
        for one in descriptions
        if one.distribution is not None
    ]
    density = Function(function, keyword, vectorized, transform, arguments, blobs)
    return Problem(native, Units(names, foreign, transform), density)
