"""Every kernel compiles under the real NVRTC, and every CuPy name that we use exists."""

import re

import numpy as np
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf

from pfgpu.devices.nvrtc import compile_for
from pfgpu.doctor.kernels import library_sources, model_sources
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("nvrtc")
ARCHES = ["sm_80", *(pytest.param(f"sm_{k}", marks=pytest.mark.slow) for k in (75, 90, 120))]
SEARCHES = [
    f"resamplers/{path.name}"
    for path in ROOT.glob("pfgpu/resamplers/**/*.cpp")
    if path.stem != "mass"
]
MODELS = sorted([*ROOT.glob("conf/model/*.yaml"), *ROOT.glob("pfgpu/conf/model/*.yaml")])


@pytest.mark.parametrize("arch", ARCHES)
@pytest.mark.parametrize("name", library_sources())
def test_library_kernels(name, arch):
    source = library_sources()[name]
    compiled = compile_for(source, arch)
    assert set(compiled.kernels) == set(source.kernels)
    assert not re.search(r"\b(atom|red)[.\w]*\.f\d", compiled.ptx)  # so a seed gives one result
    if not source.double:
        assert all(usage.spill_bytes == 0 for usage in compiled.kernels.values())
    if f"resamplers/{name}.cpp" in SEARCHES:
        for entry in compiled.ptx.split(".entry ")[1:]:
            if entry.startswith("residual_strides"):  # one thread a filter, and no loop
                continue
            assert not re.search(r"\b(add|sub|mul|fma|div|rcp|sqrt|setp)[.\w]*\.f64", entry)
            assert ".local" not in entry  # arrays stay in registers
            assert not re.search(r"\b(div|rem)\.[su]64", entry)


@pytest.mark.parametrize("arch", ARCHES)
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_traced_kernels(path, arch):
    model = instantiate(OmegaConf.load(path), _convert_="all")
    u, observed = {"cholera": (np.array([2e6, 2e4]), None), "robot": (np.ones(2), (60,))}.get(
        path.stem, (None, None)
    )
    for source in model_sources(path.stem, model, u=u, observed=observed).values():
        assert compile_for(source, arch).kernels["advance"].spill_bytes == 0
    if arch == "sm_80":
        doubles = model_sources(path.stem, model, np.float64, u, observed).values()
        assert "fma.rn.f64" in "".join(compile_for(source, arch).ptx for source in doubles)


def test_cupy_has_every_function_that_a_traced_model_may_use():
    import cupy

    from pfgpu.tracing.templates import TEMPLATES

    ufuncs = [name for name in TEMPLATES if isinstance(getattr(np, name, None), np.ufunc)]
    assert len(ufuncs) > 60 and [name for name in ufuncs if not hasattr(cupy, name)] == []
