"""`solve`, `optimise`, `simulate` and `reproduce` give a sentence, and then one table in words."""

import json
import re

import pytest
from typer.testing import CliRunner

import csmanet
from csmanet.cli import app
from tests.support.networks import with_traffic
from tests.support.polling_models import ONE_LIMITED, queue


def printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def saved(table, folder):
    (path := folder / "input.json").write_text(json.dumps(table))
    return path


@pytest.mark.parametrize(
    "command",
    [
        *(f"solve {name}" for name in ("traffic", "join-leave", "own-policy", "markovian")),
        "solve token-ring --covariances --exhaustiveness 0.9",
        "solve time-slices --no-joint --transform-at 1 --percentiles 0.9",
        *(f"optimise {name}" for name in ("uneven", "random-polling", "traffic-light")),
        "simulate token-ring --packets 2e5 --seed 1",
    ],
)
def test_a_sentence_comes_first_and_no_key_is_shown(command):
    text = printed(*command.split())
    assert re.fullmatch(r"[A-Z].* .*\.", text.splitlines()[0])
    assert len(re.findall("^─+$", text, re.MULTILINE)) == 1
    assert "_" not in text and "None" not in text


def test_the_sentence_of_optimise():
    found = csmanet.optimise("uneven")
    given, best, equal = (found[key]["objective"] for key in ("given", "numerical", "baseline"))
    assert printed("optimise", "uneven").startswith(
        f"Algorithm 5.1 comes within {given / best - 1:.3%} of the best weighted wait, "
        f"and is {1 - given / equal:.0%} below that of equal p.\n"
    )


def test_like_nodes_share_a_row_and_timed_phases_are_named_by_their_time(tmp_path):
    periodic = {"name": "b", "service": 1, "arrivals": {"kind": "periodic", "period": 10}}
    table = {
        "duration": 100,
        "nodes": [with_traffic("n", 0.001, count=300)],
        "events": [{"time": 12.5, "join": periodic}],
    }
    text = printed("solve", saved(table, tmp_path))
    assert text.count("n-1 … n-300 (300)") == 2 and "From time 12.5: " in text
    assert 'Node "b" does not get single packets by a Poisson process' in text
    first, second = csmanet.solve(table)["phases"]
    assert (first["last_round"], second["first_round"], second["start_time"]) == (None, None, 12.5)
    assert second["mean_wait"] == [None] * 301 and second["utilisation"] == pytest.approx(0.4)


def test_limited_service_is_answered_by_the_conservation_law(tmp_path):
    table = {"queues": [queue(0.1, ONE_LIMITED), queue(0.3)]}
    total = csmanet.solve(table)["conservation_rhs"]
    assert f"add up to {total:.4g}." in printed("solve", saved(table, tmp_path))


def test_a_scenario_without_traffic_has_nothing_to_optimise():
    assert printed("optimise", "convergence").startswith("There is nothing to optimise: no node")


@pytest.mark.long
def test_reproduce_shows_one_table_and_saves_them_all(tmp_path):
    text = printed("reproduce", "boxma", "--out", tmp_path / "out")
    assert text.startswith("Random polling adds") and text.count("\n──") == 1
    assert f"The {len(list(tmp_path.glob('out/*.csv')))} tables" in text


def test_options_without_effect_are_named():
    with pytest.warns(csmanet.CsmanetWarning, match="--tolerance has no effect"):
        csmanet.solve("time-slices", joint=False, tolerance=1e-4, percentiles=[])
    with pytest.warns(csmanet.CsmanetWarning, match='"cost" plays no part'):
        csmanet.optimise({"queues": [queue(0.2, cost=2), queue(0.1)]}, over="Routing")
    with pytest.raises(csmanet.InputError, match="--wait-sd does not apply"):
        csmanet.solve("time-slices", wait_sd=True)
