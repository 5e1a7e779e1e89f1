import json

import pytest

from csma_core.config.scenario import resolve, resolve_guest
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

A = {"name": "a", "gamma": 0.1}
B = A | {"name": "b"}
WIFI = {"standard": "802.11a", "mbps": 54}
SLOTS = {"slot": 0.25, "collision_time": 1.5}
LINKED = {"links": [["a", "b"]]}


def on(medium, *nodes, joins=None, **algorithm):
    events = [{"round": 5, "join": joins}] if joins else []
    return {"medium": medium, "algorithm": algorithm, "nodes": [*nodes] or [A, B], "events": events}


def saved(scenario):
    return json.loads(scenario.model_dump_json(exclude_none=True))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (on(WIFI | {"mbps": 11}), "medium: 802.11a has no rate of 11 Mbit/s. Choose from 6, 9"),
        (on({"standard": "802.11b"}), 'needs "mbps". Choose from 1, 2, 5.5, 11'),
        (on(WIFI | {"standard": "802.11n"}), 'medium.standard: unknown standard "802.11n"'),
        (on({"mbps": 54}), '"mbps" needs a "standard"'),
        (on(WIFI | {"slot": 2e-5}), "slot (2e-05) contradicts 802.11a at 54 Mbit/s, which gives"),
        (on(WIFI | {"overhead": 1e-3}), 'Leave out "overhead"'),
        (on(WIFI | {"bitrate": 1e6}), "bitrate (1e+06) contradicts"),
        (on({"slot": 1}), '"slot" needs a "collision_time"'),
        (on({"overhead": 1}), '"overhead" needs a "slot"'),
        (on({"backoff_rate": "best"}), '"best" needs a "slot" or a "standard"'),
        (on(SLOTS | {"collision_time": 0, "backoff_rate": "best"}), "greater than 0"),
        (on(SLOTS | {"backoff_rate": 8}), "too long for Algorithm 5.1: backoff_rate × slot is 2,"),
        (on({}, kind="dcf"), 'nodes[0] ("a"): the algorithm "dcf" counts slots. Give the medium'),
        (on(LINKED, kind="idle-sense"), "A hearing graph has none"),
        (on(SLOTS, kind="dcf", cw_min=2000), "cw_max (1023) must be at least 1, and at least"),
        (on(SLOTS, kind="dcf", attempts=0), "algorithm: attempts: must be at least 1"),
        (on(SLOTS, kind="dcf", cwmin=3), 'unknown key "cwmin". Did you mean "cw_min"?'),
        (on(SLOTS, cw_min=3), 'It is for kind = "dcf", not "adaptive"'),
        (on({}, kind="target-share", target=0.3), "It belongs in the node's own table"),
        (on({}, A | {"target": 1}, kind="target-share"), "target: must be less than 1"),
        (on(WIFI, A | {"arrival_rate": 1, "discipline": "gated"}, kind="dcf"), "one packet a turn"),
        (on({"links": [["a", "bb"]]}), 'medium.links[0]: there is no node named "bb". Did you'),
        (on({"links": [["a", "a"]]}), 'medium.links[0]: names "a" twice'),
        (on({"links": ["a", "b"]}), "medium.links[0]: must be a list of two names"),
        (on(LINKED | {"spoils": [["z", "a"]]}), 'medium.spoils[0]: there is no node named "z"'),
        (on(LINKED | {"layout": "line"}), '"links" and "layout" both say who hears whom'),
        (on(LINKED | {"spoils": [], "interference_range": 1}), "both say who spoils whom"),
        (on(LINKED | WIFI), "slots on a hearing graph are not modelled"),
        (on({"spoils": [["a", "b"]]}), "With links = [], no node hears another"),
        (on({"layout": "line", "columns": 2}), '"columns" needs layout = "grid"'),
        (on({"range": 1}, A | {"position": [0, 0]}, B), 'nodes[1] ("b"): needs a "position"'),
        (on({"range": 1}, A | {"position": [0, 0, 0]}), "position: must be a list of two numbers"),
        (on(LINKED, joins=A | {"name": "c"}), 'events[0]: node "c" has no place on the graph'),
        (on(LINKED, joins=A | {"name": "c", "hears": ["z"]}), 'hears: no node named "z"'),
        (on({}, A, B | {"hears": ["a"]}), '"hears" needs "links" or a "layout"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_medium_gets_its_place_and_cause(table, message):
    with pytest.raises(InputError, match=r"^lab\.toml: ") as refusal:
        resolve(table, "lab.toml")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("medium", "slot", "best", "airtime"),
    [
        (WIFI, 9e-6, 0.2335, 222.22e-6),
        (WIFI | {"mbps": 6, "slot": 9e-6, "collision_time": 2106e-6}, 9e-6, 0.0897, 2000e-6),
        ({"standard": "IEEE 802.11B", "mbps": 11}, 20e-6, 0.1624, 1090.91e-6),
    ],
)
def test_a_standard_sets_the_rates_and_the_packets(medium, slot, best, airtime):
    scenario = resolve(on(medium), "")
    assert scenario.medium.backoff_rate * slot == pytest.approx(best, abs=5e-5)
    assert scenario.nodes[0].airtime.mean == pytest.approx(airtime, rel=1e-4)


