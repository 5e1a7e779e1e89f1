"""Files as people really save them."""

import codecs
import json
from functools import cache

import jsonschema
import pytest

import csmanet
from csma_core import limits
from csmanet.inputs.bundled import examples
from csmanet.inputs.json_schema import json_schema
from csmanet.inputs.sources import read

CLEAN = """\
rounds = 100000
[algorithm]
M = 20
step = 0.25
[[nodes]]
name = "café / 1"
arrival_rate = 0.2
service = { kind = "exponential", mean = 1.0 }
discipline = { kind = "binomial-gated", r = 0.5 }
"""
MODEL = {"queues": [{"arrival_rate": 0.1, "service": 1, "switchover": 1}] * 3}


def load(tmp_path, content, name="lab.toml"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return csmanet.load(path)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("M =", "m =").replace("nodes", "Nodes").replace("kind", "KIND"),
        CLEAN.replace("binomial-gated", "Binomial_Gated").replace("arrival_rate", "arrival-rate"),
        CLEAN.replace("0.25", '"1/4"').replace("0.2\n", '" 0.2"\n'),
        CLEAN.replace("100000", "1e5"),
        CLEAN.replace("100000", '"1e5"'),
        CLEAN.replace("é", "e\u0301"),
    ],
)
def test_another_spelling_gives_the_same_scenario(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, CLEAN)


def test_windows_1252_is_guessed_with_a_warning(tmp_path):
    with pytest.warns(csmanet.CsmanetWarning, match="Windows-1252"):
        assert load(tmp_path, CLEAN.encode("cp1252"))["nodes"][0]["name"] == "café / 1"


def test_probabilities_just_short_of_one_are_rescaled_with_a_warning():
    with pytest.warns(csmanet.CsmanetWarning, match="0.999"):
        model = csmanet.load(MODEL | {"routing": {"probabilities": [0.333] * 3}})
    assert model["routing"]["probabilities"] == pytest.approx([1 / 3] * 3, abs=1e-15)
    with pytest.raises(csmanet.InputError, match=r"routing.probabilities: .* add up to 0.96"):
        csmanet.load(MODEL | {"routing": {"probabilities": [0.32] * 3}})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.2\n", "0,2\n"), "line 7: 0,2 is ambiguous"),
        (CLEAN.replace("0.2\n", '"0,2"\n'), r'arrival_rate: "0,2" is ambiguous'),
        (CLEAN.replace("0.25", "1/4"), 'line 4: a fraction needs quotes: "1/4"'),
        (CLEAN.replace("M = 20", "M = 20\nM = 30"), "line 4: a key is given twice"),
        (CLEAN.replace("M = 20", "M = 20\nm = 30"), 'algorithm: the key "M" is given twice'),
        ('{"rounds": 1,\n"nodes": [{"rounds": 1}],\n"rounds": 2}', 'line 3: the key "rounds"'),
        (CLEAN.replace("M = 20", "M =\xa020"), "line 3: a no-break space"),
        ('{"rounds": 1,\n}', "must not end in a comma|trailing comma"),
        ('{\n// mine\n"rounds": 1}', "line 2: comments begin with #"),
        ('{"nodes": [{"name": null}]}', r"nodes\[0\]\.name: must be a valid string"),
        ('{"nodes": [{"name": "a\\n\\u001b"}]}', r'\("a\\n\\x1b"\).*control character'),
        (CLEAN.replace("100000", "1.5"), "rounds: must be a valid integer"),
        (CLEAN.replace("100000", "true"), "rounds: must be a number, not true"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        ('{"x": ' + "[" * 40 + "]" * 40 + "}", "nested deeper"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        ("", 'has neither the "nodes"'),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_an_ambiguous_file_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(csmanet.InputError, match=f"lab.toml: .*{message}"):
        load(tmp_path, content)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(csmanet.InputError, match="larger than the limit"):
        csmanet.load(tmp_path / "big.toml")


@pytest.mark.parametrize("name", [name for name in examples() if not name.endswith(".py")])
def test_every_example_loads_and_meets_its_json_schema(name):
    document, loaded = read(name), csmanet.load(name)
    assert csmanet.load(json.loads(json.dumps(loaded))) == loaded
    for kind in (document.kind, None):
        validator(kind).validate(document.table)
        assert not validator(kind).is_valid(document.table | {"misspelt": 1})


@cache
def validator(kind):
    schema = json_schema(kind)
    dialect = jsonschema.validators.validator_for(schema)
    dialect.check_schema(schema)
    return dialect(schema)
