"""The page's forms, sent through the server to a real run."""

import pytest

from csma_core.run_folder.folder import open_run
from csma_core.run_folder.state import read_scenario
from tests.support.viewer import TWO, client, column, finished, running, serving

SERVICE = {"kind": "exponential", "mean": 2}
MIXED = TWO | {"nodes": [*TWO["nodes"], {"name": "q", "arrival_rate": 0.1, "service": SERVICE}]}


def test_bad_values_are_explained_at_their_field_and_good_ones_become_events(tmp_path):
    with (
        running(MIXED, tmp_path / "run") as folder,
        serving(folder) as viewer,
        client(viewer.url) as page,
    ):
        assert list(page.frame(lambda frame: frame["round"])["join"]) == [
            "name",
            "gamma",
            "arrival_rate",
        ]
        for action, node, values, field, words in [
            ("join", "", {"name": "", "gamma": "0.1"}, "name", "needs one"),
            ("join", "", {"name": "a", "gamma": "0.1"}, "name", "already"),
            ("join", "", {"name": "c", "gamma": ""}, "gamma", "needs a"),
            ("join", "", {"name": "gamma", "gamma": "1", "arrival_rate": "x"}, "arrival_rate", "x"),
            ("join", "", {"name": "c", "algorithm": "x.py:X"}, "algorithm", "has no field"),
            ("set", "a", {"gamma": "-1"}, "gamma", "greater than 0"),
            ("set", "a", {"gamma": " "}, None, "type a number"),
            ("set", "a", {"arrival_rate": "1"}, "arrival_rate", "has no traffic"),
            ("leave", "z", {}, None, '"z"'),
        ]:
            reply = page.form(action, node, **values)
            assert (reply["done"], reply["field"]) == (False, field), reply
            assert words in reply["text"]
        assert read_scenario(folder).events == ()

        assert page.form("join", name="c", gamma="", arrival_rate="1/20")["done"]
        assert page.form("set", "q", arrival_rate="0.2")["done"]
        assert page.form("leave", "a")["done"]
        frame = page.frame(lambda frame: list(column(frame, "Queue")) == ["b", "q", "c"])
        assert frame["table"]["rows"][1]["settings"]["arrival_rate"] == 0.2
        assert page.form("stop")["done"]
        page.frame(lambda frame: frame["final"])
        refusal = page.form("leave", "b")
        assert not refusal["done"] and "the run has ended" in refusal["text"]
    joined, changed, left = open_run(folder).scenario.events
    assert (joined.join.arrival_rate, joined.join.service.mean) == (0.05, 2)
    assert (changed.set.arrival_rate, left.leave) == (0.2, "a")
    replay = open_run(
        finished(read_scenario(folder).model_dump(exclude_none=True), tmp_path / "again")
    )
    assert replay.slices[-1].digest == open_run(folder).slices[-1].digest


@pytest.mark.long
@pytest.mark.parametrize(
    "medium, key, bad, good, wanted",
    [
        ({"layout": "line"}, "hears", "a, z", "a, b", ("a", "b")),
        ({"range": 10}, "position", "left", "(5, -1.5)", (5, -1.5)),
    ],
)
def test_a_node_is_placed_on_a_graph(tmp_path, medium, key, bad, good, wanted):
    nodes = [{"name": name, "p": 0.5, "position": [8 * x, 0]} for x, name in enumerate("ab")]
    table = {"seed": 1, "medium": medium, "algorithm": {"kind": "fixed"}, "nodes": nodes}
    with (
        running(table, tmp_path / "run") as folder,
        serving(folder) as viewer,
        client(viewer.url) as page,
    ):
        assert list(page.frame()["join"]) == ["name", "p", "arrival_rate", key]
        assert page.form("join", name="c", p="1", **{key: bad})["field"] == key
        assert page.form("join", name="c", p="1", **{key: good})["done"]
        frame = page.frame(lambda frame: frame["table"]["nodes"] == 3)
        assert frame["graph"]["drawing"]["links"] == [[0, 1], [0, 2], [1, 2]]
    assert getattr(read_scenario(folder).events[0].join, key) == wanted
