"""Cholera deaths in Dhaka, monthly from 1891 to 1940: the model of King, Ionides, Pascual and
Bouma, "Inapparent infections and cholera dynamics", Nature 454 (2008), with their estimates as the
defaults.

Each step's input is the population at the month's end, and its growth in people a year.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pfgpu
from pfgpu.distributions import Normal

SUBSTEPS = 20
DT = 1 / 12 / SUBSTEPS  # years
STARTS = DT * np.arange(SUBSTEPS)  # of a month's substeps
TREND_ORIGIN = 25.08  # years after the start: the middle of the published covariates
LEAST_DENSITY = 1e-18


def seasons() -> np.ndarray:
    """(months, substeps, 6): periodic cubic B-splines, which peak in February, April and so on."""
    years = np.arange(12)[:, None, None] / 12 + STARTS[:, None]
    knots = abs((6 * years - 0.5 - np.arange(6) + 3) % 6 - 3)  # to each one's peak
    return (np.maximum(2 - knots, 0) ** 3 - 4 * np.maximum(1 - knots, 0) ** 3) / 6


@dataclass
class Cholera(pfgpu.Model):
    """Rates are per year. An infection is severe or inapparent; severe ones give an immunity that
    wanes through three stages.
    """

    recovery: float = 20.8
    waning: float = 19.1
    inapparent_waning: float = 0.0
    severe_share: float = 1.0
    cholera_mortality: float = 0.06
    mortality: float = 0.02
    mixing: float = 1.0  # the exponent of the infected share
    noise: float = 3.13  # in the transmission rate
    reporting_error: float = 0.23  # as a share of the deaths
    trend: float = -0.00498  # in the log of the transmission rate
    # The logs of the transmission rate, and of the environmental reservoir's force, by season.
    b1: float = 0.747
    b2: float = 6.38
    b3: float = -3.44
    b4: float = 4.23
    b5: float = 3.33
    b6: float = 4.55
    w1: float = -1.6928
    w2: float = -2.5434
    w3: float = -2.8404
    w4: float = -4.6918
    w5: float = -8.4780
    w6: float = -4.3901
    # The first shares of the population, which need not sum to 1.
    susceptible: float = 0.621
    infected: float = 0.378
    inapparent: float = 0.0
    immune1: float = 0.000843
    immune2: float = 0.000972
    immune3: float = 1.16e-7
    population: float = 2420656.0

    state_names = ("S", "I", "Y", "R1", "R2", "R3", "deaths", "broken")
    basis = seasons()

    def initial(self) -> Any:
        shares = (
            self.susceptible,
            self.infected,
            self.inapparent,
            self.immune1,
            self.immune2,
            self.immune3,
        )
        return *(share * (self.population / sum(shares)) for share in shares), 0.0, 0.0

    def sample_transition(self, x: Any, t: int, u: Any, rng: Any) -> Any:
        season, years = self.basis[(t - 1) % 12], (t - 1) / 12 - TREND_ORIGIN + STARTS
        beta = np.exp(
            season @ np.array([self.b1, self.b2, self.b3, self.b4, self.b5, self.b6])
            + self.trend * years
        )
        reservoir = np.exp(
            season @ np.array([self.w1, self.w2, self.w3, self.w4, self.w5, self.w6])
        )
        people = u[0] - u[1] * (1 / 12 - STARTS)
        per_person, stage, keep = 1 / people, 3 * self.waning * DT, 1 - self.mortality * DT

        def substep(k: Any, state: Any) -> Any:
            S, I, Y, R1, R2, R3, deaths, broken = state  # noqa: E741
            rate = Normal(beta[k], self.noise / np.sqrt(DT)).sample(rng)
            infections = (reservoir[k] + rate * (I * per_person[k]) ** self.mixing) * S * DT
            births = (u[1] + self.mortality * people[k]) * DT
            recovered, dead, waned = (
                self.recovery * DT * I,
                self.cholera_mortality * DT * I,
                self.inapparent_waning * DT * Y,
            )
            after = (
                S + (births - infections - self.mortality * DT * S + stage * R3 + waned),
                I * keep + self.severe_share * infections - recovered - dead,
                Y * keep + (1 - self.severe_share) * infections - waned,
                R1 * keep + recovered - stage * R1,
                R2 * keep + stage * (R1 - R2),
                R3 * keep + stage * (R2 - R3),
            )
            # An Euler step can overshoot zero. Such a particle is put back, and counts as broken.
            for count in after:
                broken = np.where(count < 0, 1.0, broken)
            return *(np.where(count < 0, 0.0, count) for count in after), deaths + dead, broken

        return pfgpu.repeat(SUBSTEPS, substep, (*x[:6], 0.0, x[7]))

    def observation(self, x: Any, t: int, u: Any) -> Any:
        return Normal(x[6], self.reporting_error * x[6] + LEAST_DENSITY)

    def log_likelihood(self, z: Any, x: Any, t: int, u: Any) -> Any:
        fits = np.where(x[7] > 0, -np.inf, self.observation(x, t, u).log_prob(z))
        return np.logaddexp(fits, np.log(LEAST_DENSITY))
