"""A robot that finds itself on an occupancy grid, from odometry and a ring of laser beams.

`python -m models.robot` drives it round, kidnaps it, and draws the particles on the map.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import pfgpu
from pfgpu.distributions import Mixture, Normal, Uniform

PLAN = """
########################
#......#........#......#
#......#........#..##..#
#...............#..##..#
#......#...##..........#
###.####...##...#......#
#...............####.###
#......................#
#..#####..###.#####....#
#..#......#.......#..#.#
#..#......#.......#....#
#.........#..#.........#
#..#......#.......#....#
########################
"""
CELL, REACH, DIRECTIONS = 0.1, 8.0, 180  # metres, metres, and rays in a cell's table
WALLS = np.kron(
    [[mark == "#" for mark in row] for row in PLAN.split()[::-1]], np.ones((5, 5), bool)
).T


def cast(east: Any, north: Any, angle: Any) -> np.ndarray:
    """The distance to the nearest wall along each ray, up to REACH."""
    east, north, angle = np.broadcast_arrays(east, north, angle)
    found, going = np.full(east.size, REACH), np.arange(east.size)
    rays = np.stack([east, north, np.cos(angle), np.sin(angle)]).reshape(4, -1) / CELL
    for distance in np.arange(0, REACH, CELL / 2):
        hit = WALLS[tuple((rays[:2] + distance * rays[2:]).astype(int))]
        found[going[hit]] = distance
        going, rays = going[~hit], rays[:, ~hit]
    return found.reshape(east.shape)


@cache
def range_table() -> np.ndarray:
    """From each cell's middle. It goes round twice, so that no beam's index has to wrap."""
    east, north, turns = np.ix_(*map(np.arange, (*WALLS.shape, DIRECTIONS)))
    once = cast((east + 0.5) * CELL, (north + 0.5) * CELL, (turns + 0.5) * (2 * np.pi / DIRECTIONS))
    return np.tile(once, 2).astype(np.float32)


def anywhere(n: int, rng: np.random.Generator) -> np.ndarray:
    """(n, 3) poses, evenly over the free cells."""
    places = (rng.choice(np.argwhere(~WALLS), n) + rng.random((n, 2))) * CELL
    return np.column_stack([places, rng.uniform(-np.pi, np.pi, n)])


@dataclass
class Robot(pfgpu.Model):
    """The input is the odometry: metres forward, and then radians turned. Beam 0 points ahead."""

    beams: int = 60
    slip: float = 0.04  # metres a step
    wobble: float = 0.03  # radians a step
    range_sd: float = 0.3  # much more than the laser's own, to cover the map's cells
    clutter: float = 0.1  # the share of beams that hit something which is not on the map
    trust: float = 0.2  # neighbouring beams share their errors, so each counts for less than one

    state_names = ("east", "north", "heading")
    state_angles = {"heading": 2 * np.pi}  # noqa: RUF012

    def __post_init__(self) -> None:
        if self.beams < 1 or DIRECTIONS % self.beams:
            raise ValueError(f"beams must divide {DIRECTIONS}, and {self.beams} does not")
        self.ranges = range_table()

    def initial(self) -> Any:
        width, height = np.multiply(WALLS.shape, CELL)
        return Uniform(0, width), Uniform(0, height), Uniform(-np.pi, np.pi)

    def transition(self, x: Any, t: int, u: Any) -> Any:
        east, north, heading = x
        forward, turn = u
        return (
            Normal(east + forward * np.cos(heading), self.slip),
            Normal(north + forward * np.sin(heading), self.slip),
            Normal(heading + turn, self.wobble),
        )

    def log_likelihood(self, z: Any, x: Any, t: int, u: Any) -> Any:
        i, j = (np.clip(x[k] / CELL, 0, WALLS.shape[k] - 1).astype(int) for k in range(2))
        first = (x[2] * (DIRECTIONS / (2 * np.pi)) % DIRECTIONS).astype(int)

        def add_beam(k: Any, total: Any) -> Any:
            expected = self.ranges[i, j, first + k * (DIRECTIONS // self.beams)]
            hit_or_clutter = [Normal(expected, self.range_sd), Uniform(0, REACH)]
            return total + Mixture([1 - self.clutter, self.clutter], hit_or_clutter).log_prob(z[k])

        return self.trust * pfgpu.repeat(self.beams, add_beam, 0.0)


def drive(
    steps: int, rng: np.random.Generator, beams: int = 60
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """True poses, noisy odometry and scans, from a random place. It turns away from walls."""
    around = np.arange(beams) * (2 * np.pi / beams)
    while cast((pose := anywhere(1, rng)[0])[0], pose[1], around).min() < 0.25:
        pass
    for _ in range(steps):
        clear = cast(pose[0], pose[1], pose[2] + np.linspace(-0.9, 0.9, 7)).min() > 0.45
        forward, turn = (0.2, rng.normal(0, 0.15)) if clear else (0.0, 0.6)
        pose = pose + np.array([forward * np.cos(pose[2]), forward * np.sin(pose[2]), turn])
        scan = cast(pose[0], pose[1], pose[2] + around) + rng.normal(0, 0.03, beams)
        scan = np.where(rng.random(beams) < 0.1, rng.uniform(0, REACH, beams), scan)
        yield pose, rng.normal([forward, turn], 0.02), np.clip(scan, 0, REACH)


def localise(
    pf: pfgpu.ParticleFilter, odometry: Any, scan: Any, rng: np.random.Generator
) -> pfgpu.StepResult:
    """One step. If the scan fits far worse than it should, half the particles start anew."""
    result = pf.step(scan, odometry)
    if result.log_likelihood_increment < -1.2 * pf.model.trust * len(scan):
        particles = pf.particles
        particles = particles.get() if pf.device != "cpu" else particles
        particles[::2] = anywhere(len(particles[::2]), rng)
        pf.set_particles(particles)
    return result


def draw(panel: Any, pf: pfgpu.ParticleFilter, pose: np.ndarray, title: str) -> None:
    shown = pf.particles[:: max(pf.n_particles // 4000, 1)]
    shown = shown.get() if pf.device != "cpu" else shown
    panel.imshow(
        WALLS.T,
        cmap="Greys",
        origin="lower",
        extent=(0, WALLS.shape[0] * CELL, 0, WALLS.shape[1] * CELL),
    )
    panel.plot(*shown[:, :2].T, ".", color="#0072B2", markersize=2, alpha=0.4)
    panel.arrow(
        *pose[:2],
        0.5 * np.cos(pose[2]),
        0.5 * np.sin(pose[2]),
        color="#D55E00",
        head_width=0.2,
        zorder=3,
    )
    panel.set(title=title, xticks=[], yticks=[])


def main(path: str = "robot.png", n: int = 100_000) -> None:
    from matplotlib.figure import Figure

    rng, figure = np.random.default_rng(0), Figure((10, 4.4), layout="constrained")
    pf, panels = pfgpu.ParticleFilter(Robot(), n, seed=0), iter(figure.subplots(2, 3).flat)
    for event in ("the start", "a kidnapping"):
        for k, (pose, odometry, scan) in enumerate(drive(20, rng), 1):
            result = localise(pf, odometry, scan, rng)
            if k in (1, 2, 20):
                draw(next(panels), pf, pose, f"step {k} after {event}")
        print(
            f"20 steps after {event}, it is {np.hypot(*(result.mean - pose)[:2]):.2f} m from the "
            "truth"
        )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
