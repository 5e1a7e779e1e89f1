"""Scenarios for tests: small fixed ones, and random ones that use every feature."""

from hypothesis import strategies as st

EXPONENTIAL = {"kind": "exponential", "mean": 1.0}


def saturated(rounds=500, **more):
    nodes = [
        {"name": name, "gamma": gamma} for name, gamma in (("a", 0.1), ("b", 0.05), ("c", 0.075))
    ]
    return {"seed": 7, "rounds": rounds, "algorithm": {"step": 0.0005}, "nodes": nodes} | more


def with_traffic(name, arrival_rate, **more):
    return {"name": name, "arrival_rate": arrival_rate, "service": EXPONENTIAL} | more


def busy(rounds=1200):
    """Traffic, a silent node, a skewed clock and every kind of event."""
    return {
        "seed": 11,
        "rounds": rounds,
        "algorithm": {"step": 0.0005},
        "nodes": [
            with_traffic("a", 0.2, discipline={"kind": "binomial-gated", "r": 0.6}),
            with_traffic("b/+#", 0.1, when_empty="silent", gamma="estimate"),
            {"name": "c", "gamma": 0.2, "clock_skew": 0.01, "miss_probability": 0.1},
        ],
        "events": [
            {"round": rounds // 4, "leave": "c"},
            {"round": rounds // 3, "set": {"name": "a", "arrival_rate": 0.3}},
            {"round": rounds // 2, "join": with_traffic("c", 0.1, buffer=2)},
            {"round": rounds * 2 // 3, "join": {"name": "δ", "gamma": 0.1}},
            {"round": rounds * 3 // 4, "lost": "a"},
        ],
    }


LAWS = [
    EXPONENTIAL,
    0.7,
    {"kind": "uniform", "low": 0.2, "high": 1.4},
    {"kind": "erlang", "k": 3, "mean": 0.9},
    {"kind": "erlang", "k": 40, "mean": 0.9},
    {"kind": "hyperexponential", "probabilities": [0.8, 0.2], "means": [0.5, 3]},
    {"kind": "lognormal", "mean": 1, "sd": 1.5},
    {"kind": "empirical", "values": [0.1, 0.5, 2]},
    {"kind": "moments", "mean": 1, "second_moment": 1.3},
    {"kind": "moments", "mean": 1, "second_moment": 4},
    {"kind": "pareto", "mean": 0.8, "shape": 2.5},
]
ARRIVALS = [
    {"kind": "poisson", "rate": 0.03, "batch": 3},
    {"kind": "periodic", "period": 9},
    {"kind": "periodic", "period": 20, "jitter": 10, "offset": 0, "batch": 2},
    {"kind": "renewal", "gap": {"kind": "pareto", "mean": 12, "shape": 1.8}},
    {"kind": "on-off", "rate": 0.5, "on": 5, "off": {"kind": "exponential", "mean": 25}},
]
DISCIPLINES = [
    "exhaustive",
    "gated",
    {"kind": "binomial-gated", "r": 0.5},
    {"kind": "binomial-gated", "r": 0.5, "dynamic": True},
    {"kind": "binomial-exhaustive", "r": 0.4},
    {"kind": "binomial-exhaustive", "r": 0.4, "dynamic": True},
    {"kind": "fractional-exhaustive", "r": 0.6},
    {"kind": "k-limited", "k": 2},
    {"kind": "bernoulli", "p": 0.5},
]

_gammas = st.floats(0.05, 2)
_rates = st.floats(0.02, 0.15)
_policies = st.one_of(
    st.fixed_dictionaries({"algorithm": st.just({"kind": "fixed"}), "p": st.floats(0.05, 1)}),
    st.fixed_dictionaries(
        {
            "algorithm": st.fixed_dictionaries(
                {"M": st.floats(2, 200), "step": st.sampled_from(["decaying", 0.0005, 0.05])}
            )
        }
    ),
)
_senses = st.fixed_dictionaries(
    {}, optional={"clock_skew": st.floats(-0.1, 0.1), "miss_probability": st.floats(0, 1)}
)
_arrivals = st.one_of(
    st.fixed_dictionaries({"arrival_rate": _rates}),
    st.fixed_dictionaries({"arrivals": st.sampled_from(ARRIVALS)}),
)


def _merged(*parts):
    return {key: value for part in parts for key, value in part.items()}


_queues = st.fixed_dictionaries(
    {
        "service": st.sampled_from(LAWS),
        "discipline": st.sampled_from(DISCIPLINES),
        "when_empty": st.sampled_from(["contend", "silent"]),
    },
    optional={
        "gamma": _gammas | st.just("estimate"),
        "buffer": st.integers(1, 5),
        "weight": st.floats(0.1, 2),
    },
)
_loads = st.one_of(
    st.fixed_dictionaries({"gamma": _gammas, "airtime": st.sampled_from(LAWS)}),
    st.builds(_merged, _arrivals, _queues),
)
_nodes = st.builds(_merged, _policies, _senses, _loads)


SLOTS = [
    {"slot": 0.04, "collision_time": 1.5, "overhead": 0.2},
    {"slot": 0.09, "collision_time": 0.5, "overhead": 0},
]
_target_shares = st.fixed_dictionaries(
    {"algorithm": st.just({"kind": "target-share"})}, optional={"target": st.floats(0.05, 0.5)}
)
_windows = st.sampled_from(
    [
        {"kind": "dcf"},
        {"kind": "dcf", "cw_min": 1, "cw_max": 3, "attempts": 2},
        {"kind": "dcf", "cw_min": 3, "attempts": "unlimited"},
        {"kind": "idle-sense"},
    ]
).map(lambda algorithm: {"algorithm": algorithm})
_plain_loads = st.one_of(
    st.fixed_dictionaries({"airtime": st.sampled_from(LAWS)}),
    st.builds(
        _merged,
        _arrivals,
        st.fixed_dictionaries(
            {"service": st.sampled_from(LAWS)}, optional={"buffer": st.integers(1, 5)}
        ),
    ),
)
_positions = st.lists(st.floats(0, 3), min_size=2, max_size=2)
_places = st.fixed_dictionaries({"position": _positions, "receiver": _positions})
_NODES = {
    "exponential": _nodes,
    "slotted": _nodes | st.builds(_merged, _windows, _senses, _plain_loads),
    "graph": st.builds(
        _merged, _nodes | st.builds(_merged, _target_shares, _senses, _plain_loads), _places
    ),
}
_MEDIA = {
    "exponential": st.just({}),
    "slotted": st.sampled_from(SLOTS),
    "graph": st.just({"range": 1.5, "interference_range": 2}),
}


@st.composite
def scenarios(draw, rounds=400, channel="exponential"):
    nodes = _NODES[channel]
    present = {name: draw(nodes) for name in "abcd"[: draw(st.integers(1, 4))]}
    table = {
        "seed": draw(st.integers(0, 2**32)),
        "rounds": rounds,
        "medium": {"backoff_rate": draw(st.sampled_from([0.3, 1, 20]))} | draw(_MEDIA[channel]),
        "nodes": [node | {"name": name} for name, node in present.items()],
        "events": [],
    }
    for number in sorted(draw(st.sets(st.integers(1, rounds), max_size=5))):
        name = draw(st.sampled_from("abcde"))
        changes = {"gamma": _gammas, "arrival_rate": _rates, "p": st.floats(0.05, 1)}
        changes["position"] = _positions
        if name not in present:
            present[name] = draw(nodes)
            event = {"join": present[name] | {"name": name}}
        elif len(present) > 1 and draw(st.booleans()):
            del present[name]
            event = {draw(st.sampled_from(["leave", "lost"])): name}
        else:
            key = draw(st.sampled_from([k for k in changes if k == "gamma" or k in present[name]]))
            event = {"set": {"name": name, key: draw(changes[key])}}
        table["events"].append({"round": number, **event})
    return table
