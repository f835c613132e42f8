"""Iterated filtering (Ionides et al. 2015)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pfgpu._arguments import fraction, seed_key, whole_number
from pfgpu._engines.base import Steps
from pfgpu._errors import CompileError, ModelError, users_line, warn
from pfgpu._progress import progress_bar
from pfgpu.inference._if2_result import IF2Result, Outcome
from pfgpu.inference._likelihood import Likelihood, Quiet
from pfgpu.inference._swarm import Search, Swarm
from pfgpu.inference._transforms import Interval, checked_start


def if2(
    model: Any,
    observations: Any,
    start: Mapping[str, Any],
    *,
    inputs: Any = None,
    bounds: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    initial: Sequence[str] = (),
    n_particles: int = 2048,
    iterations: int = 100,
    step: float | Mapping[str, float] = 0.02,
    cooling: float = 0.5,
    seed: Any = None,
    progress: bool = False,
    **filter_options: Any,
) -> IF2Result:
    """Searches for the most likely values of the parameters that `start` names.

    Args:
        model: A class or a function that takes them as keywords, or a dataclass instance.
        start: A value for each name. Arrays are many searches, which run as one batch.
        bounds: (low, high) for any name, with None for an open side. A parameter moves on the scale
            of its logit between two bounds, and of its logarithm from one.
        fixed: Values for other parameters, or for some in `start`. An array has one for each
            search.
        initial: The parameters that only `initial()` reads.
        step: The standard deviation of the first perturbations, on that scale; or a dict by name.
        cooling: What that is multiplied by in 50 iterations.
        filter_options: Further keywords of ParticleFilter.

    Warns when the fit is not to be trusted. On Ctrl-C, the exception's `result` has the searches so
    far.
    """
    n, iterations = whole_number("n_particles", n_particles), whole_number("iterations", iterations)
    if not fraction("cooling", cooling):
        raise ValueError("cooling must be above 0")
    if filter_options.get("guided") or filter_options.get("auxiliary"):
        raise ValueError(
            "IF2 cannot be guided or auxiliary: a particle's parameters change within each step"
        )
    start, fixed, bounds = (
        _mapping(*pair) for pair in (("start", start), ("fixed", fixed), ("bounds", bounds))
    )
    initial = [initial] if isinstance(initial, str) else list(initial)
    for label, names in (
        ("bounds", bounds),
        ("initial", initial),
        ("step", step if isinstance(step, Mapping) else ()),
    ):
        if unknown := [name for name in names if name not in start and name not in fixed]:
            raise ValueError(
                f"{label} has {unknown[0]!r}, which start does not; it has {', '.join(start)}"
            )
    intervals = {name: _interval(name, bounds.get(name)) for name in start if name not in fixed}
    if not intervals:
        raise ValueError("start must name at least one parameter that is not fixed")
    values = {
        name: checked_start(name, start[name], own, "its bounds") for name, own in intervals.items()
    }
    varied = {name: np.asarray(own) for name, own in fixed.items() if np.ndim(own)}
    values = _one_length(values | varied)
    shared = {
        **(filter_options.get("params") or {}),
        **{k: v for k, v in fixed.items() if k not in varied},
    }
    likelihood = Likelihood(
        model, list(values), observations, inputs, {**filter_options, "params": shared}
    )
    for row in zip(*values.values(), strict=True):
        likelihood.make(**shared, **dict(zip(values, row, strict=True)))
    first = {name: own[0] for name, own in values.items()}
    if (steps := likelihood.steps(first)).observations is None:
        raise ValueError("IF2 needs observations, and there are none")
    likelihood.try_out(first, n, settled=False)

    shape = Quiet(model, 1, params=shared | first, **likelihood.options)._driver.engine.shape
    sizes = {name: _size(name, step) for name in intervals}
    search = Search(
        partial(likelihood.make, **shared),
        shape,
        intervals,
        sizes,
        frozenset(initial),
        cooling,
        len(steps),
    )
    params = values | {name: own.free(values[name]) for name, own in intervals.items()}
    outcome = Outcome(search, likelihood, values, shared, n, np.random.default_rng(seed_key(seed)))
    try:
        with progress_bar("searching", iterations * bool(progress)) as advance:
            pf = Quiet(
                partial(Swarm, search), n, params=params, seed=outcome.rng, **likelihood.options
            )
            for _ in range(iterations):
                outcome.add(*_iterate(pf, steps))
                if advance:
                    advance(1)
        result = outcome.result(evaluated=True)
    except BaseException as error:
        with suppress(AttributeError):
            error.result = outcome.result(evaluated=False)  # type: ignore[attr-defined]
        raise
    if math.isfinite(result.log_likelihood):
        likelihood.try_out({name: result.params[name] for name in values}, n, settled=True)
    for doubt in result.warnings:
        warn(doubt)
    return result


def _iterate(pf: Quiet, steps: Steps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The perturbed filter's log-likelihood, and the swarm's mean and variance at the end."""
    with _explained(pf.t // (len(steps) + 1), len(steps)):
        pf.predict()
        log_likelihood = pf._weigh(replace(steps, t=pf.t + 1))
    return log_likelihood, *pf.estimate()


@contextmanager
def _explained(iteration: int, steps: int) -> Iterator[None]:
    """The model has run with plain values, so what fails now is down to the particles' own."""
    advice = (
        "IF2 gives each particle its own parameters, so write what uses them with NumPy: "
        "np.sqrt(q) for math.sqrt(q), and np.where(q < 0, a, b) for `if q < 0`. Leave a check of "
        "their range to `bounds`."
    )
    try:
        yield
    except ModelError as error:
        cause = str(error).partition(": ")[2]
        if "branches" in cause:
            raise ModelError(
                f"the model cannot take parameters that vary: {cause}. {advice}"
            ) from None
        raise ModelError(
            f"in iteration {iteration + 1} of search {error.filter or 0}, at step "
            f"{((error.step or 1) - 1) % (steps + 1)}: {cause}. If a parameter has left the range "
            "that the model allows, give it `bounds`."
        ) from None
    except (TypeError, ValueError, CompileError) as error:
        if iteration:
            raise
        raise ModelError(
            f"the model cannot take parameters that vary{users_line(error)}: {error}. {advice}"
        ) from error


def _mapping(label: str, given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{label} must be a dict by the parameters' names, not {given!r}")
    return dict(given or {})


def _interval(name: str, given: Any) -> Interval:
    try:
        low, high = (None, None) if given is None else given
        interval = Interval(
            -math.inf if low is None else float(low), math.inf if high is None else float(high)
        )
    except (TypeError, ValueError):
        raise TypeError(
            f"bounds[{name!r}] must be (low, high), with None for an open side, not {given!r}"
        ) from None
    if not interval.low < interval.high:
        raise ValueError(f"bounds[{name!r}] must have low below high, not {given!r}")
    return interval


def _size(name: str, step: Any) -> float:
    size: Any = step.get(name, 0.02) if isinstance(step, Mapping) else step
    if isinstance(size, bool) or not (isinstance(size, Real) and 0 <= float(size) < math.inf):
        raise ValueError(f"the step of {name!r} must be a finite number, 0 or more, not {size!r}")
    return float(size)


def _one_length(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    lengths = {name: len(own) for name, own in values.items() if own.ndim}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the arrays in start and fixed must have one length, not {lengths}")
    count = max(lengths.values(), default=1)
    return {name: own if own.ndim else np.full(count, own) for name, own in values.items()}
