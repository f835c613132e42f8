"""`pfgpu quality`: the error, bias and time of resamplers."""

from __future__ import annotations

import math
from itertools import product

from pfgpu._arguments import whole_number
from pfgpu.cli.console import progress, say
from pfgpu.cli.job import Job
from pfgpu.experiments.quality import Cell
from pfgpu.experiments.quality_plots import parameter_label
from pfgpu.experiments.subjects import Subject, built_in

_QUICK_SIZES, _PAPER_SIZES = (2**6, 2**9, 2**12, 2**15), tuple(2**k for k in range(6, 23))
# A float32 sum's bias shows only at large N, where quick scale can afford three resamplers and one
# y.
_BIAS_SIZES, _BIAS_WEIGHTS = (2**18, 2**20, 2**22), ("gaussian", 2.0)


def _resamplers(job: Job) -> list[Subject]:
    found = [built_in("megopolis", B=B) for B in job.rounds()]
    if "resampler" in job.config:
        return found + job.resamplers()
    found += [built_in("metropolis", B=B) for B in job.rounds()]
    for name, B, size in product(("c1", "c2"), job.rounds(), job.listed("partition_bytes")):
        found.append(built_in(name, B=B, partition_bytes=size))
    for name, cdf in product(("multinomial", "nicely", "systematic"), ("exact", "float32")):
        found.append(built_in(name, cdf=cdf))
    return found + [built_in(name) for name in ("stratified", "residual", "rejection")]


def _weights(job: Job) -> list[tuple[str, float]]:
    found = []
    for key, family, least, most in (("y", "gaussian", -10, 10), ("shapes", "gamma", 0, math.inf)):
        for value in job.listed(key):
            if not (isinstance(value, int | float) and least < value < most):
                raise ValueError(
                    f"{key} must hold numbers between {least} and {most}, not {value!r}"
                )
            found.append((family, float(value)))
    if not found:
        raise ValueError("y and shapes are both empty, so there are no weights to study")
    return found


def _quick_groups(
    job: Job, weights: list[tuple[str, float]], resamplers: list[Subject], vectors: int
) -> list[tuple[int, tuple[str, float], list[Subject], int]]:
    """(N, weights, resamplers, vectors). Large N is its own average, so needs few vectors."""
    # As in the paper, the partition sizes in between are studied only on the most uneven weights.
    between = sorted(job.listed("partition_bytes"))[1:-1]
    usual = [r for r in resamplers if getattr(r.value, "partition_bytes", None) not in between]
    usual = resamplers if "resampler" in job.config else usual
    hardest = max(weights, key=lambda w: (w[0] == "gaussian", w[1]))
    cells = [(n, w, resamplers if w == hardest else usual) for n in _QUICK_SIZES for w in weights]
    if "resampler" not in job.config and _BIAS_WEIGHTS in weights:
        few = [r for r in resamplers if r.name in ("megopolis", "systematic")]
        cells += [(n, _BIAS_WEIGHTS, few) for n in _BIAS_SIZES]
    return [
        (n, w, chosen, vectors if n < 2**15 else job.count("vectors", 2)) for n, w, chosen in cells
    ]


def run(job: Job) -> None:
    paper, asked = (
        job.paper_scale,
        [whole_number("n_particles", n) for n in job.listed("n_particles")],
    )
    vectors, runs = (
        job.count("vectors", 16 if paper else 4),
        job.count("runs", 256 if paper else 64, least=2),
    )
    resamplers, weights = _resamplers(job), _weights(job)
    identities = {id(resampler): resampler.identity() for resampler in resamplers}
    groups = [(n, w, resamplers, vectors) for n in asked or _PAPER_SIZES for w in weights]
    if not (asked or paper):
        groups = _quick_groups(job, weights, resamplers, vectors)
    with progress(len(groups), "resampling") as advance:
        for k, (n, (family, parameter), chosen, count) in enumerate(groups):
            for resampler in chosen:
                cell = Cell(
                    resampler, job.device, family, parameter, n, count, runs, job.seed, job.compile
                )
                cell.obtain(job.store, identities[id(resampler)])
            advance(k + 1)
            say(f"  [{k + 1}/{len(groups)}] N = {n:,}, {parameter_label(family, parameter)}")
