import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from csma_core.config.arrival_files import file_packets
from csma_core.config.laws import Law, scaled
from csma_core.config.scenario import resolve
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

RELEASE = json.loads((Path(__file__).parents[2] / "data/releases/0b535c4.json").read_text())
PERIODIC = {"kind": "periodic", "period": 10}
PARETO = {"kind": "pareto", "mean": 4, "shape": 1.5}
LAWS = [
    3,
    {"kind": "exponential", "mean": 3},
    {"kind": "uniform", "low": 1, "high": 4},
    {"kind": "erlang", "k": 3, "mean": 2},
    {"kind": "hyperexponential", "probabilities": [0.25, 0.75], "means": [1, 5]},
    {"kind": "lognormal", "mean": 2, "sd": 3},
    {"kind": "pareto", "mean": 2, "shape": 3},
    {"kind": "empirical", "values": [1, 2, 6]},
    {"kind": "moments", "mean": 2, "second_moment": 7},
]


def network(bitrate=None, events=(), **keys):
    return {"medium": {"bitrate": bitrate}, "nodes": [{"name": "a", **keys}], "events": [*events]}


def only_node(folder=Path(), **keys):
    return resolve(network(**keys), "lab.toml", folder).nodes[0]


def arrivals(kind, **keys):
    return network(arrivals={"kind": kind, **keys}, service=1)


def setting(change, **keys):
    return network(events=[{"round": 5, "set": {"name": "a", **change}}], **keys)


