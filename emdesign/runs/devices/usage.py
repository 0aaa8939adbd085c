"""The names that a function's bytecode reads, and the places to which it writes.

The analysis follows the interpreter's stack symbolically, so it needs no source text. It is
approximate: a value that it cannot follow is `UNKNOWN`.
"""

import dis
import inspect
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any, Literal, NamedTuple

from emdesign.runs.devices.bytecode import nested_code


class Step(NamedTuple):
    """One operation on an object: `.name`, `[name]` or a call. A computed key has no name."""

    kind: Literal["attribute", "item", "call"]
    name: Any = None


class Expression(NamedTuple):
    """A variable, a constant or a new object, followed by steps, such as `model.regions[0]`."""

    root: Literal["global", "local", "constant", "new", "unknown"]
    name: Any = None
    steps: tuple[Step, ...] = ()

    def then(self, step: Step) -> "Expression":
        """Return this expression followed by one more step."""
        return self._replace(steps=(*self.steps, step))

    @property
    def last_name(self) -> Any:
        """The name at the end of the expression, such as `environ` in `os.environ`."""
        if self.steps:
            return self.steps[-1].name if self.steps[-1].kind == "attribute" else None
        return self.name if self.root in ("global", "local") else None

    @property
    def constant(self) -> Any:
        """The value of a constant, or None for any other expression."""
        return self.name if self.root == "constant" and not self.steps else None


UNKNOWN, NEW = Expression("unknown"), Expression("new")

_IGNORED = ("CACHE", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "RESUME", "KW_NAMES")
_KEEP_THE_TOP = ("POP_", "JUMP", "LIST_", "SET_", "MAP_", "DICT_", "END_", "GET_ITER", "DELETE_")
_END_A_BRANCH = ("JUMP_FORWARD", "JUMP_BACKWARD", "RETURN_", "RAISE_", "RERAISE")


@dataclass
class Usage:
    """What a function does, together with the functions and comprehensions inside it.

    Attributes:
        names: The globals, attributes and string constants that the code mentions.
        global_names: The global variables that the code reads.
        keys: The constant keys with which the code subscripts.
        imports: The modules that the code imports when it runs.
        parameters: The names of the parameters.
        assignments: The expressions that are assigned to each local or enclosed variable.
        assigned_globals: The global variables that the code assigns.
        writes: Each object that the code may change, with the attribute or item that it assigns,
            or the method that it calls.
        returns: The expressions that the function returns.
        environment: The environment variables that the code reads by constant names.
        assigned_environment: The environment variables that the code assigns.
        other_environment_uses: The number of uses of the environment without a constant name.
        has_computed_getattr: Whether the code reads an attribute by a computed name.
    """

    names: set[str] = field(default_factory=set)
    global_names: set[str] = field(default_factory=set)
    keys: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)
    assignments: dict[str, list[Expression]] = field(default_factory=lambda: defaultdict(list))
    assigned_globals: set[str] = field(default_factory=set)
    writes: list[tuple[Expression, Step]] = field(default_factory=list)
    returns: list[Expression] = field(default_factory=list)
    environment: set[str] = field(default_factory=set)
    assigned_environment: set[str] = field(default_factory=set)
    other_environment_uses: int = 0
    has_computed_getattr: bool = False


@lru_cache(maxsize=1024)
def usage_of(code: CodeType) -> Usage:
    """Return what this code reads and writes. The result is cached, and must not be changed."""
    usage = Usage()
    for part in nested_code(code):
        usage.names |= {*part.co_names, *(each for each in part.co_consts if isinstance(each, str))}
        arguments = inspect.getargs(part)
        usage.parameters |= {*arguments.args, *filter(None, (arguments.varargs, arguments.varkw))}
        _SymbolicStack(usage, is_outermost=part is code).run(part)
    return usage


