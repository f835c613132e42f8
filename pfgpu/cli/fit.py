"""`pfgpu fit`: fit a model's parameters to a data file."""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import instantiate
from matplotlib.figure import Figure

from pfgpu import distributions
from pfgpu._arguments import one_of
from pfgpu.cli.console import answer, say
from pfgpu.cli.files import naming_columns, read_data, write_summary
from pfgpu.cli.job import Job
from pfgpu.experiments.csv_out import write_csv
from pfgpu.experiments.style import save_figure
from pfgpu.inference import IF2Result, PMMHResult, if2, pmmh

FORMAT_VERSION = 1


def run(job: Job) -> None:
    config, method = job.config, one_of("method", job.config.method, ("pmmh", "if2"))
    fixed, needed = job.plain("fixed") or {}, "prior" if method == "pmmh" else "start"
    if not config[needed]:
        example = (
            "prior.NAME='LogNormal(0,1)'"
            if method == "pmmh"
            else "start.NAME=1.5 bounds.NAME=[0,null]"
        )
        raise ValueError(
            f"method={method} needs a {needed} for each parameter to fit, as in {example}"
        )
    series, out = read_data(job, "fit", ("draws.csv", "searches.csv"))
    options = {key: config[key] for key in ("dtype", "ess_threshold", "guided", "auxiliary")}
    options |= {
        "resampler": job.resampler().value,
        "device": job.device.name,
        "compile": job.compile,
    }
    options |= {"inputs": series.inputs, "seed": job.seed, "progress": sys.stderr.isatty()}
    options |= {} if config.n_particles is None else {"n_particles": config.n_particles}
    model, start = (
        job.model_maker(),
        {k: v for k, v in (job.plain("start") or {}).items() if k not in fixed},
    )
    out.mkdir(parents=True, exist_ok=True)
    result: PMMHResult | IF2Result
    try:
        with naming_columns(series):
            if method == "pmmh":
                prior = {
                    name: _distribution(name, own)
                    for name, own in job.plain("prior").items()
                    if name not in fixed
                }
                options |= {key: config[key] for key in ("chains", "draws", "warmup")}
                result = pmmh(
                    model,
                    series.values,
                    prior,
                    start=start,
                    params=fixed,
                    checkpoint=out / "checkpoint.npz",
                    **options,
                )
            else:
                options |= {
                    key: job.plain(key) for key in ("bounds", "iterations", "step", "cooling")
                }
                result = if2(
                    model,
                    series.values,
                    start,
                    fixed=fixed,
                    initial=job.listed("initial"),
                    **options,
                )
    except BaseException as error:
        partial = getattr(error, "result", None)
        so_far = (
            partial.log_likelihood
            if isinstance(partial, PMMHResult)
            else partial.trace["log_likelihood"]
            if isinstance(partial, IF2Result)
            else None
        )
        if so_far is not None and so_far.size:
            _write(out, job, partial, str(error) or "interrupted")
            say(f"The fit so far is in {out}")
        raise
    _write(out, job, result, None)
    answer(repr(result))
    say(f"The {'draws' if method == 'pmmh' else 'searches'}, summary and plot are in {out}")


def _distribution(name: str, given: Any) -> Any:
    """From text such as "LogNormal(0, 1)", or from a config with a _target_."""
    if isinstance(given, dict) and "_target_" in given:
        return instantiate(given, _convert_="all")

    def value(node: ast.expr) -> Any:
        if (
            isinstance(node, ast.Call)
            and (kind := getattr(node.func, "id", "")) in distributions.__all__
        ):
            keywords = {str(own.arg): value(own.value) for own in node.keywords}
            return getattr(distributions, kind)(*map(value, node.args), **keywords)
        return (
            list(map(value, node.elts)) if isinstance(node, ast.List) else float(ast.unparse(node))
        )

    try:
        return value(ast.parse(str(given).strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError) as error:
        cause = "" if isinstance(error, SyntaxError) or "convert" in str(error) else f": {error}"
        raise ValueError(
            f"prior.{name} must be a pfgpu distribution, such as 'LogNormal(0,1)', not "
            f"{given!r}{cause}"
        ) from None


def _write(out: Path, job: Job, result: Any, error: str | None) -> None:
    figures = {
        "format_version": FORMAT_VERSION,
        "method": job.config.method,
        "error": error,
        "warnings": result.warnings,
    }
    if isinstance(result, PMMHResult):
        file, columns = (
            "draws.csv",
            dict(zip(("chain", "draw"), np.indices(result.log_likelihood.shape), strict=True))
            | result._columns(),
        )
        figures |= {"summary": result.summary(), "draws": result.log_likelihood.shape[1]}
        names: tuple[str, ...] = (
            "r_hat",
            "ess",
            "acceptance",
            "n_particles",
            "log_likelihood_sd",
            "collapses",
            "refusals",
        )
    else:
        file, columns = (
            "searches.csv",
            {"search": np.arange(len(result.searches["log_likelihood"])), **result.searches},
        )
        names = ("params", "log_likelihood", "log_likelihood_se")
    write_csv(
        out / file,
        list(columns),
        zip(*(own.reshape(-1).tolist() for own in columns.values()), strict=True),
    )
    write_summary(out / "fit.json", job, figures | {name: getattr(result, name) for name in names})
    save_figure(result._draw(Figure()), out / "fit")