@pytest.fixture
def capture(tmp_path):
    rows = "time,source,size\n1,x,100\n2,y,900\n4,x,300\n"
    (tmp_path / "packets.csv").write_text(rows)
    return {"kind": "file", "path": "packets.csv", "source": "x"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (arrivals("periodc", period=1), 'arrivals: unknown process "periodc". Did you mean'),
        (arrivals("periodic"), 'arrivals: the key "period" is missing'),
        (arrivals("periodic", period=0), "arrivals.period: must be greater than 0"),
        (arrivals("periodic", period=1e-320), "packets per unit of time"),
        (arrivals("periodic", period=4, jitter=3), "must be at most half the period (4)"),
        (arrivals("periodic", period=4, batch=1.5), "arrivals.batch: must be a valid integer"),
        (arrivals("renewal", gap=0), '"gap" needs a mean greater than 0'),
        (arrivals("renewal", gap=PARETO | {"shape": 1}), "or the mean is infinite"),
        (arrivals("on-off", rate=1, on=0, off=1), '"on" needs a mean greater than 0'),
        (arrivals("on-off", rate=1e-6, on=1, off=1), "nearly every period is empty"),
        (arrivals("file", path="none.pcap"), "none.pcap: the arrival file cannot be read"),
        (network(arrivals=0.5, service=1), 'A Poisson rate goes in "arrival_rate"'),
        (network(arrivals=PERIODIC), '"arrivals" needs a "service"'),
        (network(arrivals=PERIODIC, arrival_rate=1, service=1), "both say when packets come"),
        (network(arrival_rate=1, packet_size=100), '"packet_size" needs a "bitrate"'),
        (network(8, arrival_rate=1, packet_size=1, service=1), "both set the time of a packet"),
        (network(1e-300, gamma=1, packet_size=1), "the time of a packet is out of range"),
        (network(0, gamma=1), "medium.bitrate: must be greater than 0"),
        (setting({"arrival_rate": 1}, arrivals=PERIODIC, service=1), "set that table anew"),
        (setting({"arrivals": PERIODIC}, gamma=1), 'has no traffic, so no "arrivals" to change'),
        (setting({"arrivals": {"kind": "file", "path": "x"}}, gamma=1), "cannot be set"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_traffic_gets_its_place_and_cause(table, message):
    with pytest.raises(InputError, match=r"^lab\.toml: ") as refusal:
        resolve(table, "lab.toml")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "process",
    [
        {"kind": "poisson", "rate": 0.1, "batch": 2},
        {"kind": "periodic", "period": 15, "batch": 3},
        {"kind": "renewal", "gap": PARETO | {"mean": 5}},
        {"kind": "on-off", "rate": 1, "on": 1, "off": PARETO},
    ],
    ids=lambda process: process["kind"],
)
def test_gamma_follows_from_the_mean_load(process):
    node = only_node(arrivals=process, packet_size=250, bitrate=1000)
    assert (node.mean_rate, node.service.mean) == pytest.approx((0.2, 2))
    assert node.true_gamma == pytest.approx(math.sqrt(0.4 * 0.6))
    assert not node.is_poisson
    assert ("pareto" in node.needs) == (process["kind"] in ("renewal", "on-off"))
    assert "arrivals" in node.needs


@pytest.mark.parametrize("table", LAWS, ids=str)
def test_a_scaled_law_has_scaled_moments(table):
    law = TypeAdapter(Law).validate_python(table)
    seven_times = scaled(law, 7)
    assert seven_times.mean == pytest.approx(7 * law.mean)
    assert seven_times.second_moment == pytest.approx(49 * law.second_moment)


def test_a_released_node_is_sent_only_keys_that_it_knows():
    poisson = {"kind": "poisson", "rate": 0.1}
    node = only_node(count=2, arrivals=poisson, packet_size=125, bitrate=1000)
    table = node.order_table()
    assert not node.needs
    assert table.keys() <= set(RELEASE["file_keys"]["NodeSettings"])
    assert (table["arrival_rate"], table["service"]["value"]) == (0.1, 1)


def test_an_edited_size_or_bitrate_changes_the_time():
    saved = resolve(network(1000, gamma=1, packet_size=125), "").model_dump(exclude_none=True)
    saved["medium"]["bitrate"] = 500
    saved["nodes"][0]["packet_size"] = 250
    assert resolve(saved, "").nodes[0].airtime.mean == 4


def test_a_files_sizes_give_the_service_times_in_a_node_process(tmp_path, capture):
    node = only_node(tmp_path, arrivals=capture, bitrate=3200)
    assert node.load == pytest.approx((0.25 + 0.75) / 4)
    received = NodeSettings.model_validate(json.loads(json.dumps(node.order_table())))
    times, services = file_packets(received.arrivals)
    assert (list(times), list(services)) == ([1, 4], [0.25, 0.75])
    assert received.true_gamma == node.true_gamma


@pytest.mark.parametrize("own", [{"service": 0.1}, {"packet_size": 40}], ids=str)
def test_a_nodes_own_time_wins_over_the_files_sizes(tmp_path, capture, own):
    node = only_node(tmp_path, arrivals=capture, bitrate=3200, **own)
    assert node.load == pytest.approx(0.05)
    assert file_packets(node.arrivals)[1] is None


def test_a_file_that_cannot_give_a_time_says_what_is_missing(tmp_path, capture):
    with pytest.raises(InputError, match='the sizes in its file need a "bitrate"'):
        only_node(tmp_path, arrivals=capture)
    (tmp_path / "packets.csv").write_text("time,source\n1,x\n2,x\n")
    with pytest.raises(InputError, match='gives no packet sizes, so the node needs a "service"'):
        only_node(tmp_path, arrivals=capture, bitrate=1)


def test_a_saved_scenario_follows_an_edit_of_its_file_and_opens_without_it(tmp_path, capture):
    scenario = resolve(network(3200, arrivals=capture), "", tmp_path)
    saved = scenario.model_dump(mode="json", exclude_none=True)
    saved["nodes"][0]["arrivals"]["source"] = "y"
    saved["medium"]["bitrate"] = 7200
    assert resolve(saved, "").nodes[0].load == pytest.approx(0.5)
    (tmp_path / "packets.csv").unlink()
    reopened = resolve(scenario.model_dump(exclude_none=True), "", recorded=True)
    assert reopened.nodes[0].load == scenario.nodes[0].load


@given(st.integers(-15, 15), st.sampled_from(LAWS))
def test_any_unit_of_time_gives_the_same_loads_and_phases(exponent, table):
    def in_unit(unit):
        law = scaled(TypeAdapter(Law).validate_python(table), unit).model_dump()
        processes = [
            {"kind": "periodic", "period": 40 * unit, "jitter": unit},
            {"kind": "on-off", "rate": 0.05 / unit, "on": law, "off": law},
        ]
        nodes = [{"name": p["kind"], "arrivals": p, "service": law} for p in processes]
        nodes.append({"name": "sized", "arrival_rate": 0.01 / unit, "packet_size": table})
        medium = {"backoff_rate": 1 / unit, "bitrate": 8 / unit}
        events = [{"time": 400.137 * unit, "leave": "sized"}]
        keys = {"duration": 1003.719 * unit, "medium": medium, "nodes": nodes, "events": events}
        scenario = resolve(keys, "")
        return [n.true_gamma for n in scenario.nodes] + [p.last_round for p in scenario.phases()]

    assert in_unit(10.0**exponent) == pytest.approx(in_unit(1))
