"""Gives the site its sidebar, so that the pages need no markup beyond plain Markdown."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from sphinx.application import Sphinx


def toctree(pages: Iterable[str], caption: str = "") -> str:
    """Return the MyST markup that lists the pages in the sidebar, but not on the page."""
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def linked_pages(text: str, folder: str = "") -> list[str]:
    """Return the pages to which the text links, in order, whose paths start with `folder`."""
    return list(dict.fromkeys(re.findall(rf"\]\(({folder}[\w/-]+)\.(?:md|rst)[)#]", text)))


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Add a page's sidebar entries to its source.

    The README gets the pages under its heading Manual. A page `name.md` gets the pages that it
    links to in the folder `name`.
    """
    if page == app.config.root_doc:
        manual = source[0].partition("\n## Manual\n")[2]
        parts = re.findall(r"^### (.*)\n((?:(?!#).*\n)*)", manual, re.MULTILINE)
        # Above the title, or the pages would count as parts of the last section.
        source[0] = "".join(toctree(linked_pages(text), title) for title, text in parts) + source[0]
    elif not page.startswith("docs/"):
        source[0] = f"---\norphan: true\n---\n{source[0]}"
    elif children := linked_pages(source[0], f"{Path(page).name}/"):
        source[0] += toctree(children)


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Copy the home page to index.html, where a browser looks for it."""
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
