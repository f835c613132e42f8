"""Evaluating model code on given numbers, with no filter around it to refuse NaN or infinity."""

import numpy as np

from pfgpu.devices import get_device, to_numpy
from pfgpu.devices.launch import Clock, Source
from pfgpu.tracing.codegen import generate
from pfgpu.tracing.columns import ArrayScope
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.pool import TablePool
from pfgpu.tracing.vectors import objects

KERNEL = """#include "samplers.h"
KERNEL evaluate(Work at, const real* x, real* y, const real* c, const real* tables) {
  auto check = [](mask, int) {};
  %s
}
"""
HOOKS = {
    "in": "load(x + {word} * at.threads + at.thread)",
    "out": "store(y + {word} * at.threads + at.thread, {0});",
}


def compiled(function, inputs, dtype, device="cpu"):
    """Rows of what `function` returns for the rows of `inputs`, from a kernel."""
    device, tables, n = get_device(device), TablePool(), len(inputs[0])
    trace = Trace(tables, np.dtype(dtype))
    with np.errstate(all="ignore"):
        outputs = objects(function(*(trace.record(f"in {k}") for k in range(len(inputs))))).ravel()
    for k, output in enumerate(outputs):
        trace.record(f"out {k}", output)
    body = "\n  ".join(generate(trace.operations, HOOKS, []))
    given = {
        "x": np.pad(inputs, ((0, 0), (0, -n % 32)), mode="edge"),
        "y": np.zeros((len(outputs), n + -n % 32)),
        "c": [*trace.constants, 0],
        "tables": tables.values() if tables.size else [0],
    }
    given = {name: device.xp.asarray(np.array(a, dtype, order="C")) for name, a in given.items()}
    source = Source("evaluate", KERNEL % body, np.dtype(dtype) == np.float64)
    device.bind(source, "evaluate", (1, n + -n % 32), **given)(Clock())
    return to_numpy(given["y"])[:, :n]


def on_arrays(function, inputs, dtype):
    scope = ArrayScope(np, len(inputs[0]), np.dtype(dtype), None)
    scope.checking = False
    with np.errstate(all="ignore"):
        outputs = function(*(scope.wrap(np.array(row, dtype)) for row in inputs))
        return np.array([scope.data(output) for output in objects(outputs).flat])
