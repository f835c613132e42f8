"""Reading PTX: a module's variables and functions, and one kernel with its calls written out."""

import re
import struct
from dataclasses import dataclass, field
from itertools import count

SHARED, LOCAL, PARAM = 1 << 56, 2 << 56, 3 << 56  # as in warp.h
_DECLARATION = re.compile(
    r"(?:\.(?:visible|weak|extern) +)*\.(global|const|shared|local|param) +(?:\.align +(\d+) +)?"
    r"\.([a-z]\d+) +(?:\.ptr +)?(?:\.global +)?(?:\.align +\d+ +)?([\w$]+)(\[\d*\])?(?: *= *(.*))?",
    re.S,
)
_HEAD = re.compile(r"\.(entry|func)\s+(?:\(([^)]*)\)\s*)?([\w$]+)\s*(?:\(([^)]*)\))?([^;{]*)([;{])")
_TOKEN = re.compile(r"\s*(?:([{}])|([\w$]+):|([^;]+);)")


class Unsupported(Exception):
    pass


def bits_of(text, kind="u64"):
    """An immediate operand's bits, or None if it is not one."""
    if re.fullmatch(r"0[fd][0-9a-f]+", text, re.I):
        return int(text[2:], 16)
    if not re.fullmatch(r"-?(0x[0-9a-f]+|\d+)U?", text, re.I):
        return None
    value = int(text.rstrip("U"), 0)
    if kind in ("f32", "f64"):
        return int.from_bytes(struct.pack("f" if kind == "f32" else "d", value), "little")
    return value % 2**64


@dataclass
class Variable:
    space: str
    name: str
    size: int
    alignment: int
    contents: bytes

    @classmethod
    def declared(cls, text):
        if not (match := _DECLARATION.fullmatch(" ".join(text.split()))):
            raise Unsupported(f"the declaration `{text.strip()[:80]}`")
        space, alignment, kind, name, length, given = match.groups()
        width = int(kind[1:]) // 8
        numbers = (
            [bits_of(item.strip(), kind) for item in given.strip("{} ").split(",")] if given else []
        )
        contents = b"".join(((n or 0) % 256**width).to_bytes(width, "little") for n in numbers)
        size = width * int((length or "[1]")[1:-1] or 0)
        return cls(space, name, size, int(alignment or width), contents)


@dataclass
class Function:
    results: list
    parameters: list
    most_threads: int
    body: str
    line: int


class Module:
    def __init__(self, text):
        text = re.sub(
            r"//.*|^\s*\.(version|target|address_size|file|loc)\b.*", "", text, flags=re.M
        )
        self.functions, outside, position = {}, "", 0
        while head := _HEAD.search(text, position):
            outside += text[position : head.start()].rpartition(";")[0] + ";"
            _, results, name, parameters, directives, opening = head.groups()
            position = head.end()
            if opening == "{":
                depth = 1
                for brace in re.compile("[{}]").finditer(text, position):
                    if not (depth := depth + (1 if brace[0] == "{" else -1)):
                        break
                lists = (
                    [Variable.declared(p) for p in (own or "").split(",") if p.strip()]
                    for own in (results, parameters)
                )
                most = int((re.findall(r"\.maxntid (\d+)", directives) or [1024])[0])
                body, line = text[position : brace.start()], text.count("\n", 0, position) + 1
                self.functions[name], position = Function(*lists, most, body, line), brace.end()
        declarations = (outside + text[position:]).split(";")
        self.variables = [Variable.declared(own) for own in declarations if own.strip()]


@dataclass
class Statement:
    guard: str
    opcode: str
    operands: list
    names: dict  # what is declared around it: registers' prefixes, variables and labels
    line: int


@dataclass
class Kernel:
    """`allocate(variable)` gives a global variable's address."""

    module: Module
    name: str
    allocate: object
    statements: list = field(default_factory=list)  # and labels, as (scope, name)

    def __post_init__(self):
        self.sizes, self._scopes = {SHARED: 0, LOCAL: 0, PARAM: 0}, count()
        self.function = self.module.functions[self.name]
        dynamic = [own for own in self.module.variables if own.space == "shared" and not own.size]
        self._global = {
            own.name: self._place(own) for own in self.module.variables if own not in dynamic
        }
        placed = {own.name: self._place(own, PARAM) for own in self.function.parameters}
        self.parameters = [
            n for own in self.function.parameters for n in (placed[own.name][1], own.size)
        ]
        # Dynamic shared memory comes after all that the functions declare, so its place is filled
        # in last.
        self._global |= {own.name: [SHARED, None] for own in dynamic}
        self._expand(self.function, placed, None)
        self.sizes[LOCAL] += -self.sizes[LOCAL] % 16
        for own in dynamic:
            self._global[own.name][1] = self.sizes[SHARED] = (
                self.sizes[SHARED] + -self.sizes[SHARED] % 16
            )

    def _place(self, variable, window=None):
        """Its space's window among generic addresses, and its address within that."""
        if variable.space in ("global", "const"):
            return 0, self.allocate(variable)
        window = window or (
            SHARED if variable.space == "shared" else LOCAL
        )  # a call's parameters too
        start = self.sizes[window] + -self.sizes[window] % variable.alignment
        self.sizes[window] = start + variable.size
        return window, start

    def _expand(self, function, given, way_out):
        stack = [{**self._global, **given, "": (own := next(self._scopes))}]
        line, position = function.line, 0
        for token in _TOKEN.finditer(function.body):
            line, position = line + function.body.count("\n", position, token.end()), token.end()
            brace, label, text = token.groups()
            if brace:
                stack = [*stack, dict(stack[-1])] if brace == "{" else stack[:-1]
            elif label:
                self.statements.append((own, label))
            elif text.startswith(".reg"):
                if len(stack) > 1:  # inline assembly's own, which hide others of the same name
                    names = re.sub(r"\.reg\s*\.\w+", "", text).replace(",", " ").split()
                    stack[-1] = stack[-1] | dict.fromkeys(names, next(self._scopes))
            elif text.startswith((".param", ".local", ".shared")):
                variable = Variable.declared(text)
                stack[-1] = stack[-1] | {variable.name: self._place(variable)}
            elif not text.startswith(".pragma"):
                self._statement(text, stack[-1], line, way_out)

    def _statement(self, text, names, line, way_out):
        guard, opcode, rest = re.fullmatch(
            r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*)", text.strip(), re.S
        ).groups()
        operands = [own.strip() for own in re.findall(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*", rest)]
        if opcode.startswith("call") and not guard:
            callee = self.module.functions.get(next(own for own in operands if own[0] != "("))
            if callee is None:  # such as a failed assertion's
                return self.statements.append(Statement(None, "trap", [], names, line))
            passed = [
                names[name]
                for own in operands
                if own[0] == "("
                for name in re.findall(r"[\w$]+", own)
            ]
            given = dict(
                zip((own.name for own in callee.results + callee.parameters), passed, strict=True)
            )
            self._expand(callee, given, after := (next(self._scopes), "after"))
            self.statements.append(after)
        elif opcode.startswith("ret") and way_out:
            self.statements.append(Statement(guard, "bra", [way_out], names, line))
        else:
            self.statements.append(Statement(guard, opcode, operands, names, line))
