"""Writes the functions through which a kernel reaches the policies, whichever they are.

A policy's fields lie in the rows of one table, with a column for each node. So the loop over like
nodes reads and writes consecutive numbers, and compiles to vector instructions.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import FunctionType

from csmanet.compiled.translation import NotCompilable, Translation, is_number
from nodes.policy_errors import place_in
from nodes.policy_wrapper import OFFER_RANGES

# What a kernel can ask of the nodes `first` to `last`, which have one class, and with what.
ACTIONS = {
    "sense_gap": "idle, time",
    "miss_gap": "time",
    "end_attempt": "outcome",
    "retune": "gamma",
}


def common_fields(policy: type) -> list[str]:
    """The fields that like nodes have in common, and keep in common while they sense alike."""
    if not is_dataclass(policy):
        return []
    return [part.name for part in fields(policy) if part.metadata.get("common")]


class PolicySource:
    """`text` defines a function for each of `ACTIONS`. It chooses the class by `table.kinds`."""

    def __init__(self, samples: Mapping[type, object], built_in: int) -> None:
        """`samples` has an object of each class. All but the first `built_in` are users' own."""
        self.guards: list[str] = []
        self.classes = [
            Translation(policy, f"class_{kind}", sample, kind >= built_in, self.guards)
            for kind, (policy, sample) in enumerate(samples.items())
        ]
        loops = [_loops(each) for each in self.classes]
        parts = [source for each in self.classes for source in each.sources.values()]
        for action, arguments in ACTIONS.items():
            lines = [f"def {action}(table, first, last, {arguments}):"]
            lines.append("    kind, state, one = table.kinds[first], table.state, table.one")
            lines.append("    failure = table.failure")
            for kind, loop in enumerate(loops):
                lines += [f"    if kind == {kind}:", *(f"        {x}" for x in loop[action])]
            parts.append("\n".join(lines))
        self.text = "\n\n\n".join(parts) + "\n"


def _loops(policy: Translation) -> dict[str, list[str]]:
    after_gap = _call(policy, "after_gap", "time", "table.own[node]")
    calls = {
        "sense_gap": _call(policy, "observe", "idle") + after_gap,
        "miss_gap": after_gap,
        "end_attempt": _call(policy, "after_attempt", "outcome"),
        "retune": _retune(policy),
    }
    offer = _offer(policy)
    return {action: _loop(policy, [*c, *offer]) if c else ["pass"] for action, c in calls.items()}


def _call(policy: Translation, name: str, *arguments: str) -> list[str]:
    method = policy.member(name)
    if method is None and not hasattr(policy.sample, name):
        return []
    if not isinstance(method, FunctionType) or method.__code__.co_argcount != len(arguments) + 1:
        raise NotCompilable(f"{_place(policy)}: {name} is no plain method with the usual arguments")
    function = policy.function(method)
    return [f"{function}(me, one, failure, {', '.join(arguments)})"] * (
        function not in policy.empty
    )


def _retune(policy: Translation) -> list[str]:
    """A user's policy is told of a new γ by an assignment to its `gamma`."""
    if not policy.checked:
        return _call(policy, "retune", "gamma")
    if isinstance(policy.member("gamma"), property):
        raise NotCompilable(f"{_place(policy)}: gamma is a property, not a plain field")
    if not is_number(getattr(policy.sample, "gamma", None)):
        return []
    policy.assigned.add("gamma")
    return [f"{policy.slot('gamma')} = gamma"]


def _offer(policy: Translation) -> list[str]:
    name = "p" if hasattr(policy.sample, "p") else "window"
    member, place = policy.member(name), _place(policy)
    if isinstance(member, property) and isinstance(member.fget, FunctionType):
        value, place = f"{policy.function(member.fget)}(me, one, failure)", _last_line(member.fget)
    elif is_number(getattr(policy.sample, name, None)):
        value = policy.slot(name)
    else:
        raise NotCompilable(f"{place}: it has no p and no window that starts as a number")
    if policy.checked:
        low, high = OFFER_RANGES[name]
        guard = policy.guard(f"{place}: {name} must lie in [{low}, {high:,}], but is {{}}")
        value = f"within({value}, {low}.0, {high}.0, failure, {guard})"
    return [f"table.{name}[node] = {value}"]


def _loop(policy: Translation, body: list[str]) -> list[str]:
    """`me` holds one node's fields, in registers. Common ones are read once, for all nodes."""
    rows = list(enumerate(policy.fields))
    common = [row for row, name in rows if name in common_fields(policy.policy)]
    lines = ["failure[0] = node"] * policy.checked
    lines += [
        f"me[{r}] = common_{r}" if r in common else f"me[{r}] = state[{r}, node]" for r, _ in rows
    ]
    lines += body
    lines += [f"state[{row}, node] = me[{row}]" for row, name in rows if name in policy.assigned]
    return [
        f"me = scratch({max(len(rows), 1)})",
        *(f"common_{row} = state[{row}, first]" for row in common),
        # An index without a sign needs no test for counting from the end.
        "for node in range(np.uint64(first), np.uint64(last)):",
        *(f"    {line}" for line in lines),
    ]


def _place(policy: Translation) -> str:
    name = f"class {policy.policy.__name__}"
    code = getattr(policy.member("observe"), "__code__", None)
    return f"{code.co_filename}, " + name if code else name


def _last_line(function: FunctionType) -> str:
    code = function.__code__
    return place_in(code.co_filename, max(line or 0 for *_, line in code.co_lines()))
