"""The C++ for each operation on numbers, in the terms of functions.h and samplers.h."""

from __future__ import annotations

from typing import Any

Operation = tuple[Any, ...]

_SAME_NAME = (
    "sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh floor ceil trunc "
    "rint fabs sign"
)
_SAME_NAME2 = "hypot fmod copysign maximum minimum fmax fmin power remainder floor_divide logaddexp"

# {0} is an argument as a number, {m0} as a condition, and {word} what follows the name.
CONDITIONS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "isnan": "{0} != {0}",
    "isinf": "fabs({0}) == infinity()",
    "isfinite": "finite({0})",
    "below_infinity": "{0} < infinity()",
    **dict.fromkeys(("logical_and", "bitwise_and"), "{m0} & {m1}"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "{m0} | {m1}"),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), "{m0} ^ {m1}"),
    **dict.fromkeys(("logical_not", "invert"), "!{m0}"),
    "where_condition": "({m0} & {m1}) | ((!{m0}) & {m2})",
}
TEMPLATES = {
    **CONDITIONS,
    **{name: name + "({0})" for name in _SAME_NAME.split()},
    **{name: name + "({0}, {1})" for name in _SAME_NAME2.split()},
    **{"arc" + name: f"a{name}({{0}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("deg2rad", "radians"), "{0} * R(PI / 180)"),
    **dict.fromkeys(("rad2deg", "degrees"), "{0} * R(180 / PI)"),
    **dict.fromkeys(("positive", "conjugate", "real"), "{0}"),
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "absolute": "fabs({0})",
    "square": "{0} * {0}",
    "reciprocal": "R(1) / {0}",
    "float_power": "power({0}, {1})",
    "arctan2": "atan2({0}, {1})",
    "heaviside": "pick({0} == R(0), {1}, maximum(sign({0}), lanes(R(0))))",
    "whole": "trunc({0})",
    "where": "pick({m0}, {1}, {2})",
    "log_poisson": "log_poisson({0}, {1}, {2})",
    "log_normal_cdf": "log_normal_cdf({0})",
    "normal_quantile": "normal_quantile({0})",
    **{f"draw_{kind}": f"noise.{kind}()" for kind in ("uniform", "normal", "exponential")},
    **{f"draw_{kind}": f"noise.{kind}({{0}})" for kind in ("gamma", "poisson", "vonmises")},
    "draw_binomial": "noise.binomial({0}, {1}, {2})",
}
# In float64, for an index into a table too long for float32 to count.
EXACT = {
    **{name: TEMPLATES[name] for name in ("add", "subtract", "multiply", "divide", "negative")},
    **dict.fromkeys(("positive", "real"), "{0}"),
    "whole": "exact_trunc({0})",
    "trunc": "exact_trunc({0})",
    "floor": "exact_floor({0})",
    "floor_divide": "exact_floor({0} / {1})",
    "remainder": "{0} - {1} * exact_floor({0} / {1})",
    "minimum": "select({0} < {1}, {0}, {1})",
    "maximum": "select({0} > {1}, {0}, {1})",
    "where": "select({m0}, {1}, {2})",
}
