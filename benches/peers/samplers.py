"""One driver for each sampler, asked for 10,000 effective draws on one thread."""

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from densities import Density
from priors import Array
from problems import EFFECTIVE_DRAWS, Answer, Problem

if TYPE_CHECKING:
    import zodmc

# Nested sampling yields at least four effective draws for each live point.
LIVE_POINTS = EFFECTIVE_DRAWS // 4

Answers = Iterator[Answer]


@dataclass(frozen=True)
class Sampler:
    drive: Callable[[Problem, Density, int], Answers]
    # Imported before the clock starts.
    modules: tuple[str, ...]
    # CPU seconds, after which the run is recorded as capped.
    cap: float
    # The name of each answer after the first, where one run gives several.
    sequels: tuple[str, ...] = ()


def weighted(
    problem: Problem, points: Array, weights: Array, log_z: float, error: float | None
) -> Answer:
    effective = float(weights.sum() ** 2 / (weights**2).sum())
    return Answer(points, weights, effective, float(log_z) + problem.log_volume, error)


def from_result(result: "zodmc.Result", log_volume: float) -> Answer:
    assert result.log_z is not None
    assert result.effective_sample_size is not None
    return Answer(
        result.samples,
        None,
        result.effective_sample_size,
        result.log_z + log_volume,
        result.log_z_error,
        tuple(warning.code for warning in result.warnings),
        result.evaluations,
    )


def zodmc_file(problem: Problem, _: Density, seed: int) -> Answers:
    import zodmc

    result = zodmc.sample(
        problem.file, n=EFFECTIVE_DRAWS, seed=seed, backend="cpu", threads=1, progress=False
    )
    yield from_result(result, 0)


def zodmc_callable(
    problem: Problem, density: Density, seed: int, *, expensive: bool | None
) -> Answers:
    import zodmc

    result = zodmc.sample(
        log_likelihood=density,
        parameters={name: prior.entry() for name, prior in problem.priors.items()},
        vectorized=True,
        expensive=expensive,
        n=EFFECTIVE_DRAWS,
        seed=seed,
        threads=1,
        progress=False,
    )
    yield from_result(result, problem.log_volume)


def nautilus(problem: Problem, density: Density, seed: int) -> Answers:
    from nautilus import Sampler

    sampler = Sampler(
        problem.prior_transform,
        density,
        n_dim=problem.dimension,
        periodic=problem.angles or None,
        vectorized=True,
        seed=seed,
    )
    # First its default; then on without the exploration's points, as it advises for publication.
    for discard in (False, True):
        sampler.discard_exploration = discard
        sampler.run(n_eff=EFFECTIVE_DRAWS)
        points, log_weights, _ = sampler.posterior()
        # The error is the one that its manual gives.
        yield weighted(problem, points, np.exp(log_weights), sampler.log_z, sampler.n_eff**-0.5)


def dynesty(problem: Problem, density: Density, seed: int) -> Answers:
    from dynesty import NestedSampler

    # It has no vectorised mode. A static run spends more of its time on log Z than a dynamic one.
    sampler = NestedSampler(
        lambda point: density(point[None])[0],
        problem.prior_transform,
        problem.dimension,
        nlive=LIVE_POINTS,
        bootstrap=0,
        rstate=np.random.default_rng(seed),
    )
    sampler.run_nested(dlogz=0.1, print_progress=False)
    run = sampler.results
    yield weighted(problem, run.samples, run.importance_weights(), run.logz[-1], run.logzerr[-1])


def ultranest(problem: Problem, density: Density, seed: int) -> Answers:
    from ultranest import ReactiveNestedSampler, mlfriends, popstepsampler

    np.random.seed(seed)
    names = [f"p{column}" for column in range(problem.dimension)]
    sampler = ReactiveNestedSampler(names, density, problem.prior_transform, vectorized=True)
    # Its default region takes time quadratic in the live points; this is its advice for speed.
    sampler.stepsampler = popstepsampler.PopulationSimpleSliceSampler(
        popsize=500,
        nsteps=max(2 * problem.dimension, 8),
        generate_direction=popstepsampler.generate_mixture_random_direction,
    )
    sampler.transform_layer_class = mlfriends.ScalingLayer
    run = sampler.run(
        min_num_live_points=LIVE_POINTS,
        max_num_improvement_loops=0,
        frac_remain=0.1,
        show_status=False,
        viz_callback=False,
        region_class=mlfriends.SimpleRegion,
    )
    draws = run["weighted_samples"]
    yield weighted(problem, draws["points"], draws["weights"], run["logz"], run["logzerr"])


def blackjax(problem: Problem, _: Density, seed: int) -> Answers:
    from jax_model import JaxModel
    from nested_slice import sample

    # It reads the model file, and divides the boxes out itself.
    model = JaxModel(problem.file, {name: prior.text for name, prior in problem.priors.items()})
    run = sample(model, seed, LIVE_POINTS)
    answer = Answer(run.points, run.weights, run.effective_draws, run.log_z, run.log_z_error)
    yield replace(answer, evaluations=run.evaluations, cpu_seconds=run.cpu_seconds)


