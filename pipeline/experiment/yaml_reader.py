"""Reads YAML as plain data, and remembers the line of each key. Nothing in it is executed.

PyYAML parses the text and composes its nodes. The nodes become data here, because PyYAML's
constructors read `1e3` as text and `no` as false, keep the last of two equal keys, and expand
aliases without limit.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import yaml
from yaml.composer import Composer

from pipeline.errors import Key, Mistake

MAX_DEPTH = 20
MAX_VALUES = 100_000
"""The most values in a file, with every alias expanded."""

# Only libyaml's parser takes a tab after a colon, but PyYAML can be built without it.
_PARSER: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep."
_TOO_MANY = f"the file holds more than {MAX_VALUES:,} values, with aliases expanded."
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LEADING_ZERO = re.compile(r"0\d+")
_SPACE_BEFORE_NOTHING = re.compile(r"^[ \t]+(?=#|$)", re.MULTILINE)
_INDENTING_TAB = re.compile(r" *\t")
_LOOK_ALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})
_QUOTE_IT = "Put text that starts with a symbol, such as '*.rhd', in single quotes."
_SYNTAX_HINTS = {
    "escape": "Put a path with backslashes in single quotes.",
    "hexdecimal": "Put a path with backslashes in single quotes.",
    "alphabetic or numeric": _QUOTE_IT,
    "cannot start any token": _QUOTE_IT,
    "expected ':'": "Write `key: value`, with a space after the colon.",
    "mapping values": "Check the indentation, and that each colon above is followed by a space.",
}


@dataclass
class Document:
    """A file's data, with the line of each key. `data` is valid only if `is_readable`."""

    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    mistakes: list[Mistake] = field(default_factory=list)
    is_readable: bool = True

    def line_of(self, key: Key) -> int | None:
        """Return the key's line, or that of the nearest section around it that is in the file."""
        sections = (key[:length] for length in range(len(key), -1, -1))
        return next((self.lines[section] for section in sections if section in self.lines), None)


def parse_number(text: str) -> int | float | None:
    """Return the value of `12`, `-0.5`, `32e3` or `10_000`, or None for any other text."""
    text = text.strip().replace("−", "-")
    if not _NUMBER.fullmatch(text):
        return None
    is_whole = len(text) < 40 and not set(text) & set(".eE")
    return int(text) if is_whole else float(text)


def parse_yaml(text: str) -> Document:
    """Return the document. This never raises: all that is wrong is in its `mistakes`."""
    text = _SPACE_BEFORE_NOTHING.sub("", text.translate(_LOOK_ALIKES))
    document = Document()
    converter = _Converter(document)
    try:
        for node in yaml.compose_all(text, Loader=_Loader):
            if (value := converter.value(node, ())) is None:
                continue
            if document.data is not None:
                raise _UnreadableError(node, (), "a second document starts here. Remove the `---`.")
            document.data = value
    except _UnreadableError as error:
        document.mistakes.append(error.mistake)
        document.is_readable = False
    except yaml.YAMLError as error:
        document.mistakes += _tab_mistakes(text) or [_syntax_mistake(error, text)]
        document.is_readable = False
    return document


class _UnreadableError(Exception):
    """A mistake after which reading cannot go on."""

    def __init__(self, place: Any, key: Key, message: str) -> None:
        self.mistake = Mistake(key, message, _line(place))


class _AliasNode(yaml.Node):
    """An alias, with its own line. Its value is the node that it stands for."""


