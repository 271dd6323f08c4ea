"""Reads what a setting may hold from its JSON Schema, for tidying, error messages and docs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import BaseModel

from pipeline.errors import Key
from pipeline.experiment.yaml_reader import parse_number

_NOUNS = {
    "integer": "a whole number",
    "number": "a number",
    "string": "text",
    "boolean": "true or false",
    "null": "null",
    "object": "keys and values",
}
_BOUNDS = {
    "minimum": "of at least",
    "exclusiveMinimum": "above",
    "maximum": "up to",
    "exclusiveMaximum": "below",
}
_NUMPYDOC_SECTION = re.compile(r"^ *\w[\w ]*\n *-{3,}$", re.MULTILINE)


@dataclass(frozen=True)
class Shape:
    """One node of a JSON Schema, with the definitions that it refers to."""

    node: dict[str, Any]
    definitions: dict[str, Any]

    @property
    def description(self) -> str:
        """Return the first paragraph of the setting's help text, on one line."""
        described = (node for node in (self.node, *self.options) if "description" in node)
        text = next(described, {"description": ""})["description"]
        return " ".join(text.partition("\n\n")[0].split())

    @property
    def options(self) -> list[dict[str, Any]]:
        """Return the schema's alternatives, with references followed and unions flattened."""
        if "$ref" in self.node:
            return self._at(self.definitions[self.node["$ref"].rpartition("/")[2]]).options
        members = self.node.get("anyOf") or self.node.get("oneOf")
        if members:
            return [option for member in members for option in self._at(member).options]
        return [self.node]

    @property
    def keys(self) -> list[str]:
        names = (name for option in self.options for name in option.get("properties", ()))
        return list(dict.fromkeys(names))

    @property
    def choices(self) -> list[Any]:
        return [choice for option in self.options for choice in _choices(option)]

    def inside(self, key: Key) -> Shape:
        """Return the shape of a value within this one. It allows anything if the key is unknown."""
        if not key:
            return self
        found = [node for option in self.options if (node := _child(option, key[0]))]
        node = found[0] if len(found) == 1 else {"anyOf": found}
        return self._at(node).inside(key[1:])

    def allowed(self) -> str:
        """Return the allowed values in words, such as `a whole number from 1 to 24, or null`."""
        return ", or ".join(dict.fromkeys(self._phrase(option) for option in self.options))

    def tidy(self, value: Any) -> Any:
        """Turn what people type into what is meant, and leave the rest for validation to refuse.

        This covers quoted numbers, choices in another letter case, and one value for a list.
        """
        kinds = {option.get("type") for option in self.options if not _choices(option)}
        if isinstance(value, dict):
            if "array" in kinds and "object" not in kinds and self.inside((0,)).keys:
                return self.tidy([value])
            return {name: self.inside((name,)).tidy(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self.inside((index,)).tidy(item) for index, item in enumerate(value)]
        if value is None:
            return {} if "object" in kinds and "null" not in kinds else None
        for choice in self.choices:
            if str(choice).lower() == str(value).strip().lower():
                return choice
        if None in kinds or ("boolean" in kinds and isinstance(value, bool)):
            return value
        if isinstance(value, bool):
            return str(value).lower()  # pydantic would otherwise take it for 0 or 1.
        if kinds & {"integer", "number"}:
            number = parse_number(value) if isinstance(value, str) else None
            return value if number is None else number
        if "string" in kinds:
            return str(value) if isinstance(value, int | float) else value
        return self.tidy([value]) if "array" in kinds else value

    def _at(self, node: dict[str, Any]) -> Shape:
        return Shape(node, self.definitions)

    def _phrase(self, option: dict[str, Any]) -> str:
        if choices := _choices(option):
            return ("one of " if len(choices) > 1 else "") + ", ".join(map(str, choices))
        if option.get("format") == "path":
            return "a path"
        if option.get("type") != "array":
            return _NOUNS.get(option.get("type", ""), "anything") + _limits(option)
        least, most = option.get("minItems", 0), option.get("maxItems")
        size = f" of {most}" if least == most else f" of {least or 'up'} to {most}" if most else ""
        size = size or (f" of {least} or more" if least else "")
        return f"a list{size} (each {self._at(option).inside((0,)).allowed()})"


@cache
def shape_of(model: type[BaseModel]) -> Shape:
    schema = model.model_json_schema()
    return Shape(schema, schema.get("$defs", {}))


def help_text(docstring: str) -> str:
    """Return a docstring as help for YAML: only its summary, if it has numpydoc sections."""
    return docstring.partition("\n\n")[0] if _NUMPYDOC_SECTION.search(docstring) else docstring


def format_number(value: float) -> str:
    return f"{value:.15g}"


def yaml_text(value: Any) -> str:
    """Return a value as a user would write it on one line of an experiment file."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {yaml_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(yaml_text, value)) + "]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return format_number(value) if isinstance(value, float) else str(value).replace("*", "'*'")


def _choices(option: dict[str, Any]) -> list[Any]:
    return [option["const"]] if "const" in option else option.get("enum", [])


def _child(option: dict[str, Any], name_or_index: str | int) -> dict[str, Any] | None:
    if isinstance(name_or_index, int):
        fixed = option.get("prefixItems", [])
        child = fixed[name_or_index] if name_or_index < len(fixed) else option.get("items")
    else:
        child = option.get("properties", {}).get(name_or_index, option.get("additionalProperties"))
    return child if isinstance(child, dict) else None


def _limits(option: dict[str, Any]) -> str:
    limits = {bound: format_number(option[bound]) for bound in _BOUNDS if bound in option}
    if limits.keys() == {"minimum", "maximum"}:
        return f" from {limits['minimum']} to {limits['maximum']}"
    return " and".join(f" {_BOUNDS[bound]} {limit}" for bound, limit in limits.items())
