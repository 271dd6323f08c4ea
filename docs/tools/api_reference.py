"""Writes the API reference from the packages' `__all__`s, with autodoc and numpydoc.

`.. public-names:: frontends` documents every name that the package or a module in it exports.
"""

from __future__ import annotations

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from docutils import nodes
from pydantic import BaseModel
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

from pipeline.experiment.shape import Shape, shape_of

PACKAGES = ("pipeline", "probes", "recordings", "frontends", "analysis")
_ROOT = Path(__file__).parents[2]
_LONGEST_VALUE_SHOWN = 30
_PYTHON_WORDS = {"null": "None", "true or false": "True or False"}


@cache
def exporters() -> dict[str, Path]:
    """Return the file of each module that has an `__all__`, with packages before their modules."""
    files = (file for package in PACKAGES for file in (_ROOT / package).rglob("*.py"))
    found = {
        ".".join(file.relative_to(_ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in files
        if re.search(r"^__all__\b", file.read_text("utf-8"), re.MULTILINE)
    }
    return dict(sorted(found.items(), key=lambda item: (item[0].count("."), item[0])))


def exported(path: str) -> Any:
    """Return the object with this dotted name."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


@cache
def homes() -> dict[str, str]:
    """Map each public name to its *home*: the first name under which its object is exported."""
    first: dict[tuple[str, int], str] = {}
    return {
        path: first.setdefault((name, id(exported(path))), path)
        for module in exporters()
        for name in importlib.import_module(module).__all__
        for path in [f"{module}.{name}"]
    }


def is_constant(value: Any) -> bool:
    """Return whether the value is neither a class nor a function. A type alias is a constant."""
    return not (inspect.isclass(value) or inspect.isfunction(value))


def public_bases(kind: type) -> list[str]:
    """Return the public classes and the exceptions that a class derives from, nearest first."""
    paths = {id(exported(home)): home for home in homes().values()}
    return [
        paths.get(id(base), base.__name__)
        for base in kind.__mro__[1:]
        if id(base) in paths or issubclass(base, Exception)
    ]


def members(kind: type) -> dict[str, str]:
    """Map each member that a class adds and documents to "attribute", "property" or "method".

    `:meta private:` in a docstring hides a member. Fields are listed as parameters instead.
    """
    described = ModuleAnalyzer.for_module(kind.__module__).find_attr_docs()
    declared = {*inspect.get_annotations(kind), *vars(kind)} - {*getattr(kind, "model_fields", ())}
    found = {
        name: "attribute"
        for owner, name in described
        if owner == kind.__qualname__ and name in declared
    }
    for name, member in vars(kind).items():
        is_code = isinstance(member, property) or inspect.isroutine(member)
        if is_code and member.__doc__ and ":meta private:" not in member.__doc__:
            found[name] = "property" if isinstance(member, property) else "method"
    return {
        name: what
        for name, what in found.items()
        if not name.startswith("_") and not any(hasattr(base, name) for base in kind.__bases__)
    }


class PublicNames(SphinxDirective):
    """The directive that documents a package, with a section for each module that adds names."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        [package] = self.arguments
        modules = [each for each in exporters() if each.partition(".")[0] == package]
        for module in modules:
            self.env.note_dependency(exporters()[module])
        lines = [line for module in modules for line in _section(module)]
        result = self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)
        return result + self._second_names(package)

    def _second_names(self, package: str) -> list[nodes.Node]:
        """Return a section that links each further name of an object to the object's entry."""
        others = {
            path: home
            for path, home in homes().items()
            if path != home and path.partition(".")[0] == package
        }
        if not others:
            return []
        lines = _heading("Second names for the same objects")
        lines += [f"- ``{path}`` is :py:obj:`{home}`." for path, home in others.items()]
        [section] = self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)
        for path, item in zip(others, section.findall(nodes.list_item), strict=True):
            item["ids"].append(path)
            self.env.domains.python_domain.note_object(path, "data", path, location=item)
        return [section]


def _heading(title: str) -> list[str]:
    return [title, "-" * len(title), ""]


def _section(module: str) -> Iterator[str]:
    """Yield the lines for the names whose home is this module: a summary, then their entries."""
    names = [
        path.rpartition(".")[2]
        for path, home in homes().items()
        if path == home and path.rpartition(".")[0] == module
    ]
    if not names:
        return
    if "." in module:
        yield from _heading(module)
        yield from (_linked(inspect.getdoc(importlib.import_module(module)) or ""), "")
    yield from (f".. py:module:: {module}", "")
    if len(names) > 1:
        yield from (".. list-table::", "")
        for name in names:
            summary = " ".join(_docstring(module, name).partition("\n\n")[0].split())
            yield from (f"   * - :py:obj:`~{module}.{name}`", f"     - {_linked(summary)}")
        yield ""
    for name in names:
        yield from _entry(module, name)


