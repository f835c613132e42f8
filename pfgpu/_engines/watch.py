"""Warnings, from a filter's records, about results that are finite but not to be trusted."""

from __future__ import annotations

import numpy as np

from pfgpu._engines.base import ESS, INCREMENT, MASS, ROUNDS, Settings
from pfgpu._errors import warn
from pfgpu.resamplers._shared.job import evenness
from pfgpu.resamplers._shared.rounds import bias_bound

_COLLAPSED_ESS = 2.5
_FEWEST_WATCHED = 10  # with fewer particles, an ESS of two is no news
_TOLERATED_BIAS = 0.25


class Watch:
    """Each warning is given once."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rounds = settings, settings.resampler._rounds()
        self._checks = [self._ess, *[self._bias] * (self._rounds is not None)]
        # From here on, log-weights are half a unit or more apart.
        self._coarse = 0.5 / float(np.finfo(settings.dtype).eps)

    def is_content(self, record: list[float]) -> bool:
        """A quick look at one record, which may say False for one that is fine."""
        fine = record[ESS] >= _COLLAPSED_ESS and abs(record[INCREMENT]) < self._coarse
        return fine and self._rounds is None

    def look(self, t: int, records: np.ndarray) -> None:
        """`records` are of the steps from time t on."""
        if records.shape[:2] == (1, 1) and self.is_content(records[0, 0].tolist()):
            return
        for check in list(self._checks):
            if complaint := check(t, records):
                self._checks.remove(check)
                warn(complaint)

    def _place(self, t: int, where: np.ndarray) -> tuple[tuple[int, int], str]:
        row, f = np.argwhere(where)[0].tolist()
        return (row, f), f"at step {t + row}{f' in filter {f}' * (self._settings.filters > 1)}"

    def _ess(self, t: int, records: np.ndarray) -> str | None:
        s, ess, sizes = self._settings, records[..., ESS], abs(records[..., INCREMENT])
        if s.n >= _FEWEST_WATCHED and ess.min() < _COLLAPSED_ESS:
            place, when = self._place(t, ess < _COLLAPSED_ESS)
            return (
                f"the ESS collapsed to {ess[place]:.1f} of {s.n:,} particles {when}, so estimates "
                "from there on are unreliable. Look for an outlier or a model that does not fit, "
                "or use more particles."
            )
        if (
            sizes.max() < self._coarse
            or not (rounded := (sizes >= self._coarse) & (sizes < np.inf)).any()
        ):
            return None
        place, when = self._place(t, rounded)
        return (
            f"the log-weights {when} are near {records[place][INCREMENT]:.3g}, where {s.dtype} "
            "cannot tell particles apart, so the estimate and its ESS mean nothing. The "
            "observation is far from every particle: look for an outlier, or for a code such as "
            "-999999 that should be NaN. If the model leaves a large constant in its "
            "log-likelihood, take that out or pass dtype='float64'."
        )

    def _bias(self, t: int, records: np.ndarray) -> str | None:
        s, rounds, even = (
            self._settings,
            records[..., ROUNDS],
            evenness(records[..., MASS], self._settings.n),
        )
        if self._rounds is None or self._rounds.fixed is None:
            return self._rounds.complaint(rounds, even) if self._rounds else None
        bound = np.where(rounds > 0, bias_bound(rounds, even), 0)
        if s.biased_on_purpose or bound.max() <= _TOLERATED_BIAS:
            return None
        place, when = self._place(t, bound > _TOLERATED_BIAS)
        return (
            f"B = {self._rounds.fixed} is too few for the weights {when}: the bias bound is "
            f"{bound[place]:.2f}, so the estimate may be far off. Leave B out to have it chosen at "
            "each step, or use Systematic, which has no such bias."
        )
