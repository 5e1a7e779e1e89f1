"""Algorithm 5.1, DCF and Idle Sense on 802.11a: throughput, fairness and delay.

Each policy has a network to itself, except in the last experiment, which mixes it with DCF.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.arrays import Floats
from analysis.measure.curves import throughput_over_time
from analysis.measure.fairness import short_term_fairness
from analysis.plots.axes import key, label_axes
from analysis.plots.style import THEORY, colour, new_figure
from analysis.slotted.channel import SlottedChannel
from analysis.slotted.fixed_p import best_throughput
from analysis.studies.study import Study, Table
from analysis.summary.run import summarise
from csma_core import wifi
from csmanet.studies.channel_runs import measured_phase, played, pooled

COUNTS = (2, 5, 10, 20, 50, 100)
ADAPTIVE, DCF, IDLE_SENSE = "Algorithm 5.1", "DCF", "Idle Sense"
SILENT = "Algorithm 5.1, silent when empty"
_MEDIUM = {"standard": "802.11a", "mbps": 54}
_PAYLOAD = 1500
_PACKET_MBITS = 8 * _PAYLOAD / 1e6
_POLICIES: dict[str, dict[str, Any]] = {
    ADAPTIVE: {"algorithm": {"M": 35, "step": 1 / 2000}, "gamma": 0.1},
    DCF: {"algorithm": {"kind": "dcf"}},
    IDLE_SENSE: {"algorithm": {"kind": "idle-sense"}},
}
# The paper's node contends when empty, and empties its queue in a turn. This one does as DCF does.
_WITH_TRAFFIC = _POLICIES | {
    SILENT: _POLICIES[ADAPTIVE]
    | {"when_empty": "silent", "discipline": {"kind": "k-limited", "k": 1}}
}
_OFFERED_MBPS, _SUCCESSES_PER_NODE, _ROUNDS = 15, 5, 600_000
_STAYING, _VISITING, _PHASE_SECONDS = 5, 45, 20


class _Saturated(NamedTuple):
    """What a run of nodes that always have a packet gave."""

    mbps: float
    collided: float
    fairness: float
    short_term_fairness: float


class _Delay(NamedTuple):
    """Waits are in ms, and None where the run gave no steady one."""

    mean: float | None
    ci95: float | None
    p99: float | None
    loss: float


class _Course(NamedTuple):
    """Mbit/s between successive `edges`, which are in seconds, and in each phase."""

    edges: Floats
    mbps: Floats
    by_phase: list[float]


def study() -> Study:
    """Every policy at every size, through a join and a leave, and beside DCF."""
    saturated = {name: [_saturated(name, nodes) for nodes in COUNTS] for name in _POLICIES}
    delays = {name: [_delay(name, nodes) for nodes in COUNTS] for name in _WITH_TRAFFIC}
    courses = {name: _join_and_leave(name) for name in _POLICIES}
    beside_dcf = {name: _share_beside_dcf(name) for name in (ADAPTIVE, IDLE_SENSE)}
    best = [_best_mbps(nodes) for nodes in COUNTS]
    tables = [
        Table(
            "throughput",
            "Throughput of saturated nodes in Mbit/s",
            ["nodes", *saturated, "best fixed p (exact)"],
            [
                [nodes, *(round(own[place].mbps, 2) for own in saturated.values()), round(most, 2)]
                for place, (nodes, most) in enumerate(zip(COUNTS, best, strict=True))
            ],
        ),
        _by_policy_and_size(
            "fairness",
            "Saturated nodes",
            ["Mbit/s", "rounds that collide", "Jain's index", "Jain's index, short-term"],
            saturated,
            f"The short-term index is over windows of {_SUCCESSES_PER_NODE} successes per node.",
        ),
        _by_policy_and_size(
            "delay",
            f"Waits in ms, with Poisson traffic of {_OFFERED_MBPS} Mbit/s in all",
            ["mean", "± 95%", "99th percentile", "share of packets lost"],
            delays,
            "Silent nodes keep the step 1/2000. Their waits depend strongly on it.",
        ),
        Table(
            "join-leave",
            f"Mbit/s in the second half of each phase, as {_VISITING} nodes join {_STAYING}",
            ["policy", "before", "with them", "after they have left"],
            [[name, *course.by_phase] for name, course in courses.items()],
        ),
        Table(
            "beside-dcf",
            f"{_STAYING} saturated nodes beside {_STAYING} that run DCF",
            ["policy", "its nodes' share of the successes"],
            [[name, share] for name, share in beside_dcf.items()],
            "DCF alone keeps the gaps shorter than the others aim for, so they back off.",
        ),
    ]
    ours, theirs = (delays[name][-1].mean for name in (ADAPTIVE, DCF))
    finding = (
        f"With {COUNTS[-1]} saturated nodes, {ADAPTIVE} carries {saturated[ADAPTIVE][-1].mbps:.1f} "
        f"Mbit/s, {IDLE_SENSE} {saturated[IDLE_SENSE][-1].mbps:.1f} and {DCF} "
        f"{saturated[DCF][-1].mbps:.1f}."
    )
    if ours and theirs:
        finding += f" At {_OFFERED_MBPS} Mbit/s its mean wait is {ours / theirs:.0f} times DCF's."
    finding += f" Beside as many DCF nodes it wins {beside_dcf[ADAPTIVE]:.1%} of the successes."
    return Study(
        "802.11a at 54 Mbit/s, with 1,500-byte packets",
        finding,
        tables,
        {"contention": _by_size(saturated, delays, best), "join-leave": _over_time(courses)},
    )


def _by_policy_and_size(
    name: str, title: str, columns: list[str], found: dict[str, Any], note: str = ""
) -> Table:
    rows: list[list[str | float | None]] = [
        [policy, nodes, *figures]
        for policy, by_size in found.items()
        for nodes, figures in zip(COUNTS, by_size, strict=True)
    ]
    return Table(name, title, ["policy", "nodes", *columns], rows, note)


def _group(policy: str, count: int, name: str = "station") -> dict[str, Any]:
    return {"name": name, "count": count, "packet_size": _PAYLOAD} | _WITH_TRAFFIC[policy]


def _network(*groups: dict[str, Any]) -> dict[str, Any]:
    return {"rounds": _ROUNDS, "medium": _MEDIUM, "nodes": [*groups]}


def _best_mbps(nodes: int) -> float:
    timing = wifi.timing("802.11a", 54)
    airtime = timing.airtime(_PAYLOAD)
    channel = SlottedChannel(timing.slot, timing.collision_time(airtime), timing.overhead(airtime))
    return best_throughput(channel, nodes, airtime) * timing.bitrate / 1e6


def _saturated(policy: str, nodes: int) -> _Saturated:
    with played(_network(_group(policy, nodes))) as run:
        network, winners = summarise(run)["phases"][0]["network"], np.array(run.state.last_winners)
    short_term = short_term_fairness(winners, nodes, _SUCCESSES_PER_NODE * nodes)
    return _Saturated(network["mbps"], network["collided"], network["fairness"], short_term)


def _delay(policy: str, nodes: int) -> _Delay:
    rate = _OFFERED_MBPS / _PACKET_MBITS / nodes
    group, longer = _group(policy, nodes), 1
    if policy == SILENT:
        # Rare jams decide the mean, so it takes many rounds. A smaller step would prolong them.
        longer = nodes // 2
    elif policy == ADAPTIVE:
        # Noise in p lengthens the waits, so more nodes need a smaller step, and more rounds.
        longer = max(1, nodes // 5)
        group["algorithm"] = group["algorithm"] | {"step": group["algorithm"]["step"] / longer}
    phase = measured_phase(_network(group | {"arrival_rate": rate}) | {"rounds": longer * _ROUNDS})
    waits = [pooled(phase)[key] for key in ("mean_wait", "mean_wait_ci95", "wait_p99")]
    mean, ci95, p99 = (None if None in waits else 1000 * wait for wait in waits)
    return _Delay(mean, ci95, p99, phase["network"]["loss"])


def _join_and_leave(policy: str) -> _Course:
    table = {
        "duration": 3 * _PHASE_SECONDS,
        "medium": _MEDIUM,
        "nodes": [_group(policy, _STAYING)],
        "events": [
            {"time": _PHASE_SECONDS, "join": _group(policy, _VISITING, "visitor")},
            {"time": 2 * _PHASE_SECONDS, "leave": "visitor"},
        ],
    }
    with played(table) as run:
        sent, phases = throughput_over_time(run), summarise(run)["phases"]
    total = np.cumsum([0, *np.nansum(sent.packets, axis=1) * np.diff(sent.edges)])
    # The first slices of a phase hold a few packets each, so even spans are steadier.
    edges = np.linspace(0, 3 * _PHASE_SECONDS, 121)
    mbps = np.diff(np.interp(edges, sent.edges, total)) / np.diff(edges) * _PACKET_MBITS
    return _Course(edges, mbps, [phase["network"]["mbps"] for phase in phases])


def _share_beside_dcf(policy: str) -> float:
    phase = measured_phase(_network(_group(policy, _STAYING), _group(DCF, _STAYING, "dcf")))
    goodputs = np.array([node["goodput"] for node in phase["nodes"]])
    return float(goodputs[:_STAYING].sum() / goodputs.sum())


def _by_size(
    saturated: dict[str, list[_Saturated]], delays: dict[str, list[_Delay]], best: list[float]
) -> Figure:
    figure = new_figure(10.0, 3.8)
    throughput, fairness, delay = figure.subplots(1, 3)
    entries = []
    for index, policy in enumerate(delays):
        style: dict[str, Any] = {"marker": "os^D"[index], "markersize": 4, "linewidth": 1}
        shade = colour(index)
        if own := saturated.get(policy):
            throughput.plot(COUNTS, [one.mbps for one in own], color=shade, **style)
            fairness.plot(COUNTS, [one.short_term_fairness for one in own], color=shade, **style)
        mean, ci95, *_ = np.array(delays[policy], float).T
        delay.errorbar(COUNTS, mean, ci95, color=shade, **style)
        entries.append(key(policy, shade, **style))
    throughput.plot(COUNTS, best, color="black", **THEORY)
    _against_size(throughput, "saturated", "throughput (Mbit/s)")
    _against_size(fairness, "saturated", "short-term fairness (Jain's index)")
    _against_size(delay, f"{_OFFERED_MBPS} Mbit/s offered", "mean wait (ms)")
    throughput.set_ylim(0, 1.08 * max(best))
    fairness.set_ylim(0, 1)
    delay.set_yscale("log")
    delay.yaxis.set_major_formatter("{x:g}")
    entries.append(key("best fixed p", "black", **THEORY))
    figure.legend(handles=entries, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def _against_size(ax: Axes, title: str, label: str) -> None:
    label_axes(ax, "nodes", label)
    ax.set_title(title, size=10)
    ax.set_xscale("log")
    ax.set_xticks(COUNTS, [*map(str, COUNTS)])
    ax.tick_params("x", which="minor", bottom=False)


def _over_time(courses: dict[str, _Course]) -> Figure:
    figure = new_figure()
    ax = figure.subplots()
    label_axes(ax, "time (s)", "throughput (Mbit/s)")
    for index, (policy, course) in enumerate(courses.items()):
        ax.stairs(course.mbps, course.edges, baseline=None, color=colour(index), label=policy)
    for phase, what in ((1, "join"), (2, "leave")):
        ax.axvline(phase * _PHASE_SECONDS, color="#888888", linewidth=0.7)
        label = f"{_VISITING} {what}"
        ax.text(
            phase * _PHASE_SECONDS, 1.01, label, ha="center", transform=ax.get_xaxis_transform()
        )
    ax.set(xlim=(0, 3 * _PHASE_SECONDS), ylim=(0, 1.08 * ax.dataLim.y1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
