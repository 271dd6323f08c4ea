"""Data flows one way through the packages, and so do imports."""

import ast
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "probes": set(),
    "recordings": {"probes"},
    "frontends": set(),
    "analysis": {"probes", "recordings", "frontends"},
    "pipeline": {"probes", "recordings", "frontends", "analysis"},
}
NEVER_IMPORTS = {
    "frontends": {"dask", "distributed", "zarr", "pathlib", "spikeinterface"},
    "analysis": {"dask", "distributed", "matplotlib"},
}


def imported_by(package):
    names = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    imported = imported_by(package)
    assert imported & set(MAY_IMPORT) <= MAY_IMPORT[package] | {package}
    assert not imported & NEVER_IMPORTS.get(package, set())


@pytest.mark.parametrize("package", [*MAY_IMPORT, "frontends.blocks"])
def test_every_public_name_exists_and_is_in_the_manual(package):
    module = importlib.import_module(package)
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert module.__all__
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"`{name}" in manual or f".{name}" in manual
