"""One job's config, as the objects that it names."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig, ListConfig, OmegaConf

from pfgpu._arguments import fraction, one_of, precision, whole_number
from pfgpu.devices import get_device
from pfgpu.devices.base import Device
from pfgpu.devices.cuda import gpu_count
from pfgpu.experiments.store import Store
from pfgpu.experiments.subjects import Subject
from pfgpu.models.base import check_model
from pfgpu.resamplers import Resampler


@dataclass
class Job:
    config: DictConfig
    choices: dict[str, Any]  # the option chosen from each config group
    number: int | None  # its place in a sweep
    store: Store
    # rows to time in turns at the end, if all jobs share a process
    untimed: list[Any] | None = None

    @property
    def out(self) -> Path:
        return self.store.folder.parent

    @cached_property
    def device(self) -> Device:
        """A sweep's jobs take the visible GPUs in turn."""
        device = get_device(self.config.device)
        if device.is_gpu and self.number is not None and ":" not in self.config.device:
            return get_device(f"cuda:{self.number % gpu_count()}")
        return device

    @property
    def seed(self) -> int:
        return whole_number("seed", self.config.seed, 0, 2**128)

    @property
    def paper_scale(self) -> bool:
        scale = one_of("scale", self.config.scale, ("auto", "quick", "paper"))
        return scale == "paper" or (scale == "auto" and self.device.is_gpu)

    @property
    def compile(self) -> bool | str:
        return one_of("compile", self.config.compile, ("auto", True, False))

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        value = self.config[key]
        return whole_number(key, default if value is None else value, least)

    def listed(self, key: str) -> list[Any]:
        """A key that takes one value or a list."""
        value = self.config[key]
        return list(value) if isinstance(value, ListConfig) else [] if value is None else [value]

    def plain(self, key: str) -> Any:
        """A key's value, with lists and dicts as Python's own."""
        value = self.config[key]
        return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value

    def rounds(self) -> list[int | None]:
        """B is checked even where the resampler has none, so that a slip is never passed over."""
        return [
            None if B in (None, "auto") else whole_number("B", B)
            for B in self.listed("B") or [None]
        ]

    def filter_options(self) -> dict[str, Any]:
        after = one_of(
            "estimate_after_resampling", self.config.estimate_after_resampling, (True, False)
        )
        return {
            "dtype": precision(self.config.dtype).name,
            "ess_threshold": fraction("ess_threshold", self.config.ess_threshold),
            "estimate_after_resampling": after,
            "on_collapse": one_of("on_collapse", self.config.on_collapse, ("raise", "skip")),
            "compile": self.compile,
        }

    def model(self) -> Subject:
        model = self._subject("model", self.config)
        check_model(model.value)
        return model

    def resamplers(self) -> list[Subject]:
        """The chosen resampler, once for each B."""
        found = [
            self._subject("resampler", OmegaConf.merge(self.config, {"B": B}))
            for B in self.rounds()
        ]
        if not isinstance(found[0].value, Resampler):
            raise TypeError(
                f"{type(found[0].value).__name__} must be a subclass of pfgpu.resamplers.Resampler"
            )
        return found

    def resampler(self) -> Subject:
        if len(found := self.resamplers()) > 1:
            raise ValueError("B must be one number here; to sweep it, write -m B=8,16")
        return found[0]

    def model_maker(self) -> Any:
        """The model's class with the config's arguments, to be called with others."""
        return self._subject("model", self.config, _partial_=True).value

    def _subject(self, group: str, config: Any, **how: Any) -> Subject:
        if not isinstance(config.get(group), DictConfig) or "_target_" not in config[group]:
            raise ValueError(
                f"the config of {group}={self.choices.get(group)} needs a _target_: its class"
            )
        arguments: Any = OmegaConf.to_container(config[group], resolve=True, throw_on_missing=True)
        return Subject(
            str(self.choices[group]), instantiate(arguments, _convert_="all", **how), arguments
        )
