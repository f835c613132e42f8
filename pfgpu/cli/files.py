"""What the commands that read a data file share."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from pfgpu._files import write_text
from pfgpu._reading.series import Series, read_series
from pfgpu.cli.job import Job
from pfgpu.experiments.store import hardware, versions

_READER_KEYS = (
    "time",
    "check_time",
    "delimiter",
    "decimal",
    "encoding",
    "sheet",
    "blank_rows",
    "missing",
    "where",
)


def read_data(job: Job, verb: str, written: Iterable[str]) -> tuple[Series, Path]:
    """The series, and the job's own folder, in which it may write these files."""
    if job.config.data is None:
        raise ValueError(f"name the file to {verb} with data=FILE")
    data = Path(str(job.config.data)).expanduser()
    out = job.out if job.number is None else job.out / str(job.number)
    if data.resolve() in ((out / name).resolve() for name in written):
        raise ValueError(f"the results would overwrite {data}; choose another out=DIR")
    options = {key: job.plain(key) for key in _READER_KEYS}
    return read_series(data, job.listed("columns") or None, job.listed("inputs"), **options), out


@contextmanager
def naming_columns(series: Series) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if not getattr(error, "result", None) and str(error).startswith(
            "observations must have shape"
        ):
            raise ValueError(
                f"{error}; the columns read are {series.names}, and columns=[...] chooses"
            ) from None
        raise


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(path: Path, job: Job, figures: dict[str, Any]) -> None:
    config = OmegaConf.to_container(job.config, resolve=True)
    whole = figures | {
        "hardware": hardware(job.device),
        "versions": versions(job.device),
        "config": config,
    }
    write_text(path, json.dumps(_finite(whole), indent=1))
