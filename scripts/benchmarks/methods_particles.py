"""The tasks of methods.py in `particles`."""

from __future__ import annotations

import importlib.metadata
from typing import Any

import numpy as np
import particles
from particles import distributions, mcmc, state_space_models
from particles.collectors import Moments

ABOUT = f"particles {importlib.metadata.version('particles')}, float64, CPU"
SENSOR = 0.02


class Nile(state_space_models.StateSpaceModel):
    default_params = {"observation": np.log(15099.0), "level": np.log(1469.1)}  # noqa: RUF012

    def PX0(self) -> Any:
        return distributions.Normal(scale=np.sqrt(1e7 + np.exp(self.level)))

    def PX(self, t: int, before: Any) -> Any:
        return distributions.Normal(loc=before, scale=np.exp(self.level / 2))

    def PY(self, t: int, before: Any, x: Any) -> Any:
        return distributions.Normal(loc=x, scale=np.exp(self.observation / 2))


class Sharp(state_space_models.StateSpaceModel):
    def PX0(self) -> Any:
        return distributions.Normal(scale=np.sqrt(1.81))

    def PX(self, t: int, before: Any) -> Any:
        return distributions.Normal(loc=0.9 * before)

    def PY(self, t: int, before: Any, x: Any) -> Any:
        return distributions.Normal(loc=x, scale=SENSOR)

    def proposal0(self, data: Any) -> Any:
        gain = 1.81 / (1.81 + SENSOR**2)
        return distributions.Normal(loc=gain * data[0], scale=SENSOR * gain**0.5)

    def proposal(self, t: int, before: Any, data: Any) -> Any:
        gain = 1 / (1 + SENSOR**2)
        return distributions.Normal(
            loc=0.9 * before + gain * (data[t] - 0.9 * before), scale=SENSOR * gain**0.5
        )


def guided(case: dict[str, Any], seed: int) -> Any:
    np.random.seed(seed)
    model = state_space_models.GuidedPF(ssm=Sharp(), data=case["z"])
    smc = particles.SMC(fk=model, N=case["n"], ESSrmin=2, collect=[Moments()])
    smc.run()
    return smc.logLt


def smooth(case: dict[str, Any], seed: int) -> Any:
    np.random.seed(seed)
    model = state_space_models.Bootstrap(ssm=Nile(), data=case["z"])
    smc = particles.SMC(fk=model, N=case["n"], ESSrmin=2, store_history=True, collect=[Moments()])
    smc.run()
    return [(x.mean(), x.var()) for x in smc.hist.backward_sampling_mcmc(case["n"])][27][0]


def pmmh(case: dict[str, Any], seed: int) -> Any:
    """One chain, which starts at the mode, with the N that pfgpu comes to and as long a warm-up."""
    np.random.seed(seed)
    prior = distributions.StructDist(
        {"observation": distributions.Normal(9, 2), "level": distributions.Normal(7, 2)}
    )
    start = prior.rvs(size=1)
    start["observation"], start["level"] = Nile.default_params.values()
    chain = mcmc.PMMH(
        ssm_cls=Nile,
        prior=prior,
        data=case["z"],
        Nx=case["n"],
        niter=case["iterations"],
        theta0=start,
    )
    chain.run()
    return [[chain.chain.theta[name][500:].tolist()] for name in Nile.default_params]
