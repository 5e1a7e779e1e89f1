import shutil
from pathlib import Path

import pytest

import csmanet
from analysis.plots.style import new_figure
from csmanet.result import conclude
from tests.support import report_cases
from tests.support.drawing import legend


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return csmanet.run(report_cases.by_time(), engine="fast", seed=1, out=out, report=False)


def test_packets_add_up_to_the_summary(result):
    assert result.packets.column_names == ["node", "arrival", "start", "end", "size", "outcome"]
    assert len(result.packets) == sum(node["arrived"] for node in result.summary["nodes"]) > 0


def test_a_run_without_packets_names_the_key(tmp_path):
    result = csmanet.run(report_cases.fixed(), engine="local", out=tmp_path, report=False)
    with pytest.raises(csmanet.InputError, match="record_packets"):
        _ = result.packets


def test_the_distribution_takes_nodes_and_groups(result):
    ax = result.plot("wait-distribution", new_figure().add_subplot(), nodes=["late", "s"])
    assert legend(ax) == ["late", "s (3 pooled)"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("througput", {}, 'Did you mean "throughput"'),
        ("waits", {"phase": 1}, 'phase: is for the plot "wait-distribution", not for "waits"'),
        ("wait-distribution", {"phase": 0}, "phase: must be from 1 to 2, not 0"),
        ("wait-distribution", {"nodes": ["lat"]}, 'named "lat" has waits. Did you mean "late"'),
        ("wait-distribution", {"nodes": ["late"], "phase": 1}, '"late" has waits in phase 1'),
    ],
)
def test_a_wrong_choice_of_plot_is_named(result, name, options, message):
    with pytest.raises(csmanet.InputError, match=message):
        result.plot(name, new_figure().add_subplot(), **options)


def test_a_released_folder_gets_its_report_step_by_step(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "data/formats/1", tmp_path / "run")
    steps = []
    conclude(tmp_path / "run", working=steps.append)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert steps[0] == "comparing with theory"
    assert {"drawing the plot throughput", "drawing the plot wait-distribution"} <= set(steps)
    assert "<th>mean wait</th>" in page
    assert "<th>airtime</th>" not in page  # the release did not record it
