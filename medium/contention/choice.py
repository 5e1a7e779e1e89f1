"""The channel that a scenario asks for."""

from functools import partial

from csma_core.config.scenario import Scenario
from csma_core.topology import hearing_graph
from medium.channel import Channel
from medium.contention.exponential import ExponentialChannel
from medium.contention.graph import GraphChannel
from medium.contention.slotted import SlottedChannel


def channel_for(scenario: Scenario) -> Channel:
    """An empty channel, seeded by the scenario."""
    assert scenario.seed is not None
    medium = scenario.medium
    if medium.slots:
        return SlottedChannel(scenario.seed, medium.backoff_rate, medium.slots)
    if medium.channel == "graph":
        return GraphChannel(scenario.seed, medium.backoff_rate, partial(hearing_graph, scenario))
    return ExponentialChannel(scenario.seed, medium.backoff_rate)