def pocomc(problem: Problem, density: Density, seed: int) -> Answers:
    from pocomc import Prior, Sampler
    from scipy.stats import uniform

    sampler = Sampler(
        Prior([uniform()] * problem.dimension),
        lambda cube: density(problem.prior_transform(cube)),
        vectorize=True,
        # Its advice for cheap likelihoods: training the flow would take minutes.
        precondition=False,
        n_effective=4096,
        n_active=2048,
        pytorch_threads=1,
        random_state=seed,
    )
    sampler.run(n_total=EFFECTIVE_DRAWS, n_evidence=0, progress=False)
    cube, weights, _, _ = sampler.posterior()
    yield weighted(problem, problem.prior_transform(cube), weights, *sampler.evidence())


def emcee(problem: Problem, density: Density, seed: int) -> Answers:
    from emcee import EnsembleSampler, State, moves

    def log_posterior(cube: Array) -> Array:
        inside = ((cube > 0) & (cube < 1)).all(axis=1)
        values = np.full(len(cube), -np.inf)
        if inside.any():
            values[inside] = density(problem.prior_transform(cube[inside]))
        return values

    # Many walkers spread the cost of a step, and whole differences between them jump between modes.
    walkers, steps, thin = 256, 250, 4
    mix = [(moves.DEMove(), 0.8), (moves.DEMove(gamma0=1.0), 0.2)]
    sampler = EnsembleSampler(walkers, problem.dimension, log_posterior, moves=mix, vectorize=True)
    generator = np.random.RandomState(seed)
    state = State(generator.rand(walkers, problem.dimension), random_state=generator.get_state())
    effective = 0.0
    while not effective >= EFFECTIVE_DRAWS:
        state = sampler.run_mcmc(state, max(steps, sampler.iteration // 2), thin_by=thin)
        burn_in = sampler.iteration // 3
        cube = sampler.get_chain(discard=burn_in, flat=True)
        effective = len(cube) / sampler.get_autocorr_time(discard=burn_in, tol=0).max()
    yield Answer(problem.prior_transform(cube), None, effective, None, None)


def pyvbmc(problem: Problem, density: Density, seed: int) -> Answers:
    """Its draws come from its approximation, uncorrected, and its log Z is a lower bound."""
    from pyvbmc import VBMC

    np.random.seed(seed)
    low, high, inner_low, inner_high, start = (
        np.full((1, problem.dimension), place) for place in (0.0, 1.0, 0.1, 0.9, 0.5)
    )
    fit, results = VBMC(
        lambda cube: float(density(problem.prior_transform(np.atleast_2d(cube)))[0]),
        *(start, low, high, inner_low, inner_high),
        options={"display": "off"},
    ).optimize()
    points = problem.prior_transform(fit.sample(EFFECTIVE_DRAWS)[0])
    yield weighted(problem, points, np.ones(len(points)), results["elbo"], results["elbo_sd"])


def nessai(problem: Problem, density: Density, seed: int) -> Answers:
    from nessai.flowsampler import FlowSampler
    from nessai.model import Model

    def points(live: Any) -> Array:
        cube = np.column_stack([np.atleast_1d(live[name]) for name in model.names])
        return problem.prior_transform(cube)

    class Cube(Model):  # type: ignore[misc]
        def __init__(self) -> None:
            self.names = [f"u{axis}" for axis in range(problem.dimension)]
            self.bounds = {name: [0.0, 1.0] for name in self.names}

        def log_prior(self, live: Any) -> Array:
            return np.where(self.in_bounds(live), 0.0, -np.inf)

        def log_likelihood(self, live: Any) -> Array:
            return density(points(live)).reshape(np.shape(live))

    model = Cube()
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"resume": False, "plot": False, "checkpointing": False, "signal_handling": False}
        sampler = FlowSampler(model, output=folder, nlive=LIVE_POINTS, seed=seed, **quiet)
        sampler.run(plot=False, save=False)
    log_weights = sampler.ns.state.log_posterior_weights
    weights = np.exp(log_weights - log_weights.max())
    draws = points(np.asarray(sampler.nested_samples))
    yield weighted(problem, draws, weights, sampler.log_evidence, sampler.log_evidence_error)


SAMPLERS = {
    "zodmc-file": Sampler(zodmc_file, ("zodmc",), math.inf),
    "zodmc-cheap": Sampler(partial(zodmc_callable, expensive=False), ("zodmc",), math.inf),
    "zodmc-default": Sampler(partial(zodmc_callable, expensive=None), ("zodmc",), math.inf),
    "zodmc-expensive": Sampler(partial(zodmc_callable, expensive=True), ("zodmc",), math.inf),
    "nautilus": Sampler(nautilus, ("nautilus",), 900, ("nautilus-unbiased",)),
    "emcee": Sampler(emcee, ("emcee",), 50),
    "ultranest": Sampler(ultranest, ("ultranest", "ultranest.popstepsampler"), 50),
    "dynesty": Sampler(dynesty, ("dynesty",), 50),
    "pocomc": Sampler(pocomc, ("pocomc",), 50),
    "pyvbmc": Sampler(pyvbmc, ("pyvbmc",), 300),
    "nessai": Sampler(nessai, ("nessai", "nessai.flowsampler"), 300),
    # Ten seconds more, for compiling.
    "blackjax": Sampler(blackjax, ("blackjax", "nested_slice"), 60),
}
