"""DCF beside outside figures: Bianchi's Table III, and ns-3's tables and packet-level runs.

Table III is from Bianchi, "Performance analysis of the IEEE 802.11 distributed coordination
function" (2000), as the ncsim project quotes it. The throughput tables are from ns-3's example
wifi-bianchi, where scripts by Lanante, Yin and Deronne computed them. The waits were measured with
ns-3.37.
"""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

from analysis.plots.axes import key, label_axes
from analysis.plots.style import THEORY, colour, new_figure
from analysis.slotted.channel import SlottedChannel
from analysis.slotted.dcf import Backoff, bianchi_throughput, saturation
from analysis.studies.study import Study, Table
from csma_core import wifi
from csmanet.studies.channel_runs import measured_phase, pooled


class Radio(NamedTuple):
    """A standard at one rate. With `eifs`, a collision lasts as long as a success."""

    standard: str
    mbps: float
    eifs: bool = False

    def __str__(self) -> str:
        return f"{self.standard} at {self.mbps:g} Mbit/s" + ", EIFS" * self.eifs


class _Throughput(NamedTuple):
    """One entry of a published table, beside our theory and our run."""

    radio: Radio
    nodes: int
    printed: float
    fixed_point: float
    measured: float


COUNTS = range(5, 51, 5)
# Mbit/s for each of COUNTS, with 1,500 bytes of payload and no retry limit.
NS3_TABLES = {
    Radio("802.11a", 6): (
        4.7087, 4.3453, 4.1397, 3.9899, 3.8802, 3.7824, 3.6961, 3.6276, 3.5712, 3.5071,
    ),
    Radio("802.11a", 54): (
        29.8324, 28.1519, 27.0948, 26.2925, 25.6896, 25.1434, 24.6539, 24.2613, 23.9353, 23.5618,
    ),
    Radio("802.11b", 11, eifs=True): (
        6.3821, 6.0269, 5.7718, 5.5765, 5.4217, 5.2958, 5.1755, 5.0722, 4.9860, 4.9103,
    ),
    Radio("802.11g", 24, eifs=True): (
        16.0836, 14.9153, 14.2327, 13.7300, 13.3595, 13.0281, 12.7343, 12.5008, 12.3083, 12.0889,
    ),
}  # fmt: skip
# On 802.11a: nodes, Mbit/s, each node's packets per second, and the mean wait in µs.
NS3_WAITS = (
    (1, 54, 100, 42.4),
    (5, 54, 50, 55.4),
    (5, 54, 250, 224.0),
    (5, 54, 400, 796.0),
    (5, 6, 10, 177.0),
    (5, 6, 50, 1683.0),
)
# Bianchi's frequency-hopping channel, in µs, and his share of time in payload for 2 and 3 nodes.
_FHSS, _FHSS_BACKOFF, _FHSS_AIRTIME = SlottedChannel(50, 8713, 798), Backoff(31, 255), 8184
TABLE_III = {2: 0.8473, 3: 0.8368}
_PAYLOAD, _ROUNDS = 1500, 500_000
_NO_LIMIT = {"kind": "dcf", "attempts": "unlimited"}


def study() -> Study:
    """Each printed value, with a run of the same network beside it."""
    points = [
        _throughput(radio, nodes, printed)
        for radio, row in NS3_TABLES.items()
        for nodes, printed in zip(COUNTS, row, strict=True)
    ]
    differences = [_percent(point.measured, point.printed) for point in points]
    tables = Table(
        "ns3-throughput",
        "Throughput of saturated DCF nodes in Mbit/s, with 1,500-byte packets and no retry limit",
        ["channel", "nodes", "ns-3's table", "our fixed point", "measured", "difference (%)"],
        [[str(p.radio), *p[1:], off] for p, off in zip(points, differences, strict=True)],
        "ns-3's tables come from a model, and its own runs may differ from them by 1.5%.",
    )
    bianchi, waits = _table_iii(), _waits()
    return Study(
        "Bianchi (2000), and ns-3",
        f"DCF's measured throughput is within {_largest(tables)}% of ns-3's tables and "
        f"{_largest(bianchi)}% of Bianchi's Table III, and its delay within {_largest(waits)}% "
        "of ns-3's runs.",
        [tables, bianchi, waits],
        {"ns3-throughput": _figure(points)},
    )


