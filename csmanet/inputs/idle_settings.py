"""Warnings about settings that are allowed, but change nothing in this scenario."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from csma_core.config.algorithm import Algorithm
from csma_core.config.arrival_files import arrival_table
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.events import Event
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings

_MOST_NAMED = 3
_DEFAULTS = Algorithm().model_dump()
_TUNING_KEYS = ("M", "alpha", "step")


def _is_fixed(node: NodeSettings) -> bool:
    return node.algorithm.kind == "fixed"


# A node's key, when it does nothing, and why.
_IDLE_NODE_KEYS: tuple[tuple[str, Callable[[NodeSettings], bool], str], ...] = (
    ("p", lambda node: not _is_fixed(node), 'it is for the algorithm "fixed"'),
    ("theta0", lambda node: node.algorithm.kind != "adaptive", 'only "adaptive" has a θ'),
    ("clock_skew", _is_fixed, "a fixed p does not depend on the gaps"),
    ("miss_probability", _is_fixed, "a fixed p does not depend on the gaps"),
    ("estimate_window", lambda node: node.gamma != "estimate", 'it is for gamma = "estimate"'),
)


def idle_settings(written: Scenario, resolved: Scenario) -> list[str]:
    """`written` is the scenario as it was checked, before it was `resolved`."""
    return [
        *_idle_common_algorithm(written),
        *_idle_node_keys(written, resolved),
        *_idle_top_keys(resolved),
        *_idle_files(resolved),
    ]


def unreached_events(scenario: Scenario) -> list[str]:
    """About the events that are sure to come too late."""
    late = [event for event in scenario.events if _is_too_late(event, scenario)]
    by_round = [event for event in late if event.round is not None]
    by_time = [event for event in late if event.round is None]
    warnings = []
    if by_round:
        warnings.append(ends_before(f"at round {scenario.rounds:,}", by_round))
    if by_time:
        warnings.append(ends_before(f"at time {scenario.duration:g}", by_time))
    return warnings


def ends_before(end: str, events: Sequence[Event]) -> str:
    """The warning that a run's `end` leaves these events without effect."""
    named = _some([f'the {event.kind} of "{event.name}" {event.when}' for event in events])
    return f"the run ends {end}, before {len(events):,} of its events: {named}"


def _is_too_late(event: Event, scenario: Scenario) -> bool:
    # A live run records a node that went in its last round.
    went_at_the_end = event.kind in ("leave", "lost") and event.round == (scenario.rounds or -1)
    return scenario.has_ended_by(event) and not went_at_the_end


def _idle_common_algorithm(written: Scenario) -> Iterator[str]:
    """A key counts if its author chose it: a loaded scenario also lists every default."""
    before = written.inherited.algorithm.model_dump() if written.inherited else {}
    chosen = {
        key: value
        for key, value in written.algorithm.given.items()
        if (key, value) not in before.items()
    }
    if not chosen:
        return
    exceptions = written.inherited.own if written.inherited else {}
    unlike = {(id(e.algorithm), exceptions.get(e.name)): e for e in written.all_nodes}
    own = [written.own_algorithm(entry).given for entry in unlike.values()]
    common_kind = written.algorithm.kind
    for key, value in chosen.items():
        takers = [keys for keys in own if keys.get(key, value) == value]
        if key not in _DEFAULTS:
            takers = [keys for keys in takers if keys.get("kind", common_kind) == common_kind]
        adapts = any(keys.get("kind", common_kind) != "fixed" for keys in takers)
        if not takers:
            yield (
                f'algorithm.{key} changes nothing: each node\'s own "algorithm" overrides it. '
                "Change it there, or leave it out there"
            )
        elif key in _TUNING_KEYS and not adapts and value != _DEFAULTS[key]:
            yield f"algorithm.{key} changes nothing: every node that takes it has a fixed p"


def _idle_node_keys(written: Scenario, resolved: Scenario) -> Iterator[str]:
    idle: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for key, is_idle, why in _IDLE_NODE_KEYS:
        default = NodeSettings.model_fields[key].default
        for node in resolved.all_nodes:
            if getattr(node, key) != default and is_idle(node):
                idle[key, why].append(node.group or node.name)
    for entry in written.all_nodes:
        if "fixed" in (entry.algorithm.kind, written.algorithm.kind):
            own = written.own_algorithm(entry).given
            if own.get("kind", written.algorithm.kind) != "fixed":
                continue
            common = written.algorithm.model_dump()
            for key in _TUNING_KEYS:
                if own.get(key, common[key]) not in (common[key], _DEFAULTS[key]):
                    idle[f"algorithm.{key}", "its p is fixed"].append(entry.name)
    for (key, why), names in idle.items():
        named = _some([f'"{name}"' for name in dict.fromkeys(names)])
        yield f'"{key}" changes nothing in {named}: {why}'


def _idle_top_keys(scenario: Scenario) -> Iterator[str]:
    if not any(node.has_traffic for node in scenario.all_nodes):
        for key in ("warmup", "record_packets"):
            if getattr(scenario, key):
                yield f'"{key}" changes nothing: no node of the scenario has packets'
    if scenario.rounds and (scenario.record_every or 1) > scenario.rounds:
        yield f'"record_every" is above the {scenario.rounds:,} rounds, so the trace stays empty'


def _idle_files(scenario: Scenario) -> Iterator[str]:
    processes = (node.arrivals for node in scenario.all_nodes)
    for file in dict.fromkeys(file for file in processes if isinstance(file, ArrivalFile)):
        if file.source and file.path.endswith(".parquet"):
            yield f'"source" changes nothing: {file.path} holds the packets of one source alone'
        if scenario.duration and (first := arrival_table(file).times[0]) >= scenario.duration:
            yield (
                f"the run ends at time {scenario.duration:g}, before the first packet of "
                f"{file.path}, at time {first:g}"
            )


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
