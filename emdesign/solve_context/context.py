"""The context through which a device's plain calls to `solve` get a warm start and a refinement.

A solve belongs to the context that is open in its thread. A thread without a context joins the
context in which it was started or, failing that, the one that is open in this process.

Python does not record which thread started another, so the first `open_context` installs an audit
hook that notes it. Python cannot remove an audit hook, so the hook stays until the process ends. It
does nothing while no context is open.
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

from emdesign.adaptivity.refinement import DEFAULT_ACCURACY, solve_adaptively
from emdesign.checks import checked_accuracy
from emdesign.errors import InputError
from emdesign.fields.field import Field
from emdesign.fields.queries import Queries
from emdesign.mesh.reference import Resolution
from emdesign.model.conduction import ConductionModel
from emdesign.model.layout import Layout
from emdesign.model.magnetic import Model
from emdesign.model.resolve import build_layout
from emdesign.physics.session import Session, SolvedState, WarmStart
from emdesign.solve_context import reuse, subprocesses, threads

# Each level has about four times as many elements, so five levels have a thousand times as many.
MAX_REFINE = 5

AnyField = TypeVar("AnyField", bound=Field)

# The limit on warnings that differ only in their numbers, as over a rotor's positions. It is a
# heuristic choice: enough to show a trend, and few enough to read.
_MAX_SIMILAR_WARNINGS = 3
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
    """The solves of one call of a device. The record is complete once its `with` block has ended.

    Attributes:
        session: The solves of the calling thread in order, followed by those of other threads.
        refine: The level of mesh refinement that is added to every solve.
        accuracy: The accuracy for which new meshes are begun, or None for graded meshes.
        queries: What was asked of each solve of the session.
        outer: The context of the device that called this one, if any.
        shown: The field that figures show: the one that the device marked, or else its first.
        indirect_solves: The number of solves in other processes and in nested calls, which get no
            warm start.
        solves_on_load: The number of solves that were made while the device's file was reloaded.
        doubts: The reasons why `refine` may not have reached all results, each with its remedy.
        gathers: Whether the solutions are kept for their warnings.
        may_show: Whether the next solve may become `shown`.
        has_untraced_solves: Whether a thread that may work for this call has solved outside it.
    """

    def __init__(
        self,
        anchor: Sequence[WarmStart],
        resolution: Resolution,
        precise: bool,
        gather: bool,
        outer: SolveContext | None,
    ) -> None:
        self.session = Session(anchor, precise)
        (self.refine, self.accuracy), self.outer = resolution, outer
        self.queries: list[Queries] = []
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
        """The number of solves, in all threads and processes."""
        return len(self.session.solved) + self.indirect_solves

    def warnings(self) -> list[str]:
        """Return the warnings of all gathered solutions, without repeats."""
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
        """Record a reason why `refine` may not have reached all results."""
        if reason not in self.doubts:
            self.doubts.append(reason)

    def solve(
        self,
        layout: Layout,
        kind: Callable[[SolvedState], AnyField],
        asked: Resolution,
        show: bool,
    ) -> AnyField:
        """Solve a layout with this context's warm start, and return a field of the given kind."""
        accuracy = min(filter(None, (asked.accuracy, self.accuracy)), default=None)
        resolution = Resolution(self.refine + asked.refine, accuracy)
        if threading.get_ident() != self._thread:
            session = Session(
                threads.nearest(self._distinct_anchor, layout, resolution), self._precise
            )
            field = kind(solve_adaptively(session, layout, resolution, asked.accuracy))
            self._threaded.append((session, field, show if self.may_show else None))
            return field
        field = kind(solve_adaptively(self.session, layout, resolution, asked.accuracy))
        self.queries.append(field._queries)
        if self.may_show and (show or self.shown is None):
            self.shown = field
        if self.gathers:
            self._fields.append(field)
        return field

    def finish(self, foreign: Sequence[subprocesses.ForeignSolve]) -> None:
        """Add the solves of other threads, in a reproducible order, and of other processes."""
        own = self.session
        self._threaded.sort(key=lambda entry: threads.sort_key(entry[0].solved[0]))
        for session, field, show in self._threaded:
            own.solved += session.solved
            self.queries.append(field._queries)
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
    def _distinct_anchor(self) -> list[WarmStart]:
        return threads.distinct(self._anchor)


_CURRENT: ContextVar[SolveContext | None] = ContextVar("solve_context", default=None)
_open_contexts: list[SolveContext] = []
_solve_count = 0
_started_in: WeakKeyDictionary[threading.Thread, ref[SolveContext]] = WeakKeyDictionary()


