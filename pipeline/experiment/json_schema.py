"""The JSON Schema of an experiment file, with the parameters of every installed model."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from frontends.registry import find_model, model_names
from pipeline.experiment.schema import ANALYSES, SOURCES, Experiment, FrontEndEntry
from recordings.conditions.condition import Condition

_SWEEP_HELP = "Parameters with a list of values each, for every combination; or a list of these."


def experiment_schema() -> dict[str, Any]:
    """For editors. It describes tidy files; the reader also takes quoted numbers and the like."""
    models = {name: find_model(name) for name in model_names()}
    classes: list[type[BaseModel]] = [Experiment, FrontEndEntry, Condition]
    classes += [*SOURCES.values(), *ANALYSES.values(), *models.values()]
    references, bundle = models_json_schema([(each, "validation") for each in classes])
    definitions = bundle["$defs"]

    def schema_of(settings: type[BaseModel]) -> dict[str, Any]:
        return definitions[references[settings, "validation"]["$ref"].rpartition("/")[2]]

    def sweepable(schema: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
        names: dict[str, Any] = {name: {} for name in schema["properties"]}
        sweep = {"type": ["object", "array"], "description": _SWEEP_HELP, "properties": names}
        return schema | {"properties": schema["properties"] | shared | {"sweep": sweep}}

    shared = schema_of(FrontEndEntry)["properties"]
    frontend = _one_kind_of(
        "model", {name: sweepable(schema_of(model), shared) for name, model in models.items()}
    )
    known_or_own = [frontend["properties"]["model"], {"type": "string", "pattern": ":"}]
    frontend["properties"] = shared | {"model": shared["model"] | {"anyOf": known_or_own}}
    recording = _one_kind_of("source", {name: schema_of(each) for name, each in SOURCES.items()})

    root = schema_of(Experiment)
    sections = root["properties"]
    sections["recordings"]["additionalProperties"] = recording | {"required": ["source"]}
    sections["conditions"]["additionalProperties"] = sweepable(schema_of(Condition), {})
    sections["frontends"]["additionalProperties"] = frontend
    sections["analyses"]["additionalProperties"] = False
    sections["analyses"]["properties"] = {name: schema_of(each) for name, each in ANALYSES.items()}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}


def _one_kind_of(tag: str, kinds: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """With if and then, editors offer only the keys of the kind that `tag` names."""
    return {
        "type": "object",
        "properties": {tag: {"enum": list(kinds)}},
        "allOf": [
            {"if": {"properties": {tag: {"const": name}}, "required": [tag]}, "then": schema}
            for name, schema in kinds.items()
        ],
    }
