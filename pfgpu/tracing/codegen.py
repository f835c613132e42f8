"""Operations to C++ statements, in the terms of functions.h and samplers.h.

An operation is (name, *references). Reference k >= 0 is operation k's result, and -k is the k-th
run-time constant. A name may carry a word after a space, as in "state 2". The statements expect:

    c[], filter_c[], tables[]    constants, this filter's constants, and the table pool
    noise                        a Noise
    check(condition, number)     records that a requirement has failed

and, for each name in `hooks`, whatever its template uses.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
    "per_filter": "lanes(filter_c[{word}])",
    **{f"draw_{kind}": f"noise.{kind}()" for kind in ("uniform", "normal", "exponential")},
    **{f"draw_{kind}": f"noise.{kind}({{0}})" for kind in ("gamma", "poisson", "vonmises")},
    "draw_binomial": "noise.binomial({0}, {1}, {2})",
}


@dataclass(frozen=True)
class Body:
    statements: list[str]
    complaints: list[str]  # `check` numbers them from 1


def generate(operations: Sequence[Operation], hooks: Mapping[str, str]) -> Body:
    """`hooks` adds templates. One that ends in a semicolon is a statement, and gives no value."""
    statements: list[str] = []
    complaints: list[str] = []

    def number(k: int) -> str:
        if k < 0:
            return f"lanes(c[{-k - 1}])"
        return f"pick(v{k}, R(1), R(0))" if operations[k][0] in CONDITIONS else f"v{k}"

    def condition(k: int) -> str:
        return f"v{k}" if k >= 0 and operations[k][0] in CONDITIONS else f"({number(k)} != R(0))"

    def whole(high: int, low: int) -> str:
        return f"whole(c[{-high - 1}], c[{-low - 1}])"

    for index, (label, *args) in enumerate(operations):
        name, _, word = label.partition(" ")
        if name == "require":
            complaints += [] if word in complaints else [word]
            text = f"check({condition(args[0])}, {complaints.index(word) + 1});"
        elif name == "dot":
            pairs = zip(args[::2], args[1::2], strict=True)
            text = " + ".join(f"{number(a)} * {number(b)}" for a, b in pairs)
        elif name == "take":
            place = "vi32{}"
            for k in range(2, len(args), 3):
                place = f"index_axis({place}, {number(args[k])}, {whole(*args[k + 1 : k + 3])})"
            text = f"gather(tables + {whole(*args[:2])}, {place})"
        elif name == "interpolate":
            xs, ys, n = (whole(*args[k : k + 2]) for k in (1, 3, 5))
            text = f"interpolate({number(args[0])}, tables + {xs}, tables + {ys}, {n})"
        else:
            template = hooks.get(name) or TEMPLATES[name]
            conditions = {
                f"m{k}": condition(args[int(k)]) for k in re.findall(r"{m(\d)}", template)
            }
            text = template.format(*map(number, args), word=word, **conditions)
        kind = "mask" if name in CONDITIONS else "vreal"
        statements.append(text if text.endswith(";") else f"{kind} v{index} = {text};")
    return Body(statements, complaints)
