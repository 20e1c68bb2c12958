"""The `parameters=` of `sample`, in the words that Rust takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from . import _distributions
from ._errors import InputError, nearest
from ._numbers import as_count, as_real

KEYS = ("prior", "min", "max", "size", "periodic", "center", "scale")


@dataclass
class Description:
    name: str
    prior: str | None = None
    min: float | None = None
    max: float | None = None
    size: int | None = None
    periodic: bool = False
    center: float | None = None
    scale: float | None = None
    # A prior that Rust does not have. Rust then samples a standard normal in its place.
    distribution: Any = None


def describe_all(parameters: object) -> list[Description]:
    if not isinstance(parameters, Mapping):
        raise InputError(
            "give `parameters`, a dict from each name to its prior, such as "
            '{"x": "normal(0, 1)"}; or give `prior_transform` and `ndim`'
        )
    return [describe(name, given) for name, given in parameters.items()]


def describe_cube(names: object, ndim: object) -> list[Description]:
    """The unit cube that a `prior_transform` starts from."""
    size = None if ndim is None else as_count(ndim, "`ndim`")
    if names is None:
        if size is None:
            raise InputError("`prior_transform` needs `ndim`, the number of parameters")
        return [Description("x", "uniform(0, 1)", size=size)]
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
        raise InputError("beside `prior_transform`, `parameters` is only a list of names")
    descriptions = [describe(name, "uniform(0, 1)") for name in names]
    if size not in (None, len(descriptions)):
        raise InputError(f"`ndim` is {size}, but `parameters` has {len(descriptions)} names")
    return descriptions


def describe(name: object, given: Any) -> Description:
    if not isinstance(name, str):
        raise InputError(f"a parameter's name must be a string, not {name!r}")
    table = given if isinstance(given, Mapping) else {"prior": given}
    description = Description(name)
    for key, value in table.items():
        what = f"the `{key}` of `{name}`"
        if key not in KEYS:
            raise InputError(f"the parameter `{name}` has no key `{key}`{nearest(key, KEYS)}")
        if value is None:
            continue
        if key == "prior":
            set_prior(description, value)
        elif key == "size":
            description.size = as_count(value, what)
        elif key == "periodic":
            description.periodic = bool(value)
        else:
            setattr(description, key, as_real(value, what))
    cut = description.min is not None or description.max is not None or description.periodic
    if description.distribution is not None and cut:
        raise InputError(f"the prior of `{name}` cannot also have `min`, `max` or `periodic`")
    return description


def set_prior(description: Description, prior: Any) -> None:
    what = f"the prior of `{description.name}`"
    if isinstance(prior, str):
        description.prior = prior
    elif not _distributions.is_distribution(prior):
        raise InputError(
            f'{what} must be a string such as "uniform(0, 1)", or a frozen scipy.stats '
            f"distribution of one variable, not {prior!r}"
        )
    elif not _distributions.is_usable(prior):
        raise InputError(
            f"{what} must be frozen at valid arguments, each a single number, as in "
            "scipy.stats.gamma(2, scale=3); for a vector, add `size`"
        )
    elif spelled := _distributions.spell(prior):
        description.prior = spelled
    else:
        description.prior, description.distribution = "normal(0, 1)", prior


def columns(sizes: Iterable[tuple[str, int | None]]) -> dict[str, int | slice]:
    """Where each parameter lies in a point."""
    places: dict[str, int | slice] = {}
    first = 0
    for name, size in sizes:
        places[name] = first if size is None else slice(first, first + size)
        first += size or 1
    return places
