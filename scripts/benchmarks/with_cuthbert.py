"""The benchmark's models in cuthbert. Its steps run in a scan that keeps moments, not particles."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from cuthbert.smc.particle_filter import build_filter
from cuthbertlib.resampling import systematic
from jax import lax, random

from scripts.benchmarks import jax_models

ABOUT = (
    f"cuthbert {importlib.metadata.version('cuthbert')}, float32, {jax.default_backend().upper()}"
)


def prepare(case: dict[str, Any]) -> Callable[[int], Any]:
    model, observations = case["model"], jnp.array(case["z"], jnp.float32)
    pf = build_filter(
        lambda key: jax_models.initial(model, key, ()),
        lambda key, state, given: jax_models.transition(model, key, state, given[1]),
        lambda previous, state, given: jax_models.log_likelihood(model, given[0], state),
        case["n"],
        systematic.resampling,
    )

    def step(state: Any, given: Any) -> Any:
        state = pf.filter_combine(state, pf.filter_prepare(given[1:], key=given[0]))
        w = jax.nn.softmax(state.log_weights)
        return state, [(mean := w @ x, w @ (x - mean) ** 2) for x in state.particles]

    @jax.jit
    def whole(key: Any) -> Any:
        keys, times = random.split(key, len(observations) + 2), jnp.arange(len(observations)) + 1.0
        state = pf.init_prepare(key=keys[0])
        state = state._replace(key=keys[1], model_inputs=(observations[0], times[0]))
        state, moments = lax.scan(step, state, (keys[2:], observations, times))
        return moments, state.log_normalizing_constant

    def run(seed: int) -> Any:
        moments, log_likelihood = jax.block_until_ready(whole(random.key(seed)))
        return moments[0][0], log_likelihood

    return run
