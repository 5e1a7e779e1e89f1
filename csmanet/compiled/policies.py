"""The nodes' policies as one table, and what a kernel may ask of them. It names no policy."""

import functools
import hashlib
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from csma_core.errors import CsmanetError
from csmanet.compiled.kernels import inlined
from csmanet.compiled.packets import INLINE
from csmanet.compiled.policy_source import ACTIONS, PolicySource, common_fields
from csmanet.compiled.translation import NotCompilable, is_number
from nodes.node import Node


class PolicyTable(NamedTuple):
    """`state` has a row for each field. Like every other array here, it has a column for each node.

    `p` and `window` are what the policies offer. `own` is the length of a node's own turn in the
    round under way. `groups` has the bounds of each run of nodes that can be updated in one loop.
    The type of `classes` names the code, so that each set of classes has a kernel of its own.
    `failure` has the node, the guard and the value of a `GuardFailed`. `one` is 1.
    """

    classes: Any
    kinds: Any
    state: Any
    p: Any
    window: Any
    own: Any
    groups: Any
    failure: Any
    one: float


class GuardFailed(Exception):
    """A user's policy did what Python would not allow."""


def sense_gap(table: PolicyTable, first: int, last: int, idle: float, time: float) -> None:
    """In a kernel: tell the nodes `first` to `last` - 1, all of one group, of a gap."""


def miss_gap(table: PolicyTable, first: int, last: int, time: float) -> None:
    """In a kernel: tell them only of their own turn, which ended a gap that they missed."""


def end_attempt(table: PolicyTable, first: int, last: int, outcome: float) -> None:
    """In a kernel: tell them how their own attempt ended."""


def retune(table: PolicyTable, first: int, last: int, gamma: float) -> None:
    """In a kernel: tell them their new γ."""


_SOURCES: dict[str, str] = {}


@overload(sense_gap, jit_options=INLINE)
def _compile_sense_gap(table, first, last, idle, time):  # type: ignore[no-untyped-def]
    return _functions_of(table)["sense_gap"]


@overload(miss_gap, jit_options=INLINE)
def _compile_miss_gap(table, first, last, time):  # type: ignore[no-untyped-def]
    return _functions_of(table)["miss_gap"]


@overload(end_attempt, jit_options=INLINE)
def _compile_end_attempt(table, first, last, outcome):  # type: ignore[no-untyped-def]
    return _functions_of(table)["end_attempt"]


@overload(retune, jit_options=INLINE)
def _compile_retune(table, first, last, gamma):  # type: ignore[no-untyped-def]
    return _functions_of(table)["retune"]


def _functions_of(table_type: Any) -> dict[str, Any]:
    (key,) = table_type.types[0].dtype.fields
    return _functions(key)