def test_an_edit_of_a_loaded_standard_reaches_all_that_follows_from_it():
    nodes = (A | {"arrival_rate": 9}, B | {"algorithm": {"kind": "idle-sense"}})
    edited = saved(resolve(on(WIFI, *nodes, kind="dcf"), ""))
    edited["medium"] |= (other := {"standard": "802.11b", "mbps": 11})
    scenario, wanted = resolve(edited, ""), resolve(on(other, *nodes, kind="dcf"), "")
    assert scenario.medium.backoff_rate == wanted.medium.backoff_rate
    dcf, idle_sense = orders = [node.order_table() for node in scenario.nodes]
    assert orders == [node.order_table() for node in wanted.nodes]
    assert dcf["algorithm"]["cw_min"] == 31
    assert idle_sense["algorithm"]["target"] == pytest.approx(5.67, abs=0.005)
    edited["algorithm"]["kind"] = "adaptive"
    edited["medium"]["backoff_rate"] = 77
    scenario = resolve(edited, "")
    assert (scenario.medium.backoff_rate, scenario.nodes[0].discipline.kind) == (77, "exhaustive")


@pytest.mark.parametrize(
    ("keys", "limit"), [({}, 7), ({"Attempts": "3"}, 3), ({"attempts": "unlimited"}, 0)]
)
def test_a_dcf_node_is_told_its_numbers_and_sends_one_packet_a_turn(keys, limit):
    (node,) = resolve(on(WIFI, A | {"arrival_rate": 9}, kind="dcf", **keys), "").nodes
    told = NodeSettings.model_validate(node.order_table())
    algorithm = told.algorithm
    assert (algorithm.cw_min, algorithm.cw_max, algorithm.attempt_limit) == (15, 1023, limit)
    assert (told.when_empty, told.discipline.k) == ("silent", 1)


def test_a_users_policy_keeps_its_keys_as_typed():
    own = {"gain": "high", "target": [1, 2], "CW-min": -1}
    (node,) = resolve(on(SLOTS, A, kind="mine.py:P", **own), "").nodes
    options = node.order_table()["algorithm"]
    assert options == {"kind": options["kind"], "M": 35, "alpha": 0.001, "step": "decaying"} | own


def test_no_node_is_told_a_place():
    placed = A | {"position": [0, 0], "receiver": [1, 1], "hears": ["b"]}
    node = resolve(on(LINKED, placed, B), "").nodes[0]
    assert node.order_table() == resolve(on({}, A), "").nodes[0].order_table()


def test_a_run_that_ends_before_a_linked_node_joins_is_still_a_scenario():
    table = on({"links": [["a", "b"], ["c", "d"]], "spoils": [["d", "a"]]}, joins=A | {"name": "c"})
    table["events"].append({"round": 50, "join": A | {"name": "d"}})
    short = resolve(saved(resolve(table, "").until(10)), "")
    assert (short.names, short.medium.links) == (["a", "b", "c"], (("a", "b"),))


def test_a_guest_needs_a_place_and_takes_the_standards_packets():
    guest = NodeSettings.model_validate(A | {"name": "g"})
    with pytest.raises(ValueError, match="has no place on the graph"):
        resolve_guest(guest, resolve(on(LINKED), ""), ["a", "b"])
    node = resolve_guest(guest, resolve(on(WIFI, kind="dcf"), ""), ["a", "b"])
    assert (node.airtime.mean, node.algorithm.cw_min) == pytest.approx((12000 / 54e6, 15))
