"""Keeps a user's analysis.py, probes.py or recordings/ from hiding our packages.

Python searches the working folder first, and these are names that any lab uses. Every process
that runs our tasks imports `pipeline` before the rest, so workers are covered as well.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_SIBLINGS = ("_neurafe", "probes", "recordings", "frontends", "analysis")
_HOME = Path(__file__).parent.parent


class _SiblingFinder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in _SIBLINGS else None


def install() -> None:
    """Make Python find our other packages beside `pipeline`, and nowhere else."""
    for name in _SIBLINGS:
        if (module := sys.modules.get(name)) is None:
            continue
        origin = getattr(module, "__file__", None)
        if origin is None or Path(origin).resolve().parent != (_HOME / name).resolve():
            raise ImportError(
                f"neurafe has a package named {name!r}, but {module!r} was imported under that "
                "name first. Import pipeline before it, and rename yours if you need both."
            )
    sys.meta_path.insert(0, _SiblingFinder)
