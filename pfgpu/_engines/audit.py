"""Trying the model on a few of the filter's particles, now and then, for what would silently make
its answer wrong: float32, side effects, and particles that depend on each other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfgpu._engines.base import Engine, Stage, Steps
from pfgpu._engines.compiled import CompiledEngine
from pfgpu._engines.precision import Comparison, initial_complaint
from pfgpu._engines.replay import Case, Replay
from pfgpu._errors import warn
from pfgpu.devices import to_numpy
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.launch import Clock
from pfgpu.models._arrays import ArrayModel
from pfgpu.tracing.effects import Read, Snapshot, sunk
from pfgpu.tracing.surroundings import LOCK

_PARTICLES = 128
_LONGEST_GAP = 8192  # steps
_IMPURE = (
    "the model gives different results from the same arguments: it has a side effect, or draws "
    "from np.random or with rvs(). A method may be called more than once for a step, or once for "
    "many, and all particles share each call. Draw with the `rng` that sample_transition is "
    "given, as in Normal(0, 1).sample(rng), and pass what varies as `inputs`."
)
_SHARED = (
    "in the model, one particle's result depends on the other particles: a function such as "
    "np.mean or np.min runs across all particles. If it is meant for one particle, use "
    "np.minimum(a, b), np.hypot(a, b) or axis=0."
)


def _alike(a: Any, b: Any, only: Any = slice(None)) -> bool:
    pairs = [
        (p[..., only], q[..., only]) for p, q in zip(a[:2], b[:2], strict=True) if p is not None
    ]
    return b.other_draw is None and all(
        p.tobytes() == q.tobytes() or np.allclose(p, q, 1e-7, 1e-12, equal_nan=True)
        for p, q in pairs
    )


class Audit:
    """The first step is tried, and then ever fewer: one when the count of steps has grown
    eightfold, or threefold by the last step of a call. Each finding is given once.
    """

    def __init__(self) -> None:
        self._replay: Replay | None = None
        # by stages: the steps so far, and the last one tried
        self._counts: dict[Any, list[int]] = {}
        self._given: set[str] = set()
        self._origin: np.ndarray | None = None
        self._trials = 0

    def before(self, engine: Engine, steps: Steps, stages: tuple[Stage, ...], left: int) -> int:
        """Tries the first of `steps` if it is due. Says how many of the `left` may follow."""
        predict = Stage.PREDICT in stages
        if not predict and steps.observations is None:
            return left
        done, last = counts = self._counts.setdefault(stages, [0, 0])
        if self.is_due(stages, left):
            last = counts[1] = done + 1
            self._trials += 1
            f = (self._trials - 1) % engine.settings.filters
            self._warn_of(engine, steps, stages, f, horizon=done + left)
        return left - 1 if left > 1 and done + left >= 3 * last else left

    def is_due(self, stages: tuple[Stage, ...], left: int = 1) -> bool:
        done, last = self._counts.get(stages, (0, 0))
        return done + 1 >= (8 if left > 1 else 3) * last or done + 1 >= last + _LONGEST_GAP

    def count(self, stages: tuple[Stage, ...], steps: int) -> None:
        if stages in self._counts:
            self._counts[stages][0] += steps

    def after_skipping(
        self, engine: Engine, steps: Steps, stages: tuple[Stage, ...], f: int
    ) -> None:
        """Tries the first step at which all weights were zero, which may be float32's doing."""
        if "skipped" not in self._given:
            self._given.add("skipped")
            self._warn_of(engine, steps, stages, f, collapsed=True)

    def _warn_of(
        self, engine: Engine, steps: Steps, stages: tuple[Stage, ...], f: int, **how: Any
    ) -> None:
        kind, text = self.finding(engine, steps, stages, f, **how)
        if text and kind not in self._given:
            self._given.add(kind)
            warn(text)

    def finding(
        self,
        engine: Engine,
        steps: Steps,
        stages: tuple[Stage, ...],
        f: int,
        horizon: int = 0,
        collapsed: bool = False,
    ) -> tuple[str, str | None]:
        """Its kind, and what to say. The model and all around it are left as they were."""
        if "impure" in self._given:  # two tries could not be compared
            return "", None
        s, z, predict = engine.settings, None, Stage.PREDICT in stages
        if steps.observations is not None:
            z = to_numpy(steps.observations[0, f % steps.observations.shape[1]]).reshape(
                steps.shape
            )
        whole = z is not None and not np.isnan(z).any()
        z = None if z is None or np.isnan(z).all() else z
        case = Case(
            s.models.single(f),
            engine.shape,
            steps.t,
            steps.inputs[0],
            z,
            predict,
            s.guided and predict and whole,
        )
        x = engine.sample(f, np.arange(_PARTICLES) * s.n // _PARTICLES)
        with LOCK, np.errstate(all="ignore"):
            snapshot, kind, text = Snapshot(case.model), "", None
            try:
                with sunk(snapshot.iterators):
                    kind, text = self._try(engine, case, x, snapshot, horizon, collapsed)
            except Read:
                kind, text = "impure", _IMPURE
            except Exception:  # the step itself reports that, if it is real
                pass
            finally:
                snapshot.restore(generators=kind == "impure")
        return kind, text

    def _try(
        self,
        engine: Engine,
        case: Case,
        x: np.ndarray,
        snapshot: Snapshot,
        horizon: int,
        collapsed: bool,
    ) -> tuple[str, str | None]:
        replay = self._replay = self._replay or Replay()
        exact = replay.record(case, x)
        single = engine.settings.dtype == np.float32 and (collapsed or "float32" not in self._given)
        suspect = not single or replay.needs_real_arrays or snapshot.drew() or snapshot.changed()
        if suspect and not _alike(exact, replay.again(case, x)):
            return "impure", _IMPURE
        if replay.needs_real_arrays and "shared" not in self._given:
            for j in (0, _PARTICLES // 2, _PARTICLES - 1):
                if not _alike(exact, replay.again(case, x, only=j), j):
                    return "shared", _SHARED
        if not single:
            return "", None
        first, text = self._origin is None, None
        if self._origin is None:
            self._origin = x.mean(axis=1, dtype=np.float64)
        if first and case.t <= 1 and (np.ptp(x, axis=1) < 64 * np.spacing(abs(x[:, 0]))).any():
            draws = ArrayModel(case.model, Cpu(), np.float64).initial(_PARTICLES, Clock())
            text = initial_complaint(draws, bool(case.shape))
        in_kernels = isinstance(engine, CompiledEngine)
        comparison = Comparison(
            replay, case, x, self._origin, horizon, engine.labels.names, in_kernels
        )
        text = text or comparison.complaint(exact, collapsed)
        if text and not _alike(replay.record(case, x), replay.again(case, x)):
            return "impure", _IMPURE
        return "float32", text
