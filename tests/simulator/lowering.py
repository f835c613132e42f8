"""From PTX's statements to the few simple instructions that arithmetic.h and access.h define.

A modifier that is not understood stays in the instruction's name, which then is not found.
"""

import re

from tests.simulator.ptx import LOCAL, PARAM, SHARED, Unsupported, bits_of

BRANCH, EXIT, BARRIER, WARP_SYNC = range(1, 5)  # as in warp.h
FLUSH, READ_ONLY, NEGATED = 1, 4, 8
SPECIALS = [
    *(f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"),
    "%laneid",
]
_ROUNDINGS = ("rn", "rz", "rm", "rp")
_WINDOWS = {"shared": SHARED, "local": LOCAL, "param": PARAM, "global": 0, "const": 0}
_HINTS = {
    "volatile",
    "relaxed",
    "gpu",
    "cta",
    "sys",
    "ca",
    "cg",
    "cs",
    "wb",
    "approx",
    "full",
    "uni",
}
_UNSIGNED = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
_UNORDERED = {
    "equ": "ne",
    "neu": "eq",
    "ltu": "ge",
    "leu": "gt",
    "gtu": "le",
    "geu": "lt",
    "num": "nan",
}


def _items(operand):
    return [item.strip() for item in operand.strip("{}").split(",")]


def _as(kind):
    return "mov" if kind[1:] == "64" else f"as.{kind}"


class Lowering:
    """`code` has a row of numbers for each instruction, as warp.h lays them out."""

    def __init__(self, kernel, operation_named):
        self._find, self.code, self.constants = operation_named, [], {}
        self.registers = {name: k for k, name in enumerate(SPECIALS)}
        labels, self._jumps = {}, []
        for self._statement in kernel.statements:
            if isinstance(self._statement, tuple):
                labels[self._statement] = len(self.code)
            else:
                self._lower()
        for row, label in self._jumps:
            row[5] = labels[label]
        self.code.append([self._find("nothing"), EXIT, *[0] * 12])

    def _operand(self, text, kind="u64"):
        names = self._statement.names
        if isinstance(text, int):
            return ~self.constants.setdefault(text % 2**64, len(self.constants))
        if isinstance(
            place := names.get(text), tuple | list
        ):  # a variable's address in its own space
            return self._operand(place[1])
        if (bits := bits_of("32" if text == "WARP_SZ" else text, kind)) is not None:
            return self._operand(bits)
        if (
            text not in SPECIALS
            and text not in names
            and not re.fullmatch(r"%[a-z]+\d+|%SPL?|_\w*", text)
        ):
            raise Unsupported(f"the operand `{text}`")
        key = text if text in SPECIALS or text[0] == "_" else (names.get(text, names[""]), text)
        return self.registers.setdefault(key, len(self.registers))

    def _emit(
        self, name, *operands, kind="u64", flow=0, flags=0, rounding=0, offset=0, alignment=1
    ):
        if not (operation := self._find(name)):
            raise Unsupported(f"the instruction `{self._statement.opcode}`")
        guard = self._statement.guard or ""
        flags |= NEGATED * guard.startswith("!")
        numbers = [self._operand(own, kind) for own in operands]
        row = [
            operation,
            flow,
            guard and self._operand(guard.lstrip("!")),
            flags,
            rounding,
            offset,
            alignment,
        ]
        self.code.append(
            [*(x or 0 for x in row), self._statement.line, *numbers, *[0] * (6 - len(numbers))]
        )

    def _lower(self):
        name, *words = self._statement.opcode.split(".")
        words = [re.sub(r"^b(?=\d)", "u", word) for word in words if word not in _HINTS]
        operands = self._statement.operands
        how = {
            "flags": FLUSH * ("ftz" in words),
            "rounding": sum(k for k, w in enumerate(_ROUNDINGS) if w in words),
        }
        words = [word for word in words if word not in ("ftz", *_ROUNDINGS)]
        if method := getattr(self, f"_{name}", None):
            return method(words, *operands, **how)
        if "cc" in words or name in ("addc", "subc", "madc"):
            return self._with_carry(name, words, *operands)
        if name in ("ret", "exit"):
            return self._emit("nothing", flow=EXIT)
        if name in ("membar", "fence"):  # every store is seen at once here
            return self._emit("nothing")
        if name == "not" and words == ["pred"]:
            return self._emit("xor", *operands, 1)
        if name in ("and", "or", "xor", "selp") and len(words) == 1:
            return self._emit(name, *operands, kind=words[0])
        kept = [word for word in words if word != "sat" or words[-1][0] != "f"]
        self._emit(".".join([name, *kept]), *operands, kind="".join(words[-1:]), **how)
        if kept != words:
            self._emit(f"saturate.{words[-1]}", operands[0], operands[0])

    def _with_carry(self, name, words, result, *values):
        kind, way = f"u{words[-1][1:]}", "sub" if name.startswith("sub") else "add"
        if name.startswith("mad"):
            self._emit(f"mul.{words[0]}.{words[-1]}", "_sum", *values[:2])
        else:
            self._emit("mov", "_sum", values[0])
        self._emit("mov", "_over", 0)
        for term in (values[-1], *["_carry"] * name.endswith("c")):
            self._emit("mov", "_before", "_sum")
            self._emit(f"{way}.{kind}", "_sum", "_sum", term)
            self._emit(f"setp.{'gt' if way == 'sub' else 'lt'}.{kind}", "_test", "_sum", "_before")
            self._emit("or", "_over", "_over", "_test")
        self._emit("mov", result, "_sum")
        if "cc" in words:
            self._emit("mov", "_carry", "_over")

    def _bra(self, words, label, **_):
        self._emit("nothing" + "".join(words), flow=BRANCH)
        self._jumps.append(
            (
                self.code[-1],
                label if isinstance(label, tuple) else (self._statement.names[""], label),
            )
        )

    def _bar(self, words, *operands, **_):
        if words == ["warp", "sync"]:
            return self._emit("nothing", "_", *operands, flow=WARP_SYNC)
        self._emit("nothing" if (words[0], operands) == ("sync", ("0",)) else "?", flow=BARRIER)

    _barrier = _bar

    def _shfl(self, words, results, value, by, limits, members, **_):
        result, _, valid = results.partition("|")
        self._emit(
            f"shfl.{words[1]}",
            result.strip(),
            members,
            value,
            by,
            limits,
            valid.strip() or "_",
            flow=WARP_SYNC,
        )

    def _mov(self, words, result, value, **_):
        if value == "%globaltimer":
            return self._emit("globaltimer", result)
        if "{" not in result + value:
            return self._emit("mov", result, value, kind=words[0])
        parts = _items(result if "{" in result else value)
        width = int(words[0][1:]) // len(parts)
        self._emit("mov", "_whole", value if "{" in result else 0)
        for k, part in enumerate(parts):
            if "{" in result:
                self._emit("shr.u64", part, "_whole", k * width)
            else:
                self._emit(f"as.u{width}", "_part", part)
                self._emit("shl.u64", "_part", "_part", k * width)
                self._emit("or", "_whole", "_whole", "_part")
        if "{" in value:
            self._emit("mov", result, "_whole")

    def _cvta(self, words, result, value, **_):
        window = _WINDOWS[words[-2]]
        self._emit("add.u64", result, value, -window if words[0] == "to" else window)

    def _cvt(self, words, result, value, **how):
        *modifiers, to, of = words
        if "f" not in (to[0], of[0]):
            self._emit(_as(of) + "".join(modifiers), result, value)
            return self._emit(_as(to), result, result)
        for modifier in (own for own in modifiers if own != "sat"):  # rounding to a whole number
            self._emit(f"{modifier}.{of}", "_rounded", value, kind=of, **how)
            value = "_rounded"
        if of[1:] == "8":
            self._emit(_as(of), "_rounded", value)
            value, of = "_rounded", of[0] + "16"
        self._emit(f"cvt.{to}.{of}", result, value, kind=of, **how)
        if "sat" in modifiers and to[0] == "f":
            self._emit(f"saturate.{to}", result, result)

    def _setp(self, words, result, a, b, *other, **how):
        test, *combining, kind = words
        self._emit(
            f"setp.{_UNORDERED.get(test) or _UNSIGNED.get(test, test)}.{kind}",
            "_test" if other else result,
            a,
            b,
            kind=kind,
            **how,
        )
        if test in _UNORDERED:
            self._emit("xor", *["_test" if other else result] * 2, 1)
        if other:
            self._emit(*combining, result, "_test", *other)

    def _address(self, words, text):
        """The base and the offset of a generic address, and the words that are not a space."""
        base, offset = re.fullmatch(r"\[\s*([^+\s\]]+)\s*(?:\+\s*(-?\w+))?\s*\]", text).groups()
        offset, place = int(offset or "0", 0), self._statement.names.get(base)
        window = sum(_WINDOWS.get(word, 0) for word in words)
        if isinstance(place, tuple | list):
            base, window = place[1], place[0]
        elif window == SHARED:  # its addresses may have 32 bits
            self._emit("add.u32", "_address", base, offset)
            base, offset = "_address", 0
        return base, offset + window, [word for word in words if word not in _WINDOWS]

    def _access(self, name, words, values, address):
        base, offset, words = self._address(words, address)
        values, (*rest, kind) = (
            _items(values),
            [own for own in words if own not in ("v2", "v4", "nc")],
        )
        width, flags = int(kind[1:]) // 8, READ_ONLY * ("nc" in words)
        plain = kind if kind[0] == "s" and width < 8 else f"u{kind[1:]}"
        if len(values) > 1:
            self._emit("mov", "_address", base)
            base = "_address"
        for k, value in enumerate(values):
            operands = (value, base) if name == "ld" else ("_", base, value)
            alignment = width * (len(values) if k == 0 else 1)
            self._emit(
                ".".join([name, *rest, plain]),
                *operands,
                kind=kind,
                flags=flags,
                offset=offset + k * width,
                alignment=alignment,
            )

    def _ld(self, words, values, address, **_):
        self._access("ld", words, values, address)

    def _st(self, words, address, values, **_):
        self._access("st", words, values, address)

    def _atom(self, words, result, address, *values, **_):
        base, offset, words = self._address(words, address)
        self._emit(
            ".".join(["atom", *words]),
            result,
            base,
            *values,
            kind=words[-1],
            offset=offset,
            alignment=int(words[-1][1:]) // 8,
        )

    def _red(self, words, *operands, **_):
        self._atom(words, "_", *operands)
