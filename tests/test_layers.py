"""Imports point one way."""

import ast
import graphlib
import re

from tests.support import ROOT

# A module may import those of its own entry, and of the lines above.
LAYERS = [
    "_version _errors _arguments _files _describe _plot _progress",
    "devices tracing _reading result",
    "distributions data",
    "models resamplers",
    "_engines testing",
    "_assembly _observations _options _particles checkpoint",
    "_forecast smoothing",
    "filter",
    "doctor experiments inference",
    "cli conf",
    "__init__ __main__",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("pfgpu/**/*.py")
}


def imported_by(module):
    """Inside functions and under TYPE_CHECKING too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & MODULES.keys()


def test_there_is_no_circle():
    graphlib.TopologicalSorter({module: imported_by(module) for module in MODULES}).prepare()
    assert "pfgpu._engines.driver" in imported_by("pfgpu.filter")


def test_each_layer_imports_only_those_below():
    level = {name: k for k, line in enumerate(LAYERS) for name in line.split()}
    level |= {"_plot": -1, "_errors": -1, "_version": -1}
    for module in MODULES:
        own = [*module.split("."), "__init__"][1]
        for other in (name.split(".")[1] for name in imported_by(module)):
            assert other == own or level[other] < level[own] or level[own] == level[other] == 0, (
                module,
                other,
            )


def test_only_devices_import_cupy_and_only_cli_imports_hydra():
    for path in MODULES.values():
        imported = set(re.findall(r"^\s*(?:import|from) (\w+)", path.read_text(), re.M))
        assert "cupy" not in imported or path.parent.name == "devices", path
        assert not {"hydra", "omegaconf"} & imported or path.parent.name == "cli", path


def test_only_the_device_headers_have_barriers_shuffles_and_atomics():
    sources = [*ROOT.glob("pfgpu/**/*.h"), *ROOT.glob("pfgpu/**/*.cpp")]
    having = {
        path.name
        for path in sources
        if re.search(r"__syncthreads|__shfl|__shared__|atomic[A-Z]", path.read_text())
    }
    assert having == {"team_cuda.h"}
