"""The reference cases of the slotted channel and of hearing graphs."""

import json
from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "data" / "reference"


def cases(file):
    return json.loads((_FOLDER / f"{file}.json").read_text())["cases"]


def collision_case(name):
    (case,) = (case for case in cases("collisions") if case["name"] == name)
    return case["model"], case["expect"]


def named(table):
    """A scenario whose nodes are n0, n1, …, where they have no names."""
    return table | {"nodes": [{"name": f"n{at}"} | node for at, node in enumerate(table["nodes"])]}
