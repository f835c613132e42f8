import math

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.experiments.subjects import BUILT_IN
from pfgpu.models import Kitagawa
from resamplers.sorted_uniforms import SortedUniforms
from tests.support import cpu_filter

COUNTS = np.random.default_rng(0).integers(0, 9, 100)


@pytest.mark.parametrize("kind", [*BUILT_IN.values(), SortedUniforms])
def test_every_form_of_the_same_weights_gives_the_same_ancestors(kind):
    expected = kind()(COUNTS / 8, seed=0)
    assert expected.dtype == np.int32 and expected.shape == (100,)
    frozen = COUNTS.astype(np.float32)
    frozen.flags.writeable = False
    for weights in (
        *(
            COUNTS,
            COUNTS.tolist(),
            COUNTS.astype(np.uint8),
            COUNTS.astype(np.float16),
            COUNTS.astype(">f8"),
        ),
        *(
            frozen,
            np.repeat(COUNTS / 3, 2)[::2],
            COUNTS * 1e-300,
            COUNTS * 1e300,
            frozen * 2**-149,
            frozen * 2**124,
        ),
    ):
        np.testing.assert_array_equal(kind()(weights, seed=0), expected)
    with np.errstate(divide="ignore"):
        for shift in (-1e4, 0, 1e4):
            np.testing.assert_array_equal(
                kind()(np.log(COUNTS) + shift, seed=0, log=True), expected
            )
    rows = kind()(np.stack([COUNTS, COUNTS * 1e200]), seed=0)
    assert (rows[0] == expected).all() and (rows[1] != expected).any()
    assert [kind()(COUNTS, size).shape for size in (0, 1, 250)] == [(0,), (1,), (250,)]


def test_a_result_survives_the_next_call():
    first = rs.Multinomial()(COUNTS, seed=0)
    kept = first.copy()
    assert (rs.Multinomial()(COUNTS, seed=1) != kept).any() and (first == kept).all()


@pytest.mark.parametrize(
    ("weights", "options", "complaint"),
    [
        ([], {}, "empty"),
        ([1, -1], {}, "negative"),
        ([1, np.nan], {}, "NaN"),
        ([1, np.inf], {}, "infinite"),
        ([0, 0], {}, "all zero"),
        (np.zeros(3, np.float32), {}, "all zero"),
        ([[1, 1], [0, 0]], {}, "row 1 are all zero"),
        ([-np.inf] * 2, {"log": True}, "all zero"),
        ([0, np.inf], {"log": True}, "infinite"),
        ([0, np.nan], {"log": True}, "NaN"),
        (np.ones((2, 2, 2)), {}, r"not \(2, 2, 2\)"),
        (np.ma.masked_equal([1, 2], 2), {}, "masked"),
        ([1, 2], {"size": -1}, "size"),
        ([1, 2], {"seed": -1}, "seed"),
    ],
)
def test_bad_weights_are_named(weights, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        rs.Megopolis()(weights, **options)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (rs.Megopolis, "B", 0),
        (rs.Megopolis, "B", 2.5),
        (rs.Metropolis, "epsilon", 1),
        (rs.MetropolisC1, "partition_bytes", 130),
        (rs.Systematic, "cdf", "float64"),
    ],
)
def test_bad_arguments_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


@pytest.mark.parametrize("compile", [True, False])
def test_automatic_B_follows_the_formula(compile):
    pf = cpu_filter(Kitagawa(), 1000, resampler=rs.Megopolis(epsilon=0.1), compile=compile)
    twin = cpu_filter(Kitagawa(), 1000, compile=compile)
    twin.predict(), twin.update(9.0)
    w = np.exp(twin.log_weights.astype(float))
    step = pf.step(9.0)
    assert step.B == math.ceil(math.log(0.1) / math.log(1 - w.mean() / w.max())) > 5
    assert step.bias_bound == pytest.approx((1 - w.mean() / w.max()) ** step.B, rel=1e-4)
    assert pf.step(None).B == 1  # equal weights


def test_the_cap_on_B_warns_when_it_binds():
    with pytest.warns(pfgpu.FilterWarning, match="cap of 8192"):
        rs.Megopolis()(np.r_[1, np.zeros(4095)])
    pf = cpu_filter(Kitagawa(), 4096, resampler=rs.Megopolis())
    with pytest.warns(pfgpu.FilterWarning) as caught:
        assert pf.run([500.0, 500.0]).B.tolist() == [8192, 8192]
    assert sum("cap of 8192" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (np.arange(50) + 1, "index 50"),
        (np.arange(50) - 1, "index -1"),
        (np.zeros(50), "integers"),
        ([0], "shape"),
        (None, "shape"),
    ],
)
def test_a_plug_ins_answer_is_checked(compile, answer, complaint):
    class Faulty(rs.Systematic):  # a built-in's kernels must not stand in for the new method
        def ancestors(self, weights, size, rng):
            return answer

    pf = cpu_filter(Kitagawa(), 50, resampler=Faulty(), compile=compile)
    before = pf.particles
    with pytest.raises(pfgpu.FilterError, match=f"step 1: Faulty.*{complaint}"):
        pf.step(1.0)
    assert pf.t == 0 and (pf.particles == before).all()
    with pytest.raises(ValueError, match=complaint):
        Faulty()(np.ones(50))


def test_a_plug_in_may_use_any_of_numpys_draws():
    class ByChoice(rs.Resampler):
        def ancestors(self, weights, size, rng):
            p = weights.astype(float) / weights.sum(dtype=float)
            assert rng.random() != rng.random() and 2 <= rng.uniform(2, 3) < 3
            return rng.choice(len(weights), size, p=p)

    assert set(ByChoice()([0, 1, 0, 3], 100, seed=0)) == {1, 3}
