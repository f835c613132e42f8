"""A hand-written filter under jax.jit and lax.scan, with O(N) systematic resampling."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax, random

from scripts.benchmarks import jax_models

ABOUT = f"JAX {jax.__version__}, float32, {jax.default_backend().upper()}"
BLOCK = 32


def cumulative(values: Any) -> Any:
    """On a CPU, triangular matrix products beat both jnp.cumsum and lax.associative_scan."""
    if jax.default_backend() != "cpu" or len(values) <= BLOCK or len(values) % BLOCK:
        return jnp.cumsum(values)
    within = values.reshape(-1, BLOCK) @ jnp.triu(jnp.ones((BLOCK, BLOCK)))
    before = jnp.concatenate([jnp.zeros(1), cumulative(within[:, -1])[:-1]])
    return (within + before[:, None]).reshape(-1)


def prepare(case: dict[str, Any]) -> Callable[[int], Any]:
    model, n, observations = case["model"], case["n"], jnp.array(case["z"], jnp.float32)

    def step(state: Any, given: Any) -> Any:
        keys, z, t = given
        state = jax_models.transition(model, keys[0], state, t)
        log_weights = jax_models.log_likelihood(model, z, state)
        top = log_weights.max()
        cdf = cumulative(jnp.exp(log_weights - top))
        ends = jnp.ceil(cdf[:-1] * (n / cdf[-1]) - random.uniform(keys[1])).astype(jnp.int32)
        marks = jnp.zeros(n + 1).at[jnp.clip(ends, 0, n)].add(1.0, mode="promise_in_bounds")
        ancestors = cumulative(marks[:n]).astype(jnp.int32)
        state = tuple(x.at[ancestors].get(mode="promise_in_bounds") for x in state)
        return state, ([(x.mean(), x.var()) for x in state], top + jnp.log(cdf[-1] / n))

    def one(key: Any) -> Any:
        first, rest = random.split(key)
        given = (
            random.split(rest, (len(observations), 2)),
            observations,
            jnp.arange(len(observations)) + 1.0,
        )
        moments, increments = lax.scan(step, jax_models.initial(model, first, (n,)), given)[1]
        return moments, increments.sum()

    whole = jax.jit(
        (lambda key: jax.vmap(one)(random.split(key, case["batch"]))) if case["batch"] else one
    )

    def run(seed: int) -> Any:
        moments, log_likelihood = jax.block_until_ready(whole(random.key(seed)))
        return moments[0][0], log_likelihood

    return run
