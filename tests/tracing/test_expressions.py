"""Traced expressions equal NumPy's."""

import numpy as np
import pytest

from pfgpu.tracing.codegen import TEMPLATES
from pfgpu.tracing.indexing import Table
from tests.expressions import compiled, on_arrays

dtypes = pytest.mark.parametrize("dtype", [np.float32, np.float64])
UFUNCS = [
    function
    for name in TEMPLATES
    if isinstance(function := getattr(np, name, None), np.ufunc)
    and "bitwise" not in name
    and name != "invert"
]
SPECIAL = [
    0,
    -0.0,
    1,
    -1,
    0.5,
    2,
    -2,
    3,
    4,
    88,
    -87,
    100,
    710,
    -750,
    1e-20,
    1e-6,
    12345.678,
    1e7,
    -1e20,
    3e38,
]
SPECIAL += [np.pi, np.inf, -np.inf, np.nan]


def arguments(dtype):
    rng = np.random.default_rng(0)
    pairs = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    spread = rng.normal(size=(2, 4000)) * 10 ** rng.uniform(-4, 6, (2, 4000))
    # Each special pair also fills a whole vector, so that no neighbour sends it down the slow path.
    return np.hstack(
        [
            np.repeat(pairs, 16, axis=1),
            pairs,
            3 * rng.normal(size=(2, 4000)),
            abs(spread) % 9,
            spread,
        ]
    ).astype(dtype)


def assert_functions_equal_numpys(dtype, device):
    x, y = arguments(dtype)
    got = compiled(lambda *a: [f(*a[: f.nin]) for f in UFUNCS], [x, y], dtype, device)
    eps, tiny = np.finfo(dtype).eps, np.finfo(dtype).tiny
    for function, row in zip(UFUNCS, got, strict=True):
        with np.errstate(all="ignore"):
            expected = function(*(x, y)[: function.nin]).astype(dtype)
        # exp(y log x) has an error of y log x ulps, up to 16 of them. Near a zero, errors are
        # absolute.
        ulps = 32 if "power" in function.__name__ else 6
        atol = eps if function in (np.sin, np.cos, np.tan, np.logaddexp) else 2 * tiny
        keep = abs(expected) < 100 if function is np.tan else slice(None)
        np.testing.assert_allclose(
            row[keep], expected[keep], ulps * eps, atol, err_msg=function.__name__
        )


@dtypes
def test_each_function(dtype):
    assert_functions_equal_numpys(dtype, "cpu")


@pytest.mark.slow
@dtypes
def test_each_function_under_cuda(cupy, dtype):
    assert_functions_equal_numpys(dtype, "cuda")


OPERATIONS = [
    *(lambda a, b, c: a + b, lambda a, b, c: 1.5 - a, lambda a, b, c: a * b, lambda a, b, c: a / b),
    *(lambda a, b, c: a**2, lambda a, b, c: 2**a, lambda a, b, c: -abs(a) * np.float64(0.25)),
    *(
        lambda a, b, c: np.exp(a),
        lambda a, b, c: np.log(a),
        lambda a, b, c: np.sqrt(a),
        lambda a, b, c: np.sin(a),
    ),
    *(lambda a, b, c: np.tanh(a), lambda a, b, c: np.hypot(a, b), lambda a, b, c: np.maximum(a, b)),
    lambda a, b, c: np.where((a < b) & ~(c >= 1) | (a != a), b, c),
    lambda a, b, c: np.clip(a, -1, b),
    lambda a, b, c: (a > 0) * b + (2 <= c),  # noqa: SIM300
    lambda a, b, c: np.sum(np.stack([a, b, c]), axis=0),
    lambda a, b, c: np.linalg.norm(np.stack([a, b]), axis=0),
]


