import os
import sys

import pytest

from pfgpu._errors import DeviceError
from pfgpu.devices.cuda import gpu_count
from pfgpu.devices.nvrtc import nvrtc_version


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Empty at the start of a run, and shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels"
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
def stand_in(nvrtc, monkeypatch):
    """The strict stand-in for CuPy, which runs the CUDA source on the host."""
    from tests.cuda import stand_in

    monkeypatch.setitem(sys.modules, "cupy", stand_in.cupy)
    stand_in.log.clear()
    return stand_in


@pytest.fixture
def cupy(request):
    """CuPy itself where there is a GPU, and else the stand-in."""
    try:
        gpu_count()
    except DeviceError:
        return request.getfixturevalue("stand_in").cupy
    return sys.modules["cupy"]
