"""Warnings about results that are finite but not to be trusted. Each is given once."""

from __future__ import annotations

import numpy as np

from pfgpu._engines.base import ESS, MASS, ROUNDS, Engine, Rows, Steps
from pfgpu._engines.probe import Probe
from pfgpu._errors import ModelError, warn
from pfgpu.resamplers._job import evenness

_COLLAPSED_ESS = 2.5
_FEWEST_WATCHED = 10  # with fewer particles, an ESS of two is no news
_SUSPECT_SPREAD = 16 * 2.0**-23  # sd / |mean|: a few float32 steps
_TOLERATED_ROUNDING = 0.05  # of the spread
_SUSPECT_OBSERVATION = 2.0**12  # from here on, float32 values are 0.0005 or more apart
_TOLERATED_LOG_WEIGHT = 0.1


class Watch:
    def __init__(self) -> None:
        self._given: set[str] = set()
        self._cleared: np.ndarray | float = 0.0  # for each component, the |mean| last found fine
        self._cleared_observation = _SUSPECT_OBSERVATION / 2

    def look(
        self, engine: Engine, steps: Steps, rows: Rows, weighed: bool, estimated: bool
    ) -> None:
        checks = {"ess": self._ess, "cap": self._cap} if weighed else {}
        if estimated and engine.settings.dtype == np.float32:
            checks["precision"] = lambda *seen: self._state(*seen) or self._observation(*seen)
        for name, check in checks.items():
            if name not in self._given and (complaint := check(engine, steps, rows)):
                self._given.add(name)
                warn(complaint)

    def _ess(self, engine: Engine, steps: Steps, rows: Rows) -> str | None:
        s, ess = engine.settings, rows.records[..., ESS]
        if s.n < _FEWEST_WATCHED or ess.min() >= _COLLAPSED_ESS:
            return None
        row, f = np.argwhere(ess < _COLLAPSED_ESS)[0]
        return (
            f"the ESS collapsed to {ess[row, f]:.1f} of {s.n:,} particles at step {steps.t + row}"
            f"{f' in filter {f}' if s.filters > 1 else ''}, so estimates from there on are "
            "unreliable. Look for an outlier or a model that does not fit, or use more particles."
        )

    def _cap(self, engine: Engine, steps: Steps, rows: Rows) -> str | None:
        rounds, even = (
            engine.settings.resampler._rounds(),
            evenness(rows.records[..., MASS], engine.settings.n),
        )
        return rounds.complaint(rows.records[..., ROUNDS], even) if rounds else None

    def _state(self, engine: Engine, steps: Steps, rows: Rows) -> str | None:
        """A narrow spread alone proves nothing: counts and constants have one. So run the
        transition in float64, and see what rounding to float32 would do to it.
        """
        size, sd = abs(rows.mean), np.sqrt(rows.var)
        suspect = (sd < size * _SUSPECT_SPREAD) & (size > 2 * self._cleared)
        if not suspect.any():
            return None
        self._cleared = np.maximum(self._cleared, np.where(suspect, size, 0).max(axis=(0, 1)))
        last = len(size) - 1
        for k in np.flatnonzero(suspect.any(axis=(0, 1))):
            row, f = np.argwhere(suspect[..., k])[-1]
            try:
                probe, when = Probe(engine, int(f)), (steps.t + last, steps.inputs[last])
                x, noisy = probe.transition(*when)[k], probe.noisy(*when)[k]
            except ModelError:  # the next step will report it, if it is real
                return None
            rounding = np.sqrt(np.mean((x - x.astype(np.float32)) ** 2))
            # With few survivors, or no noise to part their copies, no spread is to be expected.
            healthy = noisy and rows.records[row, f, ESS] > _FEWEST_WATCHED
            spread = min(x.std(), sd[row, f, k]) if healthy else x.std()
            if np.ptp(x) > 0 and rounding > _TOLERATED_ROUNDING * spread:
                return (
                    f"float32 cannot resolve {f'component {k} of ' if engine.shape else ''}the "
                    f"state: near {rows.mean[row, f, k]:.6g} its values are "
                    f"{np.spacing(np.float32(size[row, f, k])):.2g} apart, and the particles' "
                    f"spread is {spread:.2g}. Pass dtype='float64', or measure from a nearer "
                    "origin."
                )
        return None

    def _observation(self, engine: Engine, steps: Steps, rows: Rows) -> str | None:
        """Score a large observation in both precisions. One on a GPU is not fetched for this."""
        if not isinstance(steps.observations, np.ndarray):
            return None
        last = len(rows.records) - 1
        sizes = np.nan_to_num(abs(steps.observations[last])).max(axis=1)
        if sizes[f := int(sizes.argmax())] <= 2 * self._cleared_observation:
            return None
        self._cleared_observation = sizes[f]
        given = steps.observations[last, f].reshape(steps.shape), steps.t + last, steps.inputs[last]
        try:
            exact, rounded = (
                Probe(engine, f, dtype).log_likelihood(*given) for dtype in ("f8", "f4")
            )
        except ModelError:
            return None
        likely = exact > max(exact.max() - 20, -1000)  # an outlier's weights have another warning
        if (
            not likely.any()
            or np.mean(abs(rounded[likely] - exact[likely])) < _TOLERATED_LOG_WEIGHT
        ):
            return None
        return (
            f"float32 cannot resolve the observation: near {sizes[f]:.6g} its values are "
            f"{np.spacing(np.float32(sizes[f])):.2g} apart, which changes the weights. Pass "
            "dtype='float64', or measure from a nearer origin."
        )
