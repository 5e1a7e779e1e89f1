from pathlib import Path

import pytest

from csmanet.cli.summary import print_summary
from tests.support.faults import fixed, summary_of
from tests.support.networks import with_traffic
from tests.support.runs import example


@pytest.fixture
def printed(capsys):
    def run(table):
        print_summary(summary := summary_of(table), Path("out"), has_report=False)
        return summary, capsys.readouterr().out

    return run


def test_a_sentence_comes_first_and_then_one_table(printed):
    summary, text = printed(example("join-leave"))
    answer, headings = text.splitlines()[2], text.splitlines()[4]
    assert answer.startswith("In the last of 3 phases one mean p is")
    assert "limit of p" in headings and "_" not in headings and text.count("limit of p") == 1
    assert f"verdict: agrees. {summary['headline']}" in text


def test_like_nodes_share_a_row(printed):
    _, text = printed(fixed([with_traffic("n", 0.01, p=0.02, count=50)], 20_000))
    assert "n × 50" in text and " n-1 " not in text


def test_a_doubt_stands_beside_its_figure_and_none_is_folded_away(printed):
    nodes = [with_traffic(f"n{at}", 0.02, p=0.05) for at in range(20)]
    events = [
        {"round": 100 * at, "set": {"name": "n0", "p": 0.05 + at / 1e3}} for at in range(1, 30)
    ]
    summary, text = printed(fixed(nodes, 3000, events=events))
    assert "(too short)" in text and "… and 10 more" in text
    assert all(doubt in text for doubt in summary["doubts"]) and len(summary["doubts"]) < 8


def test_an_unstable_network_is_said_to_be_so_first(printed):
    node = with_traffic("a", 0.9, p=1, discipline={"kind": "k-limited", "k": 1})
    _, text = printed(fixed([node], 3000))
    assert "unstable" in text.splitlines()[2] and "growing" in text.splitlines()[6]
