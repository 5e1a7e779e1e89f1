import errno
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import csmanet
from analysis.plots.catalogue import PLOTS
from analysis.report.comparison import differences, run_names, write_comparison
from analysis.report.html import Picture
from analysis.report.page import write_report
from analysis.report.tables import WAITS, chosen_phases, node_table
from analysis.summary.run import summarise
from csma_core.errors import CsmanetError
from csma_core.run_folder.folder import open_run
from tests.support import report_cases
from tests.support.report_cases import OF_OTHER_CHANNELS, analysed
from tests.support.runs import example, played

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.figures, self.texts = set(), [], [], []
        self.folded, self.in_cell, self.open_texts, self.rows = False, False, [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.folded |= tag == "details"
        self.rows += [[]] * (tag == "tr")
        self.in_cell = tag in ("td", "th") or (self.in_cell and tag in ("span", "bdi", "code"))
        if tag in ("td", "th"):
            self.rows[-1].append("")
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.figures += [dict(attributes)["id"]] if tag == "figure" else []

    def handle_data(self, data):
        self.texts.append(data.strip())
        self.open_texts += [data.strip()] * (not self.folded)
        if self.in_cell:
            self.rows[-1][-1] = f"{self.rows[-1][-1]} {data.strip()}".strip()

    def handle_endtag(self, tag):
        self.folded &= tag != "details"
        self.in_cell &= tag not in ("td", "th")

    def tables_with(self, heading):
        """Each table with that column, as the rows' cells by heading, under their first cell."""
        tables, headings = [], []
        for row in self.rows:
            if row[0] in ("node", "phase", "run", "check", "when", "setting"):
                headings = row
                tables += [{}] * (heading in headings)
            elif heading in headings:
                tables[-1][row[0]] = dict(zip(headings, row, strict=True))
        return tables


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    run, summary = analysed(report_cases.odd_names(), tmp_path_factory.mktemp("run") / "<b>")
    return run, summary, Page(write_report(run, summary))


def test_the_page_is_self_contained_and_opens_with_the_verdict(odd):
    _, summary, page = odd
    assert page.figures[0] == "convergence"
    assert sorted(page.figures) == sorted(PLOTS.keys() - OF_OTHER_CHANNELS)
    assert all(link.startswith("data:") for link in page.links)
    assert page.texts.index(summary["verdict"]) < page.texts.index(PLOTS["convergence"].caption)


def test_names_stay_text(odd):
    run, _, page = odd
    assert not page.tags & {"script", "b"}
    assert set(report_cases.NAMES) <= set(page.texts)
    files = {
        f"{name}.{kind}" for name in PLOTS.keys() - OF_OTHER_CHANNELS for kind in ("png", "svg")
    }
    assert {path.name for path in (run.path / "plots").iterdir()} == files
    texts = set(ElementTree.parse(run.path / "plots/convergence.svg").getroot().itertext())
    assert {"$\\frac{$", "nœud λ", "$\\frac{$ leaves"} <= texts


def test_waits_are_printed_beside_the_exact_ones(odd):
    _, summary, page = odd
    node = summary["phases"][1]["nodes"][0]
    row = page.tables_with("mean wait")[1][node["name"]]
    assert float(row["mean wait"]) == pytest.approx(node["mean_wait"], rel=1e-3)
    assert float(row["exact"]) == pytest.approx(node["mean_wait_theory"], rel=1e-3)
    assert float(row["exact sd"]) == pytest.approx(node["wait_sd_theory"], rel=1e-3)


@pytest.fixture
def without_files(monkeypatch):
    """For tests of a page's text: its plots are drawn, but not saved."""
    for module in ("page", "comparison"):
        monkeypatch.setattr(f"analysis.report.{module}.save", lambda *_: None)
        monkeypatch.setattr(
            f"analysis.report.{module}.picture", lambda _, *named: Picture(*named, "data:,")
        )


@pytest.mark.usefixtures("without_files")
def test_a_run_by_time_shows_its_network_its_group_and_its_times(tmp_path):
    page = Page(write_report(*analysed(report_cases.by_time(), tmp_path)))
    (network,) = page.tables_with("utilisation")
    for phase, load in ("1", 0.3), ("2", 0.4):
        assert network[phase]["stable"] == "yes"
        for heading in ("utilisation", "throughput", "Mbit/s"):
            assert float(network[phase][heading]) == pytest.approx(load, rel=0.1)
        assert float(network[phase]["fairness"]) > 0.98
    assert network["theory"]["utilisation"] == "0.4000"
    nodes = page.tables_with("airtime")[1]
    assert list(nodes) == ["s (3 pooled)", "s-1", "s-2", "s-3", "late"]
    assert "at time 15000" in page.texts
    assert any(text.startswith("Phase 2:\ntime 15,0") for text in page.texts)


@pytest.mark.usefixtures("without_files")
def test_a_report_shows_only_what_its_run_has(tmp_path):
    page = Page(write_report(*analysed(report_cases.fixed(), tmp_path)))
    assert page.figures == ["convergence", "throughput", "total", "gaps", "timeline"]
    assert not {"Waits", "Events", "Mbit/s", "γ", "arrived", "collided"} & set(page.texts)


def both_pages(run, summary, odd, folder):
    comparison = write_comparison([(run, summary), odd[:2]], folder / "out")
    return Page(write_report(run, summary)), Page(comparison)


@pytest.mark.usefixtures("without_files")
def test_no_page_gives_an_overloaded_network_a_wait(odd, tmp_path):
    run, summary = analysed(report_cases.overloaded(), tmp_path)
    for page in both_pages(run, summary, odd, tmp_path):
        assert next(iter(page.tables_with("stable")[0].values()))["stable"] == "no"
        waits = page.tables_with("±95%") + page.tables_with("warm-up rounds")
        rows = [table["n-1"] for table in waits if "n-1" in table]
        assert {row["status"] for row in rows} == {"growing"}
        assert not {"mean wait", "median", "queue length"} & rows[0].keys()


@pytest.mark.usefixtures("without_files")
def test_a_doubt_stands_beside_its_figure_and_is_never_folded(odd, tmp_path):
    run, summary = analysed(report_cases.late_join(), tmp_path)
    assert summary["doubts"]
    for page in both_pages(run, summary, odd, tmp_path):
        (row,) = (table["c"] for table in page.tables_with("mean wait") if "c" in table)
        assert row["status"] == "not settled"
        assert {summary["headline"], *summary["doubts"]} <= set(page.open_texts)
        assert any(summary["nodes"][2]["wait_doubt"] in text for text in page.open_texts)


def test_long_tables_keep_the_doubts_and_the_unstable_phases():
    nodes = [{"name": f"n{n}", "wait_status": "measured", "wait_doubt": None} for n in range(99)]
    nodes[70] |= {"wait_status": "too short", "wait_doubt": "few packets"}
    table = node_table({"nodes": nodes}, WAITS, {node["name"]: "" for node in nodes})
    assert (table.rows[0].name, table.doubts, table.left_out) == ("n70", {"few packets": "n70"}, 74)
    phases = [{"first_round": 1, "last_round": 100 - n, "stable": n != 50} for n in range(99)]
    assert [number for number, _ in chosen_phases(phases)] == [*range(1, 11), 51, 99]


def test_the_replay_command_gives_the_same_digest(odd, tmp_path):
    run, summary, page = odd
    *_, file, _, engine = shlex.split(next(t for t in page.texts if t.startswith("csmanet run")))
    again = csmanet.run(run.path / file, engine=engine, out=tmp_path / "again", report=False)
    assert again.summary["digest"] == summary["digest"]


def emptied(folder):
    played(report_cases.fixed(), folder)
    (folder / "statistics.jsonl").unlink()
    run = open_run(folder)
    return run, summarise(run)


def test_a_run_without_rounds_says_so_and_keeps_no_earlier_plot(tmp_path):
    run, summary = emptied(tmp_path)
    (tmp_path / "plots").mkdir()
    (tmp_path / "plots/gaps.png").touch()
    page = Page(write_report(run, summary))
    assert "There is no convergence plot: no round was recorded." in page.texts
    assert set(run.missing) <= set(page.texts)
    assert not any((tmp_path / "plots").iterdir())


def test_a_full_disk_gives_one_message_and_leaves_the_old_files(odd, monkeypatch):
    def fill_up(_, path, **__):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    run, summary, _ = odd
    before = {path: path.read_bytes() for path in (run.path / "plots").iterdir()}
    monkeypatch.setattr(Figure, "savefig", fill_up)
    with pytest.raises(CsmanetError, match=r"cannot write .*convergence.svg: No space left"):
        write_report(run, summary)
    assert {path: path.read_bytes() for path in (run.path / "plots").iterdir()} == before


def test_a_comparison_overlays_unlike_runs(odd, tmp_path, caplog):
    runs = [
        odd[:2],
        analysed(report_cases.silent(), tmp_path / "silent"),
        emptied(tmp_path / "empty"),
    ]
    page = Page(write_comparison(runs, tmp_path / "out"))
    assert page.figures == ["convergence", "total", "distance", "waits"]
    assert {"<b>", "silent", "empty"} <= set(page.texts)
    assert not page.tags & {"script", "b"}
    texts = set(ElementTree.parse(tmp_path / "out/plots/total.svg").getroot().itertext())
    assert {"<b>", "silent"} <= texts
    assert "glyph" not in caplog.text


def test_only_what_differs_is_listed(tmp_path):
    first, second = example("join-leave"), example("join-leave")
    second["algorithm"]["M"] = 100
    second["nodes"][1]["gamma"] = 0.06
    del second["events"][1]
    runs = [played(first, tmp_path / "1"), played(second, tmp_path / "2")]
    assert differences(runs) == [
        ("algorithm.M", ["35", "100"]),
        ("node b: gamma", ["0.05", "0.06"]),
        ("join d after round 10,000", ["yes", "–"]),
    ]
    assert differences([runs[0], runs[0]]) == []


def test_runs_are_named_by_what_tells_their_folders_apart(tmp_path):
    assert run_names([tmp_path / "x", tmp_path / "y"]) == ["x", "y"]
    assert run_names([tmp_path / "x/run", tmp_path / "y/run"]) == ["x/run", "y/run"]