class _Composer(Composer):
    """PyYAML's composer, made to refuse tags and deep nesting and to keep each alias's line.

    All use of the composer's inner methods is here. The composer written in C cannot be extended.
    """

    key: Key = ()

    def compose_node(self: Any, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()
        node: Any
        outer = self.key
        self.key = outer if index is None else (*outer, getattr(index, "value", index))
        is_key = parent is not None and index is None
        if is_key and not isinstance(event, yaml.ScalarEvent):
            raise _UnreadableError(event, outer, "a key must be plain text. Check the brackets.")
        if len(self.key) > MAX_DEPTH:
            raise _UnreadableError(event, self.key[:3], _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            # A node has no end yet if the alias stands inside it.
            if not getattr(self.anchors.get(event.anchor), "end_mark", None):
                message = f"there is no &{event.anchor} above. {_QUOTE_IT}"
                raise _UnreadableError(event, self.key, message)
            mark: Any = event.start_mark
            node = _AliasNode("", super().compose_node(parent, index), mark, None)
        elif event.tag is not None and not is_key:
            message = f"tags such as {event.tag} are not read. Remove it."
            raise _UnreadableError(event, self.key, message)
        else:
            self.anchors.pop(event.anchor, None)  # YAML lets a name be used again; PyYAML does not.
            node = super().compose_node(parent, index)
        self.key = outer
        return node


class _Loader(_Composer, _PARSER):
    def __init__(self, text: str) -> None:
        _PARSER.__init__(self, text)
        _Composer.__init__(self)


@dataclass
class _Converter:
    """Turns nodes into plain data, and records their lines and mistakes in the document."""

    document: Document
    num_values: int = 0

    def value(self, node: yaml.Node, key: Key, alias: yaml.Node | None = None) -> Any:
        """Return a node's data. `alias` is the alias through which the node was reached, if any."""
        if alias is None:
            self.document.lines.setdefault(key, _line(node))
        if isinstance(node, _AliasNode):
            return self.value(node.value, key, alias or node)
        self.num_values += 1
        if len(key) > MAX_DEPTH or self.num_values > MAX_VALUES:
            message = _TOO_DEEP if len(key) > MAX_DEPTH else _TOO_MANY
            raise _UnreadableError(alias or node, key[:3], message)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _unquoted(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*key, index), alias) for index, item in enumerate(node.value)]
        return self._mapping(node, key, alias)

    def _mapping(self, node: yaml.Node, key: Key, alias: yaml.Node | None) -> dict[str, Any]:
        given: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, inner = name_node.value, (*key, name_node.value)
            if alias is None:
                self.document.lines.setdefault(inner, _line(name_node))
            value = self.value(value_node, inner, alias)
            if name == "<<":
                for section in value if isinstance(value, list) else [value]:
                    if not isinstance(section, dict):
                        message = "only keys and values can be merged."
                        raise _UnreadableError(name_node, inner, message)
                    merged = section | merged
            elif name not in given:
                given[name] = value
            elif alias is None:
                first_line = self.document.lines[inner]
                message = f"is given twice, first on line {first_line}. Remove or rename one."
                self.document.mistakes.append(Mistake(inner, message, _line(name_node)))
        return merged | given


def _unquoted(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    # 007 may be a name; it becomes a number later if the key asks for one.
    number = None if _LEADING_ZERO.fullmatch(text) else parse_number(text)
    return text if number is None else number


def _line(node_or_event: Any) -> int:
    return node_or_event.start_mark.line + 1


def _tab_mistakes(text: str) -> list[Mistake]:
    return [
        Mistake((), f"`{line.strip()[:40]}` is indented with a tab. Use spaces.", number)
        for number, line in enumerate(text.split("\n"), 1)
        if _INDENTING_TAB.match(line)
    ]


def _syntax_mistake(error: yaml.YAMLError, text: str) -> Mistake:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        return Mistake((), "holds a control character. Save the file as plain text.", line)
    problem = str(error.problem)
    fallback = "Check the indentation, brackets and quotes."
    hint = next((hint for sign, hint in _SYNTAX_HINTS.items() if sign in problem), fallback)
    if error.context_mark is not None and error.context_mark.line != error.problem_mark.line:
        problem += f" {error.context} from line {error.context_mark.line + 1}"
    return Mistake((), f"is not valid YAML: {problem}. {hint}", error.problem_mark.line + 1)
