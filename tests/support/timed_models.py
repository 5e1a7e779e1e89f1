"""Short ways to write models with timed visits."""

import json
from pathlib import Path

from csma_core.config.models import Model
from csma_core.config.schema import validate

CASES = json.loads((Path(__file__).parents[1] / "data/reference/timed-visits.json").read_text())[
    "cases"
]


def model(table):
    return validate(Model, table, "")


def exp(mean):
    return {"kind": "exponential", "mean": mean}


def erlang(k, mean):
    return {"kind": "erlang", "k": k, "mean": mean}


def uniform(low, high):
    return {"kind": "uniform", "low": low, "high": high}


def lognormal(mean, sd):
    return {"kind": "lognormal", "mean": mean, "sd": sd}


def empirical(*values):
    return {"kind": "empirical", "values": values}


def moments(mean, scv):
    return {"kind": "moments", "mean": mean, "second_moment": mean**2 * (1 + scv)}


def hyper(probabilities, means):
    return {"kind": "hyperexponential", "probabilities": probabilities, "means": means}


def queue(rate, service, visit, switchover=0, **more):
    laws = {"service": service, "visit": visit, "switchover": switchover}
    return {"arrival_rate": rate, **laws, **more}


def autonomous(*queues):
    return model({"kind": "autonomous", "queues": queues})


def infinite(*queues):
    return model({"kind": "infinite-server", "queues": queues})


# One of each law, all with a mean near 1.
LAWS = {
    "exponential": exp(1),
    "deterministic": 1,
    "uniform": uniform(0.3, 1.6),
    "erlang": erlang(3, 1.1),
    "hyperexponential": hyper([0.8, 0.2], [0.6, 2.5]),
    "lognormal": lognormal(1, 0.6),
    "empirical": empirical(0, 0.2, 0.5, 0.5, 0.7, 0.9, 1, 1.2, 1.4, 1.5, 2.2, 2.4),
    "moments": moments(0.9, 0.4),
}
