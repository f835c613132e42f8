import importlib.util
import os
import shutil
import sys

import pytest

from pfgpu._errors import DeviceError
from pfgpu.devices import graphs
from pfgpu.devices.cuda import gpu_count
from pfgpu.devices.nvrtc import nvrtc_version
from tests.simulator import gpu

_simulator = pytest.StashKey[gpu.Simulator]()


def pytest_configure(config):
    """Where there is no GPU, the simulated one goes in before any test can import CuPy."""
    packages = importlib.util.find_spec("cupy") and importlib.util.find_spec("cuda.bindings")
    if packages and sys.platform == "linux" and not shutil.which("nvidia-smi"):
        folder = config.rootpath / "build"
        folder.mkdir(exist_ok=True)
        os.environ["CUPY_CACHE_DIR"] = str(folder / "cupy")
        config.stash[_simulator] = gpu.Simulator(gpu.build(folder)).install()


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Empty at the start of a run, and shared by its workers, unless PFGPU_TEST_CACHE names one."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels"
    folder = type(base)(os.environ.get("PFGPU_TEST_CACHE") or folder)
    folder.mkdir(exist_ok=True)
    os.environ.update(PFGPU_CACHE_DIR=str(folder), MPLBACKEND="agg", OPENBLAS_NUM_THREADS="1")
    # Subprocesses import the same modules over and over.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    return folder


@pytest.fixture(scope="session")
def nvrtc():
    try:
        nvrtc_version()
    except DeviceError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture
def simulator(nvrtc, request, monkeypatch):
    """The simulated GPUs, which have yet to replay a graph."""
    if _simulator not in request.config.stash:
        pytest.skip("the simulated GPU is for Linux machines that have no real one")
    monkeypatch.setattr(graphs.Verdict, "trusted", None)
    with request.config.stash[_simulator].present():
        yield request.config.stash[_simulator]


@pytest.fixture
def cupy(request):
    """CuPy, on a real GPU if there is one, and else on the simulated ones."""
    try:
        gpu_count()
    except DeviceError:
        request.getfixturevalue("simulator")
    return sys.modules["cupy"]


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.slow)])
def device(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param
