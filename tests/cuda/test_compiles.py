"""Every kernel compiles under the real NVRTC, and every CuPy name that we use exists."""

import ast
import re

import numpy as np
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf
from pfgpu.experiments.kernels import library_sources, model_sources

from pfgpu.devices.nvrtc import compile_for
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("nvrtc")
ARCHES = ["sm_75", "sm_80", "sm_90", "sm_120"]
MODELS = sorted([*ROOT.glob("conf/model/*.yaml"), *ROOT.glob("pfgpu/conf/model/*.yaml")])


@pytest.mark.parametrize("arch", ARCHES)
@pytest.mark.parametrize("name", library_sources())
def test_library_kernels(name, arch):
    source = library_sources()[name]
    compiled = compile_for(source, arch)
    assert set(compiled.kernels) == set(source.kernels)
    assert not re.search(r"\.shared|bar\.sync|barrier|\batom\.|\bred\.", compiled.ptx)
    if not source.double:
        assert all(usage.spill_bytes == 0 for usage in compiled.kernels.values())
    if not name.startswith(("stages", "draws")):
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
    for source in model_sources(path.stem, model).values():
        assert compile_for(source, arch).kernels["advance"].spill_bytes == 0
    if arch == "sm_80":
        for source in model_sources(path.stem, model, np.float64).values():
            assert "fma.rn.f64" in compile_for(source, arch).ptx or path.stem == "epidemic"


def _dotted(node):
    if isinstance(node, ast.Attribute):
        return [*_dotted(node.value), node.attr]
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "import_cupy":
        return ["cupy"]
    return [getattr(node, "id", "?")]


def test_cupy_has_every_name_and_keyword_in_the_source():
    import cupy

    from tests.cuda.stand_in import assert_in_cupy

    checked = set()
    for path in ROOT.glob("pfgpu/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            parts = _dotted(node.func if isinstance(node, ast.Call) else node)
            roots = [k for k, part in enumerate(parts[:-1]) if part in ("xp", "_xp", "cupy")]
            if roots:
                owner, (*modules, name) = cupy, parts[roots[0] + 1 :]
                for module in modules:
                    owner = getattr(owner, module)
                getattr(owner, name)
                if isinstance(node, ast.Call):
                    assert_in_cupy(owner, name, [k.arg for k in node.keywords if k.arg])
                checked.add(name)
    assert {"RawModule", "cumsum", "searchsorted", "getDeviceCount", "from_dlpack"} <= checked


def test_cupy_has_every_function_that_a_traced_model_may_use():
    import cupy

    from pfgpu.tracing.codegen import TEMPLATES

    ufuncs = [name for name in TEMPLATES if isinstance(getattr(np, name, None), np.ufunc)]
    assert len(ufuncs) > 60 and [name for name in ufuncs if not hasattr(cupy, name)] == []


def test_only_devices_import_cupy_and_only_cli_imports_hydra():
    for path in ROOT.glob("pfgpu/**/*.py"):
        imported = set(re.findall(r"^\s*(?:import|from) (\w+)", path.read_text(), re.M))
        assert "cupy" not in imported or path.parent.name == "devices", path
        assert not {"hydra", "omegaconf"} & imported or path.parent.name == "cli", path
