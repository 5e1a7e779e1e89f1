"""Scenarios that strain the plots and the report."""

from analysis.summary.run import summarise
from tests.support.runs import played

NAMES = ["<script>alert(1)</script>", "$\\frac{$", "_hidden", "节点/甲", "nœud λ", "x" * 199 + "y"]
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
    run = played(table, folder, engine)
    return run, summarise(run)
