"""What this machine offers: its processor, cores and memory."""

from __future__ import annotations

import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from pfgpu.devices.headers import numbers_in

MOST_THREADS: int = numbers_in("devices/pool.cpp").MOST_THREADS


def _text(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def processor() -> str:
    match = re.search(r"^model name\s*: (.+)$", _text("/proc/cpuinfo"), re.MULTILINE)
    name = match[1] if match else platform.processor() or platform.machine()
    return " ".join(re.sub(r"\((R|TM)\)", "", name).split())


def thread_count() -> int:
    """PFGPU_NUM_THREADS; else the cores this process may run on, up to OMP_NUM_THREADS."""
    if asked := os.environ.get("PFGPU_NUM_THREADS"):
        if not asked.strip().isdecimal() or int(asked) < 1:
            raise ValueError(f"PFGPU_NUM_THREADS must be a whole number from 1 up, not {asked!r}")
        return min(int(asked), MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdecimal() else MOST_THREADS, MOST_THREADS))


def free_bytes() -> int | None:
    limits = []
    if match := re.search(r"MemAvailable:\s*(\d+) kB", _text("/proc/meminfo")):
        limits.append(int(match[1]) * 1024)
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if (container := _text("/sys/fs/cgroup/memory.max").strip()).isdecimal():
        limits.append(int(container))
    return min(limits, default=None)
