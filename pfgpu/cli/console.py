"""What the commands show: results on standard output, and all else on standard error."""

from __future__ import annotations

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from pfgpu._errors import FilterError, users_line
from pfgpu.experiments.markdown import Section


def say(message: str) -> None:
    _write(sys.stderr, message)


def answer(text: str) -> None:
    _write(sys.stdout, text)


def _write(stream: TextIO, text: str) -> None:
    """A reader that has left, as `head` does, must not cost the work that is still to come."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(section: Section) -> None:
    table = Table(
        box=box.SIMPLE_HEAD, title=Text(section.title), pad_edge=False, collapse_padding=True
    )
    for k, name in enumerate(section.header):
        table.add_column(
            name.replace("Paper ", "Paper\n"), justify="right" if k else "left", no_wrap=True
        )
    for row in section.rows:
        table.add_row(*map(Text, row))
    console = Console(width=400)  # never cut a number short
    with console.capture() as captured:
        console.print(table)
    answer(captured.get() + "\n".join(section.notes) + "\n")


def plain_warnings() -> None:
    """Each warning once, without a file name and a line of pfgpu's source."""
    given = set()

    def write(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in given:
            given.add(str(message))
            say(f"warning: {message}")

    warnings.showwarning = write


@contextmanager
def progress(total: int, title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much of `total` is done. Logs get no bar."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)


def explain(error: BaseException) -> str:
    """The cause, in a line or two. PFGPU_TRACEBACK=1 gives the whole traceback."""
    if os.environ.get("PFGPU_TRACEBACK"):
        return "".join(traceback.format_exception(error))
    while isinstance(error, InstantiationException) and error.__cause__:
        error = error.__cause__
    if isinstance(error, ImportError) and error.__cause__:  # Hydra's advice, around the real error
        return f"{str(error).splitlines()[0]} {explain(error.__cause__)}"
    if isinstance(error, MissingConfigException):
        options = f"; choose from {', '.join(error.options)}" if error.options else ""
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        return f"unknown {group or 'config'} {name!r}{options}"
    if isinstance(error, HydraException | OmegaConfBaseException):
        text = str(error).partition("\n    full_key")[0].strip()
        if text.startswith("Could not override '") and "To append" in text:
            return (
                f"unknown key {text.split(chr(39))[1]!r}; `pfgpu {os.environ['PFGPU_COMMAND']} "
                "--help` lists the keys"
            )
        return text or explain(error.__cause__ or RuntimeError("the config is not valid"))
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    where = "" if isinstance(error, FilterError) else users_line(error)
    plain = isinstance(error, FilterError | ValueError | TypeError | OSError)
    return f"{'' if plain else type(error).__name__ + ': '}{error}{where}"
