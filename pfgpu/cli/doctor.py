"""`pfgpu doctor`: check this machine, or compile for a GPU that is not here."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import OmegaConf

from pfgpu._errors import FilterError
from pfgpu._files import write_text
from pfgpu.cli.console import answer, explain, say, show
from pfgpu.cli.job import Job
from pfgpu.devices.headers import PACKAGE
from pfgpu.devices.launch import Source
from pfgpu.devices.nvrtc import compile_for
from pfgpu.doctor import health
from pfgpu.doctor.kernels import library_sources, model_sources
from pfgpu.experiments.markdown import Section
from pfgpu.experiments.subjects import built_in


def run(job: Job) -> None:
    if job.config.arch is not None:
        return _compile(job, str(job.config.arch))
    for name, fact in health.inventory():
        answer(f"{name:28}{fact}")
    n, model = job.count("n_particles"), job.model().value if "model" in job.config else None
    resamplers = [
        built_in("systematic"),
        *(built_in(name, B=job.rounds()[0]) for name in ("megopolis", "metropolis")),
    ]
    resamplers = [job.resampler()] if "resampler" in job.config else resamplers
    answer(
        f"\nChecks on {job.device.name} ({job.device.hardware()}); steps at N = {n:,}, B = "
        f"{job.config.B}"
    )
    failed = 0
    for name, finding, passed in health.checks(
        job.device, model, {r.name: r.value for r in resamplers}, n
    ):
        answer(f"{name:28}{'ok' if passed else 'FAILED':8}{finding}")
        failed += not passed
    if failed:
        raise FilterError(
            f"{failed} of the checks failed; please put all of the above in a bug report"
        )


def _compile(job: Job, arch: str) -> None:
    compile_for(Source("none", ""), arch)  # a wrong name, or no NVRTC, is said before any writing
    sources = library_sources()
    if "model" in job.config:
        sources |= model_sources(job.model().name, job.model().value)
    else:
        for path in sorted(
            [*(PACKAGE / "conf/model").glob("*.yaml"), *Path("conf/model").glob("*.yaml")]
        ):
            try:
                model: Any = instantiate(OmegaConf.load(path), _convert_="all")
                sources |= model_sources(path.stem, model)
            except Exception as error:
                say(
                    f"Leaving out {path}, which does not trace by itself: "
                    f"{explain(error.__cause__ or error)}"
                )
    job.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for name, source in sources.items():
        compiled = compile_for(source, arch)
        write_text(job.out / f"{name}.cu", compiled.text)
        write_text(job.out / f"{name}.ptx", compiled.ptx)
        rows += [
            [name, kernel, str(use.registers), str(use.spill_bytes)]
            for kernel, use in sorted(compiled.kernels.items())
        ]
    header = ["File", "Kernel", "Registers", "Spill bytes"]
    show(
        Section(
            f"Compiled for {arch}, not run",
            header,
            rows,
            [f"The .cu and .ptx files are in {job.out}"],
        )
    )
