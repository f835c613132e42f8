"""Operations to C++ statements.

An operation is (name, *references). Reference k >= 0 is operation k's result, and -k is the k-th
run-time constant. A name may carry a word after a space, as in "state 2". The statements expect:

    c[], tables[], z[]           the constants, the table pool and the observation
    noise                        a Noise
    check(condition, number)     records that a requirement has failed

and, for each name in `hooks`, whatever its template uses.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from pfgpu.tracing.operators import Untraceable
from pfgpu.tracing.templates import CONDITIONS, EXACT, TEMPLATES, Operation

_FEWEST_IN_LOOP = 12  # like operations in a row, from which a loop compiles much the faster


def generate(
    operations: Sequence[Operation], hooks: Mapping[str, str], complaints: list[str]
) -> list[str]:
    """`hooks` adds templates. One that ends in a semicolon is a statement, and gives no value.

    New complaints are added to `complaints`, which `check` numbers from 1.
    """
    writer, index = _Writer(operations, hooks, complaints), 0
    while index < len(operations):
        index += writer.as_loop(index) or writer.single(index)
    return writer.statements


class _Writer:
    def __init__(
        self, operations: Sequence[Operation], hooks: Mapping[str, str], complaints: list[str]
    ) -> None:
        self.statements: list[str] = []
        self.complaints = complaints
        self._operations, self._hooks = operations, hooks
        self._uniform: set[int] = set()  # the same for every particle, as a loop's counter is
        self._loops: list[int] = []  # that are open
        self._closed: set[int] = set()  # operations of loops that have ended

    def _name(self, k: int) -> str:
        return self._operations[k][0] if k >= 0 else "constant"

    def _number(self, k: int) -> str:
        if k in self._closed:
            raise Untraceable("a value from inside `repeat` is used outside; return it instead")
        if k < 0:
            return f"lanes(c[{-k - 1}])"
        return f"pick(v{k}, R(1), R(0))" if self._name(k) in CONDITIONS else f"v{k}"

    def _condition(self, k: int) -> str:
        number = self._number(k)
        return f"v{k}" if self._name(k) in CONDITIONS else f"({number} != R(0))"

    def _check(self, condition: str, complaint: str) -> None:
        self.complaints += [] if complaint in self.complaints else [complaint]
        self.statements.append(f"check({condition}, {self.complaints.index(complaint) + 1});")

    def _filled(self, template: str, args: Sequence[int], word: str = "") -> str:
        masks = {f"m{k}": self._condition(args[int(k)]) for k in re.findall(r"{m(\d)}", template)}
        return template.format(*map(self._number, args), word=word, **masks)

    def single(self, index: int) -> int:
        label, *args = self._operations[index]
        name, _, word = label.partition(" ")
        kind, text = self._typed(index, name, word, args)
        if text:
            self.statements.append(text if text.endswith(";") else f"{kind} v{index} = {text};")
        varies = name in self._hooks or name.startswith(("draw", "carried"))
        if not varies and all(k < 0 or k in self._uniform for k in args):
            self._uniform.add(index)
        return 1

    def _typed(self, index: int, name: str, word: str, args: list[int]) -> tuple[str, str]:
        numbers = list(map(self._number, args))
        match name:
            case "require":
                self._check(self._condition(args[0]), word)
                return "", ""
            case "dot":
                return "vreal", " + ".join(map("{} * {}".format, numbers[::2], numbers[1::2]))
            case "integer":
                return "int", f"whole(c[{-args[0] - 1}], c[{-args[1] - 1}])"
            case "axis" if all(k < 0 or k in self._uniform for k in args):
                position, outer = f"lane({numbers[0]}, 0)", numbers[2] if len(args) > 2 else 0
                self.statements.append(f"if (!in_range_for_all({position}, {numbers[1]}))")
                self._check("mask{}", word)
                return "int", f"index_for_all({outer}, {position}, {numbers[1]})"
            case "axis":
                self._check(f"in_range({numbers[0]}, {numbers[1]})", word)
                outer = f"vi32{{}} + {numbers[2] if len(args) > 2 else 0}"
                if args[0] < 0 or args[0] in self._uniform:
                    return (
                        "vi32",
                        (
                            f"({outer}) * {numbers[1]} + index_for_all(0, lane({numbers[0]}, 0), "
                            f"{numbers[1]})"
                        ),
                    )
                return "vi32", f"index_axis({outer}, {numbers[0]}, {numbers[1]})"
            case "take" | "observed_at":
                start = f"(tables + {numbers[0]})" if name == "take" else "z"
                if args[-1] in self._uniform:
                    return "vreal", f"lanes({start}[{numbers[-1]}])"
                return "vreal", f"gather({start}, {numbers[-1]})"
            case "item" if args[0] in self._uniform:
                self.statements.append(
                    f"const vreal items{index}[] = {{{', '.join(numbers[1:])}}};"
                )
                return "vreal", f"items{index}[{numbers[0]}]"
            case "item":
                chosen = numbers[1]
                for k, item in enumerate(numbers[2:], 1):
                    chosen = f"select({numbers[0]} == {k}, {item}, {chosen})"
                return "vreal", chosen
            case "interpolate":
                return "vreal", "interpolate({}, tables + {}, tables + {}, {})".format(*numbers)
            case "carried":
                return "vreal", numbers[0]
            case "loop":
                self._loops.append(index)
                self.statements.append(
                    f"ROLLED for (int k{index} = 0; k{index} < {numbers[0]}; k{index}++) {{"
                )
                return "vreal", f"lanes(real(k{index}))"
            case "again":  # all the new values first, since one may be another's old one
                self.statements += [
                    f"vreal n{k} = {new};" for k, new in zip(args[::2], numbers[1::2], strict=True)
                ]
                self.statements += [*(f"v{k} = n{k};" for k in args[::2]), "}"]
                self._closed.update(range(self._loops.pop(), index))
                return "", ""
            case "exact_constant":
                return "vf64", "convert<vf64>({}) + convert<vf64>({})".format(*numbers)
            case "exact_widen":
                return "vf64", f"convert<vf64>({numbers[0]})"
        if name.startswith("exact_"):
            return "vf64", self._filled(EXACT[name.removeprefix("exact_")], args)
        text = self._filled(self._hooks.get(name) or TEMPLATES[name], args, word)
        return (
            ("mask", text) if name in CONDITIONS else ("vreal", self._uncancelled(name, args, text))
        )

    def _uncancelled(self, name: str, args: list[int], text: str) -> str:
        """1 - exp(a) and log(1 + a), which float32 rounds to 0 for a small a. columns.py is alike.

        Whether the constant is 1 is asked at run time, so that a new value never compiles again.
        """
        inner = [self._operations[k] if k >= 0 else ("constant",) for k in args]
        names = (name, *(operation[0] for operation in inner))
        if names in (("subtract", "constant", "exp"), ("subtract", "exp", "constant")):
            first = args[0] < 0
            one, better = min(args), f"{'-' * first}expm1({self._number(inner[first][1])})"
        elif names in (("log", "add"), ("log", "subtract")) and min(parts := inner[0][1:]) < 0:
            if max(parts) < 0 or (names[1] == "subtract" and parts[0] >= 0):
                return text
            one = min(parts)
            better = f"log1p({'-' * (names[1] == 'subtract')}{self._number(max(parts))})"
        else:
            return text
        return f"!DOUBLE_PRECISION && c[{-one - 1}] == 1 ? {better} : {text}"

    def as_loop(self, index: int) -> int:
        """Writes a run of normal draws, or a dense matrix's rows, as a loop. Says how many."""
        name, *args = self._operations[index]
        if name == "draw_normal":
            width, item = 0, "noise.normal()"
        elif name == "dot" and len(args) >= 2 * _FEWEST_IN_LOOP:
            own = [k for k in args if k < 0]
            width = len(args) // 2
            if own != list(range(own[0], own[0] - width, -1) if own else [0]) or own not in (
                args[::2],
                args[1::2],
            ):
                return 0
            others = (self._number(k) for k in args if k >= 0)
            item = " + ".join(
                f"c[{-k - 1} + row * {width}] * {x}" for k, x in zip(own, others, strict=True)
            )
        else:
            return 0
        count = 1
        while index + count < len(self._operations) and self._operations[index + count] == (
            name,
            *(k - count * width if k < 0 else k for k in args),
        ):
            count += 1
        if count < (_FEWEST_IN_LOOP if not width else 4):
            return 0
        self.statements += [
            f"vreal rows{index}[{count}];",
            f"ROLLED for (int row = 0; row < {count}; row++) rows{index}[row] = {item};",
            *(f"vreal v{index + row} = rows{index}[{row}];" for row in range(count)),
        ]
        return count
