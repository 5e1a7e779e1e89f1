"""The page in headless Chromium, used as a person would use it."""

import json
import math
import re
import signal

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from csma_core.run_folder.state import read_scenario
from tests.support.browser import MISSING, chromium, has_chromium
from tests.support.commands import (
    Background,
    Emulation,
    csmanet,
    skip_unless_in_ci,
    until,
    write_json,
)
from tests.support.viewer import TWO, finished, running, serving

pytestmark = pytest.mark.long
TABLE = """
const labels = [...document.querySelectorAll("#nodes thead th")].map((cell) => cell.textContent);
const at = labels.indexOf(arguments[0]), bodies = [...document.querySelector("#nodes").tBodies];
return at < 0 ? []
  : bodies.map(({ rows: [{ cells }] }) => [cells[0].textContent, cells[at].textContent]);
"""


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(url)
        until(lambda: self.find("#chart-throughput"))

    def find(self, selector):
        return next(iter(self.driver.find_elements(By.CSS_SELECTOR, selector)), None)

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.textContent ?? ''"
        return self.driver.execute_script(script, selector)

    def column(self, label):
        cells = self.driver.execute_script(TABLE, label)
        return {name: math.nan if text == "–" else float(text) for name, text in cells}

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def tab_to(self, name):
        """Reach a control by the keyboard alone. Tabbing into a field selects its text."""
        for _ in range(60):
            self.press(Keys.TAB)
            if self.driver.switch_to.active_element.accessible_name == name:
                return self.driver.switch_to.active_element
        pytest.fail(f'the keyboard does not reach "{name}"')

    def errors(self):
        return [entry for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]


@pytest.fixture(scope="module")
def browser():
    if not has_chromium():
        skip_unless_in_ci(MISSING)
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(browser):
    browser.get_log("browser")
    yield Page(browser)
    browser.get("about:blank")


@pytest.fixture
def started():
    """Commands in the background, which are ended with the test."""
    commands = []
    yield lambda command: commands.append(command) or command
    for command in commands:
        command.process.kill()
        command.process.wait()


def limit(gamma, total, M=35):
    """Equation (40) of Dorsman et al."""
    return 2 * gamma / (total * (1 + math.sqrt(1 + 4 / (M * total))))


def test_add_a_node_see_the_others_yield_remove_it_stop_and_replay(
    page, started, tmp_path, monkeypatch
):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("BROWSER", "true")
    run = started(Emulation(["run", "live", "--watch", "--seed", 1], tmp_path / "run"))
    page.open(until(lambda: re.search(r"watch it at (\S+)\n", run.stderr))[1])

    def settles(**gammas):
        wanted = {name: limit(gamma, sum(gammas.values())) for name, gamma in gammas.items()}
        until(lambda: page.column("Limit") == pytest.approx(wanted, abs=6e-4))
        until(lambda: page.column("p") == pytest.approx(wanted, rel=0.12))

    settles(a=0.1, b=0.05)
    assert page.text("#status") == "Running"
    page.tab_to("Name")
    page.press("c", Keys.TAB, "-3", Keys.ENTER)
    assert "greater than 0" in until(lambda: page.text("#join-error"))
    assert page.driver.switch_to.active_element == page.find('#join [aria-invalid="true"]')
    assert page.driver.switch_to.active_element.accessible_name == "γ"
    page.press(Keys.BACKSPACE * 2, "0.15", Keys.ENTER)
    settles(a=0.1, b=0.05, c=0.15)
    assert not page.text("#join-error")

    field = page.tab_to("γ of b")
    page.press("much", Keys.ENTER)
    assert "much" in until(lambda: page.text(f"#{field.get_attribute('aria-describedby')}"))
    seen = page.text("#figures")
    until(lambda: page.text("#figures") != seen)
    assert field.get_attribute("value") == "much"
    assert len(read_scenario(run.folder).events) == 1
    page.press(Keys.BACKSPACE * 4, "1/10", Keys.ENTER)
    until(lambda: field.get_attribute("value") == "0.1")

    page.tab_to("Remove c")
    page.press(Keys.ENTER)
    settles(a=0.1, b=0.1)
    page.tab_to("Stop the run")
    page.press(Keys.SPACE)
    summary = run.end(130)
    until(lambda: page.text("#status") == f"The run has ended after round {summary['rounds']:,}")
    assert not page.find("#join").is_displayed() and not page.errors()
    assert [(e["kind"], e["name"]) for e in summary["events"]] == [
        *(("join", "c"), ("set", "b"), ("leave", "c"))
    ]
    replay = "run", run.folder / "scenario.json", "--engine", "local", "--json", "--no-report"
    assert json.loads(csmanet(*replay, cwd=tmp_path).stdout)["digest"] == summary["digest"]


def test_names_stay_text_and_all_comes_from_the_server(page, tmp_path):
    names = [
        '<img src=x onerror="document.title=1">',
        "</script><b id=x>",
        "$$\\frac12$$",
        "__proto__",
    ]
    table = {
        "seed": 1,
        "rounds": 300,
        "medium": {"links": [names[:2], names[1:3]], "spoils": [[names[2], names[0]]]},
        "algorithm": {"kind": "fixed"},
        "nodes": [{"name": name, "p": 0.5} for name in names],
        "events": [{"round": 100, "set": {"name": name, "p": 1}} for name in names],
    }
    with serving(finished(table, tmp_path / "<i>run")) as viewer:
        page.open(viewer.ticket_url)
        until(lambda: page.find("#graph") and page.find("#turns") and page.column("Limit"))
        assert list(page.column("p")) == names
        assert page.driver.title == "<i>run · csmanet"
        assert not page.find("img, i, #x")
        loaded = page.driver.execute_script("return performance.getEntriesByType('resource')")
        assert loaded and all(entry["name"].startswith(viewer.url) for entry in loaded)
        assert not page.errors()


def test_any_of_a_thousand_nodes_is_found_and_removed(page, tmp_path):
    table = TWO | {"nodes": [{"name": "n", "count": 1000, "gamma": 0.001}]}
    with running(table, tmp_path / "run", pace=0.01) as folder, serving(folder) as viewer:
        page.open(viewer.url)
        assert page.text("#rows") == "1–10 of 1,000"
        page.find("#next").click()
        until(lambda: page.text("#rows") == "11–20 of 1,000")
        page.find("#search").send_keys("n-777")
        until(lambda: list(page.column("p")) == ["n-777"])
        page.find('[aria-label="Remove n-777"]').click()
        until(lambda: page.text("#about").startswith("999 nodes"))
        assert not page.errors()


def test_it_says_when_the_link_is_lost_and_the_run_goes_on(page, started, tmp_path):
    arguments = "run", write_json(tmp_path / "two.json", TWO), "--engine", "local", "--pace", 0.01
    run = started(Emulation(arguments, tmp_path / "run"))
    run.go_on(1)
    view = started(Background(["watch", run.folder, "--no-open", "--json"], tmp_path / "view"))
    page.open(json.loads(until(lambda: view.output))["url"])
    view.signal(signal.SIGINT)
    view.end(0)
    until(lambda: page.text("#status") == "The link is lost")
    page.find("#stop").click()
    assert "nothing was sent" in until(lambda: page.text("#stop-error"))
    run.go_on(10)