class _SymbolicStack:
    """The interpreter's stack, with expressions in place of values."""

    def __init__(self, usage: Usage, is_outermost: bool) -> None:
        self._usage, self._is_outermost = usage, is_outermost
        self._stack: list[Expression] = []

    def run(self, code: CodeType) -> None:
        at_targets: dict[int, list[Expression]] = {}
        for instruction in dis.get_instructions(code):
            if (other := at_targets.get(instruction.offset)) is not None:
                # Two branches join here. An entry on which they disagree is unknown.
                pairs = zip(self._stack or other, other, strict=False)
                self._stack = [ours if ours == theirs else UNKNOWN for ours, theirs in pairs]
            if instruction.opname in _IGNORED:
                continue
            if instruction.opcode in dis.hasjrel:
                effect = dis.stack_effect(instruction.opcode, instruction.arg, jump=True)
                kept = self._stack[: max(0, len(self._stack) + effect)]
                at_targets[instruction.argval] = kept + [UNKNOWN] * effect
            self._execute(instruction)
            if instruction.opname.startswith(_END_A_BRANCH):
                self._stack = []

    def _pop(self, count: int) -> list[Expression]:
        """Remove and return the top entries. An exception handler finds unknown ones."""
        return [self._stack.pop() if self._stack else UNKNOWN for _ in range(count)][::-1]

    def _execute(self, instruction: dis.Instruction) -> None:
        operation, value, stack = instruction.opname, instruction.argval, self._stack
        effect = dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
        if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            self._usage.global_names.add(value)
            self._load(Expression("global", value), effect)
        elif operation in ("LOAD_ATTR", "LOAD_METHOD"):
            self._load(self._pop(1)[0].then(Step("attribute", value)), effect + 1)
        elif operation in ("LOAD_CONST", "LOAD_SMALL_INT"):
            stack.append(Expression("constant", value))
        elif operation.startswith(("LOAD_FAST", "LOAD_DEREF", "STORE_FAST", "STORE_DEREF")):
            self._access_locals(operation, value if isinstance(value, tuple) else (value,))
        elif operation == "BINARY_SUBSCR" or instruction.argrepr == "[]":
            self._subscript(*self._pop(2))
        elif operation.startswith(("STORE_", "DELETE_SUBSCR")):
            self._store(operation, value, self._pop(-effect))
        elif operation in ("CALL", "CALL_KW"):
            first, second, *arguments = self._pop(value + 2 + (operation == "CALL_KW"))
            self._call(second if first == UNKNOWN else first, arguments)
        elif operation == "COPY":
            top = self._pop(value)
            stack += [*top, top[0]]
        elif operation == "SWAP":
            top = self._pop(value)
            stack += [top[-1], *top[1:-1], top[0]]
        elif operation in ("FOR_ITER", "UNPACK_SEQUENCE"):
            (iterable,) = self._pop(1)
            item = iterable.then(Step("item"))
            stack += [iterable, item] if operation == "FOR_ITER" else [item] * value
        else:
            self._execute_other(instruction, effect)

    def _execute_other(self, instruction: dis.Instruction, effect: int) -> None:
        operation, usage = instruction.opname, self._usage
        if operation.startswith(_KEEP_THE_TOP) or operation == "PUSH_NULL":
            self._pop(-effect)
            self._stack += [UNKNOWN] * effect
            return
        operands = self._pop(1 - effect)
        result = NEW if operation.startswith(("BUILD_", "BINARY_OP")) else UNKNOWN
        if operation == "IMPORT_NAME":
            usage.imports.add(instruction.argval)
        elif operation == "RETURN_VALUE" and self._is_outermost:
            usage.returns += operands[-1:]
        elif operation == "CONTAINS_OP" and operands[1].last_name == "environ":
            self._use_environment(operands[0], usage.environment)
        elif operation == "BINARY_OP" and instruction.argrepr.endswith("="):
            usage.writes.append((operands[0], Step("call", "extend")))  # `+=` acts in place.
        self._stack += [result] * max(1, effect)

    def _load(self, expression: Expression, count: int) -> None:
        self._usage.other_environment_uses += expression.last_name in ("environ", "getenv")
        self._stack += [UNKNOWN] * (count - 1) + [expression]  # A callable takes two entries.

    def _access_locals(self, operation: str, names: tuple[str, ...]) -> None:
        """Load or store local variables. Python 3.13 joins two such instructions into one."""
        actions = [word for word in operation.split("_") if word in ("LOAD", "STORE")]
        for action, name in zip(actions, names, strict=True):
            if action == "STORE":
                self._usage.assignments[name] += self._pop(1)
            elif operation == "LOAD_FAST_AND_CLEAR":
                self._stack.append(NEW)
            else:
                self._load(Expression("local", name), 1)

    def _subscript(self, owner: Expression, key: Expression) -> None:
        if key.constant is not None:
            self._usage.keys.add(str(key.constant))
        if owner.last_name == "environ":
            self._use_environment(key, self._usage.environment)
        self._stack.append(owner.then(_item(key)))

    def _store(self, operation: str, name: str, operands: list[Expression]) -> None:
        usage = self._usage
        if operation == "STORE_GLOBAL":
            usage.assigned_globals.add(name)
        elif operation == "STORE_ATTR":
            usage.writes.append((operands[1], Step("attribute", name)))
        elif operation == "STORE_SLICE":
            usage.writes.append((operands[1], Step("item")))
        elif operation.endswith("_SUBSCR"):
            owner, key = operands[-2:]
            if owner.last_name == "environ":
                self._use_environment(key, usage.assigned_environment)
            else:
                usage.writes.append((owner, _item(key)))

    def _call(self, function: Expression, arguments: list[Expression]) -> None:
        usage, name = self._usage, function.last_name
        first, second, *_ = *arguments, UNKNOWN, UNKNOWN
        owner = function._replace(steps=function.steps[:-1]) if function.steps else UNKNOWN
        if name == "getenv" or (owner.last_name == "environ" and name in ("get", "setdefault")):
            self._use_environment(first, usage.environment)
        elif name in ("getattr", "attrgetter", "methodcaller", "__getattribute__"):
            usage.has_computed_getattr |= (second if name == "getattr" else first).constant is None
        elif name == "setattr":
            usage.writes.append((first, Step("attribute", second.constant)))
        elif name in ("heappush", "heappop", "insort"):
            usage.writes.append((first, Step("item")))
        elif name and function.steps:
            usage.writes.append((owner, Step("call", name)))
            if name == "get" and first.constant is not None:
                usage.keys.add(str(first.constant))
        self._stack.append(function.then(Step("call")))

    def _use_environment(self, key: Expression, names: set[str]) -> None:
        if isinstance(key.constant, str):
            names.add(key.constant)
            self._usage.other_environment_uses -= 1


def _item(key: Expression) -> Step:
    return Step("item", key.constant if isinstance(key.constant, str | int) else None)
