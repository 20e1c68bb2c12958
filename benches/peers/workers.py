"""The speed-up that eight workers give on a likelihood that sleeps 5 ms.

With --busy, the share of the time that 256 workers would be busy, from the sizes of the batches.
"""

import argparse
import math
import time

import numpy as np

import zodmc
from priors import Array
from problems import DEFINITIONS, Problem

SLEEP_SECONDS = 0.005
WORKERS = 8
CLUSTER = 256


def busy_share(problem: Problem, draws: int, seed: int) -> float:
    sizes: list[int] = []

    def noted(points: Array) -> Array:
        sizes.append(len(points))
        return problem.log_likelihood(points)

    parameters = {name: prior.entry() for name, prior in problem.priors.items()}
    zodmc.sample(
        log_likelihood=noted,
        parameters=parameters,
        vectorized=True,
        n=draws,
        seed=seed,
        progress=False,
    )
    return sum(sizes) / (CLUSTER * sum(math.ceil(size / CLUSTER) for size in sizes))


def time_a_pool(draws: int) -> None:
    problem = Problem("mixture")
    density = problem.log_likelihood
    parameters = {name: prior.entry() for name, prior in problem.priors.items()}

    def slow(point: Array) -> float:
        time.sleep(SLEEP_SECONDS)
        return float(density(point[None])[0])

    def timed(pool: int | None) -> tuple[zodmc.Result, float]:
        start = time.perf_counter()
        result = zodmc.sample(
            log_likelihood=slow, parameters=parameters, n=draws, seed=1, pool=pool
        )
        seconds = time.perf_counter() - start
        print(f"pool={pool}: {result.evaluations:,} evaluations in {seconds:.1f} s", flush=True)
        return result, seconds

    (pooled, pooled_seconds), (alone, alone_seconds) = timed(WORKERS), timed(None)
    same = np.array_equal(alone.samples, pooled.samples)
    print(f"speed-up {alone_seconds / pooled_seconds:.2f}, start-up included; same draws: {same}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=10_000, help="draws")
    parser.add_argument("--busy", nargs="+", choices=DEFINITIONS, default=[], metavar="MODEL")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="for --busy")
    arguments = parser.parse_args()
    for name in arguments.busy:
        shares = (busy_share(Problem(name), arguments.n, seed) for seed in arguments.seeds)
        print(f"{name:13}", *(f"{share:.1%}" for share in shares), flush=True)
    if not arguments.busy:
        time_a_pool(arguments.n)


if __name__ == "__main__":
    main()
