import json

import numpy as np
import pytest

import csmanet
from csma_core.config.arrival_files import file_packets
from csma_core.config.saving import as_replayed, scenario_json
from csma_core.config.scenario import resolve
from csma_core.config.settings import NodeSettings
from csma_core.traffic.table import ArrivalTable, save_arrivals

WIFI = {"standard": "802.11a", "mbps": 6}
SIZES = [77.0, 1234.0]


def live(medium=WIFI, **keys):
    return {"medium": medium, "nodes": [{"name": "a", "arrivals": "live", **keys}]}


def test_a_live_nodes_defaults_reach_its_process():
    node = NodeSettings.model_validate(resolve(live(), "").nodes[0].order_table())
    assert (node.gamma, node.buffer, node.when_empty, node.discipline.k) == (0.1, 1000, "silent", 1)
    assert node.needs == {"arrivals", "live"}
    assert node.live_service(750) == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (live(discipline="exhaustive"), 'leave out its "discipline"'),
        (live(when_empty="contend"), 'leave out its "when_empty"'),
        (live() | {"events": [{"time": 1, "set": {"name": "a", "arrival_rate": 1}}]}, "is live"),
        (live(), "--engine mqtt --pace 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_live_node_cannot_do_is_refused(tmp_path, table, message):
    with pytest.raises(csmanet.InputError, match=message):
        csmanet.run(table, engine="local", pace=1, out=tmp_path)


@pytest.mark.parametrize("has_packets", [True, False])
@pytest.mark.parametrize(
    "table",
    [
        live(),
        live({}),
        live(service=0.01),
        live(packet_size=9),
        live(algorithm={"kind": "idle-sense"}),
    ],
    ids=["standard", "no bitrate", "service", "packet_size", "idle-sense"],
)
def test_a_replayed_node_differs_only_in_its_arrivals(tmp_path, table, has_packets):
    scenario = resolve(table, "")
    (file := tmp_path / "inputs/live-1.parquet").parent.mkdir()
    node = scenario.nodes[0]
    save_arrivals(ArrivalTable(np.array([1.0, 2.0]), np.array(SIZES)), file)
    replayed = as_replayed(node, file if has_packets else None)
    text = scenario_json(scenario.model_copy(update={"nodes": (replayed,)}), tmp_path)
    assert str(tmp_path) not in text
    inherited = scenario.model_dump()["inherited"]
    again = resolve(json.loads(text) | {"inherited": inherited}, "", tmp_path)
    assert again.medium.backoff_rate == scenario.medium.backoff_rate
    before, after = node.order_table(), again.nodes[0].order_table()
    assert {key for key in before if before[key] != after.get(key)} == {"arrivals"}
    if has_packets:
        services = file_packets(again.nodes[0].arrivals)[1]
        wanted = [node.live_service(size) for size in SIZES]
        assert ([None, None] if services is None else list(services)) == wanted
