"""Real runs on the fast engine, reduced to what the theory of a scenario predicts."""

import numpy as np

from analysis.backoff.limit import limit_p
from analysis.measure.phases import played_phases
from analysis.scenario.auto import with_auto_settings
from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play

AUTO = {"alpha": "auto", "step": "auto"}


def like_nodes(count, gamma, rounds, **algorithm):
    nodes = [{"name": "n", "gamma": gamma, "count": count}]
    return {"rounds": rounds, "algorithm": algorithm, "nodes": nodes}


def run_of(table, folder):
    folder.mkdir(parents=True, exist_ok=True)
    scenario = resolve({"seed": 1, "record_every": 2**20} | table, "test")
    play(with_auto_settings(scenario), folder, "fast")
    return open_run(folder)


def distances_from_the_limit(table, folder):
    """For each phase, the largest relative distance of a node's mean p over the second half."""
    run = run_of(table, folder)
    return [
        np.abs(each.late_p / limit_p(each.phase.nodes, run.scenario.medium) - 1).max()
        for each in played_phases(run)
    ]


def final_queues(table, folder):
    """The packets that each node with traffic holds at the end."""
    return [tally.queued for tally in run_of(table, folder).slices[-1].tallies.values()]
