"""Guiding, smoothing, fitting and the larger models, beside the libraries that have them."""

from __future__ import annotations

from typing import Any

import numpy as np

import pfgpu
from pfgpu.devices import get_device
from pfgpu.experiments.markdown import markdown_table
from pfgpu.inference._diagnostics import ess
from scripts.benchmarks.methods_pfgpu import Sharp
from scripts.benchmarks.processes import ROOT, ask, workers

HEADER = ["Work", "Beside", "pfgpu", "The other", "Ratio", "Their answers"]
POSITIVE = ["recovery", "waning", "cholera_mortality", "noise", "reporting_error"]
STEPS = dict.fromkeys([*POSITIVE, *(f"{kind}{k}" for kind in "bw" for k in range(1, 7))], 0.02) | {
    "trend": 0.0002
}


def _in_turn(
    pair: list[tuple[Any, dict[str, Any]]], rounds: int, warm: bool = True
) -> list[list[Any]]:
    """Each one's answers. A first round, in which they compile, is left out."""
    found = [
        [ask(process, case | {"seed": seed}) for process, case in pair]
        for seed in range(rounds + warm)
    ]
    return [list(own) for own in zip(*found[warm:], strict=True)]


def _each(answers: list[Any], key: str) -> np.ndarray:
    return np.array([answer[key] for answer in answers])


def _row(
    work: str, other: str, figures: Any, unit: str, answers: str, higher: bool = False
) -> list[str]:
    ratios = figures[0] / figures[1] if higher else figures[1] / figures[0]
    shown = (
        f"{np.median(own):,.{0 if np.median(own) >= 100 else 1 if np.median(own) >= 10 else 2}f} "
        f"{unit}"
        for own in figures
    )
    return [
        work,
        other,
        *shown,
        f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})",
        answers,
    ]


def _timed(
    work: str, other: str, found: list[list[Any]], scale: float = 1e3, unit: str = "ms"
) -> list[str]:
    answers = " and ".join(f"{_each(own, 'value').mean():.2f}" for own in found)
    return _row(work, other, [scale * _each(own, "seconds") for own in found], unit, answers)


def _finished(
    rows: list[list[str]], device: Any, found: list[list[Any]]
) -> tuple[str, dict[str, Any]]:
    about = "; ".join(dict.fromkeys(own[0]["about"] for own in found))
    return f"{markdown_table(HEADER, rows)}\n{device.hardware()}. {about}.\n", {"rows": rows}


def smoothing(options: Any) -> tuple[str, dict[str, Any]]:
    device, rows = get_device(options.device), []
    nile, sharp = (
        pfgpu.read_observations(ROOT / "data/nile.csv", "volume"),
        pfgpu.simulate(Sharp(), 50, seed=0)[1],
    )
    with workers(device, ["methods_pfgpu", "methods_particles"]) as processes:
        for work, task, n, z, scale in (
            ("A guided step, N = 2^18", "guided", 2**18, sharp, 1e3 / 50),
            ("Backward smoothing, N = 2^16, T = 100", "smooth", 2**16, nile, 1e3),
        ):
            case = {"task": task, "n": n, "z": z.tolist(), "device": device.name}
            found = _in_turn([(process, case) for process in processes], options.rounds)
            rows.append(_timed(work, "particles", found, scale))
    return _finished(rows, device, found)


def pmmh(options: Any) -> tuple[str, dict[str, Any]]:
    device, z = (
        get_device(options.device),
        pfgpu.read_observations(ROOT / "data/nile.csv", "volume"),
    )
    case = {"task": "pmmh", "n": 128, "z": z.tolist(), "device": device.name, "iterations": 510}
    with workers(device, ["methods_pfgpu", "methods_particles"]) as processes:
        for process in processes:
            ask(process, case | {"seed": 0})
        found = _in_turn(
            [(process, case | {"iterations": 2500}) for process in processes],
            options.rounds,
            warm=False,
        )
    rates = [
        np.array([min(map(ess, np.array(run["value"]))) / run["seconds"] for run in own])
        for own in found
    ]
    means = (np.mean([np.mean(run["value"], axis=(1, 2)) for run in own], axis=0) for own in found)
    answers = " and ".join(f"({a:.2f}, {b:.2f})" for a, b in means)
    return _finished(
        [_row("PMMH on the Nile: effective draws", "particles", rates, "/s", answers, True)],
        device,
        found,
    )


def cholera(options: Any) -> tuple[str, dict[str, Any]]:
    device, rows = get_device(options.device), []
    with workers(device, ["methods_pfgpu", "methods_pypomp"]) as processes:
        given = ask(processes[1], {"task": "data", "seed": 0})["value"] | {"device": device.name}
        cold = ask(processes[0], given | {"task": "cholera", "n": 1000, "seed": 0})["seconds"]
        for n in (1000, 10_000):
            found = _in_turn(
                [(own, given | {"task": "cholera", "n": n}) for own in processes], options.rounds
            )
            rows.append(_timed(f"Dhaka cholera, N = {n:,}", "pypomp", found))
        # A fit also checks and scores its result, so an iteration is what a longer one adds.
        given |= {"task": "cholera_if2", "n": 2048, "steps": STEPS, "positive": POSITIVE}
        counts = ((1, 21), (1, 2))
        pairs = [
            (own, given | {"iterations": k})
            for own, both in zip(processes, counts, strict=True)
            for k in both
        ]
        runs = _in_turn(pairs, options.rounds)
        found = [
            [
                long | {"seconds": (long["seconds"] - short["seconds"]) / (b - a)}
                for short, long in zip(*runs[k : k + 2], strict=True)
            ]
            for k, (a, b) in zip((0, 2), counts, strict=True)
        ]
        rows.append(_timed("An IF2 iteration on it, N = 2,048, 18 parameters", "pypomp", found))
    text, figures = _finished(rows, device, found)
    return f"{text}pfgpu's first run, with compiling, took {cold:.1f} s.\n", figures


def robot(options: Any) -> tuple[str, dict[str, Any]]:
    device = get_device(options.device)
    case = {"n": 100_000, "steps": 24, "device": device.name}
    with workers(device, ["methods_pfgpu"]) as (process,):
        found = _in_turn(
            [(process, case | {"task": task}) for task in ("localise", "localise_numpy")],
            options.rounds,
        )
    rates = [1 / _each(own, "seconds") for own in found]
    answers = " and ".join(f"{_each(own, 'value').mean():.2f} m off" for own in found)
    return _finished(
        [_row("Robot, N = 100,000, 60 beams: updates", "NumPy", rates, "/s", answers, True)],
        device,
        found,
    )
