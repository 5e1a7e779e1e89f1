"""csmanet as a user gets it: installed outside the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.runs import digest, example, played

ROOT = Path(__file__).parents[3]
PACKAGES = ("csmanet", "nodes", "medium", "broker_config", "analysis", "csma_core")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("way", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_an_installed_copy_runs_both_examples(tmp_path, way):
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
