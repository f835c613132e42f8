"""The harness catches what it is there to catch."""

import numpy as np
import pytest

from pfgpu.devices import get_device
from pfgpu.devices.cuda import cuda_text
from pfgpu.devices.launch import Clock, Source

SOURCE = Source(
    "fill",
    '#include "lanes.h"\n'
    "KERNEL fill(Work at, float* out, const float* in, float add, int shift) {\n"
    "  store(out + at.thread, load(in + at.thread + shift) + add);\n}\n",
)


def fill(device, threads=64, **changes):
    arrays = {"out": device.zeros((64,), np.float32), "in": device.zeros((64,), np.float32)}
    device.bind(SOURCE, "fill", (1, threads), 1, **{**arrays, "add": 0.1, "shift": 0, **changes})(
        Clock()
    )
    return device.to_host(arrays["out"])


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_arguments_become_the_declared_types(cupy, name):
    device = get_device(name)
    assert (fill(device) == np.float32(0.1)).all()
    for wrong in (
        device.zeros((64,), np.float64),
        device.zeros((128,), np.float32)[::2],
        [0.0] * 64,
    ):
        with pytest.raises(TypeError, match="contiguous float32"):
            fill(device, out=wrong)
    with pytest.raises(TypeError):
        fill(device, shift=0.5)
    with pytest.raises(OverflowError):
        fill(device, shift=2**31)


@pytest.mark.parametrize(
    "changes", [{"threads": 65}, {"shift": 1}, {"shift": -1}, {"shift": 10**6}]
)
def test_a_stray_access_is_caught(stand_in, changes):
    with pytest.raises(AssertionError, match="outside its arrays"):
        fill(get_device("cuda"), **changes)


@pytest.mark.parametrize("add", [0.1, np.float64(0.1), np.int32(1)])
def test_an_argument_that_is_not_the_ptx_type_is_caught(stand_in, add):
    cupy = stand_in.cupy
    function = cupy.RawModule(code=cuda_text(SOURCE), options=("--std=c++17",)).get_function(
        "fill_entry"
    )
    array, clock = cupy.zeros(32, dtype=np.float32), (np.uint64(0), *[np.int32(1)] * 7)
    with pytest.raises(AssertionError, match="argument 10"):
        function((1,), (32,), (*clock, array, array, add, np.int32(0)))


def test_host_and_device_do_not_mix(stand_in):
    array = stand_in.cupy.zeros(3)
    for mistake in (
        lambda: np.asarray(array),
        lambda: array + np.ones(3),
        lambda: np.ones(3) * array,
    ):
        with pytest.raises(TypeError):
            mistake()
    with stand_in.cupy.cuda.Device(1), pytest.raises(ValueError, match="current device"):
        array + 1
    with pytest.raises(AssertionError, match="no keyword"):
        stand_in.cupy.sum(array, initial=0)
