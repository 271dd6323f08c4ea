"""Plans and runs experiments, and reports their results. These names are the Python API."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pipeline import import_guard

if TYPE_CHECKING:
    from pipeline.api import run
    from pipeline.digitizing import digitize
    from pipeline.errors import ExperimentError
    from pipeline.results import Results, load_results

__all__ = ["ExperimentError", "Results", "digitize", "load_results", "run"]

# Imported on first use, so that the command line and each worker start quickly.
_MODULES = {
    "ExperimentError": "pipeline.errors",
    "Results": "pipeline.results",
    "digitize": "pipeline.digitizing",
    "load_results": "pipeline.results",
    "run": "pipeline.api",
}

import_guard.install()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
