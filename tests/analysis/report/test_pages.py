import errno
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import csmanet
from analysis.plots.catalogue import PLOTS
from analysis.report.comparison import differences, run_names, write_comparison
from analysis.report.page import write_report
from analysis.summary.run import summarise
from csma_core.errors import CsmanetError
from csma_core.run_folder.folder import open_run
from tests.support import report_cases
from tests.support.report_cases import analysed
from tests.support.runs import example, played

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.figures, self.texts = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.figures += [dict(attributes)["id"]] if tag == "figure" else []

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    run, summary = analysed(report_cases.odd_names(), tmp_path_factory.mktemp("run") / "<b>")
    return run, summary, Page(write_report(run, summary))


def test_the_page_is_self_contained_and_opens_with_the_verdict(odd):
    _, summary, page = odd
    assert page.figures[0] == "convergence"
    assert sorted(page.figures) == sorted(PLOTS)
    assert all(link.startswith("data:") for link in page.links)
    assert page.texts.index(summary["verdict"]) < page.texts.index(PLOTS["convergence"].caption)


def test_names_stay_text(odd):
    run, _, page = odd
    assert not page.tags & {"script", "b"}
    assert set(report_cases.NAMES) <= set(page.texts)
    files = {f"{name}.{kind}" for name in PLOTS for kind in ("png", "svg")}
    assert {path.name for path in (run.path / "plots").iterdir()} == files
    texts = set(ElementTree.parse(run.path / "plots/convergence.svg").getroot().itertext())
    assert {"$\\frac{$", "nœud λ", "$\\frac{$ leaves"} <= texts


def test_waits_are_printed_beside_the_exact_ones(odd):
    _, summary, page = odd
    cells = [text for text in page.texts if text]
    node = summary["phases"][1]["nodes"][0]
    at = cells.index(f"{node['mean_wait']:#.4g}")
    assert cells[at - 1] == node["name"]
    assert float(cells[at + 2]) == pytest.approx(node["mean_wait_theory"], rel=1e-3)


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
