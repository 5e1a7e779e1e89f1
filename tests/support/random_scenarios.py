"""Valid scenarios of every kind, many of them where the linear band does not hold."""

import math
import random


def random_scenario(seed, most_work=300_000):
    """`most_work` bounds rounds × nodes, roughly."""
    rng = random.Random(seed)

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def algorithm():
        step = rng.choice(["decaying", spread(1e-5, 1e-2), spread(5e-5, 1e-3)])
        return {"M": spread(2, 300), "step": step, "alpha": rng.choice([1e-4, 1e-3, 1e-3, 0.03])}

    count = rng.choice([1, 2, 2, 3, 3, 3, 4, 5, 8, 20, 60])
    rounds = int(spread(most_work / 30, most_work) / math.sqrt(3 * count))
    scale = spread(0.03, 3) / count
    has = {key: rng.random() < 0.3 for key in ("skew", "misses", "own", "fixed", "theta0")}

    def node(name):
        gamma = scale * spread(0.4, 2.5)
        if has["fixed"] and rng.random() < 0.3:
            return {"name": name, "algorithm": {"kind": "fixed"}, "p": spread(0.1, 1) / count}
        entry = {"name": name, "gamma": gamma}
        if has["skew"] and rng.random() < 0.5:
            entry["clock_skew"] = rng.choice([-1, 1]) * spread(1e-4, 0.05)
        if has["misses"] and rng.random() < 0.5:
            entry["miss_probability"] = rng.choice([0.01, 0.1, 0.3, 0.5, 0.9, 0.99, 1])
        if has["own"] and rng.random() < 0.5:
            key = rng.choice(["M", "step"])
            entry["algorithm"] = {key: algorithm()[key]}
        if has["theta0"]:
            entry["theta0"] = spread(0.03, 1 / gamma)
        return entry

    first = [node(f"n{number}") for number in range(count)]
    present, events = {entry["name"]: entry for entry in first}, []
    times = rng.sample(range(1, rounds), rng.choice([0, 0, 1, 2, 4, 12]))
    for number, when in enumerate(sorted(times)):
        kind, name = rng.choice(["join", "leave", "lost", "set"]), rng.choice(list(present))
        if kind == "set":
            change = (
                {"p": spread(0.01, 0.5)}
                if "p" in present[name]
                else {"gamma": scale * spread(0.4, 2.5)}
            )
            events.append({"round": when, "set": {"name": name} | change})
        elif kind == "join" or len(present) == 1:
            present[f"j{number}"] = joiner = node(f"j{number}")
            events.append({"round": when, "join": joiner})
        else:
            del present[name]
            events.append({"round": when, kind: name})
    return {
        "seed": seed,
        "rounds": rounds,
        "medium": {"backoff_rate": spread(0.1, 10)},
        "algorithm": algorithm(),
        "nodes": first,
        "events": events,
    }


def random_traffic(seed, most_rounds=30_000, loads=(0.1, 0.85), events=(0, 0, 0, 1, 2)):
    """Poisson traffic under any discipline, with a total load within `loads` at the start."""
    rng = random.Random(seed)
    count, load = rng.choice([1, 2, 3, 3, 4, 6]), rng.uniform(*loads)
    parts = [rng.uniform(1, 4) for _ in range(count)]
    is_fixed = rng.random() < 0.3

    def node(name, own_load):
        mean = rng.choice([0.3, 1, 1, 2])
        laws = [mean, {"kind": "exponential", "mean": mean}]
        laws.append({"kind": "lognormal", "mean": mean, "sd": 1.5 * mean})
        entry = {"name": name, "arrival_rate": own_load / mean, "service": rng.choice(laws)}
        # Under overload, turns without a limit would outgrow any run.
        rules = [{"kind": "k-limited", "k": 1}, {"kind": "k-limited", "k": 3}]
        if loads[1] < 1:
            rules = [rules[0], *["exhaustive", "gated"] * 3, {"kind": "binomial-gated", "r": 0.6}]
        entry["discipline"] = rng.choice(rules)
        return entry | ({"p": rng.uniform(0.5, 1) / count} if is_fixed else {"gamma": own_load})

    nodes = [node(f"n{at}", load * part / sum(parts)) for at, part in enumerate(parts)]
    if rng.random() < 0.3:
        nodes[0] |= {"count": 3, "arrival_rate": nodes[0]["arrival_rate"] / 3}
    rounds = int(most_rounds * 30 ** -rng.random())
    plan = [
        {"round": when, "join": node(f"j{when}", rng.uniform(0.01, 0.05))}
        if rng.random() < 0.5
        else {
            "round": when,
            "set": {"name": nodes[-1]["name"], "arrival_rate": rng.uniform(0, 0.03)},
        }
        for when in sorted(rng.sample(range(1, rounds), rng.choice(events)))
    ]
    step = rng.choice(["decaying", "decaying", 1e-3, 1e-4])
    return {
        "seed": seed,
        "rounds": rounds,
        "medium": {"backoff_rate": rng.choice([1, 1, 3, 10])},
        "algorithm": {"kind": "fixed"} if is_fixed else {"step": step},
        "nodes": nodes,
        "events": plan,
    }


