"""Saving and restoring a filter. docs/files.md describes the format."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pfgpu._describe import describe, describe_params
from pfgpu._engines.base import State
from pfgpu._engines.driver import Driver, Moment
from pfgpu._errors import CheckpointError
from pfgpu._files import replacing
from pfgpu._version import __version__

__all__ = ["FORMAT_VERSION"]

FORMAT_VERSION = 1
_PICKLE_VERSION = 1
_FORMAT = "pfgpu checkpoint"


def _identity(driver: Driver, options: dict[str, bool]) -> dict[str, dict[str, Any]]:
    """`layout` has to match for the arrays to fit, and `settings` for the run to be the same."""
    s = driver.settings
    layout = {"n_particles": s.n, "batch": s.batch, "dtype": s.dtype.name}
    settings = {
        **describe("model", s.models.single(0)),
        **describe_params(s.models.params if s.models.filters else {}),
        **describe("resampler", s.resampler),
        "ess_threshold": s.ess_threshold,
        **options,
    }
    return {"layout": {**layout, "state shape": list(driver.engine.shape)}, "settings": settings}


def save(driver: Driver, options: dict[str, bool], path: str | os.PathLike[str]) -> None:
    state, to_host = driver.engine.save(), driver.settings.device.to_host
    header = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "pfgpu": __version__,
        **_identity(driver, options),
        "clock": {"key": driver.clock.key, "t": driver.t, "resamplings": driver.resamplings},
    }
    with replacing(Path(path)) as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            particles=to_host(state.particles),
            log_weights=to_host(state.log_weights),
            sums=state.sums,
            flat=state.flat,
            log_likelihood=driver.log_likelihood,
        )


def restore(
    driver: Driver, options: dict[str, bool], path: str | os.PathLike[str], strict: bool
) -> None:
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole .npz file")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                _check_header(header, _identity(driver, options), path, strict)
                arrays = _read_arrays(archive, driver)
            key, t, resamplings = (int(header["clock"][k]) for k in ("key", "t", "resamplings"))
        except CheckpointError:
            raise
        except Exception as error:  # a damaged archive can fail in a great many ways
            raise CheckpointError(
                f"{path} is damaged, or not a pfgpu checkpoint: {error}"
            ) from None
    log_likelihood = arrays.pop("log_likelihood")
    driver.go_to(Moment(State(driver.engine.shape, **arrays), key, t, resamplings, log_likelihood))
    driver.settings.device.wait()  # the next step may be taken on another stream


def pickled(driver: Driver, options: dict[str, bool]) -> dict[str, Any]:
    """What a pickle or a copy of a filter holds: plain values, the model and the resampler."""
    s, moment = driver.settings, driver.moment()
    state = {
        k: s.device.to_host(v) if k in ("particles", "log_weights") else v
        for k, v in vars(moment.state).items()
    }
    params = s.models.params
    arguments = {
        "model": s.models.given if s.models.filters else s.models.single(0),
        "params": params if s.models.filters else None,
        "n_particles": s.n,
        "batch": s.batch,
        "resampler": s.resampler,
        "device": s.device.name,
        "compile": driver.compiled and s.compile,
        "dtype": s.dtype.name,
        "ess_threshold": s.ess_threshold,
        "on_collapse": "skip" if s.skip_collapse else "raise",
    }
    return {
        "format_version": _PICKLE_VERSION,
        "arguments": arguments | options,
        "moment": vars(moment) | {"state": state},
    }


def unpickled(stored: dict[str, Any]) -> tuple[dict[str, Any], Moment]:
    """The filter's arguments, and where it was."""
    if stored["format_version"] != _PICKLE_VERSION:
        raise CheckpointError(
            f"the pickled filter has format version {stored['format_version']}, and this pfgpu "
            f"reads up to {_PICKLE_VERSION}; upgrade pfgpu"
        )
    return stored["arguments"], Moment(
        **stored["moment"] | {"state": State(**stored["moment"]["state"])}
    )


def _check_header(header: dict[str, Any], own: dict[str, Any], path: Any, strict: bool) -> None:
    if header["format"] != _FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["format_version"] != FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format version {header['format_version']}, and this pfgpu reads up to "
            f"{FORMAT_VERSION}; upgrade pfgpu"
        )
    header["settings"] = {"guided": False, "auxiliary": False} | header[
        "settings"
    ]  # as they once were
    for part in ("layout", "settings") if strict else ("layout",):
        # Only what both have: a later release may add a parameter.
        for name in (name for name in own[part] if name in header[part]):
            if header[part][name] != own[part][name]:
                raise CheckpointError(
                    f"{path} does not match this filter: it has {name} = {header[part][name]}, and "
                    f"the filter has {own[part][name]}"
                    + ("; pass strict=False if that is meant" if part == "settings" else "")
                )


def _read_arrays(archive: Any, driver: Driver) -> dict[str, np.ndarray]:
    s, components = driver.settings, int(np.prod(driver.engine.shape))
    expected: dict[str, tuple[tuple[int, ...], Any]] = {
        "particles": ((s.filters, components, s.n), s.dtype),
        "log_weights": ((s.filters, s.n), s.dtype),
        "sums": ((s.filters,), np.float64),
        "flat": ((s.filters,), bool),
        "log_likelihood": ((s.filters,), np.float64),
    }
    arrays = {name: archive[name] for name in expected}
    for name, array in arrays.items():
        if (array.shape, array.dtype) != expected[name]:
            raise ValueError(f"its {name} are {array.dtype} of shape {array.shape}")
    if not (
        np.isfinite(arrays["particles"]).all()
        and (arrays["log_weights"].max(axis=1) == 0).all()
        and (arrays["sums"] >= 1).all()
    ):
        raise ValueError("its particles or weights are not valid")
    return arrays
