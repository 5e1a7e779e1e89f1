"""Polling models for the tests: written briefly, or drawn from a seed."""

import numpy as np

from csma_core.config.models import Model

BRANCHING = [
    "exhaustive",
    "gated",
    "binomial-gated",
    "binomial-exhaustive",
    "fractional-exhaustive",
]
ROUTINGS = ["cyclic", "table", "random", "dense", "sparse", "near-cyclic", "periodic"]
ONE_LIMITED = {"kind": "k-limited", "k": 1}


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def queue(rate, discipline="exhaustive", switchover=0.5, **more):
    table = {"arrival_rate": rate, "service": exponential(1), "discipline": discipline}
    return table | {"switchover": switchover} | more


def model(queues, **routing):
    return Model.model_validate({"queues": queues, "routing": routing or "cyclic"})


def any_law(rng, mean):
    return {"kind": "moments", "mean": mean, "second_moment": mean**2 * rng.uniform(1, 4)}


def any_matrix(rng, size, shape):
    ring = np.roll(np.eye(size), 1, axis=1)
    noise = rng.uniform(0.05, 1, (size, size))
    if shape == "sparse":
        noise *= ring + (rng.random((size, size)) < 1 / size)
    elif shape == "near-cyclic":
        noise = ring + 1e-6 * noise
    elif shape == "periodic" and size > 1:
        odd = np.arange(size) % 2
        noise *= odd != odd[:, None]
    return noise / noise.sum(axis=1, keepdims=True)


def any_table(seed, size, routing, load, *, pairs=False):
    """A model file with uneven traffic and a mix of the branching disciplines."""
    rng = np.random.default_rng(seed)
    queues = []
    for share in rng.dirichlet(np.ones(size)):
        kind, mean = str(rng.choice(BRANCHING)), rng.uniform(0.2, 3)
        discipline = {"kind": kind} | ({"r": rng.uniform(0.1, 1)} if "-" in kind else {})
        switchover = None if pairs else any_law(rng, rng.uniform(0.05, 2))
        queues.append(
            queue(load * share / mean, discipline, switchover, service=any_law(rng, mean))
        )
    table = {"queues": queues}
    if pairs:
        means = rng.uniform(0.05, 2, (size, size))
        table["switchover_matrix"] = [[any_law(rng, mean) for mean in row] for row in means]
    if routing == "table":
        order = rng.permutation([*range(size), *rng.integers(size, size=size)])
        table["routing"] = {"table": order.tolist()}
    elif routing == "random":
        table["routing"] = {"probabilities": any_matrix(rng, size, "dense")[0].tolist()}
    elif routing != "cyclic":
        table["routing"] = {"matrix": any_matrix(rng, size, routing).tolist()}
    return table


def any_model(*arguments, **options):
    return Model.model_validate(any_table(*arguments, **options))
