"""What theory covers: every key of a scenario, and the values for which each result holds.

A setting that is not named here gets no prediction. So a new key must be added to these tables,
after some thought about each `Result`, before theory says anything about a network that uses it.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Flag, auto
from typing import Any, NamedTuple

from csma_core.config.disciplines import is_dynamic
from csma_core.config.scenario import MediumSettings
from csma_core.config.schema import Schema
from csma_core.config.settings import NodeSettings


class Result(Flag):
    """The kinds of prediction."""

    EXCLUSION = auto()  # nodes that hear each other never send successfully at once
    RACE = auto()  # idle gaps are exponential, and wins follow p
    SLOT_RACE = auto()  # idle slots are geometric, and attempts follow p
    STARTS = auto()  # on a graph, a node starts at the rate ν0·p while it is free
    LIMIT = auto()  # where p settles, and its mean path
    SHARES = auto()  # whether the queues are stable, and each node's share of time
    WAITS = auto()  # the network as a polling system, with exact waits
    FRAMES = auto()  # shares of time on slots, for frames of known lengths
    DCF = auto()  # the fixed point of DCF
    PRODUCT_FORM = auto()  # shares of time on a graph


class Assumption(NamedTuple):
    """`results` need `holds` to be true of every node. `otherwise` describes a node that fails."""

    results: Result
    holds: Callable[[NodeSettings], bool]
    otherwise: str


_ANY_VALUE: tuple[Assumption, ...] = ()
_SETTLED_P = Result.LIMIT | Result.WAITS | Result.FRAMES
_WITH_P = Result.RACE | Result.SLOT_RACE | Result.STARTS | Result.SHARES | Result.PRODUCT_FORM
_PAPER_POLICIES = ("adaptive", "fixed")
_DISCIPLINES = (
    *("exhaustive", "gated", "binomial-exhaustive", "binomial-gated", "fractional-exhaustive"),
    *("k-limited", "bernoulli"),
)
_STATIONARY_ARRIVALS = ("poisson", "periodic", "renewal", "on-off")


def _has_p(node: NodeSettings) -> bool:
    return node.algorithm.kind in (*_PAPER_POLICIES, "target-share")


def _has_one_length(node: NodeSettings) -> bool:
    return node.time_law.kind == "deterministic"


# These say how long a run is and what it records, or hold the tables that follow.
SCENARIO_KEYS = (
    *("seed", "rounds", "duration", "record_every", "record_packets", "warmup"),
    *("medium", "algorithm", "nodes", "events", "inherited"),
)
MEDIUM_KEYS = (
    *("backoff_rate", "bitrate"),
    *("slot", "collision_time", "overhead", "standard", "mbps", "eifs"),
    *("links", "layout", "columns", "range", "spoils", "interference_range"),
)
# What can hold on each kind of channel, and how a message names that kind.
CHANNELS = {
    "exponential": (
        Result.RACE | Result.LIMIT | Result.SHARES | Result.WAITS | Result.PRODUCT_FORM,
        "the paper's channel",
    ),
    "slotted": (Result.SLOT_RACE | _SETTLED_P | Result.SHARES | Result.DCF, "a slotted channel"),
    "graph": (Result.STARTS | Result.PRODUCT_FORM, "a hearing graph"),
}
# Further keys belong to a kind of policy, and are covered or not with that kind.
ALGORITHM_KEYS = ("kind", "M", "alpha", "step")
NODE_KEYS: Mapping[str, tuple[Assumption, ...]] = {
    **dict.fromkeys(("name", "count", "group", "weight", "cost"), _ANY_VALUE),
    **dict.fromkeys(("theta0", "p", "clock_skew", "miss_probability"), _ANY_VALUE),
    **dict.fromkeys(("service", "packet_size"), _ANY_VALUE),
    **dict.fromkeys(("arrival_rate", "estimate_window"), _ANY_VALUE),
    **dict.fromkeys(("position", "receiver", "hears", "target"), _ANY_VALUE),
    "airtime": (
        Assumption(Result.PRODUCT_FORM, lambda node: node.airtime.mean > 0, "has an airtime of 0"),
    ),
    "when_empty": (
        Assumption(
            Result.RACE | Result.SLOT_RACE | _SETTLED_P,
            lambda node: node.when_empty == "contend",
            "is {node.when_empty} when empty, which no exact result covers",
        ),
    ),
    "algorithm": (
        Assumption(
            _WITH_P | _SETTLED_P,
            lambda node: _has_p(node) or node.algorithm.is_custom,
            'runs "{node.algorithm.kind}", and this theory is for nodes that have a p',
        ),
        Assumption(
            _SETTLED_P | Result.SLOT_RACE | Result.PRODUCT_FORM,
            _has_p,
            "runs a policy of its own, {node.algorithm.short_kind}",
        ),
        Assumption(
            _SETTLED_P,
            lambda node: node.algorithm.kind in _PAPER_POLICIES,
            'runs "{node.algorithm.kind}", which has no known limit here',
        ),
        Assumption(
            Result.DCF,
            lambda node: node.algorithm.kind == "dcf",
            "does not run DCF as the others do, and no theory covers such a mix",
        ),
    ),
    "gamma": (
        Assumption(
            _SETTLED_P,
            lambda node: node.algorithm.kind != "adaptive" or node.true_gamma is not None,
            "has a load of {node.load:g}, from which no γ follows",
        ),
    ),
    "arrivals": (
        Assumption(
            Result.FRAMES | Result.PRODUCT_FORM,
            lambda node: not node.has_traffic,
            "has traffic, and this theory is for nodes that always have a packet",
        ),
        Assumption(
            Result.WAITS,
            lambda node: not node.has_traffic or node.is_poisson,
            "does not get single packets by a Poisson process, as exact waits need",
        ),
        Assumption(
            Result.SHARES | Result.DCF,
            lambda node: node.arrivals is None or node.arrivals.kind in _STATIONARY_ARRIVALS,
            'has arrivals of the kind "{node.arrivals.kind}", which need not keep a steady rate',
        ),
    ),
    "buffer": (
        Assumption(
            Result.WAITS,
            lambda node: node.buffer is None,
            "has a finite buffer, and exact waits need unlimited ones",
        ),
    ),
    "discipline": (
        Assumption(
            Result.SHARES | Result.WAITS,
            lambda node: node.discipline.kind in _DISCIPLINES,
            "has {node.discipline.kind} service, which theory does not cover",
        ),
        Assumption(
            Result.WAITS,
            lambda node: not is_dynamic(node.discipline),
            "has a dynamic r, and exact waits need a fixed one",
        ),
    ),
}
# Further assumptions on a slotted channel, and under a standard.
_ON_SLOTS = (
    Assumption(
        Result.SHARES,
        lambda node: (
            node.when_empty == "contend"
            and node.algorithm.kind in _PAPER_POLICIES
            and (node.algorithm.kind == "fixed" or node.true_gamma is not None)
        ),
        "does not contend with a known p in every round, so its collisions are not known",
    ),
    Assumption(Result.FRAMES, _has_one_length, "has turns of more than one length"),
)
_UNDER_A_STANDARD = (
    Assumption(
        Result.SHARES | Result.WAITS,
        lambda node: False,
        "is under a standard, where a collision lasts as long as its frames. Exact shares then "
        "need nodes without traffic, each with one packet size",
    ),
    Assumption(Result.DCF, _has_one_length, "has packets of more than one size"),
)


def why_not_covered(
    result: Result, nodes: Sequence[NodeSettings], medium: MediumSettings
) -> str | None:
    """Why `result` is not known to hold for this network, as a clause. None if it holds."""
    if key := _unnamed_key([medium], MEDIUM_KEYS):
        return f'theory does not cover the medium\'s "{key}"'
    if key := _unnamed_key(nodes, NODE_KEYS):
        return f'theory does not cover a node\'s "{key}"'
    if key := _unnamed_key([node.algorithm for node in nodes], ALGORITHM_KEYS):
        return f'theory does not cover the algorithm\'s "{key}"'
    possible, channel = CHANNELS[medium.channel]
    if result not in possible | Result.EXCLUSION:
        return f"this theory does not cover {channel}"
    on_slots = (_ON_SLOTS, _UNDER_A_STANDARD * bool(medium.standard)) if medium.slots else ()
    for assumptions in (*NODE_KEYS.values(), *on_slots):
        for results, holds, otherwise in assumptions:
            if result & results and (node := next((n for n in nodes if not holds(n)), None)):
                return f'node "{node.name}" {otherwise.format(node=node)}'
    return None


def _unnamed_key(tables: Sequence[Schema], named: Sequence[str] | Mapping[str, Any]) -> str | None:
    """A key that is not `named`, and that one of the tables has moved from its default."""
    for schema in {type(table) for table in tables}:
        for key, field in schema.model_fields.items():
            if key not in named and any(
                getattr(table, key, field.default) != field.default for table in tables
            ):
                return key
    return None