@pytest.mark.parametrize("seed", range(3))
@dtypes
def test_random_expressions(seed, dtype):
    """Each node is checked against NumPy on that node's own inputs, so no error is amplified."""
    rng = np.random.default_rng(seed)
    recipe = [(rng.choice(OPERATIONS), rng.integers(0, 2 + k // 2, 3)) for k in range(80)]

    def model(*values):
        values = list(values)
        for operation, chosen in recipe:
            values.append(operation(*(values[k] for k in chosen)))
        return values

    eps = np.finfo(dtype).eps
    for path in (compiled, on_arrays):
        got = path(model, arguments(dtype), dtype)
        for row, (operation, chosen) in zip(got[2:], recipe, strict=True):
            with np.errstate(all="ignore"):
                expected = operation(*got[chosen]).astype(dtype)
                # A fused multiply-add neither rounds nor overflows in between.
                size = (
                    np.nan_to_num(abs(got[chosen]), posinf=0).max(axis=0)
                    if operation in OPERATIONS[:2] + OPERATIONS[-3:-1]
                    else 0
                )
                close = np.isclose(row, expected, 32 * eps, eps + 4 * eps * size, equal_nan=True)
            assert close.all(), (got[chosen][:, ~close][:, 0], row[~close][0], expected[~close][0])


A = np.arange(12.0).reshape(4, 3) / 7
GRID = np.arange(30.0).reshape(5, 6).view(Table) ** 2
KNOTS = np.array([-2, -1.5, 0, 0, 0.1, 3])


def assigned(x):
    y = np.zeros_like(x)
    y[0], y[1:] = x[2], x[:2]
    y[2] += 1
    return y


VECTOR_CODE = [
    lambda x: A @ x + np.ones(4),
    lambda x: x @ A.T @ A @ x,
    lambda x: A.dot(x) - np.dot(A, x[::-1]),
    lambda x: np.array([x[0], 2.0, x[1]]) * x,
    lambda x: np.exp(np.array([x[0], x[1]])),
    lambda x: np.array([[np.cos(x[0]), 1], [0, x[1]]]) @ x[1:],
    lambda x: (np.sum(x), x.mean(), np.max(x), x.min(), np.prod(x), np.sum(x > 0), sum(x)),
    lambda x: (np.linalg.norm(x), np.linalg.norm([x[0], x[1]]), np.linalg.norm(x, 1)),
    lambda x: np.linalg.norm(x - A, axis=1),
    lambda x: np.concatenate([x[1:], [1.0], np.cumsum(x)]),
    lambda x: np.where(np.any(x > 1) | np.all(x < 0), x, -x),
    lambda x: np.select([x[0] > 1, x[1] > 0], [x[2], 5.0], -1),
    lambda x: np.linalg.solve(A[:3] + np.eye(3), np.roll(x, 1)),
    lambda x: np.outer(x, x).reshape(-1)[2:5] * x[0] * [1, 2, 3],
    lambda x: np.interp(x, KNOTS, KNOTS**3 + np.arange(6)),
    lambda x: np.interp(x[0], [0, 1], [5, 6], left=-1, right=9),
    lambda x: GRID[np.clip(x[0] * 3, -5, 4).astype(int), (abs(x[1]) * 9 % 6).astype(int)],
    lambda x: GRID[(x[0] > 0).astype(int)] + GRID[1:2, (x[1] > 0).astype(int)],
    lambda x: np.take(GRID, (abs(x[0]) * 20).astype(int), mode="clip"),
    lambda x: x[(x[0] > 0).astype(int) - 1],
    lambda x: round(x[0], 1) + np.round(x),
    assigned,
]


@pytest.mark.parametrize("path", [compiled, on_arrays])
def test_vector_code_means_what_it_means_for_one_particle(path):
    x = np.random.default_rng(0).normal(size=(3, 100))
    got = path(lambda *parts: np.hstack([f(np.stack(parts)) for f in VECTOR_CODE]), x, np.float64)
    expected = [np.hstack([f(particle) for f in VECTOR_CODE]) for particle in x.T]
    np.testing.assert_allclose(got.T, expected, rtol=1e-12, atol=1e-12)
