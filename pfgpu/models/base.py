"""The class that models derive from."""

from __future__ import annotations

from typing import Any

from pfgpu.distributions._joint import as_distribution, shape_of, summed
from pfgpu.tracing.vectors import Vector

__all__ = ["Model"]


class Model:
    """A state-space model, written for one particle.

    Write `initial`, `transition` and `observation`; each returns a distribution, or a tuple of them
    for independent components. Where no distribution fits, write `sample_initial`,
    `sample_transition` or `log_likelihood` in its place.

    x[0] has no observation. For t = 1, 2, ... x[t] is drawn given x[t-1], and then observed.
    `u` is that step's row of the inputs, or None.

    A guided filter also needs `proposal(x, z, t, u)`, and an auxiliary one `lookahead(x, z, t, u)`.
    `state_names` labels the components, and `state_angles` gives the periods of those that are
    angles.
    """

    def initial(self) -> Any:
        """The distribution of x[0]."""
        raise _unwritten(self, "initial", "sample_initial")

    def transition(self, x: Any, t: int, u: Any) -> Any:
        """The distribution of x[t], given x = x[t-1]."""
        raise _unwritten(self, "transition", "sample_transition")

    def observation(self, x: Any, t: int, u: Any) -> Any:
        """The distribution of z[t], given x = x[t]."""
        raise _unwritten(self, "observation", "log_likelihood")

    def sample_initial(self, rng: Any) -> Any:
        return as_distribution(self.initial(), "initial").sample(rng)

    def sample_transition(self, x: Any, t: int, u: Any, rng: Any) -> Any:
        return as_distribution(self.transition(x, t, u), "transition").sample(rng)

    def log_likelihood(self, z: Any, x: Any, t: int, u: Any) -> Any:
        distribution = as_distribution(self.observation(x, t, u), "observation")
        expected, given = shape_of(distribution), z.shape if isinstance(z, Vector) else ()
        if expected != given and {expected, given} != {(), (1,)}:
            raise ValueError(f"at t = {t} the model observes shape {expected}, not {given}")
        return summed(distribution.log_prob(z))


def _unwritten(model: Any, method: str, other: str) -> TypeError:
    return TypeError(f"{type(model).__name__} must define {method} or {other}")


def writes(model: Any, method: str) -> bool:
    """Whether the model has its own version of this method."""
    own = getattr(model, method, None)
    return own is not None and getattr(own, "__func__", own) is not getattr(Model, method, None)


def check_model(model: Any) -> None:
    if isinstance(model, type):
        raise TypeError(f"the model must be an instance: write {model.__name__}(), with brackets")
    pairs = {"initial": "sample_initial", "transition": "sample_transition"}
    for method, other in {**pairs, "observation": "log_likelihood"}.items():
        if not (writes(model, method) or writes(model, other)):
            raise _unwritten(model, method, other)
