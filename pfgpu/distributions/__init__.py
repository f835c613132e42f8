"""Distributions. Each samples and scores, inside a model or on NumPy arrays."""

from pfgpu.distributions.base import Distribution
from pfgpu.distributions.categorical import Categorical
from pfgpu.distributions.circular import VonMises
from pfgpu.distributions.counts import Bernoulli, Binomial, NegativeBinomial, Poisson
from pfgpu.distributions.gamma import Beta, Gamma
from pfgpu.distributions.location_scale import (
    Exponential,
    Laplace,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
)
from pfgpu.distributions.mixture import Mixture
from pfgpu.distributions.multinomial import Multinomial
from pfgpu.distributions.multivariate import MultivariateNormal
from pfgpu.distributions.truncated import TruncatedNormal

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Distribution",
    "Exponential",
    "Gamma",
    "Laplace",
    "LogNormal",
    "Mixture",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
    "VonMises",
]
