"""Proposals a second for Algorithm 3 on `mixture`, jitted by JAX on one CPU thread.

The batch and the outputs are those of `cargo bench --bench kernel -- proposals`.
Run it with `pip install jax && python benches/kernel_jax.py`.
"""

import math
import os
import time
from collections.abc import Callable

# XLA sizes its thread pool when JAX is imported, from the cores that the process may use.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import jax.numpy as jnp

TRAJECTORIES = 1000
PROPOSALS = 2208
TIME = 1.0
SPREAD = math.sqrt(math.expm1(2 * TIME))

WEIGHT = jnp.array([0.1, 0.2, 0.3, 0.4])
MEAN = jnp.array([[0.0, 0.0], [0.0, 11.0], [9.0, 9.0], [11.0, 0.0]])
VARIANCE = jnp.array([1.0, 0.3, 1.0, 1.2])
COVARIANCE = jnp.array([0.5, -0.2, 0.3, -1.0])
DETERMINANT = VARIANCE**2 - COVARIANCE**2
HEIGHT = jnp.log(WEIGHT / (2 * jnp.pi * jnp.sqrt(DETERMINANT)))

Denoised = tuple[jax.Array, jax.Array]
Kernel = Callable[[jax.Array, jax.Array], Denoised]


def log_density(x: jax.Array, y: jax.Array) -> jax.Array:
    dx, dy = x - MEAN[:, :1], y - MEAN[:, 1:]
    form = VARIANCE[:, None] * (dx**2 + dy**2) - 2 * COVARIANCE[:, None] * dx * dy
    return jax.nn.logsumexp(HEIGHT[:, None] - form / (2 * DETERMINANT[:, None]), axis=0)


def denoise(key: jax.Array, centre: jax.Array) -> Denoised:
    """The count of one trajectory's accepted proposals, and their mean or the weighted one."""
    noise_key, test_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, (2, PROPOSALS))
    value = log_density(centre[0] + SPREAD * noise[0], centre[1] + SPREAD * noise[1])
    accepted = jax.random.uniform(test_key, (PROPOSALS,)) < jnp.exp(value - HEIGHT.max())
    weight = jnp.where(accepted.any(), accepted, jnp.exp(value - value.max()))
    return accepted.sum(), noise @ weight / weight.sum()


def in_turn(keys: jax.Array, centres: jax.Array) -> Denoised:
    return jax.lax.map(lambda pair: denoise(*pair), (keys, centres))


def rate(kernel: Kernel, generator: str) -> float:
    """Millions of proposals a CPU-second, at best."""
    keys = jax.random.split(jax.random.key(1, impl=generator), TRAJECTORIES)
    points = jax.random.uniform(jax.random.key(2), (TRAJECTORIES, 2), minval=-1, maxval=5)
    centres = math.exp(TIME) * points
    jitted = jax.jit(kernel)
    best = math.inf
    for _ in range(12):
        start = time.process_time()
        jax.block_until_ready(jitted(keys, centres))
        best = min(best, time.process_time() - start)
    return TRAJECTORIES * PROPOSALS / best / 1e6


def main() -> None:
    print(f"Millions of proposals a second on `mixture`, JAX {jax.__version__}")
    for generator in ["threefry2x32", "rbg"]:
        for name, kernel in [("vmap", jax.vmap(denoise)), ("lax.map", in_turn)]:
            print(f"  {name:8} {generator:13} {rate(kernel, generator):6.1f}")


if __name__ == "__main__":
    main()
