"""Reads the public surface off the running code, in the form of the written-out one."""

import contextlib
import importlib
import inspect
import io
import json
import re

from pydantic import BaseModel

from pipeline.cli import main

PACKAGES = ("_neurafe", "probes", "recordings", "frontends", "analysis", "pipeline")


def parameters(function):
    """Such as `path`, `seed=0`, `*args` or `*` before those that need their names."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    written, has_star = [], False
    for each in bare:
        if each.kind is each.KEYWORD_ONLY and not has_star:
            written.append("*")
        has_star |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        is_plain = isinstance(each.default, bool | int | float | str | None)
        is_required = each.default is each.empty
        written.append(str(each) if is_plain or is_required else f"{each.name}=...")
    return [each for each in written if each != "self"]


def members(kind):
    """What our own classes among its bases define: parameters, or None for an attribute."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.partition(".")[0] not in PACKAGES:
            continue
        for name in (*getattr(base, "__annotations__", ()), *vars(base)):
            if not name.startswith(("_", "model_")):
                member = getattr(kind, name, None)
                found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def names(module_name):
    """Each name in `__all__` and each member of a class, with its parameters."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        value = getattr(module, name)
        is_class = inspect.isclass(value) and not hasattr(value, "__origin__")
        takes_parameters = inspect.isfunction(value) or (
            is_class and (issubclass(value, BaseModel) or inspect.isfunction(value.__init__))
        )
        found[name] = parameters(value) if takes_parameters else None
        if is_class:
            found |= {f"{name}.{member}": given for member, given in members(value).items()}
    return found


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(arguments)
    return text.getvalue()


def usage(*command):
    """The flags and the positional arguments that `--help` shows."""
    line = " ".join(printed(*command, "--help").partition("\n\n")[0].split()[2 + len(command) :])
    return re.findall(r"\[--?[^\]]+\]|\[\w+ \.\.\.\]|\[\w+\]|\w+", line)


def experiment_keys():
    """Each key's default, by its dotted path. `*` is any name, and `<kind>` a source or model."""
    schema = json.loads(printed("schema"))

    def walk(node, path):
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        for key, inner in node.get("properties", {}).items():
            default = inner.get("default", "required" if key in node.get("required", ()) else {})
            yield f"{path}{key}", {} if isinstance(default, dict) else default
            if key != "sweep":
                yield from walk(inner, f"{path}{key}.")
        for choice in node.get("enum", ()):
            yield f"{path[:-1]}={choice}", {}
        for option in (*node.get("anyOf", ()), node.get("items")):
            yield from walk(option, path) if isinstance(option, dict) else ()
        if isinstance(node.get("additionalProperties"), dict):
            yield from walk(node["additionalProperties"], f"{path}*.")
        for branch in node.get("allOf", ()):
            [kind] = branch["if"]["properties"].values()
            yield from walk(branch["then"], f"{path[:-2]}<{kind['const']}>.")

    return dict(walk(schema, ""))
