"""The table in docs/combinations.md is read as it stands, and every cell is held to its word."""

import re
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import csmanet
from tests.support.networks import ARRIVALS

pytestmark = pytest.mark.filterwarnings("ignore::csmanet.CsmanetWarning")

PAGE = Path(__file__).parents[2] / "docs/combinations.md"
SLOTS = {"slot": 0.05, "collision_time": 1.5, "overhead": 0.2}
# In the order of the table's columns. Under a standard, a packet takes 2 ms.
CHANNELS = [
    ({}, 1),
    (SLOTS, 1),
    ({"standard": "802.11a", "mbps": 6}, 0.002),
    ({"layout": "line"}, 1),
    (SLOTS | {"layout": "line"}, 1),
]
POLICY_FILE = """
class WithP:
    def __init__(self, settings):
        self.p, self.rate = 0.2, settings.backoff_rate

    def observe(self, idle):
        self.p = min(0.9, max(0.01, self.p + 0.001 * (self.rate * idle - 2)))


class WithWindow:
    def __init__(self, settings):
        self.window = 8.0

    def observe(self, idle):
        self.window = 8.0 + (self.window + 1) % 5


class WithList:
    def __init__(self, settings):
        self.p, self.gaps = 0.2, []

    def observe(self, idle):
        self.gaps.append(idle)
        self.p = 0.1 + 0.1 * (len(self.gaps) % 3)
"""
# In the order of the table's rows, each with a word of its row.
POLICIES = {
    "adaptive": ("adaptive", {"gamma": 0.1}),
    "fixed": ("fixed", {"p": 0.3}),
    "dcf": ("dcf", {}),
    "idle-sense": ("idle-sense", {}),
    "target-share": ("target-share", {"target": 0.2}),
    "with a p": ("mine.py:WithP", {}),
    "with a window": ("mine.py:WithWindow", {}),
    "beyond plain": ("mine.py:WithList", {}),
}
TRAFFIC = ("none", "Poisson", "periodic", "from a file", "live")
ENGINES = ("local", "fast", "mqtt")


class Row(NamedTuple):
    cells: list
    engines: tuple


def read_rows(part, words):
    lines = re.findall(rf"^\| {part} \| (.*) \|$", PAGE.read_text(), re.MULTILINE)
    rows = {}
    for word, line in zip(words, lines, strict=True):
        title, *cells, engines = line.split(" | ")
        assert word in title and len(cells) == len(CHANNELS)
        rows[word] = Row(cells, ENGINES if engines == "all" else re.findall(r"`(\w+)`", engines))
    return rows


ROWS = read_rows("policy", POLICIES) | read_rows("traffic", TRAFFIC)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "mine.py").write_text(POLICY_FILE)
    for _, unit in CHANNELS:
        times = (f"{unit * (12 * n + n % 7)}" for n in range(400))
        (folder / f"{unit}.csv").write_text("\n".join(["time", *times]))
    return folder


def in_unit(arrivals, unit):
    def convert(key, value):
        if isinstance(value, dict):
            return {own: convert(own, part) for own, part in value.items()}
        is_time = key in ("period", "jitter", "mean", "on")
        return value * unit if is_time else value / unit if key == "rate" else value

    return convert("", arrivals)


def scenario(files, channel, nodes, seed=1):
    medium, unit = CHANNELS[channel]
    entries = []
    for number, (policy, traffic) in enumerate(nodes):
        kind, keys = POLICIES[policy]
        arrivals = {
            "Poisson": {"kind": "poisson", "rate": 0.05},
            "periodic": ARRIVALS[(seed + number) % len(ARRIVALS)],
            "from a file": {"kind": "file", "path": str(files / f"{unit}.csv")},
            "live": {"kind": "live"},
        }.get(traffic)
        if arrivals:
            keys = keys | {"arrivals": in_unit(arrivals, unit), "service": unit}
        algorithm = {"kind": str(files / kind) if ".py:" in kind else kind}
        entries.append({"name": f"n{number}", "algorithm": algorithm} | keys)
    return {"seed": seed, "duration": 400 * unit, "medium": medium, "nodes": entries}


def check_mix(files, folders, channel, nodes, engines, seed=1, report=True):
    table = scenario(files, channel, nodes, seed)
    rows = [ROWS[word] for node in nodes for word in node]
    is_live = any(traffic == "live" for _, traffic in nodes)
    digests = set()
    for engine in engines:
        out = folders.mktemp("mix") / "run"
        is_allowed = all(row.cells[channel] != "refused" and engine in row.engines for row in rows)
        # A paced run waits for its live nodes. tests/live has those, on each channel.
        if is_allowed and not is_live:
            draws = report and not digests
            result = csmanet.run(table, engine=engine, out=out, report=draws)
            assert (out / "report.html").exists() == draws
            assert result.summary["status"] == "complete"
            digests.add(result.summary["digest"])
        else:
            with pytest.raises(csmanet.InputError) as refusal:
                csmanet.run(table, engine=engine, out=out)
            assert "\n" not in str(refusal.value) and len(str(refusal.value)) < 400
            assert not out.exists()
    assert len(digests) <= 1


@pytest.mark.parametrize(
    ("examples", "policies", "engines"),
    [
        (12, list(POLICIES)[:5], ENGINES[:2]),
        pytest.param(60, list(POLICIES), ENGINES, marks=pytest.mark.long),
    ],
    ids=["quick", "long"],
)
@pytest.mark.timeout(900)
def test_a_mix_has_one_digest_and_a_report_or_is_refused(
    files, tmp_path_factory, examples, policies, engines
):
    @st.composite
    def mixes(draw):
        """Most are drawn from the allowed rows, since one refused node refuses a whole mix."""
        channel, is_careful = draw(st.integers(0, len(CHANNELS) - 1)), draw(st.integers(0, 3)) < 3
        allowed = [name for name in policies if ROWS[name].cells[channel] != "refused"]
        kinds = st.sampled_from(allowed if is_careful and allowed else policies)
        node = st.tuples(kinds, st.sampled_from(TRAFFIC[:-1] if is_careful else TRAFFIC))
        return channel, draw(st.lists(node, min_size=1, max_size=4))

    @settings(max_examples=examples)
    @given(mix=mixes(), seed=st.integers(0, 2**32))
    def check(mix, seed):
        check_mix(files, tmp_path_factory, *mix, engines, seed)

    check()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("channel", range(len(CHANNELS)))
def test_each_cell_runs_or_is_refused(files, tmp_path_factory, channel, policy):
    for traffic in TRAFFIC:
        check_mix(files, tmp_path_factory, channel, [(policy, traffic)] * 2, ["local"], 1, False)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("channel", range(len(CHANNELS) - 1))
def test_theory_predicts_what_the_table_says(files, tmp_path, channel, policy):
    for traffic in TRAFFIC[:-1]:
        own, of_traffic = ROWS[policy].cells[channel], ROWS[traffic].cells[channel]
        if own == "refused" or (policy == "dcf" and traffic != "none"):
            continue
        if "without traffic" in own and traffic != "none":
            own = ""
        table = scenario(files, channel, [(policy, traffic)] * 3)
        result = csmanet.run(table, engine="local", out=tmp_path / traffic, report=False)
        node = result.summary["phases"][0]["nodes"][0]
        keys = {"shares": "airtime_theory", "waits": "mean_wait_theory", "limit": "p_limit"}
        if policy == "fixed":
            del keys["limit"]
        predicted = {word for word, key in keys.items() if node.get(key) is not None}
        assert predicted == {word for word in keys if word in own and word in of_traffic}, traffic
