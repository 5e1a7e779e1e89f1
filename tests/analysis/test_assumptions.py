"""Theory predicts nothing for a setting that it does not name."""

import pytest

from analysis import assumptions
from analysis.assumptions import Result, why_not_covered
from analysis.backoff.limit import limit_p
from analysis.scenario.exact_waits import exact_waits
from analysis.scenario.stability import stability, time_shares
from csma_core.config.scenario import MediumSettings, Scenario, resolve
from csma_core.config.settings import Algorithm, NodeSettings
from tests.support.networks import with_traffic

PAPER = resolve({"nodes": [with_traffic("a", 0.2)]}, "test")


@pytest.mark.parametrize(
    ("schema", "placed"),
    [
        (Scenario, assumptions.SCENARIO_KEYS),
        (MediumSettings, assumptions.MEDIUM_KEYS),
        (Algorithm, assumptions.ALGORITHM_KEYS),
        (NodeSettings, assumptions.NODE_KEYS),
    ],
)
def test_every_key_has_its_place(schema, placed):
    assert set(schema.model_fields) == set(placed), "place it in analysis/assumptions.py"


class NewMedium(MediumSettings):
    novelty: float | None = None


class NewNode(NodeSettings):
    novelty: float | None = None


@pytest.mark.parametrize(
    ("nodes", "medium"),
    [
        (PAPER.nodes, NewMedium(novelty=1)),
        ([NewNode(**with_traffic("a", 0.2, novelty=1))], PAPER.medium),
    ],
    ids=["medium", "node"],
)
def test_an_unnamed_key_that_is_set_rules_out_every_prediction(nodes, medium):
    assert all('"novelty"' in why_not_covered(result, nodes, medium) for result in Result)
    assert limit_p(nodes, medium) == [None]
    assert stability(nodes, medium).stable is None
    assert time_shares(nodes, medium).of_network()["utilisation"] is None
    assert '"novelty"' in exact_waits(nodes, medium).reason


def test_an_unnamed_key_at_its_default_changes_nothing():
    assert limit_p(PAPER.nodes, NewMedium()) == limit_p(PAPER.nodes, PAPER.medium) != [None]


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({}, set()),
        ({"arrival_rate": None, "arrivals": {"kind": "poisson", "rate": 0.1}}, set()),
        (
            {"arrival_rate": None, "arrivals": {"kind": "poisson", "rate": 0.1, "batch": 2}},
            {"WAITS"},
        ),
        ({"arrival_rate": None, "arrivals": {"kind": "periodic", "period": 9}}, {"WAITS"}),
        ({"buffer": 3}, {"WAITS"}),
        ({"discipline": {"kind": "binomial-gated", "r": 0.5, "dynamic": True}}, {"WAITS"}),
        ({"when_empty": "silent"}, {"RACE", "LIMIT", "WAITS"}),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),
)
def test_which_results_a_setting_rules_out(change, lost):
    nodes = resolve({"nodes": [with_traffic("a", 0.2) | change]}, "test").nodes
    results = Result.EXCLUSION, Result.RACE, Result.LIMIT, Result.SHARES, Result.WAITS
    assert {each.name for each in results if why_not_covered(each, nodes, PAPER.medium)} == lost
