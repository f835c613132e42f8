"""The simulated GPU gives NumPy's answers, and catches what it is there to catch."""

import numpy as np
import pytest

from tests.simulator import ptx
from tests.simulator.lowering import Lowering

pytestmark = pytest.mark.usefixtures("simulator")


def kernel(cupy, body):
    return cupy.RawKernel(
        f'extern "C" __global__ void k(int* out, int a) {{ int i = threadIdx.x; {body} }}', "k"
    )


def outcome(cupy, body, a=0, blocks=1, threads=128, size=128):
    out = cupy.zeros(size, dtype=np.int32)
    kernel(cupy, body)((blocks,), (threads,), (out, np.int32(a)))
    return out.get()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64, np.int8])
def test_cupys_own_kernels_match_numpy(cupy, dtype):
    x = (np.random.default_rng(0).normal(size=(3, 1500)) * 9).astype(dtype)
    operations = [
        lambda xp, a: a * a - a,
        lambda xp, a: a.sum(axis=1),
        lambda xp, a: a.T.max(axis=1) + a.argmin(),
        lambda xp, a: xp.cumsum(abs(a).reshape(-1)),
        lambda xp, a: xp.where(a > 0, a, 2)[:, ::-3].copy(),
        lambda xp, a: xp.searchsorted(xp.arange(-20, 20), a[0]),
        lambda xp, a: xp.bincount(abs(a[1]).astype(np.int32)),
        lambda xp, a: a[a > 3],
    ]
    if x.dtype.kind == "f":
        operations += [
            lambda xp, a: xp.exp(a / 9) + xp.log(abs(a)) + xp.sin(a * 1e6) + xp.arctan2(a, a[::-1])
        ]
    for operation in operations:
        tolerance = 2e-5 if dtype == np.float32 else 1e-12
        np.testing.assert_allclose(
            operation(cupy, cupy.asarray(x)).get(), operation(np, x), tolerance, 50 * tolerance
        )


def test_a_missing_barrier_changes_the_result(cupy, simulator):
    body = "__shared__ int s[128]; s[i] = i; %s out[i] = ((volatile int*)s)[127 - i];"
    right = {"__syncthreads();": [], "": []}
    for seed in range(4):
        simulator.seed(seed)
        for barrier, found in right.items():
            found.append((outcome(cupy, body % barrier) == np.arange(128)[::-1]).all())
    assert all(right["__syncthreads();"]) and not all(right[""])


def test_blocks_run_in_a_seeded_random_order(cupy, simulator):
    def order(seed):
        simulator.seed(seed)
        return outcome(cupy, "out[1 + atomicAdd(out, 1)] = blockIdx.x;", blocks=20, threads=1)[
            1:21
        ].tolist()

    assert order(1) == order(1) != order(2) and sorted(order(2)) == list(range(20))


@pytest.mark.parametrize(
    ("body", "a", "complaint"),
    [
        ("out[i] = out[i + a];", 1, "load of 4 bytes .* outside every live allocation"),
        ("out[i + a] = 1;", -1, "store of 4 bytes .* outside every live allocation"),
        ("*(int*)((char*)out + a) = 1;", 2, "not aligned"),
        ("__shared__ volatile int s[128]; s[i + a] = 1;", 1, "shared memory has 512 bytes"),
        (
            "if (i >= a) return; __syncthreads(); out[i] = 1;",
            100,
            "wait at a barrier",
        ),
        (
            "if (i >= a) return; out[i] = __shfl_xor_sync(~0u, i, 16);",
            100,
            "wait at a barrier or a shuffle|does not take part",
        ),
        ("out[i] = 1; __syncthreads(); out[i] = __ldg(out + (i ^ a));", 1, "read-only cache"),
    ],
)
def test_a_kernels_fault_is_caught(cupy, body, a, complaint):
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match=complaint):
        outcome(cupy, body, a)


def test_an_unknown_instruction_is_an_error(cupy):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=r"instruction `brev\.b32`"):
        outcome(cupy, "out[i] = __brev(i + a);")
    module = ptx.Module(".entry k() { .reg .b32 %r<2>; add.strange.u32 %r1, %r1, 1; }")
    with pytest.raises(ptx.Unsupported, match="strange"):
        Lowering(ptx.Kernel(module, "k", None), lambda name: name in ("add.u32", "nothing"))


def test_fresh_memory_is_rubbish(cupy):
    assert (cupy.empty(100, dtype=np.float32).get() < -1e36).all()


def test_a_buffer_freed_after_capture_is_caught(cupy):
    out, fill, stream = (
        cupy.zeros(32, dtype=np.int32),
        kernel(cupy, "out[i] += a;"),
        cupy.cuda.Stream(),
    )
    with stream:
        stream.begin_capture()
        fill((1,), (32,), (out, np.int32(2)))
        graph = stream.end_capture()
    assert not out.get().any()
    graph.launch(), graph.launch()
    assert (out.get() == 4).all()
    del out
    graph.launch()
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="outside every live allocation"):
        cupy.cuda.Stream.null.synchronize()


def test_capture_refuses_what_cuda_refuses(cupy):
    out, fill, runtime = (
        cupy.zeros(32, dtype=np.int32),
        kernel(cupy, "out[i] += a;"),
        cupy.cuda.runtime,
    )
    fill.compile()
    for mistake in (
        lambda stream: stream.synchronize(),
        lambda stream: fill((1,), (32,), (out, np.int32(1))),
    ):
        stream = cupy.cuda.Stream()
        stream.begin_capture()
        with pytest.raises(
            RuntimeError, match=r"error 90[06]"
        ):  # a wait, and the default stream's use
            mistake(stream)
        with pytest.raises(runtime.CUDARuntimeError, match="error 901"):
            stream.end_capture()


def test_a_missing_wait_reads_stale_memory(cupy):
    out, stream = cupy.zeros(32, dtype=np.int32), cupy.cuda.Stream(non_blocking=True)
    assert not out.get().any()
    with stream:
        kernel(cupy, "out[i] += a;")((1,), (32,), (out, np.int32(1)))
    assert not out.get().any()
    stream.synchronize()
    assert out.get().all()


def test_devices_are_apart(cupy):
    out, fill = cupy.zeros(32, dtype=np.int32), kernel(cupy, "out[i] += a;")
    with cupy.cuda.Device(1), pytest.raises(RuntimeError, match="device 0 is used on device 1"):
        fill((1,), (32,), (np.uint64(out.data.ptr), np.int32(1)))
        cupy.cuda.Stream.null.synchronize()


def test_it_counts(cupy, simulator):
    with simulator.watching() as (counts, launched):
        outcome(cupy, "out[i] += a;", a=1)
    assert (counts["launches"], counts["allocations"], counts["bytes_copied"]) == (1, 1, 512)
    assert counts["waits"] and launched[0].bytes == 2 * 512 and launched[0].loads[4] == 4
