"""The benchmark's models in JAX. A state is a tuple of components, of any one shape."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax, random

HALF_LOG_2PI = math.log(2 * math.pi) / 2


def binomial(key: Any, n: Any, p: Any) -> Any:
    """By inversion, eight terms a pass. The epidemic's means are small, and this beats
    jax.random.binomial on them.
    """
    odds, first = p / (1 - p), jnp.exp(n * jnp.log1p(-p))

    def more(carry: Any) -> Any:
        k, term, rest, count = carry
        for _ in range(8):
            k, count = k + 1, count + ((rest > 0) & (term > 1e-30) & (count < n))
            term = term * ((n + 1) / k - 1) * odds
            rest = rest - term
        return k, term, rest, count

    start = (0.0, first, random.uniform(key, n.shape) * (1 - 1e-5) - first, jnp.zeros_like(n))
    return lax.while_loop(lambda c: ((c[2] > 0) & (c[1] > 1e-30)).any(), more, start)[3]


def initial(model: str, key: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    if model == "epidemic":
        return tuple(jnp.full(shape, count) for count in (762.0, 1.0, 0.0))
    if model == "tracking":
        return tuple(random.normal(key, (4, *shape)))
    noise = random.normal(key, shape)
    return (2 * noise if model == "kitagawa" else -1 + 0.18 / math.sqrt(1 - 0.97**2) * noise,)


def transition(model: str, key: Any, state: tuple[Any, ...], t: Any) -> tuple[Any, ...]:
    x = state[0]
    if model == "epidemic":

        def substep(counts: Any, keys: Any) -> Any:
            s, i, r = counts
            a = binomial(keys[0], s, -jnp.expm1(-0.00450602 / 12 * i))
            b = binomial(keys[1], i, -math.expm1(-1.70349 / 12))
            c = binomial(keys[2], r, -math.expm1(-512 / 1540 / 12))
            return (s - a, i + a - b, r + b - c), None

        return lax.scan(substep, state, random.split(key, (12, 3)))[0]
    if model == "tracking":
        means = (x + state[2], state[1] + state[3], *state[2:])
        keys = random.split(key, 4)
        return tuple(m + 0.5 * random.normal(k, x.shape) for m, k in zip(means, keys, strict=True))
    noise = random.normal(key, x.shape)
    if model == "kitagawa":
        return (0.5 * x + 25 * x / (1 + x * x) + 8 * jnp.cos(1.2 * t) + 10**0.5 * noise,)
    return (-1 + 0.97 * (x + 1) + 0.18 * noise,)


def log_likelihood(model: str, z: Any, state: tuple[Any, ...]) -> Any:
    x = state[0]
    if model == "kitagawa":
        return -0.5 * (z - 0.05 * x * x) ** 2 - HALF_LOG_2PI
    if model == "volatility":
        return -0.5 * (z * z * jnp.exp(-x) + x) - HALF_LOG_2PI
    if model == "tracking":
        return -0.5 * ((z[0] - x) ** 2 + (z[1] - state[1]) ** 2) - 2 * HALF_LOG_2PI
    rate = 0.886159 * state[2] + 1e-6
    return z * jnp.log(rate) - rate - jax.scipy.special.gammaln(z + 1)
