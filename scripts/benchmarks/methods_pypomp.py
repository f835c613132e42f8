"""The tasks of methods.py in pypomp, which also has the Dhaka data and the published estimates."""

from __future__ import annotations

import importlib
import importlib.metadata
from functools import cache
from typing import Any

import jax
import numpy as np
import pypomp

ABOUT = f"pypomp {importlib.metadata.version('pypomp')}, float32, {jax.default_backend().upper()}"
SOURCE = importlib.import_module("pypomp.models.dacca")
NAMES = {  # pypomp's, and those of models/cholera.py
    **{"gamma": "recovery", "epsilon": "waning", "rho": "inapparent_waning", "c": "severe_share"},
    **{"m": "cholera_mortality", "delta": "mortality", "alpha": "mixing", "sigma": "noise"},
    **{"tau": "reporting_error", "beta_trend": "trend", "S_0": "susceptible", "I_0": "infected"},
    **{"Y_0": "inapparent", **{f"R{k}_0": f"immune{k}" for k in (1, 2, 3)}},
    **{
        f"{theirs}{k}": f"{ours}{k}"
        for theirs, ours in (("bs", "b"), ("omegas", "w"))
        for k in range(1, 7)
    },
}
_model = cache(SOURCE.dhaka)


def data(case: dict[str, Any], seed: int) -> Any:
    times, covariates = SOURCE.ys.index.to_numpy(), SOURCE.covars
    u = [np.interp(times, covariates.index, covariates[name]) for name in ("pop", "dpopdt")]
    params = {NAMES[name]: value for name, value in SOURCE.theta.items()}
    params["population"] = covariates["pop"].iloc[0]
    return {
        "value": {
            "z": SOURCE.ys["deaths"].tolist(),
            "u": np.transpose(u).tolist(),
            "params": params,
        }
    }


def cholera(case: dict[str, Any], seed: int) -> Any:
    _model().pfilter(
        J=case["n"], key=jax.random.key(seed), theta=pypomp.PompParameters(SOURCE.theta)
    )
    return float(_model().results()["logLik"].iloc[0])


def cholera_if2(case: dict[str, Any], seed: int) -> Any:
    # Its unconstrained trend is 100 times the trend.
    sigmas = {
        name: case["steps"].get(ours, 0.0) * (100 if ours == "trend" else 1)
        for name, ours in NAMES.items()
    }
    _model().mif(
        J=case["n"],
        M=case["iterations"],
        rw_sd=pypomp.RWSigma(sigmas).geometric_cooling(0.5),
        key=jax.random.key(seed),
        theta=pypomp.PompParameters(SOURCE.theta),
    )
    return float(_model().results_history[-1].traces()["logLik"].dropna().iloc[0])
