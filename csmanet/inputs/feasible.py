"""What a valid scenario may ask that an engine cannot do.

Above all: every arrival is drawn, also one that a full buffer drops.
"""

from collections.abc import Iterator

from csma_core import limits
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.topology import hearing_graph

_WAY_OUT = (
    "For a sender that always has a packet, use a node without traffic: leave out its arrivals "
    'and its queue\'s keys, and give the time of a turn as "airtime"'
)
# From this load at one node, drawing its dropped packets is nearly all of a run's work.
_WASTEFUL_LOAD = 1e4


def check_feasible(scenario: Scenario, *, in_real_time: bool = False) -> None:
    """Refuse a graph that is too dense, or a rate at which one service brings too many packets.

    Live nodes are refused too, unless the run is `in_real_time`: paced, and on the mqtt engine.
    """
    if not in_real_time and (live := [node for node in scenario.all_nodes if node.is_live]):
        raise ValueError(
            f'node "{live[0].name}" is live, so the run must keep pace with real programs: use '
            "`csmanet run --engine mqtt --pace 1`. The scenario.json of such a run then replays "
            "its traffic on any engine, and in sweeps"
        )
    if scenario.medium.channel == "graph":
        hearing_graph(scenario, scenario.nodes)  # refuses one with too many links
    for node in _with_full_buffers(scenario):
        if node.load > limits.ARRIVALS_AT_ONCE:
            raise ValueError(
                f"{_describe(node)}, and the limit is {limits.ARRIVALS_AT_ONCE:,}. "
                f"Lower the rate. {_WAY_OUT}"
            )


def slow_traffic(scenario: Scenario) -> list[str]:
    """A warning if some node's arrivals will make the run far slower than it need be."""
    worst = max(_with_full_buffers(scenario), key=lambda node: node.load, default=None)
    return [f"{_describe(worst)}, so the run will be slow. {_WAY_OUT}"] if worst else []


def _with_full_buffers(scenario: Scenario) -> Iterator[NodeSettings]:
    """Each such node, as it is at the start and after each event that is reached."""
    buffered = {node.name: node for node in scenario.nodes if node.buffer}
    versions = list(buffered.values())
    for event in scenario.events:
        if scenario.has_ended_by(event):
            continue
        if event.join and event.join.buffer:
            versions.append(buffered.setdefault(event.name, event.join))
        elif event.set and event.name in buffered:
            buffered[event.name] = buffered[event.name].changed(event.set)
            versions.append(buffered[event.name])
        else:
            buffered.pop(event.name, None)
    for node in versions:
        # A file has an end, however close together its packets are.
        if node.load >= _WASTEFUL_LOAD and not isinstance(node.arrivals, ArrivalFile):
            yield node


def _describe(node: NodeSettings) -> str:
    rate = "arrival_rate" if node.arrivals is None else "mean rate of arrivals"
    return (
        f'node "{node.name}": its {rate} of {node.mean_rate:g} brings {node.load:,.0f} packets '
        "in the time that it takes to send one. Each has to be drawn, though its buffer is full"
    )