def _entry(module: str, name: str) -> Iterator[str]:
    value = exported(f"{module}.{name}")
    if is_constant(value):
        yield from (f".. py:data:: {name}", f"   :value: {_value(value)}", "")
        yield textwrap.indent(_docstring(module, name), "   ")
    elif inspect.isfunction(value):
        yield f".. autofunction:: {name}"
    else:
        yield from (
            f".. auto{'exception' if issubclass(value, Exception) else 'class'}:: {name}",
            "",
        )
        for member, what in members(value).items():
            yield f"   .. auto{what}:: {member}"
            if what == "attribute" and len(repr(getattr(value, member, ""))) > _LONGEST_VALUE_SHOWN:
                yield "      :no-value:"
    yield ""


def _value(value: Any) -> str:
    """Return a constant as text. A type alias loses its arguments, which NumPy makes long."""
    return getattr(value, "__name__", repr(value))


def _docstring(module: str, name: str) -> str:
    """Return a name's docstring. For a constant, that is the text under its assignment."""
    value = exported(f"{module}.{name}")
    if not is_constant(value):
        return inspect.getdoc(value) or ""
    source = exporters()[module].read_text("utf-8")
    imported = re.search(rf"^from (\S+) import (\([^)]*|.*)\b{name}\b", source, re.MULTILINE)
    analyzer = ModuleAnalyzer.for_module(imported[1] if imported else module)
    return "\n".join(analyzer.find_attr_docs()["", name]).strip()


def field_lines(model: type[BaseModel]) -> Iterator[str]:
    """Yield a numpydoc section of Parameters that lists a pydantic model's fields."""
    shape = shape_of(model)
    if shape.keys:
        yield from _heading("Parameters")[:2]
    for key in shape.keys:
        field, declared = shape.inside((key,)), model.model_fields[key]
        allowed = field.allowed().replace("keys and values", "a dict")
        if not declared.is_required():
            default = declared.get_default(call_default_factory=True)
            is_section = isinstance(default, BaseModel)
            allowed += "; optional" if is_section else f"; default ``{default!r}``"
        yield f"{key} : {_in_python_words(allowed)}"
        yield f"    {_in_python_words(field.description)} {_inner_keys(field)}".rstrip()


def _inner_keys(field: Shape) -> str:
    keys = ", ".join(f"``{key}``" for key in field.keys)
    return keys and f"Its keys are {keys}; see docs/experiment.md."


def _in_python_words(text: str) -> str:
    return re.sub(rf"\b({'|'.join(_PYTHON_WORDS)})\b", lambda word: _PYTHON_WORDS[word[0]], text)


def _linked(text: str) -> str:
    """Turn each path of a page, such as docs/signals.md, into a link."""
    return re.sub(r"\b(docs/[\w/-]+)\.md\b", r":doc:`/\1`", text)


def complete_docstring(
    app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Add a class's base and fields to its docstring, and link the pages that it names."""
    if what in ("class", "exception") and "Examples" in lines:
        added = [*field_lines(value), ""] if issubclass(value, BaseModel) else []
        if bases := public_bases(value):
            added = [f"It derives from :py:class:`~{bases[0]}`.", "", *added]
        first_section = next(row for row, line in enumerate(lines) if line.startswith("---")) - 1
        lines[first_section:first_section] = added
    lines[:] = map(_linked, lines)


def shorten_signature(
    app: Sphinx, what: str, name: str, value: Any, *_: Any
) -> tuple[str, None] | None:
    """Hide a pydantic model's long signature, since its fields are listed below it."""
    is_model = inspect.isclass(value) and issubclass(value, BaseModel)
    return ("(**parameters)", None) if is_model else None


def link_public_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Resolve a short name, such as `Signal` or `Analysis.measure`, in whichever package has it."""
    name, dot, member = node["reftarget"].partition(".")
    home = next((each for each in homes().values() if each.endswith(f".{name}")), None)
    if home is None or node["refdomain"] != "py":
        return None
    return env.domains.python_domain.resolve_xref(
        env, node["refdoc"], app.builder, "obj", home + dot + member, node, text
    )


def configure(app: Sphinx, config: Config) -> None:
    config.default_role = "py:obj"
    config.autodoc_typehints = "none"  # the docstrings give the types, with shapes
    config.autodoc_preserve_defaults = True
    config.autosummary_generate = False
    config.numpydoc_show_class_members = False
    config.numpydoc_xref_param_type = True
    config.numpydoc_xref_ignore = "all"
    # In place of numpydoc's own aliases, which lead to other sites.
    config.numpydoc_xref_aliases_complete = {
        name: f":py:obj:`~{home}`"
        for home in homes().values()
        if (name := home.rpartition(".")[2])[0].isupper()
    }
    config.toc_object_entries_show_parents = "hide"


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.autodoc")
    app.setup_extension("numpydoc")
    app.add_directive("public-names", PublicNames)
    before_numpydoc, after_numpydoc = 400, 600
    app.connect("config-inited", configure, priority=after_numpydoc)
    app.connect("autodoc-process-docstring", complete_docstring, priority=before_numpydoc)
    app.connect("autodoc-process-signature", shorten_signature, priority=before_numpydoc)
    app.connect("missing-reference", link_public_name)
    return {"parallel_read_safe": True}
