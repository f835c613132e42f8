"""A step that reuses an earlier one's plan is the step that `run` would take."""

import dataclasses

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.distributions import Normal
from pfgpu.models import LocalLevel
from tests.support import cpu_filter, model_of, tracking

pytestmark = pytest.mark.filterwarnings("ignore:the ESS collapsed")


@pytest.mark.parametrize(
    "options", [{}, {"ess_threshold": 0.5}, {"resampler": rs.Megopolis()}], ids=str
)
def test_every_field_is_that_of_run_whatever_comes_between(options, device):
    model, z, inputs = tracking(40)
    pf, whole = (cpu_filter(model, 200, device=device, **options) for _ in "ab")
    expected = whole.run(z, inputs)
    rows = {k: pf.step(z[k], inputs[k]) for k in range(16)}
    pf.run(z[16:23], inputs[16:23])
    pf.estimate(), pf.forecast(2, inputs[:2])
    rows |= {k: pf.step(z[k], inputs[k]) for k in range(23, 40)}
    for k, row in rows.items():
        for name, value in dataclasses.asdict(row).items():
            own = getattr(expected, name + "s" * (name == "log_likelihood_increment"))
            np.testing.assert_array_equal(value, None if own is None else own[k], name)
    assert pf.log_likelihood == whole.log_likelihood


def test_a_changed_attribute_or_branch_counts_at_once():
    model = model_of(
        initial=lambda self: 0.0,
        transition=lambda self, x, t, u: x + self.gain if self.gain > 0 else x * self.gain,
    )
    pf, x = cpu_filter(model, 4, dtype="float64"), 0.0
    for model.gain in [1, 2, 3, 4, 5, -0.5, -2, 6, 7, -1, 8, 9]:
        x = model.transition(x, 0, None)
        assert pf.step(x).mean == x


@pytest.mark.filterwarnings("ignore:the model gives different results")
def test_a_model_with_a_side_effect_is_called_once_a_step():
    def transition(self, x, t, u):
        self.calls += 1
        return x + self.calls if t % 5 else np.abs(x) + self.calls

    pf = cpu_filter(model_of(initial=lambda self: 0.0, transition=transition, calls=0), 4)
    assert [pf.step(0.0).mean for _ in range(20)] == np.cumsum(range(1, 21)).tolist()


@pytest.mark.parametrize(
    ("z", "u", "complaint"), [(1e30, 1.0, "all weights are zero"), (0.0, -1.0, "scale is negative")]
)
def test_a_fault_leaves_the_filter_at_the_step_before(z, u, complaint, device):
    model = model_of(transition=lambda self, x, t, u: Normal(x, u))
    pf, same = (cpu_filter(model, 100, device=device) for _ in "ab")
    for _ in range(14):
        pf.step(0.5, 1.0), same.step(0.5, 1.0)
    with pytest.raises(pfgpu.FilterError, match=f"step 15: .*{complaint}"):
        pf.step(z, u)
    assert pf.t == 14 and pf.step(0.5, 1.0).mean == same.step(0.5, 1.0).mean


def test_a_collapsed_ess_is_still_told():
    pf = cpu_filter(LocalLevel(1, 1, 0, 1), 100)
    for _ in range(14):
        pf.step(0.0)
    with pytest.warns(pfgpu.FilterWarning, match="collapsed.*step 15"):
        pf.step(40.0)