def _percent(ours: float, theirs: float) -> float:
    return round(100 * (ours / theirs - 1), 2)


def _largest(table: Table) -> str:
    return f"{max(abs(float(row[-1] or 0)) for row in table.rows):.2g}"


def _throughput(radio: Radio, nodes: int, printed: float) -> _Throughput:
    timing = wifi.timing(*radio)
    airtime = timing.airtime(_PAYLOAD)
    channel = SlottedChannel(timing.slot, timing.collision_time(airtime), timing.overhead(airtime))
    predicted = saturation(channel, Backoff(timing.cw_min, timing.cw_max), nodes, airtime)
    phase = _run(radio._asdict(), _NO_LIMIT, count=nodes, packet_size=_PAYLOAD)
    measured = phase["network"]["mbps"]
    return _Throughput(radio, nodes, printed, radio.mbps * predicted.throughput, measured)


def _run(medium: dict[str, Any], algorithm: dict[str, Any], **node: Any) -> dict[str, Any]:
    nodes = [{"name": "station"} | node]
    return measured_phase(
        {"rounds": _ROUNDS, "medium": medium, "algorithm": algorithm, "nodes": nodes}
    )


def _table_iii() -> Table:
    algorithm = _NO_LIMIT | {"cw_min": _FHSS_BACKOFF.cw_min, "cw_max": _FHSS_BACKOFF.cw_max}
    rows: list[list[str | float | None]] = []
    for nodes, printed in TABLE_III.items():
        network = _FHSS, _FHSS_BACKOFF, nodes, _FHSS_AIRTIME
        phase = _run(vars(_FHSS), algorithm, count=nodes, airtime=_FHSS_AIRTIME)
        measured = phase["network"]["utilisation"]
        predicted = bianchi_throughput(*network), saturation(*network).throughput
        rows.append([nodes, printed, *predicted, measured, _percent(measured, printed)])
    return Table(
        "bianchi-table-iii",
        "Share of time in payload, with basic access",
        ["nodes", "printed", "his formula", "our fixed point", "measured", "difference (%)"],
        rows,
        "In Bianchi's model a busy period counts as a slot of back-off. In the standard, and "
        "here, it does not.",
    )


def _waits() -> Table:
    rows: list[list[str | float | None]] = []
    for nodes, mbps, rate, theirs in NS3_WAITS:
        radio = Radio("802.11a", mbps)
        timing = wifi.timing(*radio)
        data = 1e6 * timing.data_time(timing.airtime(_PAYLOAD))
        phase = _run(
            radio._asdict(), {"kind": "dcf"}, count=nodes, arrival_rate=rate, packet_size=_PAYLOAD
        )
        ours = 1e6 * pooled(phase)["mean_wait"]
        rows.append([nodes, mbps, rate, data, theirs, ours, _percent(ours + data, theirs + data)])
    return Table(
        "ns3-waits",
        "Mean wait in µs on 802.11a, from a Poisson arrival to the frame that gets through",
        [
            *("nodes", "Mbit/s", "packets/s each", "DATA frame", "ns-3's wait", "measured wait"),
            "difference in wait + DATA (%)",
        ],
        rows,
        "Here a packet waits for a slot boundary. On an idle medium ns-3's does not.",
    )


def _figure(points: list[_Throughput]) -> Figure:
    figure = new_figure()
    ax = figure.subplots()
    label_axes(ax, "saturated DCF nodes", "throughput (Mbit/s)")
    entries = []
    for index, radio in enumerate(NS3_TABLES):
        own = [point for point in points if point.radio == radio]
        ax.plot(COUNTS, [point.printed for point in own], color=colour(index), **THEORY)
        ax.plot(COUNTS, [point.measured for point in own], "o", color=colour(index), markersize=4)
        entries.append(key(str(radio), colour(index), marker="o", markersize=4, linestyle="none"))
    ax.set_ylim(bottom=0)
    entries.append(key("ns-3's table", **THEORY))
    figure.legend(handles=entries, loc="outside upper center", ncols=3, frameon=False)
    return figure
