"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._arguments import precision, seed_key, whole_number
from pfgpu._describe import describe, describe_params
from pfgpu._errors import warn
from pfgpu._progress import progress_bar
from pfgpu.devices import to_numpy
from pfgpu.inference._chains import Chains
from pfgpu.inference._likelihood import Likelihood
from pfgpu.inference._pmmh_result import PMMHResult, result_of
from pfgpu.inference._priors import Prior, described
from pfgpu.inference._sampler import FIRST_PARTICLES, Sampler
from pfgpu.inference._transforms import checked_start
from pfgpu.resamplers import Resampler, Systematic

_SAVE_EVERY = 2.0  # seconds


def pmmh(
    model: Any,
    observations: Any,
    prior: Mapping[str, Any],
    *,
    inputs: Any = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    n_particles: int | str = "auto",
    start: Mapping[str, Any] | None = None,
    seed: Any = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    **filter_options: Any,
) -> PMMHResult:
    """Draws from the posterior of the parameters that `prior` names.

    Args:
        model: A class or a function that takes them as keywords, or a dataclass instance.
        prior: A continuous pfgpu distribution for each name.
        draws: For each chain, after warm-up.
        warmup: Iterations in which the proposal and N are chosen. By default 250 for each
            parameter, and at least 500.
        start: A value, or one for each chain, for any of the names. By default from the prior.
        checkpoint: A file that is written every few seconds, and resumed from if it exists.
        filter_options: Further keywords of ParticleFilter.

    Warns when the fit is not to be trusted. On Ctrl-C, the exception's `result` has the draws so
    far.
    """
    priors, count, draws = (
        Prior(prior),
        whole_number("chains", chains),
        whole_number("draws", draws),
    )
    warmup = max(500, 250 * len(prior)) if warmup is None else whole_number("warmup", warmup, 0)
    automatic = isinstance(n_particles, str) and n_particles == "auto"
    n = FIRST_PARTICLES if automatic else whole_number("n_particles", n_particles)
    _require_unbiased(filter_options.get("resampler"))
    likelihood = Likelihood(model, list(prior), observations, inputs, filter_options)
    given, key = _given_start(start, priors, count), seed_key(seed)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    if path and not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")

    sampler = Sampler(priors, likelihood, warmup, automatic)
    state = sampler.start(key, count, n, given)
    first = {name: own[0] for name, own in priors.values(state.points[0]).items()}
    likelihood.try_out(first, n, settled=False)
    identity = _identity(sampler, first, count, n_particles, given) | {
        "seed": None if seed is None else key
    }
    if path and path.exists():
        state = Chains.load(path, identity)
    state.make_room(total := warmup + draws)
    try:
        with progress_bar("sampling", max(total - state.done, 0) * bool(progress)) as advance:
            saved = time.monotonic()
            while state.done < total:
                state = sampler.advance(state)
                if advance:
                    advance(1)
                if path and time.monotonic() - saved > _SAVE_EVERY:
                    state.save(path, identity)
                    saved = time.monotonic()
        point = sampler.typical_point(state)
        noise = sampler.noise(
            state, point, state.n_particles, np.random.default_rng([state.key, 0, 1])
        )
    except BaseException as error:
        with suppress(AttributeError):
            error.result = result_of(state, priors, warmup, total, np.nan)  # type: ignore[attr-defined]
        raise
    finally:
        if path:
            state.save(path, identity)
    result = result_of(state, priors, warmup, total, noise)
    likelihood.try_out(priors.values(point), state.n_particles, settled=True)
    for doubt in result.warnings:
        warn(doubt)
    return result


def _require_unbiased(resampler: Any) -> None:
    if isinstance(resampler, Resampler) and not resampler.unbiased:
        why = (
            "has a finite B, which biases it"
            if resampler._rounds()
            else "does not declare `unbiased = True`"
        )
        raise ValueError(
            f"PMMH needs an unbiased likelihood, and {type(resampler).__name__} {why}; use "
            "Systematic, or Rejection for Megopolis's memory pattern"
        )


def _given_start(start: Any, prior: Prior, count: int) -> dict[str, np.ndarray]:
    if start is not None and not isinstance(start, Mapping):
        raise TypeError(f"start must be a dict from names to values, not {start!r}")
    given = {}
    for name, values in (start or {}).items():
        if name not in prior.intervals:
            raise ValueError(
                f"start has {name!r}, which the prior does not; it has {', '.join(prior.intervals)}"
            )
        given[name] = checked_start(name, values, prior.intervals[name], "its prior's bounds")
        if given[name].shape not in ((), (count,)):
            raise ValueError(
                f"start[{name!r}] has length {len(given[name])}, and there are {count} chains"
            )
    return given


def _identity(
    sampler: Sampler, point: dict[str, Any], count: int, n: Any, start: dict[str, np.ndarray]
) -> dict[str, Any]:
    """All that must be the same for a run to go on from another's checkpoint."""
    likelihood, data = sampler.likelihood, hashlib.sha256()
    steps, options = likelihood.steps(point), likelihood.options
    for part in (steps.observations, steps.inputs):
        array = to_numpy(part) if hasattr(part, "dtype") else None
        data.update(
            repr(part).encode() if array is None or array.dtype == object else array.tobytes()
        )
    return {
        **describe("model", likelihood.make(**likelihood.fixed, **_middle(sampler, point))),
        **describe("resampler", options.get("resampler") or Systematic()),
        **describe_params(likelihood.fixed),
        "prior": [[name, described(own)] for name, own in sampler.prior.distributions.items()],
        "data": f"{len(steps)} steps, {data.hexdigest()[:12]}",
        "start": {name: values.tolist() for name, values in start.items()},
        "chains": count,
        "warmup": sampler.warmup,
        "n_particles": n if isinstance(n, str) else int(n),
        "dtype": precision(options.get("dtype", "float32")).name,
        "ess_threshold": float(options.get("ess_threshold", 1)),
        **{flag: bool(options.get(flag)) for flag in ("guided", "auxiliary")},
    }


def _middle(sampler: Sampler, point: dict[str, Any]) -> dict[str, Any]:
    """Values that the model takes, and that do not depend on the seed where that can be had."""
    for values in zip(
        *sampler.prior.values(sampler.prior.draw(np.random.default_rng(0), 200)).values(),
        strict=True,
    ):
        with suppress(Exception):
            sampler.likelihood.make(
                **sampler.likelihood.fixed, **(own := dict(zip(point, values, strict=True)))
            )
            return own
    return point
