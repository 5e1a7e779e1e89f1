import jsonschema
import pytest

import csmanet
from csmanet.inputs.json_schema import json_schema

VALIDATOR = jsonschema.Draft202012Validator(json_schema("scenario"))


def with_node(**keys):
    return {"nodes": [{"name": "a", **keys}]}


@pytest.mark.parametrize("name", ["mixed-traffic", "sensors", "traffic"])
def test_what_load_returns_fits_the_schema(name):
    VALIDATOR.validate(csmanet.load(name))


@pytest.mark.parametrize(
    "table",
    [
        with_node(arrivals="gated"),
        with_node(arrivals={"kind": "periodic"}),
        with_node(arrivals={"kind": "file", "path": "a.csv", "rate": 1}),
        with_node(algorithm={"alpha": "decaying"}),
        with_node() | {"duration": 0},
    ],
    ids=str,
)
def test_the_schema_refuses_what_the_reader_does(table):
    assert VALIDATOR.is_valid(with_node())
    assert not VALIDATOR.is_valid(table)
