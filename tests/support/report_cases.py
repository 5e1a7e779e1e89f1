"""Scenarios that strain the plots and the report."""

from analysis.summary.run import summarise
from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play

NAMES = ["<script>alert(1)</script>", "$\\frac{$", "_hidden", "节点/甲", "nœud λ", "x" * 199 + "y"]
OF_OTHER_CHANNELS = {"network", "window", "collisions", "airtime", "fairness", "idle-slots"}
SERVICE = {"kind": "exponential", "mean": 1}
OWN = "class Own:\n  p = 0.5\n  def __init__(self, _): pass\n  def observe(self, _): pass\n"


def odd_names():
    nodes = [{"name": name, "arrival_rate": 0.05, "service": SERVICE} for name in NAMES]
    events = [{"round": 3000, "leave": NAMES[1]}]
    return {"rounds": 6000, "nodes": nodes, "events": events}


def crowd(count, rounds):
    nodes = [{"name": f"n{n}", "gamma": (1 + n) / count**2} for n in range(count)]
    return {"rounds": rounds, "algorithm": {"step": 0.001}, "nodes": nodes}


def many_events():
    changes = [{"name": "a", "gamma": 0.1 + 0.1 * (n % 2)} for n in range(60)]
    events = [{"round": 50 * (n + 1), "set": change} for n, change in enumerate(changes)]
    nodes = [{"name": "a", "gamma": 0.2}, {"name": "b", "gamma": 0.1}]
    return {"rounds": 3100, "algorithm": {"step": 0.001}, "nodes": nodes, "events": events}


def fixed(rounds=500):
    nodes = [{"name": "a", "p": 0.5}, {"name": "b", "p": 0.25}]
    return {"rounds": rounds, "algorithm": {"kind": "fixed"}, "nodes": nodes}


def silent():
    node = {"arrival_rate": 0.2, "service": SERVICE, "when_empty": "silent"}
    return {"rounds": 2000, "nodes": [{"name": "a"} | node, {"name": "b"} | node]}


def own_policy(folder):
    (folder / "own.py").write_text(OWN)
    own = {"name": "b", "algorithm": {"kind": f"{folder}/own.py:Own"}}
    return {"rounds": 500, "nodes": [{"name": "a", "gamma": 0.2}, own]}


def analysed(table, folder, engine="fast"):
    folder.mkdir(parents=True, exist_ok=True)
    play(resolve({"seed": 1} | table, "test"), folder, engine)
    run = open_run(folder)
    return run, summarise(run)


def overloaded_later():
    """Stable at first. Then "b" gets more packets than the channel can carry."""
    node = {"arrival_rate": 0.1, "service": SERVICE, "discipline": {"kind": "k-limited", "k": 2}}
    nodes = [{"name": "a", "p": 0.5} | node, {"name": "b", "p": 0.5} | node]
    events = [{"round": 30_000, "set": {"name": "b", "arrival_rate": 1.5}}]
    return {"rounds": 40_000, "algorithm": {"kind": "fixed"}, "nodes": nodes, "events": events}


def overloaded():
    node = {"name": "n", "count": 3, "arrival_rate": 0.5, "service": 1}
    return {"rounds": 5000, "nodes": [node | {"discipline": {"kind": "k-limited", "k": 2}}]}


def late_join():
    """Decaying steps have all but stopped when "c" joins, so its p never gets there."""
    node = {"arrival_rate": 0.2, "service": SERVICE}
    events = [{"round": 100_000, "join": {"name": "c"} | node}]
    return {"rounds": 200_000, "nodes": [{"name": "a", "count": 2} | node], "events": events}


def by_time(unit=1.0):
    """Three like nodes and another, which joins at a time. Every packet is recorded."""
    node = {"p": 0.25, "arrival_rate": 0.1 / unit, "service": SERVICE | {"mean": unit}}
    return {
        "duration": 40_000 * unit,
        "warmup": 0,
        "record_packets": True,
        "medium": {"backoff_rate": 1 / unit, "bitrate": 1e6},
        "algorithm": {"kind": "fixed"},
        "nodes": [{"name": "s", "count": 3} | node],
        "events": [{"time": 15_000 * unit, "join": {"name": "late"} | node}],
    }


def brief_visitors(lasting, visitors):
    events = []
    for n in range(visitors):
        events.append({"round": 10 + 20 * n, "join": {"name": f"v{n}", "gamma": 0.05 + n / 1000}})
        events.append({"round": 20 + 20 * n, "leave": f"v{n}"})
    nodes = [{"name": f"n{n}", "gamma": gamma} for n, gamma in enumerate(lasting)]
    return {"rounds": 20 * visitors + 50, "nodes": nodes, "events": events}
