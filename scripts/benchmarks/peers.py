"""pfgpu beside the other libraries, on the same data."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import pfgpu
from pfgpu.devices import get_device
from pfgpu.experiments.markdown import markdown_table
from pfgpu.experiments.style import new_figure, power_label, save_figure
from scripts.benchmarks.processes import ROOT, ask, workers
from scripts.benchmarks.with_pfgpu import MODELS

NAMES = {"pfgpu": "pfgpu", "megopolis": "pfgpu, Megopolis B = 32", "jax": "hand-written JAX"}
PEERS = ("particles", "cuthbert", "jax")
CASES = [  # model, N, steps, batch
    ("kitagawa", 2**20, 50, None),
    ("volatility", 2**18, 50, None),
    ("tracking", 2**18, 50, None),
    ("epidemic", 2**18, 8, None),
    ("kitagawa", 1024, 1000, None),
    ("driven", 1024, 1000, None),
    ("driven, by step()", 1024, 1000, None),
    ("epidemic", 1024, 200, None),
    ("kitagawa", 1024, 50, 800),
]


@contextmanager
def libraries(device: Any) -> Iterator[dict[str, Any]]:
    with workers(device, [f"with_{name}" for name in ("pfgpu", "pfgpu", *PEERS)]) as processes:
        yield dict(zip(("pfgpu", "megopolis", *PEERS), processes, strict=True))


def measure(processes: dict[str, Any], case: dict[str, Any], rounds: int) -> dict[str, Any]:
    """For each library: a first run, which compiles, and then `rounds` timed ones, in turn."""
    answers: dict[str, list[Any]] = {name: [] for name in processes}
    for seed in range(rounds + 1):
        for name, process in processes.items():
            request = {**case, "seed": seed, "B": 32 if name == "megopolis" else None}
            answers[name].append(ask(process, request))
    found = {}
    for name, runs in answers.items():
        seconds = np.array([run["seconds"] for run in runs[1:]])
        found[name] = {
            "ms": (1e3 * seconds / len(case["z"])).tolist(),
            "compile": max(0.0, runs[0]["seconds"] - float(np.median(seconds))),
            "log_likelihood": [run["log_likelihood"] for run in runs],
            "means": [run["means"] for run in runs],
            "about": runs[0]["about"],
        }
    return found


def disagreement(one: dict[str, Any], other: dict[str, Any]) -> float:
    """In standard errors: the log-likelihoods' gap or the means' RMS gap, whichever is larger."""
    gaps = []
    for key in ("log_likelihood", "means"):
        a, b = np.array(one[key]), np.array(other[key])
        error = np.mean(a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / len(a)
        gaps.append(float(np.sqrt(np.mean((a.mean(axis=0) - b.mean(axis=0)) ** 2) / error)))
    return max(gaps)


def make_case(model: str, n: int, steps: int, batch: int | None, device: Any) -> dict[str, Any]:
    model, stepping, _ = model.partition(", by step()")
    u = np.random.default_rng(0).normal(size=steps) if model == "driven" else None
    if model == "epidemic" and steps <= 14:
        z = pfgpu.read_observations(ROOT / "data/influenza.csv", ["in_bed"])[:steps]
    else:
        z = pfgpu.simulate(MODELS[model], steps, seed=0, inputs=u)[1]
    sizes = {"model": model, "n": n, "batch": batch, "stepping": bool(stepping)}
    return sizes | {"z": z.tolist(), "u": None if u is None else u.tolist(), "device": device.name}


def _figure(ms: float) -> str:
    return f"{ms:,.0f}" if ms >= 99.5 else f"{ms:#.3g}"


def compare(options: Any) -> tuple[str, dict[str, Any]]:
    device, rows, figures, worst = get_device(options.device), [], {}, 0.0
    with libraries(device) as processes:
        for model, n, steps, batch in CASES:
            names = [
                "pfgpu",
                *(["megopolis"] if n == 2**20 else []),
                *(
                    ["jax"]
                    if batch
                    else ["particles"]
                    if n == 1024 and model != "kitagawa"
                    else PEERS
                ),
            ]
            case = make_case(model, n, steps, batch, device)
            found = measure(
                {name: processes[name] for name in names},
                case,
                options.rounds * (3 if n * (batch or 1) == 1024 else 1),
            )
            label = f"{model}, N = {power_label(n)}" + (f", batch of {batch}" if batch else "")
            figures[label] = found
            medians = {name: round(float(np.median(own["ms"])), 3) for name, own in found.items()}
            print(f"{label}: {medians} ms a step", file=sys.stderr, flush=True)
            for name, own in found.items():
                ms = np.array(own["ms"])
                ratios = [
                    f"{np.median(ms / found[ours]['ms']):.1f}"
                    if name in PEERS and ours in found
                    else ""
                    for ours in ("pfgpu", "megopolis")
                ]
                gap = disagreement(own, found["pfgpu"]) if name in PEERS else None
                worst = max(worst, gap or 0)
                rows.append([
                    label if name == "pfgpu" else "",
                    NAMES.get(name, name),
                    f"{_figure(np.median(ms))} ({_figure(ms.min())} to {_figure(ms.max())})",
                    *ratios,
                    f"{own['compile']:.1f}",
                    f"{np.mean(own['log_likelihood']):.2f}",
                    "" if gap is None else f"{gap:.1f}",
                ])  # fmt: skip
    header = [
        "Work",
        "Library",
        "ms a step",
        "x pfgpu",
        "x Megopolis",
        "Compile, s",
        "Log-lik.",
        "Gap, se",
    ]
    about = "; ".join(dict.fromkeys(own["about"] for own in next(iter(figures.values())).values()))
    agreed = worst < 5
    verdict = "All answers agree" if agreed else "THE ANSWERS DIFFER: not all are"
    text = f"{markdown_table(header, rows)}\n{device.hardware()}. {about}. {verdict} within 5 se.\n"
    return text, {"agreed": agreed, "cases": figures}


def against_size(options: Any) -> tuple[str, dict[str, Any]]:
    device, sizes = get_device(options.device), [2**k for k in range(8, 25, 2)]
    times: dict[str, list[float]] = {}
    with libraries(device) as processes:
        for n in sizes:
            case = make_case("kitagawa", n, int(np.clip(2**24 // n, 4, 300)), None, device)
            for name, own in measure(processes, case, min(options.rounds, 2)).items():
                times.setdefault(name, []).append(float(np.median(own["ms"])))
    figure, (axes,) = new_figure(
        1, 1, f"Kitagawa, resampling and estimating at every step. {device.hardware()}"
    )
    looks = zip(("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7"), "Pos^D", strict=True)
    for (name, ms), (colour, marker) in zip(times.items(), looks, strict=True):
        dashes = "--" if name in PEERS else "-"
        axes.loglog(sizes, ms, dashes, color=colour, marker=marker, label=NAMES.get(name, name))
    axes.set_xscale("log", base=2)
    axes.set(xlabel="particles", ylabel="ms a step (median)", xticks=sizes)
    axes.legend()
    save_figure(figure, options.out / "time_against_n")
    rows = [
        [power_label(n), *(_figure(ms[k]) for ms in times.values())] for k, n in enumerate(sizes)
    ]
    return markdown_table(["N", *(NAMES.get(name, name) for name in times)], rows), {"ms": times}
