"""All that a user's program can rely on, as plain data.

`python -m tests.release.surface > tests/data/releases/COMMIT.json` pins a release. It uses only
the public API and the command line, so it runs on any release.
"""

import hashlib
import inspect
import json
import math
import tempfile
import tomllib
import warnings
from array import array
from pathlib import Path

import typer.main
from typer.testing import CliRunner

import csmanet
from csmanet.cli import app

EXAMPLES = Path(csmanet.__file__).parent / "examples"
# For an example that runs until it is stopped, or draws its seed.
ROUNDS, SEED = 2000, 1
SAMPLED_ROWS = 8


def signatures():
    """The parameters of every public function and class, and the public attributes of classes."""
    found = {}
    for name in csmanet.__all__:
        thing = getattr(csmanet, name)
        if inspect.isclass(thing) and issubclass(thing, BaseException):
            found[name] = {"bases": [base.__name__ for base in thing.__mro__]}
        elif callable(thing):
            found[name] = _parameters(thing)
        if thing is csmanet.Result:
            for member in (member for member in vars(thing) if not member.startswith("_")):
                method = vars(thing)[member]
                found[f"{name}.{member}"] = _parameters(method) if callable(method) else {}
    return found


def _parameters(function):
    return {
        each.name: {
            "place": None if each.kind is each.KEYWORD_ONLY else place,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def flags():
    """Each command's options, and its arguments in order."""
    return {
        name: {
            "options": sorted(
                flag for each in command.params for flag in each.opts if flag.startswith("-")
            ),
            "arguments": [each.name for each in command.params if each.opts[0][0] != "-"],
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(value, prefix=""):
    """Every key of a JSON value, as "phases[].nodes[].p_mean"."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    paths = {f"{prefix}.{key}".lstrip("."): part for key, part in value.items()}
    # A reason stands only while its figure is missing.
    inner = (key_paths(part, path) for path, part in paths.items() if not path.endswith("reasons"))
    return set(paths).union(*inner)


def command_json(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    return json.loads(done.stdout)


def file_keys():
    """The keys that each table of the three file formats takes."""
    tables = command_json("schema")["$defs"]
    return {name: sorted(table.get("properties", ())) for name, table in tables.items()}


def output_keys(folder):
    """The keys of everything that is printed or saved as JSON, and the columns of the tables."""
    run = csmanet.run("traffic", engine="fast", rounds=ROUNDS, report=False, out=folder / "a")
    events = csmanet.run("join-leave", engine="fast", report=False, out=folder / "b")
    node = {"name": "a", "arrival_rate": 0.1, "service": 1}
    sweep = {"scenario": {"rounds": 200, "nodes": [node]}, "grid": {"algorithm.M": [10]}}
    slices = (run.path / "statistics.jsonl").read_text().splitlines()
    outputs = {
        "summary": [run.summary, events.summary],
        "run.json": json.loads((run.path / "run.json").read_text()),
        "statistics.jsonl": json.loads(slices[0]),
        "status": command_json("status", run.path, "--json"),
        "trace": dict.fromkeys(run.trace.column_names),
        "sweep": dict.fromkeys(csmanet.sweep(sweep, folder / "c", workers=1).column_names),
        "load traffic": csmanet.load("traffic"),
        "load markovian": csmanet.load("markovian"),
    }
    for name in (
        "traffic",
        "join-leave",
        "markovian",
        "token-ring",
        "time-slices",
        "traffic-light",
    ):
        outputs[f"solve {name}"] = csmanet.solve(name)
    for name in ("traffic", "random-polling", "time-slices"):
        outputs[f"optimise {name}"] = csmanet.optimise(name)
    for name in ("markovian", "time-slices", "traffic-light"):
        outputs[f"simulate {name}"] = csmanet.simulate(name, packets=20_000, seed=SEED)
    return {name: sorted(key_paths(output)) for name, output in outputs.items()}


def scenarios():
    """The bundled scenarios by name, each with a seed and an end."""
    tables = {file.stem: tomllib.loads(file.read_text()) for file in EXAMPLES.glob("*.toml")}
    return {
        name: {"seed": SEED, "rounds": ROUNDS} | table
        for name, table in sorted(tables.items())
        if "nodes" in table
    }


def trace_of(table, folder, engine):
    """The digest of a run, and a few rows from all over its trace."""
    if ".py:" in (kind := table.get("algorithm", {}).get("kind", "")):
        table = table | {"algorithm": table["algorithm"] | {"kind": str(EXAMPLES / kind)}}
        engine = "local"
    result = csmanet.run(table, engine=engine, report=False, out=folder)
    trace = result.trace.select(["round", "start", "idle", "duration", "winner"])
    rows = [(len(trace) - 1) * part // (SAMPLED_ROWS - 1) for part in range(SAMPLED_ROWS)]
    return {"digest": result.summary["digest"], "rows": trace.take(rows).to_pydict()}


def arithmetic():
    """A fingerprint of how this processor and C library round, which decides the digest."""
    numbers = [step / 100_003 for step in range(1, 100_003)]
    values = array("d", (f(x) for f in (math.log, math.exp, math.cos) for x in numbers))
    return hashlib.sha256(values).hexdigest()[:16]


def surface(folder):
    return {
        "arithmetic": arithmetic(),
        "signatures": signatures(),
        "flags": flags(),
        "file_keys": file_keys(),
        "output_keys": output_keys(folder),
        "runs": {
            name: {"scenario": table, **trace_of(table, folder / name, "fast")}
            for name, table in scenarios().items()
        },
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", csmanet.CsmanetWarning)
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(surface(Path(scratch)), indent=1, ensure_ascii=False))
