"""summary.py's figures, by kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfgpu._engines.summary import Summary, about_directions
from pfgpu.devices.base import Array, Device
from pfgpu.devices.headers import numbers_in
from pfgpu.devices.launch import WARP, Launch, Source, ceil_div, packaged, pitch_for, threads_for

_PAIRS_DEPTH = 256  # a covariance has so many sums that each thread should give few
_SELECTION = numbers_in("_engines/quantiles.cpp")


class Summariser:
    """Summarises (filters, components, pitch) values into the clock's row, of `rows`."""

    def __init__(
        self,
        device: Device,
        dtype: np.dtype,
        shape: tuple[int, int, int, int],
        halted: Array,
        periods: Sequence[float] | None = None,
        levels: np.ndarray | None = None,
        covariance: bool = False,
    ) -> None:
        rows, self.filters, self.components, self.n = shape
        self._device, self._dtype, self.halted = device, dtype, halted
        self._periods, self._levels, self._covariance = periods, levels, covariance
        self.depth = depth_for(self.n) if device.is_gpu else 64
        filters, d, threads = self.filters, self.components, threads_for(self.n, self.depth)
        device.prepare(*self.sources(dtype, bool(periods or covariance), levels is not None))
        self.moments = device.zeros((rows, filters, 2, d), np.float64)
        self.parts = device.zeros((filters, 1 + 2 * d, threads), np.float64)
        if periods:
            self.periods = self._given(periods)
            self.directions = device.zeros((rows, filters, d), np.float64)
            self.unwrapped = device.zeros((filters, d, pitch_for(self.n)), dtype)
        if covariance:
            threads = threads_for(self.n, _PAIRS_DEPTH)
            device.require_memory(8 * filters * d * d * (rows + threads), "the covariances")
            self.covariances = device.zeros((rows, filters, d, d), np.float64)
            self._pair_parts = device.zeros((filters * d, d + 1, threads), np.float64)
        if levels is not None:
            self._prepare_selection(rows, levels)

    @staticmethod
    def sources(dtype: np.dtype, shapes: bool, quantiles: bool) -> list[Source]:
        names = ["stages", *["shapes"] * shapes, *["quantiles"] * quantiles]
        return [packaged(f"_engines/{name}.cpp", dtype == np.float64) for name in names]

    def _given(self, numbers: Any) -> Array:
        array = self._device.zeros((len(numbers),), np.float64)
        self._device.write(array, np.array(numbers, np.float64))
        return array

    def _prepare_selection(self, rows: int, levels: np.ndarray) -> None:
        n, zeros, each = self.n, self._device.zeros, self.filters * self.components
        self.levels, self.level_count = self._given(levels), len(levels)
        # Clearing and reading the bins must cost little beside the particles.
        self.bins = min(max(2 ** (n.bit_length() - 4), 16), 4096)
        self.bits = min(max(n.bit_length() - 9, 4), 8)
        self.copies = min(max(n >> 15, 1), 8)
        # On a CPU, each warp must have its own counters.
        self._share = 16 if self._device.is_gpu else ceil_div(n, WARP * self.copies)
        self._counts = zeros((each, self.copies + 1, self.bins), np.uint64)
        self._splits = zeros(
            (each, len(levels), self.copies << self.bits, _SELECTION.BIN), np.uint64
        )
        self.searches = zeros((each, len(levels), _SELECTION.SEARCH), np.uint64)
        self.quantiles = zeros((rows, self.filters, len(levels), self.components), np.float64)

    def _bind(self, name: str, by_component: bool = True, **given: Any) -> Launch:
        file, kernel = name.split(".")
        source = packaged(f"_engines/{file}.cpp", self._dtype == np.float64)
        threads = threads_for(self.n, given.get("depth", self.depth))
        grid = (self.filters * (self.components if by_component else 1), threads)
        return self._device.bind_from(source, kernel, grid, self, **given)

    def launches(self, values: Array, log_weights: Array, carry: Array, flat: bool) -> list[Launch]:
        """`flat` promises that the weights are equal."""
        weights, launches = {"log_weights": log_weights, "carry": carry}, []
        if self._periods:
            launches.append(self._bind("shapes.find_directions", values=values, **weights))
            launches.append(self._bind("shapes.unwrap", values=values))
            values = self.unwrapped
        for rough in (False,) if flat else (True, False):
            launches.append(
                self._bind("stages.measure", False, values=values, **weights, rough=rough)
            )
        return launches + self._from_moments(values=values, **weights)

    def while_copying(self, log_weights: Array, **copying: Any) -> list[Launch] | None:
        """The same for `next_states`, in resampling's last pass, where that is faster."""
        if self._periods or not self._device.is_gpu:
            return None
        copied = {
            "values": copying["next_states"],
            "log_weights": log_weights,
            "carry": copying["carry"],
        }
        return [
            self._bind("fused.copy_and_measure", False, **copying),
            *self._from_moments(**copied),
        ]

    def _from_moments(self, **given: Any) -> list[Launch]:
        launches = []
        if self._covariance:
            pairs = {"parts": self._pair_parts, "depth": _PAIRS_DEPTH}
            launches.append(self._bind("shapes.covary", **given, **pairs))
        if self._levels is not None:
            given["depth"] = self._share
            launches.append(self._bind("quantiles.histogram", **given, counts=self._counts))
            for k in range(ceil_div(8 * self._dtype.itemsize, self.bits)):
                launches.append(
                    self._bind("quantiles.narrow", **given, counts=self._splits, first_pass=not k)
                )
        return launches

    def collect(self, rows: int) -> Summary:
        def fetch(array: Array) -> np.ndarray:
            return self._device.to_host(array[:rows]).copy()

        moments = fetch(self.moments)
        summary = Summary(
            moments[:, :, 0],
            moments[:, :, 1],
            fetch(self.covariances) if self._covariance else None,
            None if self._levels is None else fetch(self.quantiles),
        )
        if self._periods:
            return about_directions(summary, fetch(self.directions), self._periods)
        return summary


def depth_for(n: int) -> int:
    """Particles a thread. Random streams belong to threads, so it may depend on nothing but n."""
    return 8 if n < 2**20 else 16 if n < 2**21 else 32
