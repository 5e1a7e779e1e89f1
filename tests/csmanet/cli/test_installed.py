"""csmanet as a user gets it: installed outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import venv
from pathlib import Path

import pytest

from tests.support.runs import digest, example, played
from tests.support.viewer import client

ROOT = Path(__file__).parents[3]
PACKAGES = ("csmanet", "nodes", "medium", "broker_config", "analysis", "csma_core")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.long
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_each_channel_and_serves_the_live_view(tmp_path, way):
    source, home = tmp_path / "source", tmp_path / "environment"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    if way == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=source)
        (target,) = (source / "dist").iterdir()
    else:
        who = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init", "-q"], ["add", "."], [*who, "commit", "-qm", "All"]):
            run("git", *step, cwd=source)
        target = f"git+{source.as_uri()}"

    # Dependencies are borrowed from this environment, so that no package index is needed.
    venv.create(home, symlinks=True)
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"
    run(home / "bin/python", "-m", "pip", "install", "--quiet", *offline, target, cwd=tmp_path)
    shutil.rmtree(source)

    where = "import csmanet, nodes; print(csmanet.__file__, nodes.__file__)"
    assert run(home / "bin/python", "-c", where, cwd=tmp_path).count(str(site)) == 2
    for name, options in (("convergence", ["--no-report"]), ("join-leave", [])):
        command = home / "bin/csmanet", "run", name, "--rounds", "1000", "--out", name, "--json"
        summary = json.loads(run(*command, *options, cwd=tmp_path))
        assert summary["digest"] == digest(
            played(example(name, rounds=1000), tmp_path / f"{name}-2")
        )
    assert (tmp_path / "join-leave/report.html").exists()

    for name in ("dcf", "hidden-nodes"):
        command = home / "bin/csmanet", "run", name, "--rounds", "1000", "--out", name, "--json"
        summary = json.loads(run(*command, "--engine", "local", cwd=tmp_path))
        assert summary["digest"] == digest(
            played(example(name, rounds=1000), tmp_path / f"{name}-2")
        )
        assert (tmp_path / name / "report.html").exists()

    command = home / "bin/csmanet", "watch", "hidden-nodes", "--no-open", "--json"
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as view:
        try:
            url = json.loads(view.stdout.readline())["url"]
            fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
            parts = re.findall(r'(?:src|href)="(?!data:)([^"#]+)"', fetch(url).read().decode())
            assert any("bokeh" in part for part in parts) and "main.js" in parts
            assert all(fetch(url + part).read() for part in parts)
            with client(url) as page:
                assert page.frame(lambda frame: frame["table"]["rows"])
        finally:
            view.terminate()
