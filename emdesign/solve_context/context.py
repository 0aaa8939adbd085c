"""How a device's plain calls to `solve` find the study's anchor, with no line of their own.

A solve belongs to the recording that is open in its thread. A thread that has none joins the
recording in which it was started or, failing that, the one that is open in this process.
"""

from __future__ import annotations

import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, ref

from emdesign.errors import InputError
from emdesign.fields.field import Field
from emdesign.model.conduction import ConductionModel
from emdesign.model.layout import Layout
from emdesign.model.magnetic import Model
from emdesign.model.resolve import build_layout
from emdesign.physics.session import Session, SolvedState
from emdesign.solve_context import reuse, subprocesses, threads

MAX_REFINE = 5

AnyField = TypeVar("AnyField", bound=Field)

_MAX_SIMILAR_WARNINGS = 3  # warnings that differ only in their numbers, as over a rotor's positions
_IN_OLD_PROCESS = (
    "the device solved in a process that was started earlier, which `refine` does not reach; "
    "start that process within the device, or solve in threads"
)
_IN_SHARED_THREAD = (
    "a model was solved in a thread that could not be traced to this call of the device; "
    "start the device's threads within the device"
)
_REUSED = (
    "the device used a solution that it had kept from a coarser mesh; "
    "solve within the device, or keep solutions with functools.cache"
)


class SolveContext:
    """The solves of one call of a device. It is complete once its block has ended.

    Attributes:
        session: It holds the solves of the caller's thread in order, and then those of others.
        shown: The field that figures show: the one that the device marked, or else its first.
        indirect_solves: Those in other processes and in nested calls, which no anchor serves.
        solves_on_load: The number of solves that were made while the device's file was reloaded.
        doubts: The reasons why `refine` may not have reached all results, with their remedies.
    """

    def __init__(
        self,
        anchor: Sequence[SolvedState],
        refine: int,
        precise: bool,
        gather: bool,
        outer: SolveContext | None,
    ) -> None:
        self.session = Session(anchor, refine, precise)
        self.refine, self.outer = refine, outer
        self.shown: Field | None = None
        self.indirect_solves = self.solves_on_load = 0
        self.doubts: list[str] = []
        self.gathers: bool = gather or (outer is not None and outer.gathers)
        self.may_show = True
        self.has_untraced_solves = False
        self._anchor, self._precise, self._thread = anchor, precise, threading.get_ident()
        self._fields: list[Field] = []
        self._threaded: list[tuple[Session, Field, bool | None]] = []
        self._indirect: list[tuple[int, list[str]]] = []

    @property
    def solves(self) -> int:
        return len(self.session.solved) + self.indirect_solves

    def warnings(self) -> list[str]:
        """Those of every solution, without repeats, if the recording gathers them."""
        own = [warning for field in self._fields for warning in field.warnings]
        indirect = sorted(warning for _, warnings in self._indirect for warning in warnings)
        kinds: Counter[str] = Counter()
        kept = []
        for warning in dict.fromkeys(own + indirect):
            kind = re.sub(r"('[^']*')|[-+]?\d[\d.e+-]*", lambda match: match[1] or "#", warning)
            kinds[kind] += 1
            if kinds[kind] <= _MAX_SIMILAR_WARNINGS:
                kept.append(warning)
        return kept

    def add_doubt(self, reason: str) -> None:
        if reason not in self.doubts:
            self.doubts.append(reason)

    def solve(
        self, layout: Layout, kind: Callable[[SolvedState], AnyField], refine: int, show: bool
    ) -> AnyField:
        if threading.get_ident() != self._thread:
            warm_start = threads.nearest(self._distinct_anchor, layout, self.refine + refine)
            session = Session(warm_start, self.refine, self._precise)
            field = kind(session.solve(layout, refine))
            self._threaded.append((session, field, show if self.may_show else None))
            return field
        field = kind(self.session.solve(layout, refine))
        if self.may_show and (show or self.shown is None):
            self.shown = field
        if self.gathers:
            self._fields.append(field)
        return field

    def finish(self, foreign: Sequence[subprocesses.ForeignSolve]) -> None:
        """Add the solves of other threads in an order of their own, and those of processes."""
        own = self.session
        self._threaded.sort(key=lambda entry: threads.sort_key(entry[0].solved[0]))
        for session, field, show in self._threaded:
            own.solved += session.solved
            own.new_meshes += session.new_meshes
            own.used_anchor |= session.used_anchor
            own.steps += session.steps
            own.factorisations += session.factorisations
            self._fields += [field] if self.gathers else []
            if show or (show is not None and self.shown is None):
                self.shown = field
        self._indirect += [(1, solve.warnings) for solve in foreign]
        self.indirect_solves = sum(count for count, _ in self._indirect)
        own.new_meshes += self.indirect_solves
        if any(solve.refine < self.refine for solve in foreign):
            self.add_doubt(_IN_OLD_PROCESS)
        if self.has_untraced_solves and not self.solves:
            self.add_doubt(_IN_SHARED_THREAD)
        if (outer := self.outer) is not None:
            outer._indirect.append((self.solves, self.warnings()))
            for reason in self.doubts:
                outer.add_doubt(reason)

    @cached_property
    def _distinct_anchor(self) -> list[SolvedState]:
        return threads.distinct(self._anchor)


