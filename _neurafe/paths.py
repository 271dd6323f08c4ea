"""Expands a path as a user writes it in an experiment."""

from __future__ import annotations

import os
import re
from pathlib import Path

_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)
_REST_OF_NAME = re.compile(r"[^/\\]*")


def expand_path(text: str | Path, folder: Path) -> str:
    """Return the path with `~`, `$NAME` and `${NAME}` filled in.

    Raise ValueError if a variable is not set. A file or a folder that really has a dollar sign in
    its name keeps it.
    """
    written = os.path.expanduser(text)

    def value(variable: re.Match[str]) -> str:
        rest = _REST_OF_NAME.match(written, variable.end())
        if rest and os.path.lexists(folder / written[: rest.end()]):
            return variable[0]
        name = variable[1] or variable[2]
        if not os.environ.get(name):
            raise ValueError(
                f"{text} needs the environment variable {name}, which is not set here. "
                "Set it, or write the path in full."
            )
        return os.environ[name]

    return _VARIABLE.sub(value, written)
