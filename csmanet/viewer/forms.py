"""The page's forms: which fields they have, and the request to the run that each one makes."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from msgspec import Struct, field

from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

LABELS = {
    "name": "Name",
    "gamma": "γ",
    "p": "Fixed p",
    "target": "Target share",
    "arrival_rate": "Arrival rate",
    "position": "Position (x, y)",
    "hears": "Hears (a, b, …)",
}
_KEY_OF_KIND = {"adaptive": "gamma", "fixed": "p", "target-share": "target"}


class Form(Struct, tag="form", forbid_unknown_fields=True):
    """What a user has typed and sent. `name` is the node that is changed or removed."""

    id: int
    action: Literal["join", "set", "leave", "stop"]
    name: str = ""
    values: dict[str, str] = field(default_factory=dict)


def changeable(node: NodeSettings) -> dict[str, float | str | None]:
    """The settings of a node that the page can change, with their values."""
    key = _KEY_OF_KIND.get(node.algorithm.kind, "gamma" if node.gamma else None)
    found = {key: getattr(node, key)} if key else {}
    if key == "gamma" and node.gamma is None:
        found[key] = node.true_gamma
    return found | ({"arrival_rate": node.mean_rate} if node.is_poisson else {})


def join_fields(scenario: Scenario) -> list[str]:
    """What the page asks about a new node, which takes the scenario's algorithm."""
    algorithm, medium = scenario.algorithm, scenario.medium
    wanted = {
        "name": True,
        _KEY_OF_KIND.get(algorithm.kind, "gamma"): not algorithm.counts_slots,
        "arrival_rate": True,
        "position": medium.range is not None or medium.interference_range is not None,
        "hears": medium.links is not None or medium.layout is not None,
    }
    return [key for key, is_wanted in wanted.items() if is_wanted]


def request_of(form: Form, scenario: Scenario) -> dict[str, Any]:
    """The form as a request for `steer`. The run checks the values."""
    if form.action == "stop":
        return {"stop": True}
    if form.action == "leave":
        return {"leave": form.name}
    offered = join_fields(scenario) if form.action == "join" else LABELS.keys() - {"name"}
    if unknown := form.values.keys() - offered:
        raise InputError(f'the page has no field "{min(unknown)}"')
    table: dict[str, Any] = {key: text.strip() for key, text in form.values.items() if text.strip()}
    if form.action == "set":
        if not table:
            raise InputError("type a number, such as 0.1 or 1/20")
        return {"set": table | {"name": form.name}}
    if "name" not in table:
        raise InputError("name: the node needs one")
    if "position" in table:
        table["position"] = re.split(r"[,\s]+", table["position"].strip("[]() "))
    if "hears" in offered:
        table["hears"] = _names_in(table.get("hears", ""), scenario.names)
    return {"join": _packets_like(scenario.nodes, "arrival_rate" in table) | table}


def field_of(reason: str, keys: Iterable[str]) -> str | None:
    """The field that a refusal is about: the one that it names as a place, or else at all."""
    keys = list(keys)
    for pattern in (r"\b{}(\[\d+\])?: ", r"(?<![\w-]){}(?![\w-])"):
        found = [(hit.start(), k) for k in keys if (hit := re.search(pattern.format(k), reason))]
        if found:
            return min(found)[1]
    return "name" if "name" in keys and "already" in reason else None


def _names_in(text: str, known: Sequence[str]) -> list[str]:
    """A node's exact name wins over a comma."""
    return [text] if text in known else [name.strip() for name in text.split(",") if name.strip()]


def _packets_like(nodes: Sequence[NodeSettings], has_traffic: bool) -> dict[str, Any]:
    """A new node's packets are as long as those of the first node of its sort, or else of any."""
    model = next((node for node in nodes if node.has_traffic == has_traffic), nodes[0])
    if model.packet_size:
        return {"packet_size": model.packet_size.model_dump(mode="json")}
    law = model.time_law.model_dump(mode="json")
    if isinstance(model.arrivals, ArrivalFile):
        law = {"kind": "deterministic", "value": model.time_law.mean}
    return {"service" if has_traffic else "airtime": law}
