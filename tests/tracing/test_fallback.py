"""What happens to model code that is not plain arithmetic."""

import math

import numpy as np
import pytest
from scipy import special, stats

import pfgpu
from pfgpu._engines import program
from pfgpu.distributions import Categorical, Normal
from pfgpu.models import Kitagawa
from tests.support import assert_within_error, cpu_filter

SHARED = np.array([3.0, 1.0, 2.0])


class Moved(pfgpu.Model):
    table = np.array([5.0, 7.0, 11.0])

    def __init__(self, move, shape=()):
        self.move, self.shape = move, shape

    def initial(self):
        return Normal(np.zeros(self.shape), 1.0)

    def transition(self, x, t, u):
        return self.move(x)

    def observation(self, x, t, u):
        return Normal(0.0, 1.0)


def masked(x):
    y = x.copy()
    y[y < 0] = 0
    return y + x


def in_place(x):
    y = np.zeros(np.shape(x))
    y += x
    return y


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize(
    ("move", "shape"),
    [
        (lambda x: special.erf(x), ()),
        (lambda x: stats.norm.cdf(x) + x, ()),
        (lambda x: np.vectorize(math.erf)(x), ()),
        (lambda x: np.sinc(x), ()),
        (in_place, ()),
        (masked, (None,)),
        (lambda x: np.sort(x) + SHARED, (3,)),
        (lambda x: np.convolve(x, SHARED, "same") / np.linalg.norm(x), (3,)),
        (lambda x: (stats.norm.cdf(x[0]), np.median(x), np.sum(x)), (3,)),
    ],
)
def test_anything_else_runs_after_one_warning(move, shape, n):
    on_whole_array = shape == (None,)
    pf = cpu_filter(
        Moved(move, () if on_whole_array else shape), n, compile="auto", dtype="float64"
    )
    before = pf.particles
    with pytest.warns(pfgpu.FilterWarning, match=r"array path.*test_fallback\.py:\d+") as caught:
        pf.predict()
        after = pf.particles
        pf.predict()
    assert len(caught) == 1 and not pf.compiled and caught[0].filename == __file__
    np.testing.assert_allclose(after, move(before) if on_whole_array else [move(x) for x in before])


def test_compile_true_refuses_and_points_at_the_line():
    with pytest.raises(pfgpu.CompileError, match=r"test_fallback\.py:\d+ .*special\.erf"):
        cpu_filter(Moved(lambda x: special.erf(x)), 10).predict()


@pytest.mark.parametrize("compile", ["auto", True, False])
@pytest.mark.parametrize("move", [lambda x: x if x > 0 else -x, lambda x: max(x, 0)])
def test_a_branch_on_a_particle_suggests_where(move, compile):
    with pytest.raises(pfgpu.FilterError, match=r"np\.where.*test_fallback\.py:\d+"):
        cpu_filter(Moved(move), 1, compile=compile).step(0.0)


def test_a_mistake_in_the_model_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        cpu_filter(Moved(lambda x: x + 1 / 0), 10, compile="auto").step(0.0)
    with pytest.raises(TypeError, match="must return a pfgpu distribution"):
        cpu_filter(Moved(lambda x: stats.norm(x)), 10, compile="auto").step(0.0)
    with pytest.raises(ValueError, match=r"shape \(\), but its transition gives \(2,\)"):
        cpu_filter(Moved(lambda x: (x, x)), 10, compile="auto").step(0.0)


def test_falling_back_midway_keeps_the_particles():
    class Late(Moved):
        def transition(self, x, t, u):
            return x + 1 if t < 3 else special.erf(0 * x) + x + 1

    pf = cpu_filter(Late(None), 64, compile="auto")
    start = pf.particles.mean()
    with pytest.warns(pfgpu.FilterWarning, match="array path"):
        np.testing.assert_allclose(pf.run(np.zeros(5)).mean, start + np.arange(1, 6), atol=1e-5)


def test_new_values_never_compile_again():
    class Varied(pfgpu.Model):
        def __init__(self, power, table):
            self.power, self.table = power, table

        def initial(self):
            return Normal(self.power, 0.1)

        def transition(self, x, t, u):
            scale = math.cos(t) ** 2 if t < 2 else self.table[t]
            return Normal(np.interp(abs(x) ** self.power, self.table, self.table) + u, scale)

        def observation(self, x, t, u):
            return Normal(x, 9)

    cpu_filter(Varied(2, np.arange(4.0)), 100).run([1.0], [0.0])
    programs = program.program.cache_info().misses
    for power, length in ((3, 5), (0.5, 5000), (0, 4)):
        cpu_filter(Varied(power, np.arange(length) / 2), 77, batch=2).run(
            [1.0, 0.0, 2.0], [0, 1, 2.5]
        )
    assert program.program.cache_info().misses == programs


def test_a_changed_parameter_takes_effect_at_the_next_step():
    model = Kitagawa()
    pf = cpu_filter(model, 1000)
    pf.step(1.0)
    model.process_variance = 1e6
    assert pf.step(None).var > 5e5


@pytest.mark.parametrize("compile", [True, False])
def test_a_models_own_arrays_are_tables(compile):
    class Switching(pfgpu.Model):
        moves = np.array([[0.9, 0.1], [0.4, 0.6]])

        def __init__(self):
            self.levels = np.array([0.0, 2.0])

        def initial(self):
            return 0

        def transition(self, k, t, u):
            return Categorical(self.moves[k.astype(int)])

        def observation(self, k, t, u):
            return Normal(self.levels[k.astype(int)], 1.0)

    model, z, p, expected = Switching(), [0.3, 2.5, 1.0], np.array([1.0, 0.0]), []
    for value in z:  # the forward algorithm
        p = p @ model.moves * stats.norm.pdf(value, model.levels)
        expected.append(p[1] / p.sum())

    assert_within_error(cpu_filter(model, 4000, batch=16, compile=compile).run(z).mean, expected)
    assert type(model.levels) is np.ndarray and list(vars(model)) == ["levels"]

    outside = Moved(lambda x: outside.table[(x * 0 + 3).astype(int)])
    with pytest.raises(pfgpu.FilterError, match=r"step 1: .*out of range"):
        cpu_filter(outside, 10, compile=compile).predict()


def test_a_large_table_changed_in_place_is_not_silently_stale():
    class Shifting(Moved):
        def transition(self, x, t, u):
            self.table[0] = t
            return self.table[(0 * x).astype(int)]

    model = Shifting(None)
    model.table = np.zeros(3)
    assert cpu_filter(model, 4).run(np.zeros(3)).mean.tolist() == [1, 2, 3]
    model.table = np.zeros(10**5)
    with pytest.raises(pfgpu.FilterError, match="in place"):
        cpu_filter(model, 4).run(np.zeros(3))
