from hypothesis import given, settings

from analysis.summary.run import summarise
from tests.support.faults import fixed, summary_of
from tests.support.networks import scenarios, with_traffic
from tests.support.runs import played

KEYS = ("arrived", "served", "queued", "dropped")


@settings(max_examples=20)
@given(table=scenarios())
def test_the_counts_add_up_through_any_events(tmp_path_factory, table):
    run = played(table, tmp_path_factory.mktemp("run"))
    summary = summarise(run)
    rows = [node for phase in summary["phases"] for node in phase["nodes"]]
    for node in rows + summary["nodes"]:
        assert node["arrived"] == node["served"] + node["queued"] + node["dropped"]
        assert min(node[key] for key in KEYS) >= 0
    for phase in summary["phases"]:
        own = [
            s for s in run.slices if phase["first_round"] <= s.first_round <= phase["last_round"]
        ]
        for node in phase["nodes"]:
            if all(node["name"] in piece.tallies for piece in own):
                assert node["arrived"] == sum(s.tallies[node["name"]].arrived for s in own)


def test_packets_that_leave_with_their_node_are_dropped():
    nodes = [with_traffic("a", 0.5, p=1e-9), with_traffic("b", 0.1, p=1)]
    summary = summary_of(fixed(nodes, 2000, events=[{"round": 1000, "leave": "a"}]))
    for a in summary["nodes"][0], summary["phases"][0]["nodes"][0]:
        assert (a["served"], a["queued"]) == (0, 0) and a["dropped"] == a["arrived"] > 400


def test_a_backlog_counts_for_the_phase_in_which_it_arrived():
    nodes = [with_traffic("a", 0.5, p=1e-9), with_traffic("b", 0.1, p=1)]
    events = [{"round": 1000, "set": {"name": "a", "p": 1, "arrival_rate": 0}}]
    first, second = (p["nodes"][0] for p in summary_of(fixed(nodes, 2000, events=events))["phases"])
    assert first["served"] == first["arrived"] > 400
    assert [second[key] for key in KEYS] == [0] * 4
