"""The speed-up that eight workers give on a likelihood that sleeps 5 ms."""

import argparse
import time

import numpy as np

import zodmc
from priors import Array
from problems import Problem

SLEEP_SECONDS = 0.005
WORKERS = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=10_000, help="draws")
    draws = parser.parse_args().n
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


if __name__ == "__main__":
    main()
