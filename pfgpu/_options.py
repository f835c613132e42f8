"""Checking a filter's options."""

from __future__ import annotations

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from pfgpu._arguments import fraction, one_of, precision, whole_number
from pfgpu._engines.base import NO_EXTRAS, Extras, Settings
from pfgpu._engines.derived import Derived
from pfgpu._engines.summary import as_levels
from pfgpu.devices import get_device
from pfgpu.models._calls import require_density
from pfgpu.models._family import Family
from pfgpu.models.base import writes
from pfgpu.resamplers import Resampler, Systematic


def settings(
    model: Any,
    params: Any,
    n_particles: Any,
    batch: Any,
    resampler: Any,
    device: Any,
    compile: Any,
    dtype: Any,
    ess_threshold: Any,
    on_collapse: Any,
    guided: bool,
    auxiliary: bool,
    **private: Any,
) -> Settings:
    models = Family(model, params)
    if guided:
        _require_method(
            models.single(0), "guided", "proposal", "the distribution to draw x[t] from"
        )
        require_density(models.single(0), "guided=True")
    if auxiliary:
        _require_method(
            models.single(0), "auxiliary", "lookahead", "roughly the log-likelihood of z"
        )
    resampler = Systematic() if resampler is None else resampler
    if not isinstance(resampler, Resampler):
        raise TypeError(f"resampler must be an instance, such as Systematic(), not {resampler!r}")
    batch = models.filters if batch is None else whole_number("batch", batch, most=2**24)
    if models.filters not in (None, batch):
        raise ValueError(f"batch is {batch}, but the arrays in params have {models.filters} values")
    return Settings(
        models=models,
        n=whole_number("n_particles", n_particles),
        batch=batch,
        # The kernels are bound to a built-in's arguments as they are now.
        resampler=copy.copy(resampler) if resampler._has_kernels() else resampler,
        dtype=precision(dtype),
        ess_threshold=fraction("ess_threshold", ess_threshold),
        skip_collapse=one_of("on_collapse", on_collapse, ("raise", "skip")) == "skip",
        guided=bool(guided),
        compile=one_of("compile", compile, ("auto", True, False)),
        device=get_device(device),
        **private,
    )


def _require_method(model: Any, option: str, method: str, gives: str) -> None:
    if not writes(model, method):
        raise TypeError(
            f"{option}=True needs a {method} method, and {type(model).__name__} has none. Write "
            f"{method}(self, x, z, t, u), which gives {gives}, from x = x[t-1]."
        )


def extras(
    quantiles: Any, covariance: Any = False, expect: Any = None, timed: Any = False
) -> Extras:
    if quantiles is None and covariance is False and expect is None and not timed:
        return NO_EXTRAS
    levels = as_levels(quantiles)
    derived = None if expect is None else Derived(expect)
    covariance = bool(one_of("covariance", covariance, (True, False)))
    if derived and derived.functions:
        return Extras(levels, covariance, derived, timed=bool(timed))
    return _shared(None if levels is None else levels.tobytes(), covariance, bool(timed))


@lru_cache(maxsize=16)
def _shared(levels: bytes | None, covariance: bool, timed: bool) -> Extras:
    """The same object for the same options, so that an engine can keep its launches."""
    return Extras(None if levels is None else np.frombuffer(levels), covariance, timed=timed)
