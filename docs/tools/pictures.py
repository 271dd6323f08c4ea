"""Makes the manual's pictures anew, in docs/figures: `python docs/tools/pictures.py [NAME...]`."""

from __future__ import annotations

import argparse
import shlex
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from browser import open_in_browser
from diagrams import draw_all
from follow import follow, guide_chart, shell
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
FIGURES = DOCS / "figures"


def guide(page: Path, folder: Path) -> None:
    """Follow a guide in the folder, and copy the chart that it makes into the manual."""
    follow(page, folder)
    shutil.copy(*guide_chart(page, folder))


def report(folder: Path) -> None:
    """Run the shipped experiment, and save its main chart and a screenshot of its report."""
    experiment = shlex.quote(str(DOCS.parent / "experiment.yaml"))
    shell(f"neurafe run {experiment} --output results", folder)
    shutil.copy(folder / "results" / "figures" / "answer.svg", FIGURES)
    first_screen(folder / "results" / "report.html", FIGURES / "report.png")


def datasheet(folder: Path) -> None:
    """Make the data sheet of data-sheets.md, and save a screenshot of it."""
    follow(DOCS / "data-sheets.md", folder)
    (sheet,) = folder.rglob("datasheet.html")
    first_screen(sheet, FIGURES / "datasheet.png")


def first_screen(page: Path, picture: Path) -> None:
    """Save a screenshot of the top of an HTML page."""
    open_in_browser(page, "hide-scrollbars", "window-size=1120,900", f"screenshot={picture}")
    # A palette makes the file a third of the size.
    with Image.open(picture) as shot:
        small = shot.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(picture, optimize=True)


# Each function is given an empty folder to work in.
MAKERS: dict[str, Callable[[Path], None]] = {
    "diagrams": lambda _: draw_all(FIGURES),
    **{page.stem: partial(guide, page) for page in sorted((DOCS / "guides").glob("*.md"))},
    "datasheet": datasheet,
    "report": report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the manual's pictures anew.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(MAKERS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MAKERS):
        parser.error(f"no picture is named {min(unknown)}; choose from {', '.join(MAKERS)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or MAKERS:
            print(name, flush=True)
            folder = Path(scratch, name)
            folder.mkdir()
            MAKERS[name](folder)


if __name__ == "__main__":
    main()
