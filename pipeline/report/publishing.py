"""Writes a page that has a folder to itself, such as a data sheet."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from _neurafe.atomic import replacing
from pipeline.errors import ExperimentError
from pipeline.report.page import Section, linked_figures, page_files


def claim_folder(folder: Path, page_name: str) -> None:
    """It must be new, empty, or that of an earlier page of this name."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ExperimentError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    if any(folder.iterdir()) and not (folder / page_name).exists():
        raise ExperimentError(f"{folder} holds other files. Give --output a new or empty folder.")


def write_page(
    page: Path, title: str, subtitle: str, lead: Sequence[str], sections: Sequence[Section]
) -> None:
    """With its figures, in place of the earlier ones."""
    files = page_files(page, title, subtitle, lead, sections)
    for figure in linked_figures(page):
        figure.unlink(missing_ok=True)
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
