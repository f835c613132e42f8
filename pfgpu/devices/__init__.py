"""Devices: where arrays live and kernels run. Private to pfgpu."""

from __future__ import annotations

import ctypes
import re
import shutil
import sys
from functools import cache
from typing import Any

import numpy as np

from pfgpu._errors import DeviceError, warn
from pfgpu.devices.base import Array, Device
from pfgpu.devices.cpu import Cpu
from pfgpu.devices.cuda import Cuda

__all__: list[str] = []

_DLPACK_GPU = (2, 13)  # CUDA memory, and CUDA managed memory


def get_device(name: str) -> Device:
    """The device called "auto", "cpu", "cuda" or "cuda:N"."""
    if name == "cpu":
        return Cpu()
    if name == "auto":
        return _best_device()
    if isinstance(name, str) and (match := re.fullmatch(r"cuda(?::(\d+))?", name)):
        return Cuda(None if match[1] is None else int(match[1]))
    raise ValueError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}")


def _best_device() -> Device:
    if not _driver_present():  # importing CuPy to find that out takes most of a second
        return Cpu()
    device = None
    try:
        device = Cuda()
        device.require_nvrtc()
    except DeviceError as error:
        if device or shutil.which("nvidia-smi"):
            warn(f"running on the CPU, because {error}. Pass device='cpu' to silence this.")
        return Cpu()
    return device


def _driver_present() -> bool:
    return "cupy" in sys.modules or _driver_loads()


@cache
def _driver_loads() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def on_gpu(values: Any) -> bool:
    where = getattr(type(values), "__dlpack_device__", None)
    return where is not None and where(values)[0] in _DLPACK_GPU


def adopt(values: Any) -> tuple[Device, Array]:
    """The device that holds `values`, and them as its kind of array. Do not write to it."""
    if on_gpu(values):
        device = Cuda(int(values.__dlpack_device__()[1]))
        with device.active():
            own = isinstance(values, device.xp.ndarray)
            return device, values if own else device.xp.from_dlpack(values)
    if hasattr(values, "__dlpack__") and not hasattr(values, "__array__"):
        return Cpu(), np.from_dlpack(values)
    return Cpu(), np.asarray(values)


def to_numpy(values: Any) -> np.ndarray:
    if type(values) is np.ndarray:
        return values
    if type(values) in (list, tuple, int):
        return np.asarray(values)
    device, array = adopt(values)
    with device.active():
        return device.to_host(array)
