"""The suite's models as a prior and a likelihood, with the rule that says who is right."""

import math
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import densities
from densities import Data, Density
from priors import (
    Array,
    Prior,
    angle,
    beta_from_one,
    inv_gamma,
    log_uniform,
    normal,
    rayleigh_below_one,
    uniform,
)

ROOT = Path(__file__).resolve().parents[2]
SUITE = ROOT / "tests" / "suite"
PLANETS = Path(__file__).resolve().with_name("planets")
SHIPPED_MODELS = (ROOT / "models", ROOT / "examples" / "models", PLANETS)
# What every sampler is asked for, and is judged at.
EFFECTIVE_DRAWS = 10_000


@dataclass(frozen=True)
class Definition:
    density: Callable[[Data], Density]
    priors: dict[str, Prior]
    # Where the priors only stand in for a flat measure: the log of their box's volume.
    log_volume: float = 0.0


def boxed(
    density: Callable[[Data], Density], **sides: tuple[float, float, int | None]
) -> Definition:
    """The peers need a prior, so a model that has none gets a box that holds all of its mass."""
    priors = {name: uniform(*side) for name, side in sides.items()}
    volume = sum((size or 1) * math.log(high - low) for low, high, size in sides.values())
    return Definition(density, priors, volume)


def orbit(periods: tuple[float, float], jitter: float) -> dict[str, Prior]:
    amplitudes = {name: normal(0, 10) for name in ("a", "b", "offset")}
    return {"period": log_uniform(*periods), **amplitudes, "jitter": uniform(0, jitter)}


def eccentric(shortest: list[float], longest: list[float]) -> Definition:
    count = len(shortest)
    priors = {
        "period": log_uniform(shortest, longest, count),
        "strength": log_uniform(1, 1000, count),
        "eccentricity": rayleigh_below_one(0.2, count),
        "periastron": angle(count),
        "phase": angle(count),
        "scatter": log_uniform(1, 100),
        "offset": uniform(-1000, 1000),
    }
    return Definition(densities.eccentric_orbits, priors)


DEFINITIONS = {
    "mixture": boxed(densities.mixture, x=(-20, 20, 2)),
    "mixture_far": boxed(densities.mixture, x=(-40, 40, 2)),
    "barrier": boxed(densities.barrier, x=(-20, 20, 2)),
    "mueller": boxed(densities.mueller, x=(-20, 20, 2)),
    "random7": boxed(densities.round_modes, x=(-15, 15, 7)),
    "mixture5d": boxed(densities.mixture5d, x=(-20, 20, 5)),
    "faithful": Definition(densities.faithful, {"mu": uniform(0, 7, 2)}),
    "k2_24": Definition(densities.k2_24, orbit((1.5, 100), 15)),
    "hd164922": Definition(densities.hd164922, orbit((50, 5000), 10)),
    "nile": Definition(
        densities.nile,
        {"change": uniform(1871, 1970), "level": normal(900, 300, 2), "sd": uniform(50, 300)},
    ),
    "galaxies": Definition(
        densities.galaxies,
        {
            "mu": normal(20, 10, 3),
            "variance": inv_gamma(3, 20),
            "first": beta_from_one(2),
            "second": uniform(0, 1),
        },
    ),
    "one_planet": eccentric([39.8107], [44.6684]),
    "two_planets": eccentric([39.8107, 11.4815], [44.6684, 12.8825]),
    "eggbox": boxed(densities.eggbox, x=(0, 10 * math.pi, 2)),
    "forty_modes": boxed(densities.round_modes, x=(-50, 50, 2)),
    "shells2": boxed(densities.shells, x=(-6, 6, 2)),
    "shells10": boxed(densities.shells, x=(-6, 6, 10)),
    "many_well8": boxed(densities.many_well, a=(-4, 4, 4), b=(-6, 6, 4)),
    "log_gamma10": boxed(densities.log_gamma, x=(0, 1, 10)),
    "banana": boxed(densities.banana, a=(-5, 5, None), b=(-5, 25, None)),
}


@dataclass(frozen=True)
class Answer:
    points: Array
    weights: Array | None
    effective_draws: float
    # On the model file's own scale.
    log_z: float | None
    log_z_error: float | None
    warnings: tuple[str, ...] = ()
    # Given where the likelihood is compiled, and so cannot be counted from outside.
    evaluations: int | None = None
    # Given where compiling is left out of the time.
    cpu_seconds: float | None = None


@dataclass(frozen=True)
class Verdict:
    worst_event_error: float
    log_z_miss: float | None
    right: bool


class Problem:
    def __init__(self, name: str, suite: Path = SUITE) -> None:
        self.name = name
        files = (folder / f"{name}.toml" for folder in (suite, *SHIPPED_MODELS))
        self.file = next(file for file in files if file.exists())
        answers = read_toml(PLANETS / "expected.toml") | read_toml(suite / "expected.toml")
        self.known: dict[str, Any] = answers[name]
        self.group: str = self.known["group"]
        definition = DEFINITIONS[name]
        self.priors, self.log_volume = definition.priors, definition.log_volume
        self.log_likelihood = definition.density(read_data(self.file))
        self.dimension = sum(prior.size or 1 for prior in self.priors.values())

    @cached_property
    def columns(self) -> dict[str, int | slice]:
        def places() -> Iterator[int | slice]:
            first = 0
            for prior in self.priors.values():
                yield slice(first, first + prior.size) if prior.size else first
                first += prior.size or 1

        return dict(zip(self.priors, places(), strict=True))

    @property
    def angles(self) -> list[int]:
        flags = (prior.periodic for prior in self.priors.values() for _ in range(prior.size or 1))
        return [column for column, periodic in enumerate(flags) if periodic]

    def prior_transform(self, cube: Array) -> Array:
        """For one point or many."""
        points = np.empty_like(cube)
        for name, column in self.columns.items():
            points[..., column] = self.priors[name].quantile(cube[..., column])
        return points

    def judge(self, answer: Answer) -> Verdict:
        """Each event within four standard errors of 5,000 independent draws; and log Z, if there
        is one, within 0.05 and within four of its own stated errors."""
        scope = vars(np) | {name: answer.points.T[at] for name, at in self.columns.items()}
        worst, right = 0.0, True
        for event, p in self.known.get("events", {}).items():
            error = abs(float(np.average(eval(event, scope), weights=answer.weights)) - p)
            variance = (p * (1 - p) + 1 / EFFECTIVE_DRAWS) / (EFFECTIVE_DRAWS / 2)
            worst, right = max(worst, error), right and error <= 4 * math.sqrt(variance)
        if answer.log_z is None:
            return Verdict(worst, None, right)
        miss = answer.log_z - self.known["log_z"]
        stated = math.inf if answer.log_z_error is None else answer.log_z_error
        allowed = 3 * self.known.get("log_z_error", 0) + min(0.05, 0.002 + 4 * stated)
        return Verdict(worst, miss, bool(right and abs(miss) <= allowed))


def read_toml(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def read_data(model: Path) -> Data:
    entries = read_toml(model).get("data", {})
    if file := entries.pop("file", None):
        separator = "," if file.endswith(".csv") else r"\s+"
        table = pd.read_csv(model.parent / file, sep=separator, comment="#")
        entries |= dict(table.select_dtypes("number").items())
    return {name: np.asarray(value, dtype=float) for name, value in entries.items()}
