"""Lets `my_module:MyClass` find a module beside the experiment file."""

from __future__ import annotations

import importlib.util
from pathlib import Path

from _neurafe.registry import Part, Registry
from pipeline.user_code.importing import prepare_import, use_folder


def find_near(registry: Registry[Part], name: str, folder: Path) -> type[Part]:
    """`registry.find`, which also looks in `folder`. Raises ValueError."""
    module_name, is_own, _ = name.strip().partition(":")
    if is_own:
        use_folder(folder)
        own_file = folder / f"{module_name}.py"
        is_plain = module_name.isidentifier() and module_name != "__main__"
        found = is_plain and importlib.util.find_spec(module_name)
        if (
            found
            and own_file.is_file()
            and Path(found.origin or "").resolve() != own_file.resolve()
        ):
            raise ValueError(
                f"Python already has a module {module_name!r} ({found.origin}). "
                f"Give {own_file.name} another name."
            )
        prepare_import([module_name], folder)
    return registry.find(name)
