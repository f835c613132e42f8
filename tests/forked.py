"""The command's entry point, for a process forked with its libraries already imported."""

import os
import sys

PRELOADED = ["tests.forked", "pfgpu.cli.invocation", "pfgpu.cli.report", "matplotlib.figure"]
PRELOADED += [f"matplotlib.backends.backend_{kind}" for kind in ("agg", "pdf")]


def run(arguments, cwd, env, folder, plots):
    from pfgpu.cli import main
    from pfgpu.experiments import table_plots

    if not plots:
        table_plots.draw = lambda *_: None
    os.chdir(cwd)
    os.environ.update(env)
    for number, name in ((1, "stdout"), (2, "stderr")):
        os.dup2(os.open(os.path.join(folder, name), os.O_WRONLY | os.O_CREAT), number)
    sys.exit(main(arguments))
