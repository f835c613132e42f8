"""The class that every resampler derives from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from pfgpu.devices.base import Array
from pfgpu.devices.launch import Launch
from pfgpu.resamplers._shared.job import Job
from pfgpu.resamplers._shared.rounds import Rounds
from pfgpu.resamplers._shared.standalone import resample
from pfgpu.resamplers.rng import Rng

__all__ = ["Resampler"]


class Resampler(ABC):
    """Turns weights into ancestors. A plug-in subclasses this and writes `ancestors`."""

    #: Whether particle i's expected offspring are exactly size * w[i] / sum(w).
    unbiased: ClassVar[bool] = False
    _kernel_files: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def ancestors(self, weights: Array, size: int, rng: Rng) -> Array:
        """`size` integers from 0 to N-1, in array code.

        `weights` is a NumPy or CuPy float32 array of shape (N,), scaled to a maximum of 1.
        """

    def __call__(
        self,
        weights: Any,
        size: int | None = None,
        seed: Any = None,
        log: bool = False,
        *,
        compile: bool | str = "auto",
    ) -> Array:
        """Ancestors as int32, shaped (size,) or (rows, size), on the device that holds `weights`.

        `weights` is (N,) or (rows, N), unnormalised, and logarithms if `log`. `size` defaults to N.
        `compile` is as for ParticleFilter.
        """
        return resample(self, weights, size, seed, log, compile)

    def _launches(self, job: Job) -> list[Launch]:
        """The kernels that give the same ancestors as `ancestors`."""
        raise NotImplementedError

    def _copying_launches(self, job: Job) -> Callable[..., list[Launch]] | None:
        """Where it is faster: from a filter's buffers, launches that also copy particles."""
        return None

    def _has_kernels(self) -> bool:
        # A subclass of a built-in that rewrites `ancestors` must not get its parent's kernels.
        for cls in type(self).__mro__:
            if "_launches" in vars(cls) or "ancestors" in vars(cls):
                return "_launches" in vars(cls) and cls is not Resampler
        return False

    def _rounds(self) -> Rounds | None:
        """How B is chosen, for the Metropolis family."""
        return None

    def _bytes_per_particle(self) -> int:
        """At most how much memory the kernels need besides the job's."""
        return 11
