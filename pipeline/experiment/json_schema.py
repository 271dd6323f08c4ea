"""Builds the JSON Schema of an experiment file, with the settings of every installed part."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from _neurafe.registry import Registry
from frontends.registry import MODELS
from pipeline.experiment.registries import ANALYSES, CONDITION_PARTS, SOURCES
from pipeline.experiment.schema import Experiment, FrontEndEntry
from pipeline.experiment.shape import help_text
from recordings.conditions.condition import Condition

_SWEEP_HELP = "Parameters with a list of values each, for every combination; or a list of these."
_USER_CLASS = ":"


def experiment_schema() -> dict[str, Any]:
    """Return the schema for editors. The reader accepts more, such as quoted numbers."""
    registries: list[Registry[Any]] = [MODELS, SOURCES, CONDITION_PARTS, ANALYSES]
    classes: list[type[BaseModel]] = [Experiment, FrontEndEntry, Condition]
    classes += [registry.find(name) for registry in registries for name in registry.names()]
    references, bundle = models_json_schema([(each, "validation") for each in classes])
    definitions = bundle["$defs"]
    for definition in definitions.values():
        if "description" in definition:
            definition["description"] = help_text(definition["description"])

    def schema_of(settings: type[BaseModel]) -> dict[str, Any]:
        return definitions[references[settings, "validation"]["$ref"].rpartition("/")[2]]

    def kinds_of(registry: Registry[Any]) -> dict[str, dict[str, Any]]:
        return {name: schema_of(registry.find(name)) for name in registry.names()}

    shared = schema_of(FrontEndEntry)["properties"]
    models = {
        name: _with_keys(schema, _sweepable(schema["properties"]) | shared)
        for name, schema in kinds_of(MODELS).items()
    }
    parts = kinds_of(CONDITION_PARTS) | schema_of(Condition)["properties"]

    root = schema_of(Experiment)
    sections = root["properties"]
    recording = _one_kind_of("source", kinds_of(SOURCES), {})
    sections["recordings"]["additionalProperties"] = recording | {"required": ["source"]}
    sections["conditions"]["additionalProperties"] = _keyed_by_kind(_sweepable(parts))
    sections["frontends"]["additionalProperties"] = _one_kind_of("model", models, shared)
    sections["analyses"] |= _keyed_by_kind(kinds_of(ANALYSES))
    # A user's analysis may add further limits.
    definitions["Requirements"]["patternProperties"] = {"^m(in|ax)_": {"type": ["number", "null"]}}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}


def _sweepable(keys: dict[str, Any]) -> dict[str, Any]:
    names: dict[str, Any] = {name: {} for name in keys}
    sweep = {"type": ["object", "array"], "description": _SWEEP_HELP, "properties": names}
    return keys | {"sweep": sweep}


def _with_keys(schema: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    return schema | {"properties": keys | schema["properties"]}


def _keyed_by_kind(kinds: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": kinds,
        "patternProperties": {_USER_CLASS: {}},
        "additionalProperties": False,
    }


def _one_kind_of(tag: str, kinds: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    """Return the schema of an entry whose key `tag` names its kind.

    It uses `if` and `then`, so that editors offer only the keys of that kind.
    """
    known_or_users = [{"enum": list(kinds)}, {"type": "string", "pattern": _USER_CLASS}]
    return {
        "type": "object",
        "properties": shared | {tag: shared.get(tag, {}) | {"anyOf": known_or_users}},
        "allOf": [
            {
                "if": {"properties": {tag: {"const": name}}, "required": [tag]},
                "then": _with_keys(schema, {tag: {}}),
            }
            for name, schema in kinds.items()
        ],
    }
