"""Every run gets its report, however odd: no plot may raise, or warn."""

import random
import warnings

import pytest

from analysis.plots.catalogue import PLOTS
from analysis.report.page import write_report
from tests.support.report_cases import analysed

MEDIA = [
    {},
    {"slot": 0.2, "collision_time": 1.5, "overhead": 0.1},
    {"layout": "line"},
    {"links": [], "spoils": [["n0", "n1"]]},
]


def odd_scenario(seed):
    draw = random.Random(seed)
    medium = MEDIA[seed % len(MEDIA)]

    def node(name):
        kinds = [{"gamma": 0.2}, {"p": draw.choice([0.01, 1]), "algorithm": {"kind": "fixed"}}]
        kinds += [{"algorithm": {"kind": "dcf"}}] * ("slot" in medium)
        own = draw.choice(kinds)
        if draw.random() < 0.4:
            return {"name": name, "airtime": draw.choice([0, 1, 1000])} | own
        own |= {"arrival_rate": draw.choice([1e-4, 0.05, 3]), "service": 1, "buffer": 500}
        if "dcf" not in str(own):
            own |= {"discipline": {"kind": "k-limited", "k": 1}}
            own |= {"when_empty": draw.choice(["contend", "silent"])}
        return {"name": name} | own

    nodes = [node(f"n{n}") for n in range(draw.choice([1 + ("spoils" in medium), 2, 3, 20]))]
    joiner = node("late") | ({"hears": ["n0"]} if seed % len(MEDIA) > 1 else {})
    events = [{"time": draw.choice([0, 0.5, 40]), "join": joiner}, {"time": 60, "leave": "n0"}]
    end = draw.choice([{"rounds": 1}, {"rounds": 700}, {"duration": 0.7}, {"duration": 900}])
    return {"medium": medium, "nodes": nodes, "events": events[: draw.randrange(3)]} | end


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed > 1)) for seed in range(48)]
)
def test_an_odd_run_gets_its_report(tmp_path, seed):
    run, summary = analysed(odd_scenario(seed), tmp_path, "local")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        page = write_report(run, summary).read_text(encoding="utf-8")
    for name, plot in PLOTS.items():
        assert (f'<figure id="{name}">' in page) == (plot.why_absent(run, summary) is None)
    assert "<td>nan" not in page and "<td>None" not in page
