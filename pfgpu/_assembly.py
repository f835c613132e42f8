"""From an engine's rows, which are by step and then by filter, to results."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pfgpu._engines.base import (
    ESS,
    FIELDS,
    INCREMENT,
    MASS,
    NO_EXTRAS,
    ROUNDS,
    Engine,
    Extras,
    Rows,
    Stage,
)
from pfgpu._engines.driver import Log
from pfgpu._engines.summary import Summary, joined
from pfgpu._errors import warn
from pfgpu.models._calls import Shape
from pfgpu.resamplers._shared.job import evenness
from pfgpu.resamplers._shared.rounds import bias_bound
from pfgpu.result import FilterResult, StepResult

_TIMINGS = {
    "predict_update": [Stage.LOOK_AHEAD, Stage.PREDICT, Stage.UPDATE],
    "resample": [Stage.RESAMPLE],
    "estimate": [Stage.ESTIMATE],
}


def by_filter(array: np.ndarray, batch: int | None) -> np.ndarray:
    return np.ascontiguousarray(array.swapaxes(0, 1) if batch else array[:, 0])


def _shaped(array: np.ndarray, shape: Shape) -> np.ndarray:
    return array if shape else array[..., 0]


def summary_fields(
    summary: Summary, batch: int | None, shape: Shape, levels: Any
) -> dict[str, Any]:
    arrays = {"mean": summary.mean, "var": summary.var, "quantiles": summary.quantiles}
    fields = {
        name: by_filter(_shaped(a, shape), batch) for name, a in arrays.items() if a is not None
    }
    return fields | {"quantile_levels": None if levels is None else levels.copy()}


def _from_records(engine: Engine, records: np.ndarray) -> tuple[Any, ...]:
    """The ESS, whether it resampled, the increment, B and the bias bound."""
    s, rounds = engine.settings, records[..., ROUNDS]
    found = (np.minimum(records[..., ESS], s.n), rounds > 0, records[..., INCREMENT].copy())
    if s.resampler._rounds() is None:
        return *found, None, None
    bound = np.where(rounds > 0, bias_bound(rounds, evenness(records[..., MASS], s.n)), 0.0)
    return *found, rounds.astype(np.int64), bound


def _expected(
    extras: Extras, chunks: list[Rows], t: int, batch: int | None
) -> dict[str, Any] | None:
    if not extras.derived:
        return None
    if not chunks:
        return {name: np.empty((batch, 0) if batch else 0) for name in extras.derived.functions}
    means, found, start = (
        np.concatenate([rows.derived.mean for rows in chunks if rows.derived]),
        {},
        0,
    )
    for name, shape in extras.derived.shapes.items():
        own = means[..., start : (start := start + math.prod(shape))]
        if (bad := np.isnan(own).any(axis=(1, 2))).any():
            warn(
                f"the expectation of {name!r} is NaN at step {t + int(bad.argmax())}: for some "
                "particles it is NaN or infinite, or one of the functions indexes out of range"
            )
        found[name] = by_filter(_shaped(own, shape), batch)
    return found


def filter_result(engine: Engine, t: int, log: Log, extras: Extras) -> FilterResult:
    """Of the steps in `log`, the first of them at time t."""
    s, d, levels = engine.settings, math.prod(engine.shape), extras.levels
    if log.chunks:
        records = np.concatenate([rows.records for rows in log.chunks])
        summary = joined([rows.state for rows in log.chunks if rows.state])
    else:
        records, mean = np.empty((0, s.filters, FIELDS.RECORD)), np.empty((0, s.filters, d))
        quantiles = None if levels is None else np.empty((0, s.filters, len(levels), d))
        summary = Summary(
            mean, mean, np.empty((0, s.filters, d, d)) if extras.covariance else None, quantiles
        )
    ess, resampled, increments, B, bound = _from_records(engine, by_filter(records, s.batch))
    seconds = log.seconds
    return FilterResult(
        t=np.arange(t, t + len(records)),
        ess=ess,
        resampled=resampled,
        log_likelihood_increments=increments,
        log_likelihood=increments.sum(axis=-1) if s.batch else float(increments.sum()),
        B=B,
        bias_bound=bound,
        timings=None
        if seconds is None
        else {name: float(seconds[k].sum()) for name, k in _TIMINGS.items()},
        cov=None if summary.cov is None else by_filter(summary.cov, s.batch),
        expected=_expected(extras, log.chunks, t, s.batch),
        state_names=engine.labels.names,
        **summary_fields(summary, s.batch, engine.shape, levels),
    )


def plain_result(engine: Engine, t: int, record: list[float], moments: Any) -> StepResult:
    """`step_result` for one filter, with no B and no extras. `moments` is (2, components)."""
    result, number = object.__new__(StepResult), np.float64
    # A frozen dataclass's __init__ would be a twentieth of a small filter's step.
    vars(result).update(
        t=t,
        mean=moments[0].copy() if engine.shape else moments[0, 0],
        var=moments[1].copy() if engine.shape else moments[1, 0],
        ess=number(min(record[ESS], engine.settings.n)),
        resampled=np.True_ if record[ROUNDS] else np.False_,
        log_likelihood_increment=number(record[INCREMENT]),
        B=None,
        bias_bound=None,
        cov=None,
        expected=None,
        quantiles=None,
    )
    return result


def step_result(engine: Engine, t: int, rows: Rows, extras: Extras) -> StepResult:
    """The one row of `filter_result`."""
    s, state = engine.settings, rows.state
    assert state is not None
    if not (s.batch or s.resampler._rounds() or extras is not NO_EXTRAS):
        moments = np.concatenate([state.mean[0], state.var[0]])
        return plain_result(engine, t, rows.records[0, 0].tolist(), moments)
    whole, row = filter_result(engine, t, Log([rows]), extras), (slice(None), 0) if s.batch else 0
    arrays = (whole.mean, whole.var, whole.ess, whole.resampled, whole.log_likelihood_increments)
    expected = whole.expected and {name: own[row] for name, own in whole.expected.items()}
    later = (whole.B, whole.bias_bound, whole.cov)
    fields: Any = [None if a is None else a[row] for a in (*arrays, *later, whole.quantiles)]
    fields.insert(-1, expected)
    return StepResult(t, *fields)
