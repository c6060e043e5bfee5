"""A config's JSON Schema, with which editors complete and check it."""

from typing import Any

from pydantic.json_schema import models_json_schema

from ga_mpi._config.models import EXTERNAL
from ga_mpi._config.schema import Sections
from sims._registry import KINDS, keys_of

Schema = dict[str, Any]
# The defaults of these depend on the model, or on other keys.
_NO_ONE_DEFAULT = {"dt", "slices", "units", "population", "generations", "families", "parents"}
_NO_ONE_DEFAULT |= {"mutation", "patience", "refine"}


def _tidy(name: str, schema: Schema) -> None:
    """An empty value means the default."""
    schema.pop("description", None)  # a docstring, which is for the code's readers
    for key, entry in schema.get("properties", {}).items():
        entry.pop("title", None)
        default = entry.pop("default", None)
        varies = key in _NO_ONE_DEFAULT or name == "EvaluationSection" or isinstance(default, dict)
        varies |= key == "method" and name != "SearchSection"
        if key not in schema.get("required", ()):
            entry = {"anyOf": [entry, {"type": "null"}]}
            schema["properties"][key] = entry
        if default is not None and not varies:
            entry["default"] = default


def _has(*path: str) -> Schema:
    inner = _has(*path[1:]) if path[1:] else {"not": {"type": "null"}}
    return {"type": "object", "required": [path[0]], "properties": {path[0]: inner}}


def _given_or_swept(section: str, key: str) -> Schema:
    places = [(section, key), ("sweep", f"{section}.{key}")]
    return {"anyOf": [_has(*place) for place in places]}


def _model_section(definitions: Schema) -> Schema:
    cases = []
    for kind in KINDS:
        keys = definitions.pop(keys_of(kind).__name__)
        keys["properties"]["kind"] = {}
        keys["properties"]["method"] = {"enum": ["langevin", "exact", None]}
        is_of_kind = {"properties": {"kind": {"const": kind}}, "required": ["kind"]}
        cases.append({"if": is_of_kind, "then": keys})
    own_class = {"type": "string", "pattern": ".:."}
    kinds = {"anyOf": [{"enum": [*KINDS, EXTERNAL]}, own_class]}
    return {"type": "object", "properties": {"kind": kinds}, "allOf": cases}


def json_schema() -> Schema:
    classes: list[Any] = [Sections, *map(keys_of, KINDS)]
    definitions = models_json_schema([(each, "validation") for each in classes])[1]["$defs"]
    for name in ("Sections", "ProtocolSection", "Control"):  # a sweep may give their keys
        del definitions[name]["required"]
    for name, each in definitions.items():
        _tidy(name, each)
    definitions["Control"]["properties"]["fixed"] = {"type": ["number", "string"]}
    schema: Schema = definitions.pop("Sections")
    schema["properties"]["model"] = _model_section(definitions)
    lists = {"type": "array", "minItems": 1}
    schema["properties"]["sweep"] = {"type": ["object", "null"], "additionalProperties": lists}
    goals = [_given_or_swept("objective", key) for key in ("minimize", "maximize")]
    needs = [
        ("model", _given_or_swept("model", "kind")),
        ("protocol", _given_or_swept("protocol", "duration")),
        ("protocol", _given_or_swept("protocol", "controls")),
        ("objective", {"oneOf": goals}),
    ]
    schema["allOf"] = [{"anyOf": [need, _has("sweep", section)]} for section, need in needs]
    bounded = {"additionalProperties": {"anyOf": [_has("bounds"), _has("fixed")]}}
    all_bounded = {"properties": {"protocol": {"properties": {"controls": bounded}}}}
    schema["allOf"].append({"anyOf": [all_bounded, _has("sweep")]})
    draft = "https://json-schema.org/draft/2020-12/schema"
    return schema | {"$schema": draft, "title": "A ga-mpi config", "$defs": definitions}
