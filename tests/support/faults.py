"""Faults put into real runs behind the scenario's back, and the verdict that follows."""

import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import medium.channel
import nodes.node
from analysis.scenario.auto import with_auto_settings
from analysis.summary.run import summarise
from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play


def wrong_gamma(name, factor):
    """The node works with another γ than the one on record. On `local` and `fast`."""
    make_policy = nodes.node._make_policy

    def faulty(settings, *arguments):
        if settings.name == name:
            settings = settings.model_copy(update={"gamma": factor * settings.first_gamma})
        return make_policy(settings, *arguments)

    return patch.object(nodes.node, "_make_policy", faulty)


def favouritism(name, factor=1.2):
    """The medium runs the node's back-off faster than its p says. On `local` only."""
    acquire = medium.channel.Channel.acquire

    def faulty(channel, *arguments):
        honest = channel.p
        if name in channel.names:
            channel.p = honest.copy()
            channel.p[channel.names.index(name)] *= factor
        grant = acquire(channel, *arguments)
        channel.p = honest
        return grant

    return patch.object(medium.channel.Channel, "acquire", faulty)


def summary_of(table, fault=None, engine="fast"):
    scenario = with_auto_settings(resolve({"seed": 1, "record_every": 10**9} | table, "test"))
    with tempfile.TemporaryDirectory() as folder, fault or nullcontext():
        play(scenario.until(scenario.rounds) if scenario.rounds else scenario, Path(folder), engine)
        return summarise(open_run(Path(folder)))


def outcomes(summary):
    return {check["name"]: check["outcome"] for check in summary["checks"]}


def fixed(nodes, rounds, **more):
    """A scenario whose nodes keep their p."""
    return {"seed": 1, "rounds": rounds, "algorithm": {"kind": "fixed"}, "nodes": nodes} | more
