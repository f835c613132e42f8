"""Forecasts: a copy of the filter goes on with no observations."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pfgpu._arguments import whole_number
from pfgpu._assembly import summary_fields
from pfgpu._engines.base import Extras, Stage, Steps
from pfgpu._engines.derived import OBSERVATION, Derived
from pfgpu._engines.driver import Driver, Log
from pfgpu._engines.summary import joined
from pfgpu._errors import ModelError, users_line
from pfgpu.devices.launch import Clock
from pfgpu.models._inputs import input_rows
from pfgpu.models.base import writes
from pfgpu.result import Estimates, Forecast


def forecast(driver: Driver, count: int, inputs: Any, levels: np.ndarray | None) -> Forecast:
    s, count = driver.settings, whole_number("steps", count)
    steps = Steps(driver.t + 1, input_rows(inputs, count))
    derived = Derived(levels=levels) if writes(s.models.single(0), "observation") else None
    if inputs is None:
        _require_no_inputs(driver, count, derived is not None)
    twin, log = Driver(replace(s, compile=driver.compiled and s.compile, watchful=False), 0), Log()
    twin.go_to(driver.moment())
    twin.run(steps, (Stage.PREDICT, Stage.ESTIMATE), log, Extras(levels, derived=derived))

    def estimates(summaries: Any, shape: Any, names: Any) -> Estimates:
        fields = summary_fields(joined(summaries), s.batch, shape, levels)
        return Estimates(
            t=np.arange(steps.t, steps.t + count), state_names=names, batch=s.batch, **fields
        )

    states = estimates(
        [rows.state for rows in log.chunks], driver.engine.shape, driver.engine.labels.names
    )
    if derived is None:
        return Forecast(states, None)
    drawn = joined([rows.derived for rows in log.chunks if rows.derived])
    if (bad := ~np.isfinite(drawn.mean).all(axis=(1, 2))).any():
        raise ModelError(
            f"at step {steps.t + int(bad.argmax())}: the forecast observation is NaN or infinite "
            "for some particles, or its distribution's parameters are not allowed"
        )
    return Forecast(states, estimates([drawn], derived.shapes[OBSERVATION], None))


def _require_no_inputs(driver: Driver, count: int, observing: bool) -> None:
    arrays, x = driver.trial()
    try:
        x = arrays.transition(x, driver.t + 1, None, Clock())
        if observing:
            arrays.observe(x, driver.t + 1, None, Clock())
    except ModelError:  # the forecast reports that, with its step
        pass
    except Exception as error:
        if "None" not in str(error) and "input" not in str(error):
            raise
        raise ValueError(
            "the model needs `u`, so the forecast needs inputs: pass `inputs`, with a row for "
            f"each of its {count} steps. With none, the model fails{users_line(error)}: {error}"
        ) from None
