import math
import shutil
from pathlib import Path

import msgspec
import pytest

from analysis.plots.style import COLOURS
from tests.support.viewer import TWO, column, final_frame, finished

FORMATS = Path(__file__).parents[2] / "data/formats"
FIXED = {"seed": 1, "rounds": 300, "algorithm": {"kind": "fixed"}}
TRAFFIC = {"arrival_rate": 0.1, "service": {"kind": "exponential", "mean": 1}}


def limits(gammas, M=35):
    """Equation (40) of Dorsman et al."""
    total = sum(gammas)
    return [2 * gamma / (total * (1 + math.sqrt(1 + 4 / (M * total)))) for gamma in gammas]


def test_each_phase_has_its_limits_in_the_colours_of_the_report(tmp_path):
    events = [{"round": 200, "leave": "a"}, {"round": 300, "join": {"name": "c", "gamma": 0.2}}]
    frame = final_frame(finished(TWO | {"rounds": 400, "events": events}, tmp_path / "run"))
    levels = frame["charts"]["p"]["theory"]
    assert [(level["start"], level["end"], COLOURS.index(level["colour"])) for level in levels] == [
        *((0, 200, 0), (0, 200, 1), (200, 300, 1), (300, 400, 1), (300, 400, 2))
    ]
    wanted = [*limits([0.1, 0.05]), *limits([0.05]), *limits([0.05, 0.2])]
    assert [level["y"] for level in levels] == pytest.approx(wanted)
    assert column(frame, "Limit") == pytest.approx({"b": wanted[3], "c": wanted[4]})
    assert frame["events"] == [(200, "a leaves"), (300, "c joins")]
    assert frame["status"] == "The run has ended after round 400"


@pytest.mark.parametrize(
    "table, charts",
    [
        (TWO | {"rounds": 300}, "p airtime throughput"),
        (FIXED | {"nodes": [{"name": "a", "p": 1, **TRAFFIC}]}, "p airtime queue throughput"),
        (
            FIXED
            | {"medium": {"standard": "802.11a", "mbps": 54}, "algorithm": {"kind": "dcf"}}
            | {"nodes": [{"name": "a", "count": 2}]},
            "window airtime throughput collided",
        ),
    ],
)
def test_a_page_shows_only_what_its_run_has(tmp_path, table, charts):
    frame = final_frame(finished(table, tmp_path / "run"))
    assert list(frame["charts"]) == charts.split()
    assert frame["graph"] is None
    assert (frame["charts"]["throughput"]["unit"] == "Mbit/s") == ("medium" in table)


@pytest.mark.long
def test_a_graph_is_sent_once_with_its_links_and_who_transmits(tmp_path):
    medium = {"links": [["a", "b"], ["b", "c"]], "spoils": [["c", "a"]]}
    nodes = [{"name": name, "p": 1} for name in "abc"]
    folder = finished(FIXED | {"medium": medium, "nodes": nodes}, tmp_path / "run")
    frame = final_frame(folder)
    graph, turns = frame["graph"], frame["turns"]
    assert (graph["drawing"]["links"], graph["drawing"]["spoils"]) == ([(0, 1), (1, 2)], [(2, 0)])
    assert turns["lane"][-1] - 1 in graph["transmitting"]
    assert graph["transmitting"] in ([0], [1], [2], [0, 2])
    assert {
        lane for lane, spoilt in zip(turns["lane"], turns["spoilt"], strict=True) if spoilt
    } == {1}
    assert "spoilt" in frame["charts"]
    assert final_frame(folder, graph=graph["version"])["graph"]["drawing"] is None


@pytest.mark.parametrize("folder", sorted(FORMATS.iterdir()), ids=lambda folder: folder.name)
def test_a_folder_of_each_format_opens_and_is_left_as_it_was(tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "run")
    summary = msgspec.json.decode((folder / "summary.json").read_bytes())
    frame = final_frame(copy)
    assert frame["round"] == summary["rounds"] and not frame["notes"]
    nodes = summary["phases"][-1]["nodes"]
    assert list(column(frame, "p")) == [node["name"] for node in nodes]
    known = {node["name"]: node["p_limit"] for node in nodes if node["p_limit"]}
    assert column(frame, "Limit") == pytest.approx(known)
    assert ("airtime" in frame["charts"]) == (folder.name != "1")
    assert sorted(path.name for path in copy.iterdir()) == sorted(p.name for p in folder.iterdir())


def test_a_thousand_nodes_give_a_small_frame_in_which_any_can_be_found(tmp_path):
    nodes = [{"name": "n", "count": 999, "p": 0.001}, {"name": "Big", "p": 0.5}]
    folder = finished(FIXED | {"rounds": 40, "nodes": nodes}, tmp_path / "run")
    frame = final_frame(folder, first=10**9)
    assert len(msgspec.json.encode(frame)) < 20_000
    assert [label for label, _ in frame["legend"]] == ["n-1 and 998 alike", "Big"]
    assert frame["charts"]["p"]["log"]
    assert frame["table"]["first"] == 990

    frame = final_frame(folder, search="bIG", chosen="n-500")
    assert column(frame, "p") == {"Big": 0.5}
    lines = frame["charts"]["p"]["lines"]
    assert [(line["nodes"], line["chosen"]) for line in lines] == [(999, 0), (1, 0), (1, 1)]
    assert [line["y"][-1] for line in lines] == pytest.approx([0.001, 0.5, 0.001], rel=1e-4)
