"""A strict stand-in for CuPy, with two GPUs that are really the host.

It refuses what CuPy refuses, has only names and keywords that the installed CuPy has, and writes
each allocation, launch, copy and wait into `log`.
"""

import inspect
import time
import types
from collections import Counter
from functools import cache

import cupy as real_cupy
import numpy as np

from tests.cuda.kernels import Module

log = Counter()
state = types.SimpleNamespace(device=0, stream=None, streams_used=set(), watch=None, loads=None)
GUARD = 4096


def assert_in_cupy(owner, name, keywords=()):
    _assert_in_cupy(owner, name, tuple(keywords))


@cache
def _assert_in_cupy(owner, name, keywords):
    function = getattr(owner, name)
    try:
        known = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled, so only its docstring tells
        known = {}
    for keyword in keywords:
        by_text = isinstance(function, real_cupy.ufunc) and keyword in ("out", "dtype")
        by_text |= f"{keyword}=" in (function.__doc__ or "") or f"{keyword} (" in (
            function.__doc__ or ""
        )
        assert keyword in known or by_text, f"cupy's {name} has no keyword {keyword}"


def _unwrap(value):
    if isinstance(value, ndarray):
        if value.device_id != state.device:
            raise ValueError("the array is not on the current device")
        return value.host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(_unwrap, value)) if type(value) in (list, tuple) else value


def _wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _call(function, args, kwargs):
    given = _unwrap(args)
    with np.errstate(all="ignore"):
        result = function(*given, **{key: _unwrap(value) for key, value in kwargs.items()})
    inputs = [a for a in given if isinstance(a, np.ndarray)]
    if kwargs.get("out") is not None or not any(np.may_share_memory(result, a) for a in inputs):
        log["allocations"] += kwargs.get("out") is None
        log["array operations"] += 1
    return _wrap(result)


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, host):
        assert host.dtype.kind in "biuf"
        self.host, self.device_id = host, state.device

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        assert method == "__call__"
        return getattr(cupy, ufunc.__name__)(*args, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        return getattr(cupy, function.__name__)(*args, **kwargs)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        assert_in_cupy(real_cupy.ndarray, name)
        if name in ("shape", "ndim", "size", "dtype", "flags", "nbytes"):
            return getattr(self.host, name)

        def method(*args, **kwargs):
            assert_in_cupy(real_cupy.ndarray, name, kwargs)
            assert name not in ("tolist", "tobytes"), "copy to the host with asnumpy"
            return _call(getattr(np.ndarray, name), (self, *args), kwargs)

        return method

    def __len__(self):
        return len(self.host)

    def __getitem__(self, key):
        key = _unwrap(key)
        key = key if isinstance(key, tuple) else (key,)
        return ndarray(_unwrap(self)[key if any(k is ... for k in key) else (*key, ...)])

    def __setitem__(self, key, value):
        log["array operations"] += 1
        _unwrap(self)[_unwrap(key)] = _unwrap(value)

    def set(self, values):
        assert (values.shape, values.dtype) == (self.shape, self.dtype) and self.flags.c_contiguous
        log["copies to the device"] += 1
        _unwrap(self)[...] = values

    def get(self):
        log.update({"copies to the host": 1, "bytes to the host": self.nbytes, "waits": 1})
        return self.host.copy()

    def item(self):
        return self.get().item()

    def __bool__(self):
        return bool(self.item())

    def __int__(self):
        return int(self.item())

    def __float__(self):
        return float(self.item())

    def __dlpack_device__(self):
        return 2, self.device_id

    def __dlpack__(self, **options):
        return self

    @property
    def __cuda_array_interface__(self):
        return {}


def _zeros(shape, dtype=float):
    log["allocations"] += 1
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return ndarray(np.zeros(size + 2 * GUARD, np.uint8)[GUARD:-GUARD].view(dtype).reshape(shape))


def _array(values, dtype=None):
    log.update({"allocations": 1, "copies to the device": not isinstance(values, ndarray)})
    return ndarray(
        np.array(values.host if isinstance(values, ndarray) else values, dtype, order="C")
    )


def _asarray(values, dtype=None):
    here = isinstance(values, ndarray) and values.device_id == state.device
    return values if here and dtype in (None, values.dtype) else _array(values, dtype)


class _Setting:
    def __init__(self, name, value):
        self.name, self.value = name, value

    def __enter__(self):
        self.before = getattr(state, self.name)
        setattr(state, self.name, self.value)
        return self

    def __exit__(self, *_):
        setattr(state, self.name, self.before)


class _Event:
    def record(self):
        log["events"] += 1
        self.time = time.perf_counter()

    def synchronize(self):
        log["waits"] += 1


_built = cache(Module)


class _RawModule:
    def __init__(self, *, code, options):
        assert options == ("--std=c++17",)
        self.module = _built(code)

    def get_function(self, name):
        device = state.device
        assert name in self.module.parameters

        def function(grid, block, arguments):
            assert device == state.device and type(arguments) is tuple
            log["launches"] += 1
            state.streams_used.add(state.stream)
            given = _unwrap(arguments)
            watched = (
                next(a for a in given if isinstance(a, np.ndarray)) if state.watch == name else None
            )
            loads = self.module.launch(name, grid, block, given, watched)
            state.loads = loads if state.watch == name else state.loads

        return function


def _namespace(real, **members):
    for name in members:
        assert_in_cupy(real, name) if callable(getattr(real, name)) else None
    return types.SimpleNamespace(**members)


class _Cupy(types.ModuleType):
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(real_cupy, name)

        def function(*args, **kwargs):
            assert_in_cupy(real_cupy, name, kwargs)
            if name in ("stack", "concatenate"):
                assert all(isinstance(part, ndarray) for part in args[0])
            return _call(getattr(np, name), args, kwargs)

        return function


cupy = _Cupy("cupy")
vars(cupy).update(
    vars(
        _namespace(
            real_cupy,
            __version__="stand-in",
            ndarray=ndarray,
            zeros=_zeros,
            array=_array,
            asarray=_asarray,
            asnumpy=lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a),
            from_dlpack=lambda a: a.__dlpack__(),
            RawModule=_RawModule,
            get_default_memory_pool=lambda: _namespace(
                real_cupy.cuda.MemoryPool, free_bytes=lambda: 0
            ),
            cuda=_namespace(
                real_cupy.cuda,
                Device=lambda index: _Setting("device", index),
                Stream=lambda non_blocking=False: _Setting("stream", object()),
                Event=_Event,
                get_elapsed_time=lambda start, end: 1e3 * (end.time - start.time),
                compiler=real_cupy.cuda.compiler,
                nvrtc=real_cupy.cuda.nvrtc,
                runtime=_namespace(
                    real_cupy.cuda.runtime,
                    getDeviceCount=lambda: 2,
                    getDevice=lambda: state.device,
                    getDeviceProperties=lambda index: {"name": b"stand-in"},
                    driverGetVersion=lambda: 12090,
                    memGetInfo=lambda: (2**30, 2**31),
                ),
            ),
        )
    )
)
