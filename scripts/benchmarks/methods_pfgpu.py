"""The tasks of methods.py in pfgpu. Each time includes making the filter."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import pfgpu
from models import robot
from models.cholera import Cholera
from pfgpu.distributions import LogNormal, Normal
from pfgpu.models import LocalLevel

ABOUT = f"pfgpu {pfgpu.__version__}, float32"


class Sharp(pfgpu.Model):
    """A wide step and a sharp sensor. The proposal is the exact posterior of one step."""

    sensor = 0.02

    def initial(self) -> Any:
        return Normal(0.0, 1.0)

    def transition(self, x: Any, t: int, u: Any) -> Any:
        return Normal(0.9 * x, 1.0)

    def observation(self, x: Any, t: int, u: Any) -> Any:
        return Normal(x, self.sensor)

    def proposal(self, x: Any, z: Any, t: int, u: Any) -> Any:
        gain = 1 / (1 + self.sensor**2)
        return Normal(0.9 * x + gain * (z - 0.9 * x), self.sensor * gain**0.5)


def _filter(model: Any, case: dict[str, Any], seed: int, **options: Any) -> pfgpu.ParticleFilter:
    return pfgpu.ParticleFilter(
        model, case["n"], seed=seed, device=case["device"], compile=True, **options
    )


def guided(case: dict[str, Any], seed: int) -> Any:
    return _filter(Sharp(), case, seed, guided=True).run(case["z"]).log_likelihood


def smooth(case: dict[str, Any], seed: int) -> Any:
    return _filter(LocalLevel(), case, seed).smooth(case["z"], method="backward").mean[27]


def pmmh(case: dict[str, Any], seed: int) -> Any:
    prior = {"observation_variance": LogNormal(9, 2), "level_variance": LogNormal(7, 2)}
    fit = pfgpu.inference.pmmh(LocalLevel, case["z"], prior, seed=seed, device=case["device"])
    return np.log(list(fit.draws.values())).tolist()


def cholera(case: dict[str, Any], seed: int) -> Any:
    return (
        _filter(Cholera(**case["params"]), case, seed)
        .run(case["z"], np.array(case["u"]))
        .log_likelihood
    )


def cholera_if2(case: dict[str, Any], seed: int) -> Any:
    start = {name: case["params"][name] for name in case["steps"]}
    bounds = dict.fromkeys(case["positive"], (0, None))
    fit = pfgpu.inference.if2(
        Cholera(**case["params"]),
        case["z"],
        start,
        inputs=np.array(case["u"]),
        bounds=bounds,
        step=case["steps"],
        n_particles=case["n"],
        iterations=case["iterations"],
        seed=seed,
        device=case["device"],
        compile=True,
    )
    return fit.trace["log_likelihood"][0, 0]


def _drive(case: dict[str, Any], step: Any) -> dict[str, float]:
    """The first scans, which find the robot, are not timed."""
    seconds = []
    for pose, odometry, scan in robot.drive(case["steps"], np.random.default_rng(1)):
        start = time.perf_counter()
        error = np.hypot(*(step(scan, odometry) - pose[:2]))
        seconds.append(time.perf_counter() - start)
    return {"seconds": float(np.mean(seconds[4:])), "value": error}


def localise(case: dict[str, Any], seed: int) -> Any:
    pf = _filter(robot.Robot(), case, seed)
    return _drive(case, lambda scan, odometry: pf.step(scan, odometry).mean[:2])


def localise_numpy(case: dict[str, Any], seed: int) -> Any:
    """The same filter, with the same table, as one would write it in NumPy."""
    model, n, rng = robot.Robot(), case["n"], np.random.default_rng(seed)
    x = rng.uniform([0, 0, -np.pi], [*np.multiply(robot.WALLS.shape, robot.CELL), np.pi], (n, 3))
    beams = np.arange(model.beams) * (robot.DIRECTIONS // model.beams)

    def step(scan: np.ndarray, odometry: np.ndarray) -> np.ndarray:
        x[:, :2] += odometry[0] * np.column_stack([np.cos(x[:, 2]), np.sin(x[:, 2])]) + rng.normal(
            0, model.slip, (n, 2)
        )
        x[:, 2] += rng.normal(odometry[1], model.wobble, n)
        i, j = (
            np.clip(x[:, k] / robot.CELL, 0, robot.WALLS.shape[k] - 1).astype(int) for k in range(2)
        )
        first = (x[:, 2] * (robot.DIRECTIONS / (2 * np.pi)) % robot.DIRECTIONS).astype(int)
        gaps = (
            scan - model.ranges[i[:, None], j[:, None], first[:, None] + beams]
        ) / model.range_sd
        hit = np.exp(-0.5 * gaps**2) * ((1 - model.clutter) / (model.range_sd * np.sqrt(2 * np.pi)))
        log_weights = model.trust * np.log(hit + model.clutter / robot.REACH).sum(axis=1)
        cdf = np.cumsum(np.exp(log_weights - log_weights.max()))
        x[:] = x[
            np.searchsorted(cdf, (np.arange(n) + rng.random()) * (cdf[-1] / n)).clip(max=n - 1)
        ]
        return np.array(
            [*x[:, :2].mean(axis=0), np.arctan2(np.sin(x[:, 2]).mean(), np.cos(x[:, 2]).mean())]
        )[:2]

    return _drive(case, step)