def rescaled(table, unit):
    """The same network, with every time `unit` times as large."""
    times, rates = ("service", "airtime", "mean", "sd"), ("arrival_rate", "backoff_rate")

    def convert(key, value):
        if isinstance(value, dict):
            return {own: convert(own, part) for own, part in value.items()}
        if isinstance(value, list):
            return [convert(key, part) for part in value]
        return value * unit if key in times else value / unit if key in rates else value

    return convert("", {"medium": {"backoff_rate": 1}} | table)


def random_slotted(seed):
    """Saturated or loaded nodes under any policy, by a standard or by three constants."""
    rng = random.Random(seed)
    count = rng.choice([1, 2, 3, 5, 10, 30])
    kind = rng.choice(["fixed", "adaptive", "dcf", "dcf"])
    medium = {
        "slot": rng.uniform(0.02, 0.4),
        "collision_time": rng.uniform(0.5, 3),
        "overhead": 0.2,
    }
    if rng.random() < 0.5:
        medium = rng.choice(
            [{"standard": "802.11a", "mbps": 54}, {"standard": "802.11b", "mbps": 11}]
        )
    algorithm = {"kind": kind}
    nodes = [{"name": f"n{at}"} for at in range(count)]
    if kind == "dcf":
        algorithm |= {
            "cw_min": rng.choice([7, 15, 31]),
            "attempts": rng.choice([4, 7, "unlimited"]),
        }
    else:
        is_loaded = "slot" in medium and rng.random() < 0.4
        for node in nodes:
            node["p" if kind == "fixed" else "gamma"] = rng.uniform(0.2, 1) / count
            if is_loaded:
                node |= {"arrival_rate": rng.uniform(0.1, 0.6) / count, "service": 1}
    if kind == "adaptive":
        algorithm["step"] = rng.choice(["decaying", 1e-4, 1e-3])
    rounds = int(100_000 * 20 ** -rng.random())
    events = [{"round": rounds // 3, "leave": "n1"}] * (count > 1 and rng.random() < 0.3)
    table = {"seed": seed, "rounds": rounds, "medium": medium, "algorithm": algorithm}
    return table | {"nodes": nodes, "events": events}


def random_graph(seed):
    """Saturated nodes with hidden ones among them. A high back-off rate makes many mix slowly."""
    rng = random.Random(seed)
    names = [f"n{at}" for at in range(rng.choice([3, 4, 6, 9, 12]))]
    pairs = [[a, b] for at, a in enumerate(names) for b in names[:at]]
    chance, two_sides = rng.uniform(0.2, 0.8), rng.random() < 0.4
    links = [
        [a, b]
        for a, b in pairs
        if rng.random() < chance and not (two_sides and int(a[1:]) % 2 == int(b[1:]) % 2)
    ]
    hidden = [pair for pair in pairs if pair not in links and rng.random() < 0.1]
    kind = rng.choice(["fixed"] * 4 + ["adaptive", "target-share"])
    own = {"fixed": ("p", 0.3, 1), "adaptive": ("gamma", 0.05, 0.2)}
    key, low, high = own.get(kind, ("target", 0.05, 0.3))
    laws = [1, {"kind": "exponential", "mean": 1}, {"kind": "lognormal", "mean": 1, "sd": 1}]
    algorithm = {"kind": kind} | ({"M": 3, "step": 5e-4} if kind == "adaptive" else {})
    return {
        "seed": seed,
        "rounds": int(100_000 * 10 ** -rng.random()),
        "medium": {"links": links, "spoils": hidden, "backoff_rate": 0.3 * 300 ** rng.random()},
        "algorithm": algorithm,
        "nodes": [
            {"name": name, key: rng.uniform(low, high), "airtime": rng.choice(laws)}
            for name in names
        ],
    }
