"""The block diagrams of the manual are those that their script draws."""

import importlib.util
import re
from pathlib import Path

import pytest

from docs.tools.write_settings import families

DOCS = Path(__file__).parents[2] / "docs"


def drawn_in(folder):
    return {path.name: path.read_bytes() for path in (folder / "diagrams").iterdir()}


def test_the_diagrams_are_current(tmp_path):
    pytest.importorskip("schemdraw")
    spec = importlib.util.spec_from_file_location("diagrams", DOCS / "tools" / "diagrams.py")
    diagrams = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(diagrams)
    diagrams.draw_all(tmp_path)
    assert drawn_in(tmp_path) == drawn_in(DOCS / "figures"), "run `make pictures`"


def test_each_family_has_a_diagram_and_each_diagram_is_shown():
    shown = set()
    for page in {family.page for family in families()}:
        *sections, rest = page.read_text("utf-8").split("<!-- parameters:")
        for section in sections:
            assert "figures/diagrams/" in section, page
        shown.update(re.findall(r"figures/diagrams/(.*)\)", "".join([*sections, rest])))
    assert shown == set(drawn_in(DOCS / "figures"))
