"""The `pfgpu` command."""

from __future__ import annotations

import sys

from pfgpu._version import __version__

__all__ = ["main"]

COMMANDS = {
    "filter": "filter, smooth and forecast a data file: data=FILE columns=[...] model=NAME",
    "fit": "fit a model's parameters to a data file: method=pmmh or method=if2",
    "table": "the Megopolis paper's end-to-end table",
    "bench": "one row of that table; with -m, a sweep such as B=8,16,32",
    "quality": "the error, bias and time of each resampler",
    "report": "rebuild the tables and plots from the finished jobs in out=DIR",
    "doctor": "check this machine; arch=sm_80 compiles for a GPU that is not here",
}
USAGE = (
    "usage: pfgpu COMMAND [-m] key=value ...\n\n"
    + "".join(f"  {name:9}{text}\n" for name, text in COMMANDS.items())
    + "\nShared keys: model, resampler, B, n_particles, device, seed, out.\n"
    "`pfgpu COMMAND --help` lists all of a command's keys."
)


def main(arguments: list[str] | None = None) -> int:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(f"pfgpu {__version__}" if command == "--version" else USAGE)
        return 0
    if command not in COMMANDS:
        print(f"error: unknown command {command!r}\n\n{USAGE}", file=sys.stderr)
        return 2
    from pfgpu.cli.invocation import invoke

    return invoke(command, rest)