_CURRENT: ContextVar[SolveContext | None] = ContextVar("recording", default=None)
_open_contexts: list[SolveContext] = []
_solve_count = 0
_started_in: WeakKeyDictionary[threading.Thread, ref[SolveContext]] = WeakKeyDictionary()


def solve_count() -> int:
    """Return the number of models that this process has solved."""
    return _solve_count


def is_in_context() -> bool:
    """Whether a solve made here belongs to a device's call, as in `evaluate` or a run."""
    return _current_context() is not None or bool(_candidate_contexts())


@contextmanager
def open_context(
    anchor: Sequence[SolvedState] = (),
    refine: int = 0,
    precise: bool = False,
    *,
    gather: bool = False,
) -> Iterator[SolveContext]:
    """Record every solve inside the block. If `gather`, keep the solutions for their warnings.

    Inside another recording, as when one device evaluates another, the refinements add up.
    """
    _install_thread_hooks()
    outer, caller = _current_context(), subprocesses.caller()
    inherited = outer.refine if outer else caller[0] if caller else 0
    context = SolveContext(anchor, _checked_refine(refine) + inherited, precise, gather, outer)
    token, logged = _CURRENT.set(context), subprocesses.log_size()
    _open_contexts.append(context)
    try:
        with ExitStack() as stack:
            if caller is None:
                subprocesses.announce(context.refine)
            if context.gathers and context.refine:
                stack.enter_context(reuse.watching(context.refine, lambda: _doubt_reuse(context)))
            yield context
    finally:
        _CURRENT.reset(token)
        with suppress(ValueError):  # in a fork, the list was cleared
            _open_contexts.remove(context)
        context.finish(subprocesses.logged_since(logged))
        if caller is None:
            for other in _open_contexts[-1:]:
                subprocesses.announce(other.refine)
            if not _open_contexts:
                subprocesses.withdraw()


@contextmanager
def exclude_from_figures() -> Iterator[None]:
    """No solve inside the block becomes the one that figures show."""
    if (context := _current_context()) is None:
        yield
        return
    before, context.may_show = context.may_show, False
    try:
        yield
    finally:
        context.may_show = before


def solve(
    model: Model | ConductionModel,
    kind: Callable[[SolvedState], AnyField],
    refine: int = 0,
    show: bool = False,
) -> AnyField:
    global _solve_count
    if not isinstance(model, Model | ConductionModel):
        raise InputError(f"solve takes a Model, not a {type(model).__name__}")
    if (context := _current_context() or _inferred_context()) is None:
        level = (subprocesses.caller() or (0,))[0]
        field = kind(Session(refine=level).solve(build_layout(model), _checked_refine(refine)))
    else:
        level = context.refine
        field = context.solve(build_layout(model), kind, _checked_refine(refine), show)
    for other in _candidate_contexts():
        other.has_untraced_solves |= other is not context
    _solve_count += 1
    reuse.register(field, level)
    subprocesses.report(level, lambda: field.warnings)
    return field


def _current_context() -> SolveContext | None:
    """The open recording of this thread, or the one in which this thread was started."""
    if (context := _CURRENT.get()) not in _open_contexts:
        origin = _started_in.get(threading.current_thread()) if _open_contexts else None
        context = origin() if origin else None
    return context if context in _open_contexts else None


def _candidate_contexts() -> list[SolveContext]:
    """The recordings for which this thread may be working, as one of a pool made earlier does."""
    if not _open_contexts or threading.current_thread() is threading.main_thread():
        return []
    contexts = list(_open_contexts)
    return [
        context for context in contexts if all(other.outer is not context for other in contexts)
    ]


def _inferred_context() -> SolveContext | None:
    if len({context.refine for context in _candidate_contexts()}) > 1:
        for context in _candidate_contexts():
            context.add_doubt(_IN_SHARED_THREAD)
    return max(_candidate_contexts(), key=lambda context: context.refine, default=None)


def _doubt_reuse(context: SolveContext) -> None:
    if context in ([_current_context()] if _current_context() else _candidate_contexts()):
        context.add_doubt(_REUSED)


@cache
def _install_thread_hooks() -> None:
    def audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
        if _open_contexts and event in (
            "_thread.start_new_thread",
            "_thread.start_joinable_thread",
        ):
            thread = getattr(arguments[0], "__self__", None)
            if isinstance(thread, threading.Thread) and (context := _current_context()) is not None:
                _started_in[thread] = ref(context)

    sys.addaudithook(audit_hook)
    if hasattr(os, "register_at_fork"):  # a fork's copies of the recordings are read by nobody
        os.register_at_fork(after_in_child=_open_contexts.clear)


def _checked_refine(refine: int) -> int:
    if refine not in range(MAX_REFINE + 1):
        raise InputError(f"refine must be a whole number from 0 to {MAX_REFINE}, not {refine!r}")
    return refine
