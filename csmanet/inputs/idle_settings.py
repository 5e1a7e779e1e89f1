"""Warnings about settings that are allowed, but change nothing in this scenario."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from csma_core.config.algorithm import BUILT_IN, Algorithm
from csma_core.config.arrival_files import arrival_table
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.events import Event
from csma_core.config.medium import MediumSettings
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.topology import hearing_graph

_MOST_NAMED = 3
_DEFAULTS = Algorithm().model_dump()
_TUNING_KEYS = ("M", "alpha", "step")
_UNTUNED = set(BUILT_IN) - {"adaptive"}


def _has_kind(*kinds: str) -> Callable[[NodeSettings, MediumSettings], bool]:
    return lambda node, _: node.algorithm.kind in kinds


def _lacks_kind(kind: str) -> Callable[[NodeSettings, MediumSettings], bool]:
    return lambda node, _: node.algorithm.kind != kind


# A node's key, when it does nothing, and why.
_IDLE_NODE_KEYS: tuple[tuple[str, Callable[[NodeSettings, MediumSettings], bool], str], ...] = (
    ("p", _lacks_kind("fixed"), 'it is for the algorithm "fixed"'),
    ("theta0", _lacks_kind("adaptive"), 'only "adaptive" has a θ'),
    ("target", _lacks_kind("target-share"), 'it is for the algorithm "target-share"'),
    ("clock_skew", _has_kind("fixed", "dcf"), "its algorithm does not measure the gaps"),
    ("miss_probability", _has_kind("fixed", "dcf"), "its algorithm does not measure the gaps"),
    ("estimate_window", lambda node, _: node.gamma != "estimate", 'it is for gamma = "estimate"'),
    (
        "position",
        lambda _, medium: medium.channel != "graph",
        'all hear all, unless the medium has a "range"',
    ),
    (
        "receiver",
        lambda _, medium: medium.interference_range is None,
        'the medium has no "interference_range"',
    ),
)


def idle_settings(written: Scenario, resolved: Scenario) -> list[str]:
    """`written` is the scenario as it was checked, before it was `resolved`."""
    return [
        *_idle_common_algorithm(written),
        *_idle_node_keys(written, resolved),
        *_idle_top_keys(resolved),
        *_idle_medium_keys(resolved),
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
    joins = Counter(entry.name for entry in written.all_nodes)
    for key, value in chosen.items():
        # `inherited` goes by name, so it cannot tell a node from a later one of the same name.
        if kept := [name for name, keys in exceptions.items() if key in keys and joins[name] > 1]:
            yield (
                f'algorithm.{key} does not reach node "{kept[0]}", which joins more than once and '
                'has given that key itself. Change it in its own "algorithm" too'
            )
        takers = [keys for keys in own if keys.get(key, value) == value]
        if key not in _DEFAULTS:
            takers = [keys for keys in takers if keys.get("kind", common_kind) == common_kind]
        adapts = any(keys.get("kind", common_kind) not in _UNTUNED for keys in takers)
        if not takers:
            yield (
                f'algorithm.{key} changes nothing: each node\'s own "algorithm" overrides it. '
                "Change it there, or leave it out there"
            )
        elif key in _TUNING_KEYS and not adapts and value != _DEFAULTS[key]:
            yield f"algorithm.{key} changes nothing: no node that takes it is adaptive"


def _idle_node_keys(written: Scenario, resolved: Scenario) -> Iterator[str]:
    idle: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for key, is_idle, why in _IDLE_NODE_KEYS:
        default = NodeSettings.model_fields[key].default
        for node in resolved.all_nodes:
            if getattr(node, key) != default and is_idle(node, resolved.medium):
                idle[key, why].append(node.group or node.name)
    for event in resolved.events:
        for key, is_idle, why in _IDLE_NODE_KEYS[-2:]:
            if getattr(event.set, key, None) and is_idle(resolved.nodes[0], resolved.medium):
                idle[key, why].append(event.name)
    common = written.algorithm.model_dump()
    for entry in written.all_nodes:
        if not _UNTUNED & {entry.algorithm.kind, common["kind"]}:
            continue
        own = written.own_algorithm(entry).given
        if (kind := own.get("kind", common["kind"])) in _UNTUNED:
            for key in _TUNING_KEYS:
                if own.get(key, common[key]) not in (common[key], _DEFAULTS[key]):
                    idle[f"algorithm.{key}", f'"{kind}" has no use for it'].append(entry.name)
        # A loaded scenario lists these defaults without its author having chosen them.
        if kind in ("dcf", "idle-sense") and entry.has_traffic and not written.inherited:
            for key in {"discipline", "when_empty"} & entry.model_fields_set:
                if getattr(entry, key) == NodeSettings.model_fields[key].default:
                    why = f'under "{kind}" a node sends one packet a turn, and is silent when empty'
                    idle[key, why].append(entry.name)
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


def _idle_medium_keys(resolved: Scenario) -> Iterator[str]:
    medium, nodes = resolved.medium, resolved.all_nodes
    if medium.slot == 0 and medium.collision_time:
        yield "medium.collision_time changes nothing: with a slot of 0, nothing collides"
    is_best = resolved.inherited and resolved.inherited.best_backoff_rate
    if medium.backoff_rate != 1 and not is_best and all(n.algorithm.counts_slots for n in nodes):
        yield "medium.backoff_rate changes nothing: every node has a window in place of a p"
    if medium.spoils:
        links = {frozenset(pair) for pair in medium.links or ()}
        # Without `links`, nodes can move or be placed later, so only a lasting graph is judged.
        if medium.links is None and not resolved.events:
            neighbours = hearing_graph(resolved, nodes).neighbours
            links = {
                frozenset((node.name, nodes[other].name))
                for node, own in zip(nodes, neighbours, strict=True)
                for other in own
            }
        if heard := [f'["{c}", "{a}"]' for c, a in medium.spoils if frozenset((c, a)) in links]:
            yield f"medium.spoils: {_some(heard)} changes nothing: neighbours never overlap"
    if medium.interference_range is not None:
        given = {event.name for event in resolved.events if event.set and event.set.receiver}
        if safe := [f'"{n.name}"' for n in nodes if not (n.receiver or n.name in given)]:
            yield f'"interference_range" spoils nothing of {_some(safe)}, for lack of a "receiver"'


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
