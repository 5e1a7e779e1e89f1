import csv
import io
import json
import os
import subprocess

import pytest
from typer.testing import CliRunner

from csmanet.cli import app
from tests.support.commands import COMMAND, csmanet, write_json
from tests.support.networks import saturated
from tests.support.runs import played

VERBS = [command.name or command.callback.__name__ for command in app.registered_commands]


@pytest.mark.parametrize("verb", VERBS)
def test_help_has_an_example(verb):
    assert "Example:" in CliRunner().invoke(app, [verb, "--help"]).output


def test_the_shell_completes_commands_and_examples():
    def complete(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        return csmanet(
            env=os.environ | words | {"_CSMANET_COMPLETE": "complete_bash"}
        ).stdout.split()

    assert complete("csmanet rep") == ["report", "reproduce"]
    assert complete("csmanet run join") == ["join-leave"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "join-leaf"], 'Did you mean "join-leave"?'),
        (["run", "token-ring"], "is a model, not a scenario"),
        (["run", "convergence", "--engine", "fsat"], 'Did you mean "fast"?'),
        (["run", "convergence", "--broker", "mqtt://me:secret@127.0.0.1"], "takes no password"),
        (["run", "convergence", "--broker", "moskito"], 'Did you mean "mosquitto"?'),
        (["run", "convergence", "--pace", "nan"], "--pace"),
        (["run", "convergence", "--duration", "1,5"], "must be a time greater than 0"),
        (["solve", "token-ring", "--joint"], "--joint does not apply"),
        (["simulate", "traffic"], "is a scenario, not a model"),
        (["report", "nowhere"], "is not a run folder"),
        (["examples", "convergance"], 'Did you mean "convergence"?'),
        (["reproduce", "dorsmann"], 'Did you mean "dorsman"?'),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments, message):
    done = csmanet(*arguments, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert (len(done.stderr.splitlines()), done.stdout) == (1, "")
    assert "secret" not in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_model_is_read_once_and_so_may_come_from_a_pipe():
    model = csmanet("examples", "token-ring").stdout
    assert "gateway" in csmanet("solve", "/dev/stdin", input=model).stdout


def test_a_run_prints_its_summary_and_never_overwrites(tmp_path):
    scenario = write_json(tmp_path / "lab.json", saturated(seed=None))
    arguments = "run", scenario, "--engine", "local", "--no-report", "--rounds", "3e2"
    summary = json.loads(csmanet(*arguments, "--json", cwd=tmp_path).stdout)
    (folder,) = (tmp_path / "runs").iterdir()
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary["rounds"] == 300
    assert summary["seed"] == json.loads((folder / "scenario.json").read_text())["seed"]
    assert "already holds" in csmanet(*arguments, "--out", folder, status=2).stderr
    text = csmanet(*arguments, cwd=tmp_path).stdout
    assert "verdict: inconclusive" in text
    assert "\x1b" not in text
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_export_keeps_names_as_text_and_ends_quietly_at_a_closed_pipe(tmp_path):
    names = ['a,"b"', "=1+1", "节点/1"]
    played(saturated(5000, nodes=[{"name": name, "gamma": 0.1} for name in names]), tmp_path)
    header, *rows = csv.reader(io.StringIO(csmanet("export", tmp_path).stdout))
    assert header == ["round", "start", "idle", "duration", "winner", *(f"p:{n}" for n in names)]
    assert {row[4] for row in rows} == {'a,"b"', "'=1+1", "节点/1"}
    piped = [
        "bash",
        "-c",
        'set -o pipefail; "$@" | head -n 1',
        "bash",
        *COMMAND,
        "export",
        tmp_path,
    ]
    done = subprocess.run(piped, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "arguments",
    [
        *(["solve", name] for name in ("traffic", "join-leave", "token-ring", "time-slices")),
        *(["optimize", name] for name in ("traffic", "token-ring", "traffic-light")),
        ["simulate", "token-ring", "--packets", "1e5", "--seed", "1"],
    ],
    ids=" ".join,
)
def test_the_text_shows_the_figures_of_the_json(arguments):
    from csmanet.cli.output import cell

    def numbers(value):
        if isinstance(value, dict | list):
            return [
                n
                for v in (value.values() if isinstance(value, dict) else value)
                for n in numbers(v)
            ]
        return [value] if isinstance(value, float) else []

    figures = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    text = CliRunner().invoke(app, arguments).stdout
    headline = ("mean_wait", "mean_sojourn", "p_limit", "numerical", "best_visit")
    shown = numbers([figures.get(key) for key in headline])
    assert shown
    assert all(cell(number) in text for number in shown)