@functools.cache
def _functions(key: str) -> dict[str, Any]:
    helpers = (_scratch, _smaller, _larger, _nonzero, _finite, _exact, _within)
    names = {helper.__name__.lstrip("_"): helper for helper in helpers}
    # A kernel loads from the cache only if the module of each of its functions can be imported.
    names |= {"math": math, "np": np, "__name__": __name__}
    exec(compile(_SOURCES[key], f"<policies {key}>", "exec"), names)
    for name in [name for name in names if name.startswith("class_")]:
        inlined(names[name])
    for name, function in names.items():
        if name.startswith("class_") or name in ACTIONS:
            function.__qualname__ = f"{name}_{key}"
    return names


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _scratch(context: Any, size: Any) -> Any:
    """Room for `size` floats on the stack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.get_value_type(types.float64)
        return cgutils.alloca_once(builder, number, size=size.literal_value)

    return types.CPointer(types.float64)(size), generate


@inlined
def _smaller(first: float, second: float) -> float:
    return second if second < first else first


@inlined
def _larger(first: float, second: float) -> float:
    return second if second > first else first


@inlined
def _guard(holds: bool, value: float, failure: Any, guard: int) -> float:
    if not holds:
        failure[1], failure[2] = guard, value
        raise GuardFailed
    return value


@inlined
def _within(value: float, low: float, high: float, failure: Any, guard: int) -> float:
    return _guard(low <= value <= high, value, failure, guard)


@inlined
def _nonzero(value: float, failure: Any, guard: int) -> float:
    return _guard(value != 0, value, failure, guard)


@inlined
def _finite(value: float, failure: Any, guard: int) -> float:
    return _guard(math.isfinite(value), value, failure, guard)


@inlined
def _exact(value: float, failure: Any, guard: int) -> float:
    return _guard(abs(value) < 2.0**53, value, failure, guard)


class CompiledPolicies:
    """Holds the state of the nodes' policies from its making until `write_back`."""

    def __init__(self, nodes: Sequence[Node], built_in: Sequence[object]) -> None:
        """`built_in` has a sample of each class that a run may use without a new compilation."""
        self._nodes = nodes
        self._policies = [getattr(node.policy, "own", node.policy) for node in nodes]
        classes = [getattr(node.policy, "own_class", type(node.policy)) for node in nodes]
        samples = {type(policy): policy for policy in built_in}
        samples |= zip(classes, self._policies, strict=True)
        self._source = _source(samples, len(built_in))
        self.key = key = hashlib.sha256(self._source.text.encode()).hexdigest()[:24]
        _SOURCES[key] = self._source.text
        kind_of = {policy: kind for kind, policy in enumerate(samples)}
        self._kinds = [kind_of[policy] for policy in classes]
        rows = max(len(each.fields) for each in self._source.classes)
        p, window, own = np.zeros((3, len(nodes)))
        self.table = PolicyTable(
            classes=np.zeros(0, [(key, np.uint8)]),
            kinds=np.array(self._kinds),
            state=np.zeros((rows, len(nodes))),
            p=p,
            window=window,
            own=own,
            groups=self._groups(),
            failure=np.zeros(3),
            one=1.0,
        )
        for name, row, first, last in self._cells(only_assigned=False):
            self.table.state[row, first:last] = self._numbers(name, first, last)

    def write_back(self) -> None:
        """Copy what has changed into the policies."""
        for name, row, first, last in self._cells(only_assigned=True):
            values = self.table.state[row, first:last].tolist()
            policies = self._policies[first:last]
            if self._source.classes[self._kinds[first]].checked:
                values = [
                    _as_before(getattr(own, name), x)
                    for own, x in zip(policies, values, strict=True)
                ]
            for policy, value in zip(policies, values, strict=True):
                setattr(policy, name, value)

    def explain_failure(self) -> CsmanetError:
        """After `GuardFailed`: the error that names the node and the line."""
        node, guard, value = self.table.failure.tolist()
        cause = self._source.guards[int(guard)].replace("{}", str(value))
        return CsmanetError(f'node "{self._nodes[int(node)].settings.name}": {cause}')

    def _numbers(self, name: str, first: int, last: int) -> list[Any]:
        values = [getattr(policy, name, None) for policy in self._policies[first:last]]
        if self._source.classes[self._kinds[first]].checked:
            for node, value in zip(self._nodes[first:last], values, strict=True):
                if not is_number(value):
                    raise NotCompilable(f'node "{node.settings.name}": {name} is {value!r}')
        return values

    def _cells(self, only_assigned: bool) -> Iterator[tuple[str, int, int, int]]:
        """Each field's name and row, for each run of nodes of one class."""
        first = 0
        for kind, run in groupby(self._kinds):
            last, policy = first + len(list(run)), self._source.classes[kind]
            for row, name in enumerate(policy.fields):
                if name in policy.assigned or not only_assigned:
                    yield name, row, first, last
            first = last

    def _groups(self) -> Any:
        """A node that may miss a gap is a group of its own."""
        common = [common_fields(each.policy) for each in self._source.classes]

        def likeness(place: int) -> tuple[object, ...]:
            kind, sense = self._kinds[place], self._nodes[place].sense
            values = (getattr(self._policies[place], name) for name in common[kind])
            return kind, sense.clock_rate, sense.miss_probability and place + 1, *values

        sizes = [len(list(run)) for _, run in groupby(range(len(self._nodes)), likeness)]
        return np.cumsum([0, *sizes])


def _as_before(before: object, value: float) -> float:
    """A user's own code may need a whole number to stay an `int`."""
    return int(value) if isinstance(before, int) and value.is_integer() else value


_TRANSLATED: dict[tuple[type, ...], PolicySource] = {}


def _source(samples: dict[type, object], built_in: int) -> PolicySource:
    """Users' classes are translated afresh, since the constants around them may have changed."""
    classes = tuple(samples)
    if len(classes) > built_in:
        return PolicySource(samples, built_in)
    if classes not in _TRANSLATED:
        _TRANSLATED[classes] = PolicySource(samples, built_in)
    return _TRANSLATED[classes]
