"""A model's log-likelihood at many values of its parameters, from one batch of filters."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfgpu._engines.base import Steps
from pfgpu._errors import FilterWarning, ModelError
from pfgpu.filter import ParticleFilter
from pfgpu.models._family import maker_of

Values = Mapping[str, np.ndarray]  # by name, one for each filter
# What a model raises at values that it does not allow, as opposed to a mistake in its code.
REFUSALS = (ValueError, ArithmeticError, AssertionError)
_TRIAL_PARTICLES = 256


class Quiet(ParticleFilter):
    """Poor parameters are to be expected in a search, so their warnings are no news."""

    _private: Mapping[str, Any] = {"watchful": False}


class Likelihood:
    """Keeps its filter, with its kernels and particles, while N and the batch stay the same."""

    def __init__(
        self,
        model: Any,
        names: Sequence[str],
        observations: Any,
        inputs: Any,
        options: dict[str, Any],
    ) -> None:
        if "batch" in options:
            raise TypeError("a fit sets `batch` itself, from its chains or searches")
        self.options = {**options, "on_collapse": "skip"}
        self.fixed = dict(self.options.pop("params", None) or {})
        if both := self.fixed.keys() & set(names):
            raise ValueError(f"{min(both)!r} cannot be both fixed and fitted")
        self.model, self.make = model, maker_of(model, [*names, *self.fixed])
        self._given = observations, inputs
        self._steps: Steps | None = None
        self._filter: ParticleFilter | None = None
        self.error: Exception | None = None  # the first that a model has raised

    def steps(self, point: Mapping[str, Any]) -> Steps:
        """The observations and inputs, checked against the model at this point."""
        if self._steps is None:
            pf = Quiet(self.model, 1, params={**self.fixed, **point}, **self.options)
            with pf._active():
                self._steps = pf._intake.many(*self._given, 1)
        return self._steps

    def try_out(self, point: Mapping[str, Any], n: int, settled: bool) -> None:
        """Runs an ordinary filter for its warnings, of which some need a `settled` fit."""
        with warnings.catch_warnings():
            ignored = "the ESS collapsed" + "|float32|the log-weights|the likelihood" * (
                not settled
            )
            warnings.filterwarnings("ignore", ignored + "|running on" * settled, FilterWarning)
            pf = ParticleFilter(
                self.model, n, params={**self.fixed, **point}, seed=0, **self.options
            )
            steps = self.steps(point)
            pf._weigh(steps if settled else steps.part(0, 8))

    def __call__(
        self, values: Values, n: int, rng: np.random.Generator, wanted: Any = True
    ) -> np.ndarray:
        """-inf where the filter collapses, and NaN where the model refuses its values.

        Filters that are not `wanted` may have any values, and get -inf.
        """
        count = len(next(iter(values.values())))
        found, alive = np.full(count, -math.inf), np.ones(count, bool) & wanted
        for f in np.flatnonzero(alive).tolist():
            try:
                self.make(**self.fixed, **{name: own[f] for name, own in values.items()})
            except REFUSALS as error:
                self.error, found[f], alive[f] = self.error or error, math.nan, False
        while alive.any():
            try:
                found[alive] = self._run(
                    values, np.where(alive, np.arange(count), alive.argmax()), n, rng
                )[alive]
                break
            except REFUSALS as error:
                if not (blamed := self._blamed(error, values, alive)):
                    raise
                self.error, found[blamed], alive[blamed] = self.error or error, math.nan, False
        return found

    def _run(
        self, values: Values, which: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        params, pf = (
            {**self.fixed, **{name: own[which] for name, own in values.items()}},
            self._filter,
        )
        steps = self._steps or self.steps({name: own[which[0]] for name, own in values.items()})
        if pf is None or (pf.n_particles, pf._settings.batch) != (n, len(which)):
            self._filter = None
            pf = self._filter = Quiet(self.model, n, params=params, seed=0, **self.options)
        pf._restart(params, rng)
        return pf._weigh(steps)

    def _blamed(self, error: Exception, values: Values, alive: np.ndarray) -> list[int]:
        """The filters whose values the error comes from."""
        if isinstance(error, ModelError) and error.filter is not None:
            return [error.filter if alive[error.filter] else int(alive.argmax())]
        blamed = []
        for f in np.flatnonzero(alive).tolist():
            point = {name: own[f] for name, own in values.items()}
            try:
                pf = Quiet(
                    self.model,
                    _TRIAL_PARTICLES,
                    params={**self.fixed, **point},
                    seed=0,
                    **self.options,
                )
                pf._weigh(self.steps(point))
            except REFUSALS:
                blamed.append(f)
        return blamed


def log_mean_exp(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the first axis, with the standard error by the jackknife. NaN counts as -inf."""
    values, count = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf), len(values)
    without = np.stack([np.logaddexp.reduce(np.delete(values, k, 0)) for k in range(count)])
    with np.errstate(invalid="ignore"):
        error = math.sqrt(count - 1) * without.std(axis=0)
    return np.logaddexp.reduce(values) - math.log(count), np.nan_to_num(error, nan=np.inf)
