"""Data flows one way through the packages and their layers, and so do imports."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "_neurafe": set(),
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
LAYERS = {
    "pipeline": [
        {"caches", "errors", "import_guard"},
        {"output", "user_code"},
        {"experiment"},
        {"judgement", "sortings"},
        {"jobs", "results"},
        {"plan"},
        {"search"},
        {"workers"},
        {"report"},
        {"planner"},
        {"runner"},
        {"api", "cli", "digitizing", "__main__"},
    ],
    "frontends": [
        {"kernels"},
        {"signals", "evidence", "specification"},
        {"circuit"},
        {"blocks"},
        {"model"},
        {"architectures"},
        {"registry"},
    ],
}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for package in MAY_IMPORT
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(tree):
    """Wherever they stand: at the top, within a function or only for the type checker."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


IMPORTS = {module: set(imports_of(tree)) for module, tree in TREES.items()}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    imported = {
        name.partition(".")[0] for m in IMPORTS if within(m, package) for name in IMPORTS[m]
    }
    assert imported & set(MAY_IMPORT) <= MAY_IMPORT[package] | {package, "_neurafe"}
    assert not imported & NEVER_IMPORTS.get(package, set())


@pytest.mark.parametrize("package", LAYERS)
def test_a_layer_imports_only_those_before_it(package):
    level = {part: index for index, layer in enumerate(LAYERS[package]) for part in layer}
    level[None] = len(level)  # the package's own __init__

    def level_of(module):
        return level[(*module.split("."), None)[1]]

    assert [
        f"{module} imports {name}"
        for module in IMPORTS
        for name in IMPORTS[module]
        if within(module, package) and within(name, package) and level_of(name) > level_of(module)
    ] == []


def test_no_modules_import_each_other_in_a_circle():
    assert circle({"a": {"b"}, "b": {"a"}})
    assert circle(IMPORTS) is None


def test_no_folders_import_each_other_in_a_circle():
    """Among the members of each package, with a folder taken as one."""
    for parent in {module.rpartition(".")[0] for module in IMPORTS} - {""}:
        depth, graph = parent.count(".") + 1, {}
        for module in (each for each in IMPORTS if each.startswith(f"{parent}.")):
            own = module.split(".")[depth]
            names = (name for name in IMPORTS[module] if name.startswith(f"{parent}."))
            graph.setdefault(own, set()).update({name.split(".")[depth] for name in names} - {own})
        assert circle(graph) is None, parent


def test_only_the_commands_write_to_the_terminal():
    speakers = {
        module
        for module, tree in TREES.items()
        if any(within(name, "rich") for name in IMPORTS[module])
        or any(isinstance(node, ast.Name) and node.id == "print" for node in ast.walk(tree))
    }
    speakers -= {"pipeline.api", "recordings.synthetic.build_library"}
    assert speakers
    assert all(within(module, "pipeline.cli") for module in speakers), speakers


def test_the_judgement_touches_no_file_and_no_words():
    imported = {name for m in IMPORTS if within(m, "pipeline.judgement") for name in IMPORTS[m]}
    assert "analysis.metrics" in imported
    for banned in ("pathlib", "os", "pipeline.output", "_neurafe.wording", "matplotlib"):
        assert not any(within(name, banned) for name in imported), banned
