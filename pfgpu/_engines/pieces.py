"""One trace of a model, for some of a chunk's steps and filters; and a chunk's pieces together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgpu._engines.program import Program, Variant, program, variant
from pfgpu._engines.recipes import Recipe, Seen
from pfgpu.devices.headers import numbers_in
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.known import Known

_LAYOUT = numbers_in("_engines/traced.h")
#: What comes before the constants of a single step, if all filters share them.
LONE_HEADER = [float(k == _LAYOUT.FILTERS) for k in range(_LAYOUT.LAYOUT + 1)]


@dataclass
class Piece:
    rows: np.ndarray
    filters: np.ndarray
    seen: Seen
    variant: Variant
    trace: Trace
    constants: np.ndarray  # (rows or 1, filters or 1, count)

    def agrees_with(self, plain: Piece) -> bool:
        """Whether one of its members is what tracing that member alone has given."""
        if plain.variant.operations != self.variant.operations:
            return False
        places = (
            self.rows.searchsorted(plain.rows[0]),
            self.filters.searchsorted(plain.filters[0]),
        )
        ours = self.constants[places[0] % len(self.constants), places[1] % self.constants.shape[1]]
        pair = [own.astype(self.trace.dtype) for own in (ours, plain.constants[0, 0])]
        for k, size in self.trace.looked_up.items():  # a table counts by its contents
            tables = [
                self.trace.tables.member(int(own[k]) * 4096 + int(own[k + 1]), size) for own in pair
            ]
            same_place = (pair[0][k : k + 2] == pair[1][k : k + 2]).all()
            if not (same_place or np.array_equal(tables[0], tables[1], equal_nan=True)):
                return False
            pair[1][k : k + 2] = pair[0][k : k + 2]
        return pair[0].tobytes() == pair[1].tobytes() or np.array_equal(
            pair[0], pair[1], equal_nan=True
        )


def constants_of(trace: Trace, plain: bool) -> np.ndarray:
    found = (
        ()
        if plain
        else [(k, c.numbers()) for k, c in enumerate(trace.constants) if isinstance(c, Known)]
    )
    if not found:
        return np.array(trace.constants, np.float64, ndmin=3)
    shared = list(trace.constants)
    for k, _ in found:
        shared[k] = 0
    members = (max(data.shape[axis] for _, data in found) for axis in (0, 1))
    constants = np.empty((*members, len(shared)))
    constants[...] = shared
    for k, data in found:
        constants[:, :, k] = data
    return constants


@dataclass
class Traced:
    """A program for each step, and the constants as traced.h reads them."""

    programs: list[Program]
    constants: np.ndarray


def alone(trace: Trace, recipe: Recipe) -> Traced:
    """For one step, with plain constants."""
    sizes = (math.prod(recipe.observed), math.prod(recipe.shape), trace.dtype.itemsize == 8)
    only = program(recipe.kernel, (variant(tuple(trace.operations)),), *sizes)
    return Traced([only], np.array(LONE_HEADER + trace.constants, np.float64).astype(trace.dtype))


def assembled(
    pieces: Sequence[Piece], rows: int, filters: int, seen: np.ndarray | None, recipe: Recipe
) -> Traced:
    """Of the first `rows` steps. A piece counts only where `seen` is what it was traced for."""
    dtype = pieces[0].trace.dtype
    sizes = (math.prod(recipe.observed), math.prod(recipe.shape), dtype == np.float64)
    width = 1 + max(piece.constants.shape[2] for piece in pieces)
    by_series = seen is not None and seen.shape[1] > 1
    by_filter = by_series or any(
        len(p.filters) < filters or p.constants.shape[1] > 1 for p in pieces
    )
    by_step = len(pieces) > 1 or len(pieces[0].constants) > 1
    shape = (rows if by_step else 1, filters if by_filter else 1, width)
    whole = np.zeros(_LAYOUT.LAYOUT + math.prod(shape), dtype)
    whole[_LAYOUT.WIDTH], whole[_LAYOUT.BY_STEP], whole[_LAYOUT.FILTERS] = width, by_step, shape[1]
    constants = whole[_LAYOUT.LAYOUT :].reshape(shape)
    if len(pieces) == 1:
        constants[:, :, 1:] = pieces[0].constants[:rows]
        return Traced([program(recipe.kernel, (pieces[0].variant,), *sizes)] * rows, whole)

    numbers = {own: k for k, own in enumerate(dict.fromkeys(piece.variant for piece in pieces))}
    which = np.zeros(shape[:2], int)
    for piece in pieces:
        for place, values in _cells(piece, rows, by_filter, seen if by_series else None):
            constants[(*place, slice(1, 1 + values.shape[-1]))] = values
            which[place] = numbers[piece.variant]
    variants = list(numbers)
    alone = [program(recipe.kernel, (own,), *sizes) for own in variants]
    if len(alone) == 1:
        return Traced(alone * rows, whole)
    programs = [alone[k] for k in which[:, 0].tolist()]
    for row in np.flatnonzero((which != which[:, :1]).any(axis=1)).tolist():
        used, constants[row, :, 0] = np.unique(which[row], return_inverse=True)
        programs[row] = program(recipe.kernel, tuple(variants[k] for k in used), *sizes)
    return Traced(programs, whole)


def _cells(
    piece: Piece, rows: int, by_filter: bool, seen: np.ndarray | None
) -> Iterator[tuple[Any, Any]]:
    """An index into (steps, filters), and the piece's constants for it."""
    if not by_filter and len(piece.rows) == 1:
        if piece.rows[0] < rows:
            yield (piece.rows[0], 0), piece.constants[0, 0]
        return
    if not by_filter:
        kept = piece.rows < rows
        yield (piece.rows[kept], 0), piece.constants[kept if len(piece.constants) > 1 else 0, 0]
        return
    filters = piece.filters
    counts = np.broadcast_to((piece.rows < rows)[:, None], (len(piece.rows), len(filters)))
    if seen is not None:
        counts = counts & (seen[np.ix_(piece.rows, filters)] == piece.seen)
    i, j = np.nonzero(counts)
    own = piece.constants
    yield (piece.rows[i], filters[j]), own[i % own.shape[0], j % own.shape[1]]
