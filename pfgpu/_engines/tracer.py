"""Tracing a chunk of steps in as few calls of the model as give what a call for each would."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pfgpu._engines.base import Steps
from pfgpu._engines.pieces import Piece, Traced, alone, assembled, constants_of
from pfgpu._engines.program import Variant, variant
from pfgpu._engines.recipes import Recipe, Seen, seen_in
from pfgpu._errors import ModelError, users_line
from pfgpu.models._family import Family
from pfgpu.tracing.effects import Read, Snapshot, sunk
from pfgpu.tracing.graph import Trace
from pfgpu.tracing.known import GROUP, Group, Split, gathered, known
from pfgpu.tracing.operators import Untraceable
from pfgpu.tracing.pool import TablePool
from pfgpu.tracing.scope import SCOPE, Reach
from pfgpu.tracing.surroundings import LOCK, made_ready

_FEWEST_TOGETHER = 5  # steps; fewer are traced sooner one by one
_MOST_NUMBERS = 2**21  # constants, or newly met table entries, at which a chunk is cut short
_MOST_INPUTS = 2**23


class TraceFailed(Exception):
    """The model raised its `__cause__`, which may be only because it was being traced."""

    filter: int | None = None


class _OneByOne(Exception):
    """Tracing steps together would not give what tracing each does."""


class Tracer:
    """What lasts from chunk to chunk."""

    def __init__(self, models: Family, filters: int, dtype: np.dtype) -> None:
        self.models, self.filters, self.dtype = models, np.arange(filters), dtype
        self.reach = Reach.NOTHING  # not more from the start, because it slows every trace
        self.patience = 8  # steps to take one by one, before trying them together again
        #: Variants that have agreed with plain values. None where the user may change the model
        #: between calls, so that each chunk must be checked anew.
        self.trusted: set[Variant] | None = None
        self._told = False

    def trace(self, recipe: Recipe, steps: Steps, tables: TablePool, whole: bool = False) -> Traced:
        """At least the first step; with `whole`, all."""
        with LOCK, np.errstate(all="ignore"):
            if len(steps.inputs) == 1 and steps.missing is None and not self.models.filters:
                return self._one_step(recipe, steps, tables)
            chunk = _Chunk(self, recipe, steps, tables)
            rows = chunk.trace(whole)
            try:
                return assembled(chunk.pieces, rows, len(self.filters), chunk.seen, recipe)
            except Untraceable as error:
                raise TraceFailed from error

    def _one_step(self, recipe: Recipe, steps: Steps, tables: TablePool) -> Traced:
        """What a chunk of one step comes to, without the cost of sorting out groups."""
        if isinstance(steps.traced, Exception):
            raise steps.traced
        trace = steps.traced or self.plain(recipe, steps, tables)
        try:
            return alone(trace, recipe)
        except Untraceable as error:
            raise TraceFailed from error

    def plain(self, recipe: Recipe, steps: Steps, tables: TablePool) -> Trace:
        """Of one step with nothing partly missing, of one model. The caller holds the LOCK."""
        seen = Seen.NOTHING if steps.observations is None else Seen.ALL

        def attempt(reach: Reach) -> Trace:
            trace, model = Trace(tables, self.dtype), self.models.single(0)
            _record(recipe, trace, reach, model, steps.t, _own(steps.inputs[0]), seen)
            return trace

        return self.escalating(attempt)

    def escalating(self, attempt: Callable[[Reach], Any]) -> Any:
        reach = self.reach
        while True:
            try:
                found = attempt(reach)
            except ModelError:
                raise
            except Exception as error:
                if reach == Reach.EVERYTHING:
                    raise TraceFailed from error
                reach = Reach(reach + 1)
            else:
                self.reach = reach
                return found

    def tell(self, reason: str) -> None:
        if not self._told and "logging" in sys.modules:
            self._told = True
            sys.modules["logging"].getLogger("pfgpu").info("tracing a step at a time: %s", reason)


class _Chunk:
    def __init__(self, tracer: Tracer, recipe: Recipe, steps: Steps, tables: TablePool) -> None:
        self._tracer, self._recipe, self._steps, self._tables = tracer, recipe, steps, tables
        self.pieces: list[Piece] = []
        self.seen = None if steps.missing is None else seen_in(steps.missing, recipe.needs_all)
        self._throughout = Seen.NOTHING if steps.observations is None else Seen.ALL
        self._alone: dict[int, list[tuple[np.ndarray, Seen]]] = {}  # by row, what is left to trace

    def trace(self, whole: bool) -> int:
        """Gives the number of steps that are traced."""
        rows, tracer = len(self._steps), self._tracer
        together = rows >= _FEWEST_TOGETHER
        if together and tracer.trusted and self._as_trusted():
            return rows
        before = Snapshot(tracer.models.single(0), *self._recipe.others) if together else None
        self._trace_row(0, self._kinds(0))
        first, left = list(self.pieces), None
        if before is not None:
            try:
                self._trace_together(before)
                left, tracer.patience = self._alone, 8
            except _OneByOne as reason:
                tracer.tell(str(reason))
                rows = rows if whole else min(rows, tracer.patience)
                self.pieces, tracer.patience = first, 2 * tracer.patience
        limit, count = self._tables.size + _MOST_NUMBERS, 0
        for row in range(1, rows) if left is None else sorted(left):
            if count + self._tables.size > limit and not whole:
                return row
            try:
                self._trace_row(row, self._kinds(row) if left is None else left[row])
            except (ModelError, TraceFailed):
                if whole:
                    raise
                return row  # run the steps before it; the next chunk starts with it, and raises
            count += self.pieces[-1].constants.size
        if rows > 1:
            self._tables.check_unchanged()
        return rows

    def _kinds(self, row: int) -> list[tuple[np.ndarray, Seen]]:
        kinds = [self._throughout] if self.seen is None else map(Seen, set(self.seen[row].tolist()))
        return [(self._tracer.filters, seen) for seen in kinds]

    def _groups(self, first: int) -> list[tuple[np.ndarray, Seen]]:
        rows = np.arange(first, len(self._steps))
        if self.seen is None:
            return [(rows, self._throughout)]
        groups = ((rows[(self.seen[first:] == seen).any(axis=1)], seen) for seen in Seen)
        return [group for group in groups if len(group[0])]

    # One step

    def _trace_row(self, row: int, parts: list[tuple[np.ndarray, Seen]]) -> None:
        for filters, seen in parts:
            rows, plain = np.array([row]), self._is_plain(filters, seen)
            try:
                piece = self._tracer.escalating(partial(self._once, rows, filters, seen))
            except Split as split:
                self._trace_row(row, [(own, seen) for own in _parted(filters, split.labels[0])])
            except Exception as error:
                if plain:
                    if isinstance(error, ModelError | TraceFailed) and self._tracer.models.filters:
                        error.filter = int(filters[0])
                    raise
                self._trace_row(row, [(own, seen) for own in filters[:, None]])
            else:
                if plain or self._is_trusted(piece) or self._witnessed(piece, -1):
                    self.pieces.append(piece)
                else:
                    self._trace_row(row, [(own, seen) for own in filters[:, None]])

    def _is_plain(self, filters: np.ndarray, seen: Seen) -> bool:
        by_series = seen == Seen.PART and self.seen is not None and self.seen.shape[1] > 1
        return len(filters) == 1 or not (self._tracer.models.filters or by_series)

    def _once(self, rows: np.ndarray, filters: np.ndarray, seen: Seen, reach: Reach) -> Piece:
        plain, group = len(rows) == 1 and self._is_plain(filters, seen), Group()
        in_group = GROUP.set(None if plain else group)
        try:
            model, (t, u) = self._tracer.models.of(filters), self._time_and_input(rows)
            trace = Trace(self._tables, self._tracer.dtype, self._missing(rows, filters, seen))
            _record(self._recipe, trace, reach, model, t, u, seen)
            if group.split is not None:
                raise group.split
            constants = constants_of(trace, plain)
        finally:
            GROUP.reset(in_group)
        return Piece(rows, filters, seen, variant(tuple(trace.operations)), trace, constants)

    def _time_and_input(self, rows: np.ndarray) -> tuple[Any, Any]:
        inputs = self._steps.inputs
        if len(rows) == 1:
            return self._steps.t + int(rows[0]), _own(inputs[rows[0]])
        t = known((rows + self._steps.t).astype(object)[:, None])
        if not isinstance(inputs, np.ndarray) or inputs.dtype.kind not in "biuf":
            return t, gathered([inputs[row] for row in rows.tolist()], (len(rows), 1))
        if inputs[0].size * len(rows) > _MOST_INPUTS:
            raise Split(rows[:, None])
        return t, known(inputs[rows, None])

    def _missing(self, rows: np.ndarray, filters: np.ndarray, seen: Seen) -> list[Any] | None:
        if seen != Seen.PART or (missing := self._steps.missing) is None:
            return None
        own = missing[np.ix_(rows, filters)] if missing.shape[1] > 1 else missing[rows]
        return [known(own[:, :, k]) for k in range(own.shape[2])]

    def _is_trusted(self, piece: Piece) -> bool:
        return piece.variant in (self._tracer.trusted or ())

    def _witnessed(self, piece: Piece, member: int) -> bool:
        """Some uses of a known value give no sign, so one member is traced with plain ones too."""
        own = (piece.rows[[member]], piece.filters[[member]], piece.seen)
        try:
            agrees = piece.agrees_with(self._once(*own, piece.trace.reach))
        except Exception:
            return False
        if agrees and self._tracer.trusted is not None:
            self._tracer.trusted.add(piece.variant)
        return agrees

    # Several steps

    def _as_trusted(self) -> bool:
        """Tries all the steps at once, with no checks, and keeps that if it has had them before."""
        try:
            for rows, seen in self._groups(0):
                self._trace_group(rows, self._tracer.filters, seen)
            if not self._alone and all(map(self._is_trusted, self.pieces)):
                return True
        except _OneByOne:
            pass
        self.pieces, self._alone = [], {}
        return False

    def _trace_together(self, before: Snapshot) -> None:
        """The first step has been traced since `before`, and shows what a call changes."""
        if before.drew():
            raise _OneByOne("the model draws from a global random generator")
        changed, first = before.changed(), len(self.pieces)
        model = self._tracer.models.single(0)
        after = Snapshot(model, *self._recipe.others) if changed else before
        written = {(id(place.holder), place.key): place for place in (*changed, *before.iterators)}
        try:
            try:
                with sunk(list(written.values())):  # counters and logs do no harm
                    for rows, seen in self._groups(1):
                        self._trace_group(rows, self._tracer.filters, seen)
            except Read:
                raise _OneByOne("the model reads what an earlier call has changed") from None
            if after.drew() or any((id(p.holder), p.key) not in written for p in after.changed()):
                raise _OneByOne("the model has a side effect at some steps")
            if changed:
                after.restore()
            latest = {p.variant: p for p in sorted(self.pieces[first:], key=lambda p: p.rows[-1])}
            for piece in sorted(latest.values(), key=lambda p: p.rows[-1]):
                if not self._witnessed(piece, -1):
                    raise _OneByOne("the model tells `t` or `u` from a plain number, as by type(t)")
        except _OneByOne:
            after.restore()
            raise

    def _trace_group(self, rows: np.ndarray, filters: np.ndarray, seen: Seen) -> None:
        tracer, parts = self._tracer, []
        least = max(tracer.reach, Reach.ATTRIBUTES)
        for reach in list(Reach)[least:] if len(rows) >= _FEWEST_TOGETHER else ():
            try:
                self.pieces.append(self._once(rows, filters, seen, reach))
                return
            except Split as split:
                by_row = _parted(rows, split.labels)
                if len(by_row) == 1:
                    parts = [(rows, own) for own in _parted(filters, split.labels[0])]
                elif max(map(len, by_row)) >= _FEWEST_TOGETHER:
                    parts = [(own, filters) for own in by_row]
                if parts:
                    break
                if reach == Reach.EVERYTHING:
                    tracer.tell(f"the model needs one real value of `t` or `u`{users_line(split)}")
            except Exception:  # if it is a mistake, it comes again at the step that has it
                pass
        for own_rows, own_filters in parts:
            self._trace_group(own_rows, own_filters, seen)
        for row in () if parts else rows.tolist():
            self._alone.setdefault(row, []).append((filters, seen))


def _own(u: Any) -> Any:
    """The model may change its input in place."""
    return u.copy() if type(u) is np.ndarray else u


def _record(
    recipe: Recipe, trace: Trace, reach: Reach, model: Any, t: Any, u: Any, seen: Seen
) -> None:
    trace.reach, token = reach, SCOPE.set(trace)
    try:
        if not reach:
            return recipe.record(trace, model, t, u, seen)
        with made_ready(model, reach, *recipe.others):
            recipe.record(trace, model, t, u, seen)
    finally:
        SCOPE.reset(token)


def _parted(members: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """`members` in groups that have equal labels. One label stands for all."""
    if len(labels) == 1:
        return [members]
    if labels.size == len(labels) and labels.max() < 8:
        return [own for label in range(8) if len(own := members[labels.reshape(-1) == label])]
    groups: dict[bytes, list[int]] = {}
    for member, label in zip(members.tolist(), labels, strict=True):
        groups.setdefault(label.tobytes(), []).append(member)
    return [np.array(group) for group in groups.values()]