def solve_count() -> int:
    """Return the number of models that this process has solved."""
    return _solve_count


def is_in_context() -> bool:
    """Return whether a solve made here would belong to a call of a device."""
    return _current_context() is not None or bool(_candidate_contexts())


@contextmanager
def open_context(
    anchor: Sequence[WarmStart] = (),
    refine: int = 0,
    precise: bool = False,
    *,
    accuracy: float | None = None,
    gather: bool = False,
) -> Iterator[SolveContext]:
    """Record every solve within the block.

    Within another context, as when one device evaluates another, the refinements add up.

    Args:
        anchor: The solves of an earlier design, whose meshes and fields serve as warm starts.
        refine: The level of mesh refinement to add to every solve.
        precise: Whether to solve to the tight tolerance that finite differences need.
        accuracy: The accuracy for which new meshes are begun. The caller then adapts them.
        gather: Whether to keep the solutions for their warnings.
    """
    _install_thread_hooks()
    outer, caller = _current_context(), subprocesses.caller()
    inherited = outer.refine if outer else caller[0] if caller else 0
    resolution = Resolution(_checked_refine(refine) + inherited, accuracy)
    context = SolveContext(anchor, resolution, precise, gather, outer)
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
        with suppress(ValueError):  # A forked process has cleared the list.
            _open_contexts.remove(context)
        context.finish(subprocesses.logged_since(logged))
        if caller is None:
            for other in _open_contexts[-1:]:
                subprocesses.announce(other.refine)
            if not _open_contexts:
                subprocesses.withdraw()


@contextmanager
def exclude_from_figures() -> Iterator[None]:
    """Keep the solves within the block from becoming the one that figures show."""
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
    accuracy: float | None = None,
) -> AnyField:
    """Solve a model within the current context, if there is one, and return its field."""
    global _solve_count
    if not isinstance(model, Model | ConductionModel):
        raise InputError(f"solve takes a Model, not a {type(model).__name__}")
    layout, asked = (
        build_layout(model),
        Resolution(_checked_refine(refine), checked_accuracy(accuracy)),
    )
    if (context := _current_context() or _inferred_context()) is None:
        level = (subprocesses.caller() or (0,))[0]
        resolution = asked._replace(refine=level + refine)
        field = kind(solve_adaptively(Session(), layout, resolution, accuracy or DEFAULT_ACCURACY))
    else:
        level = context.refine
        field = context.solve(layout, kind, asked, show)
    for other in _candidate_contexts():
        other.has_untraced_solves |= other is not context
    _solve_count += 1
    reuse.register(field, level)
    subprocesses.report(level, lambda: field.warnings)
    return field


def _current_context() -> SolveContext | None:
    """Return this thread's open context, or the one in which this thread was started."""
    if (context := _CURRENT.get()) not in _open_contexts:
        origin = _started_in.get(threading.current_thread()) if _open_contexts else None
        context = origin() if origin else None
    return context if context in _open_contexts else None


def _candidate_contexts() -> list[SolveContext]:
    """Return the contexts for which this thread may be working, as a thread of an older pool is."""
    if not _open_contexts or threading.current_thread() is threading.main_thread():
        return []
    contexts = list(_open_contexts)
    return [
        context for context in contexts if all(other.outer is not context for other in contexts)
    ]


def _inferred_context() -> SolveContext | None:
    """Return the finest candidate context, and add a doubt if their refinements differ."""
    if len({context.refine for context in _candidate_contexts()}) > 1:
        for context in _candidate_contexts():
            context.add_doubt(_IN_SHARED_THREAD)
    return max(_candidate_contexts(), key=lambda context: context.refine, default=None)


def _doubt_reuse(context: SolveContext) -> None:
    if context in ([_current_context()] if _current_context() else _candidate_contexts()):
        context.add_doubt(_REUSED)


@cache
def _install_thread_hooks() -> None:
    """Install, once, the hooks that trace new threads to a context and reset a forked process."""

    def audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
        if _open_contexts and event in (
            "_thread.start_new_thread",
            "_thread.start_joinable_thread",
        ):
            thread = getattr(arguments[0], "__self__", None)
            if isinstance(thread, threading.Thread) and (context := _current_context()) is not None:
                _started_in[thread] = ref(context)

    sys.addaudithook(audit_hook)
    if hasattr(os, "register_at_fork"):  # Nobody reads a forked process's copies of the contexts.
        os.register_at_fork(after_in_child=_open_contexts.clear)


def _checked_refine(refine: int) -> int:
    if refine not in range(MAX_REFINE + 1):
        raise InputError(f"refine must be a whole number from 0 to {MAX_REFINE}, not {refine!r}")
    return refine
