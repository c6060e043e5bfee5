"""A config's JSON Schema, with which editors complete and check it."""

from typing import Any

from pydantic.json_schema import models_json_schema

from ga_mpi._config.models import EXTERNAL
from ga_mpi._config.schema import Sections
from sims._registry import KINDS, keys_of


def _allow_empty(schema: dict[str, Any]) -> None:
    """An empty value means the default."""
    for key, entry in schema.get("properties", {}).items():
        entry.pop("title", None)
        if key not in schema.get("required", ()):
            schema["properties"][key] = {"anyOf": [entry, {"type": "null"}]}


def json_schema() -> dict[str, Any]:
    classes: list[Any] = [Sections, *map(keys_of, KINDS)]
    definitions = models_json_schema([(each, "validation") for each in classes])[1]["$defs"]
    for each in definitions.values():
        each.pop("description", None)  # a docstring, which is for the code's readers
        _allow_empty(each)
    control = definitions["Control"]
    control["properties"]["fixed"] = {"type": "number"}
    control["anyOf"] = [{"required": control.pop("required")}, {"required": ["fixed"]}]
    cases = []
    for kind in KINDS:
        keys = definitions.pop(keys_of(kind).__name__)
        keys["properties"]["kind"] = {}
        cases.append({"if": {"properties": {"kind": {"const": kind}}}, "then": keys})
    own_class = {"type": "string", "pattern": ".:."}
    schema: dict[str, Any] = definitions.pop("Sections")
    schema["properties"]["model"] = {
        "type": "object",
        "properties": {"kind": {"anyOf": [{"enum": [*KINDS, EXTERNAL]}, own_class]}},
        "required": ["kind"],
        "allOf": cases,
    }
    schema["properties"]["sweep"] = {"type": ["object", "null"]}
    draft = "https://json-schema.org/draft/2020-12/schema"
    return schema | {"$schema": draft, "title": "A ga-mpi config", "$defs": definitions}
