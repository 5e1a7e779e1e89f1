"""What the live view costs a run, and how it bears 1,000 nodes and a long run.

Rates are taken in turn from one run that has no end, with the view and without it. The browser is
headless Chromium, which shares the cores with the run and paints without a graphics card.
"""

import json
import signal
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

from benchmarks.timing import medians, saturated, three_with_traffic
from tests.support.browser import MISSING, chromium, has_chromium
from tests.support.commands import Background, Emulation, until, write_json
from tests.support.viewer import socket_to

RATE_SECONDS, LOADING_SECONDS, SHORT_RUN_SECONDS = 6, 3, 12
# From a click on a node's name until the next frame is painted.
RESPONSE = """
const done = arguments[0], button = document.querySelector("#nodes th button");
const began = performance.now(), before = button.ariaPressed;
button.click();
const painted = () => setTimeout(() => done(performance.now() - began));
const look = () => button.ariaPressed === before
  ? setTimeout(look, 2) : requestAnimationFrame(painted);
look();
"""


@contextmanager
def endless_run(table, engine):
    with tempfile.TemporaryDirectory() as folder:
        file = write_json(Path(folder, "scenario.json"), table | {"rounds": None})
        run = Emulation(["run", file, "--engine", engine], Path(folder, "run"))
        try:
            run.go_on(1)
            yield run
        finally:
            run.signal(signal.SIGINT)
            run.end(130)


@contextmanager
def server(run):
    view = Background(["watch", run.folder, "--no-open", "--json"], run.folder.with_name("view"))
    try:
        yield json.loads(until(lambda: view.output))["url"], view.process.pid
    finally:
        view.signal(signal.SIGINT)
        view.end()


@contextmanager
def open_page(run, browser):
    with server(run) as (url, pid):
        browser.get(url)
        until(lambda: browser.find_elements("id", "turns"))
        time.sleep(LOADING_SECONDS)
        yield pid
        browser.get("about:blank")


@contextmanager
def stalled_page(run):
    """It asks for frames, and reads none."""
    with server(run) as (url, _), socket_to(url, max_queue=1, close_timeout=0) as socket:
        for _ in range(500):
            socket.send('{"type": "view"}')
        time.sleep(LOADING_SECONDS)
        yield


def round_rate(run, watcher):
    with watcher:
        first, began = run.go_on(1).round, time.perf_counter()
        time.sleep(RATE_SECONDS)
        return (run.go_on(1).round - first) / (time.perf_counter() - began)


def kept_rates(table, engine, browser):
    with endless_run(table, engine) as run:
        alone, watched, stalled = medians(
            lambda: round_rate(run, nullcontext()),
            lambda: round_rate(run, open_page(run, browser)),
            lambda: round_rate(run, stalled_page(run)),
        )
    return alone, watched / alone, stalled / alone


def response_ms(browser):
    return statistics.median(browser.execute_async_script(RESPONSE) for _ in range(9))


def resident_mib(pid):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def as_it_goes(nodes, browser, *seconds):
    """The page's response and the server's memory, at these times after the page was opened."""
    with endless_run(saturated(nodes, None), "fast") as run, open_page(run, browser) as pid:
        began, found = time.monotonic() - LOADING_SECONDS, []
        for moment in seconds:
            time.sleep(max(0, began + moment - time.monotonic()))
            found.append((response_ms(browser), resident_mib(pid)))
            print(
                f"{nodes:,} nodes after {moment} s: {found[-1][0]:.0f} ms, {found[-1][1]:.0f} MiB"
            )
    return found


def measure():
    if not has_chromium():
        print(f"skipped: {MISSING}")
        return []
    rows = []
    with chromium() as browser:
        for what, table, engine in (
            ("mqtt, 3 nodes", three_with_traffic(None), "mqtt"),
            ("fast, 1,000 nodes", saturated(1000, None), "fast"),
        ):
            alone, watched, stalled = kept_rates(table, engine, browser)
            print(f"{what}: {alone:,.0f} rounds/s with no view")
            rows.append((f"{what}, rounds/s with a page open", watched, ">=", 0.85))
            rows.append((f"{what}, rounds/s with a stalled page", stalled, ">=", 0.85))
        (few,) = as_it_goes(3, browser, SHORT_RUN_SECONDS)
        short, long = as_it_goes(1000, browser, SHORT_RUN_SECONDS, 10 * SHORT_RUN_SECONDS)
    return [
        *rows,
        ("page's response with 1,000 nodes, over three", short[0] / few[0], "<=", 2),
        ("page's response at ten times the length", long[0] / short[0], "<=", 2),
        ("viewer's memory at ten times the length", long[1] / short[1], "<=", 1.2),
    ]
