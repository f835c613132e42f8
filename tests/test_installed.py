"""The package as a user gets it, and the manual's examples run against that."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support import ROOT, rows_of

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Appended to the manual's experiments, to keep them short.
SHORTER = "trajectories=2 runs=2 steps=5 n_particles=256 timing_particles=256"


def install(source, folder):
    """A new environment with pfgpu from `source`, which borrows this one's other packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [
        folder / "bin/python",
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
    ]
    subprocess.run([*pip, source], check=True, cwd=folder)
    env = os.environ | {"PATH": f"{folder}/bin{os.pathsep}{os.environ['PATH']}"}
    where = subprocess.check_output(
        ["python", "-c", "import pfgpu; print(pfgpu.__file__)"], env=env, cwd=folder, text=True
    )
    assert where.startswith(str(site))
    return env


def shell(script, cwd, env):
    done = subprocess.run(["bash", "-ec", script], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder],
        cwd=ROOT,
        check=True,
    )
    wheel = next(folder.glob("*.whl"))
    assert all(name.startswith("pfgpu") for name in zipfile.ZipFile(wheel).namelist())  # no tests
    return install(wheel, folder / "env")


def test_table_runs_from_a_wheel(from_wheel, tmp_path):
    assert "compiled kernels" in shell(f"pfgpu table {SHORTER}", tmp_path, from_wheel)


@pytest.mark.slow
def test_table_runs_from_a_git_url(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "pfgpu", source / "pfgpu")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    shell(
        "git init -q; git add .; git -c user.name=test -c user.email=test@example.org commit "
        "-qm all",
        source,
        None,
    )
    env = install(f"git+file://{source}", tmp_path / "env")
    assert "compiled kernels" in shell(f"pfgpu table {SHORTER}", tmp_path, env)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] * (p.name not in ("README.md", "analysis.md")))
        for p in PAGES
        if any(kind in ("python", "bash") for kind, _ in blocks(p))
    ],
    ids=lambda p: p.name,
)
def test_a_pages_examples(page, from_wheel, tmp_path):
    """A block that starts with `# path` is that file. Other `python` blocks form one script, and
    `bash` blocks are run. `sh` blocks, which install things or take minutes, are not.
    """
    if page.name != "own-model.md":  # that one starts from an empty folder
        for folder in ("data", "models"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
    script, commands = "", ""
    for kind, text in blocks(page):
        if named := re.match(r"# (\S+\.(py|yaml))\n", text):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text)
        elif kind == "python":
            script += text
        elif kind == "bash":
            commands += re.sub(r"^(pfgpu bench .*)$", rf"\1 {SHORTER}", text, flags=re.M)
    (tmp_path / "page.py").write_text(script)
    shell(f"python -W error::UserWarning page.py\n{commands}", tmp_path, from_wheel)
    if page.name == "own-model.md":
        assert (tmp_path / "population.png").exists() and (
            tmp_path / "sweep/rmse_against_B.png"
        ).exists()
        rows = [
            row
            for row in rows_of(tmp_path / "sweep/results.csv")
            if row["resampler"] == "megopolis"
        ]
        assert [(row["B"], row["compiled"]) for row in rows] == [
            (B, "True") for B in ("4", "8", "16", "32")
        ]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
