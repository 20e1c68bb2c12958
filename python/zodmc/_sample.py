"""The way in."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Literal

from . import _problem, _start
from ._assembly import assemble
from ._driver import Driver
from ._errors import InputError
from ._evaluators import choose_evaluator
from ._function import Function
from ._pace import Pace
from ._problem import refuse
from ._result import Result
from ._settings import Settings
from ._sightings import Sightings

Density = Callable[[Any], Any] | str


def sample(
    model: str | os.PathLike[str] | None = None,
    *,
    log_likelihood: Density | None = None,
    log_density: Density | None = None,
    potential: Density | None = None,
    parameters: Mapping[str, Any] | Sequence[str] | None = None,
    prior_transform: Callable[[Any], Any] | None = None,
    ndim: int | None = None,
    periodic: Sequence[int | str] | None = None,
    data: Any = None,
    derived: Sequence[str] | None = None,
    vectorized: bool = False,
    pass_dict: bool = False,
    blobs: bool = False,
    batch_size: int | None = None,
    expensive: bool | None = None,
    pool: Any = None,
    n: int = 10_000,
    seed: int | None = None,
    repeats: int = 1,
    start: Any = None,
    method: str = "guided",
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    verbose: int = 0,
    backend: Literal["auto", "gpu", "cpu"] = "auto",
    precision: Literal["auto", "f32", "f64"] = "auto",
    threads: int | None = None,
    horizon: float | None = None,
    steps: int | None = None,
    delta: float | None = None,
    proposals: int | None = None,
    schedule: Literal["constant", "linear", "exponential"] | None = None,
    step_size: float | None = None,
    chains: int | None = None,
) -> Result:
    """Draws from a density, and estimates its evidence.

    Give one of `model`, `log_likelihood`, `log_density` and `potential`. Ctrl-C returns what is
    done, with a warning; if there are no draws yet, it raises KeyboardInterrupt.

    Parameters
    ----------
    model
        A model file, or the name of a built-in model.
    log_likelihood, log_density, potential
        A function of an array that holds the parameters in their order, or a formula, which is
        compiled. A potential is the negative of a log density. Under `log_likelihood` every
        parameter needs a prior or both bounds, and `log_z` is the evidence.
    parameters
        For each name, a prior: a string such as "normal(0, 10)", or a scipy.stats distribution. Or
        a dict with any of the keys prior, min, max, size, ordered, periodic, center and scale. Or
        a number, which fixes it. A string may name the parameters before it. Beside
        `prior_transform`, a list of names.
    prior_transform, ndim
        In place of priors: a map from the unit cube to the parameters, and their number.
    periodic
        Beside `prior_transform`: the indices or names of the cube's coordinates whose ends join.
    data
        For a formula: a dict of numbers and arrays, or a table such as a DataFrame.
    derived
        For a formula: the names of steps to keep, as columns after the parameters'.
    vectorized
        Whether the function, and `prior_transform`, take a (batch, d) array in place of one point.
        The function then returns shape (batch,).
    pass_dict
        Whether the function takes a dict by parameter name in place of an array.
    blobs
        Whether the function returns (value, extra). `Result.blobs` then has each draw's extra.
    batch_size
        The most points in one vectorised call; 2,048 by default.
    expensive
        True for a function that takes milliseconds or more: a surrogate then saves evaluations.
        False for one that takes microseconds: the search for modes is then far more thorough.
        Unset, evaluations are spared as far as that takes next to none of the sampler's time.
    pool
        Where to evaluate a function: a number of processes, a Dask Client, or anything with a
        `map` method, such as an executor, a multiprocessing.Pool or an MPI pool. The draws do
        not depend on it.
    n
        The number of draws.
    seed
        Fixes the draws. Without one, a seed is drawn and reported.
    repeats
        Independent runs to pool into the `n` draws. The error of `log_z` is at least their scatter,
        and a disagreement is a warning. Limits are for all of them together.
    start
        Points to search from as well: an array with a row for each, a dict or table by name, an
        earlier result, or a file of draws. They never change the target.
    method
        "guided", "paper", or one of the baselines that `zodmc sample --help` lists.
    max_evaluations, max_seconds
        Limits at which the run returns what it has, with a warning.
    checkpoint
        A file that keeps the work so far. The same call resumes from it.
    progress
        Whether to show a line of progress; by default, in terminals and notebooks. Anywhere else
        the default is a new line now and then, once a run has taken ten seconds.
    verbose
        1 or True prints a line as each stage ends; 2 adds the progress within stages.
    backend, precision, threads
        Where a compiled model runs, in which format, and on how many threads.
    horizon, steps, delta, proposals, schedule, step_size, chains
        Settings of particular methods. Each refuses those that it does not use.
    """
    settings = Settings(
        n=n,
        seed=seed,
        repeats=repeats,
        method=method,
        max_evaluations=max_evaluations,
        max_seconds=max_seconds,
        checkpoint=checkpoint,
        verbose=verbose,
        backend=backend,
        precision=precision,
        threads=threads,
        horizon=horizon,
        steps=steps,
        delta=delta,
        proposals=proposals,
        schedule=schedule,
        step_size=step_size,
        chains=chains,
    )
    keyword, density = only_one(
        model=model, log_likelihood=log_likelihood, log_density=log_density, potential=potential
    )
    if keyword == "model" or isinstance(density, str):
        reason = "it is for Python functions, and a model file or a formula is compiled"
        refuse(reason, prior_transform=prior_transform, ndim=ndim, pool=pool)
        refuse(reason, vectorized=vectorized, batch_size=batch_size)
        refuse(reason, periodic=periodic, pass_dict=pass_dict, blobs=blobs)
    if keyword == "model":
        refuse("a model file has its own", parameters=parameters, data=data, derived=derived)
        problem = _problem.from_file(density)
    elif isinstance(density, str):
        problem = _problem.from_formula(keyword, density, parameters, data, derived)
    else:
        refuse("it is for formulas; a function can close over its data", data=data)
        refuse("it is for formulas; a function returns extras under blobs=True", derived=derived)
        problem = _problem.from_function(
            keyword,
            density,
            parameters,
            prior_transform=prior_transform,
            ndim=ndim,
            periodic=periodic,
            vectorized=bool(vectorized),
            pass_dict=bool(pass_dict),
            blobs=bool(blobs),
        )

    settings.start = _start.rows(start, problem.units)

    with ExitStack() as stack:
        evaluator = sightings = None
        if isinstance(problem.density, Function):
            evaluator = choose_evaluator(stack, problem.density, pool, batch_size)
            sightings = Sightings(problem.parameters, problem.units, problem.density, evaluator)
            if settings.method == "guided" and not expensive:
                sightings.pace = Pace(may_speak=progress is not False)
        run = problem.start(settings, expensive)
        draws = Driver(run, problem.units, evaluator, sightings, progress).drive()
        result = assemble(
            problem, "log_likelihood" if keyword == "model" else keyword, draws, sightings
        )
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def only_one(**ways: object) -> tuple[str, object]:
    given = [(keyword, value) for keyword, value in ways.items() if value is not None]
    if len(given) != 1:
        found = " and ".join(f"`{keyword}`" for keyword, _ in given) or "none"
        raise InputError(f"give exactly one of {', '.join(ways)}; got {found}")
    return given[0]
