"""JSON Schema for the three file formats, with the short forms that the readers accept."""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from csma_core.config.algorithm import FURTHER_KEYS
from csma_core.config.models import Model
from csma_core.config.scenario import Scenario, located
from csma_core.config.schema import choose
from csma_core.config.sweep import Sweep

_FORMATS: dict[str, Any] = {"scenario": Scenario, "model": Model, "sweep": Sweep}
_QUOTED_NUMBER = {
    "type": "string",
    "pattern": r"^\s*[-+]?[\d._]+([eE][-+]?\d+)?\s*(/\s*[\d._]+\s*)?$",
}


class _WithShortForms(GenerateJsonSchema):
    """Adds quoted numbers, and the bare forms of laws and disciplines."""

    def float_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().float_schema(schema), _QUOTED_NUMBER]}

    def int_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().int_schema(schema), _QUOTED_NUMBER]}

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        """A law may be a bare number, and a discipline without parameters a bare word."""
        tables = [
            {**each, "required": ["kind"]} for each in super().tagged_union_schema(schema)["oneOf"]
        ]
        if "deterministic" in schema["choices"]:
            return {"anyOf": [*tables, {"type": "number", "minimum": 0}, _QUOTED_NUMBER]}
        if "poisson" in schema["choices"]:
            return {"anyOf": [*tables, {"const": "live"}]}
        return {"anyOf": [*tables, {"enum": ["exhaustive", "gated"]}]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(kind: str | None) -> dict[str, Any]:
    """The schema of the format of that name or, with None, of any of the three."""
    with located("schema"):
        formats: Any = (
            _FORMATS[choose(kind, _FORMATS, "format")] if kind else Scenario | Model | Sweep
        )
    schema = TypeAdapter(formats).json_schema(schema_generator=_WithShortForms)
    for table in (schema, *schema.get("$defs", {}).values()):
        if table.get("title", "").lower() in _FORMATS:
            table["properties"]["$schema"] = {"type": "string"}
        if table.get("title") == "Algorithm":
            for key in ("alpha", "step"):
                table["properties"][key]["anyOf"].append({"const": "auto"})
            # Only described: a policy of the user's own may give these names any value.
            for further in FURTHER_KEYS.values():
                for key, field in further.model_fields.items():
                    table["properties"].setdefault(key, {"description": field.description})
        if table.get("title") == "MediumSettings":
            table["properties"]["backoff_rate"]["anyOf"].append({"const": "best"})
        if table.get("title") == "Model":
            table["properties"]["routing"]["anyOf"].append({"const": "cyclic"})
    return {"$schema": _WithShortForms.schema_dialect, **schema}
