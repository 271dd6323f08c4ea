"""Follows a page of the manual word for word: `python docs/tools/follow.py PAGE FOLDER`.

- A block whose paragraph ends in "as `NAME`:" is saved as the file NAME.
- An `sh` block goes through `bash -e`.
- `python` blocks are one script, until a command or a file comes between them.
- An `output` block must match what the block before it printed, apart from whitespace. In it,
  `...` matches anything.

Any other block, such as `bash` or `text`, is only for reading. `$NEURAFE_INSTALL` may name the
virtual environment to use in place of this one.
"""

from __future__ import annotations

import doctest
import itertools
import os
import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

_BLOCK = re.compile(r"(?:\bas\s+`([^`\s]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.M | re.S)
_END_OF_BLOCK = "-- end of a sample --"


class PageError(Exception):
    """A step failed, or printed something other than the page shows."""


@dataclass(frozen=True)
class Block:
    """A fenced block of a page.

    `place` gives its page and line. `shown` is the text of the `output` block after it, if any.
    """

    place: str
    language: str
    text: str
    file_name: str | None = None
    shown: str | None = None

    @property
    def kind(self) -> str:
        return "file" if self.file_name else self.language


def blocks(page: Path) -> list[Block]:
    """Return the page's fenced blocks, with each `output` block joined to the one before it."""
    text = page.read_text("utf-8")
    found: list[Block] = []
    for match in _BLOCK.finditer(text):
        file_name, language, content = match.groups()
        line = text.count("\n", 0, match.start(3))
        place = f"{page}:{line}"
        if language != "output":
            found.append(Block(place, language, content, file_name))
        elif found and found[-1].kind in ("sh", "python") and found[-1].shown is None:
            found[-1] = replace(found[-1], shown=content)
        else:
            raise PageError(f"{place}: this output follows no `sh` or `python` block.")
    return found


def follow(page: Path, folder: Path, kinds: Collection[str] = ("file", "sh", "python")) -> None:
    """Carry out the page's blocks of these kinds in `folder`, and check what they print."""
    steps = [block for block in blocks(page) if block.kind in kinds]
    for block, printed in zip(steps, _carry_out(steps, folder), strict=True):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        if block.shown is None or doctest.OutputChecker().check_output(block.shown, printed, flags):
            continue
        raise PageError(f"{block.place} shows\n{block.shown}but printed\n{printed}")


def guide_chart(page: Path, folder: Path) -> tuple[Path, Path]:
    """Return the paths of the chart that a guide makes in `folder`, and of the one it shows."""
    text = page.read_text("utf-8")
    (made,) = re.findall(r"`(\w+/figures/\w+\.svg)`", text)
    (shown,) = re.findall(r"!\[[^]]*\]\(([^)]+)\)", text)
    return folder / made, (page.parent / shown).resolve()


def shell(commands: str, folder: Path, place: str = "A command") -> str:
    """Run the commands in `folder`, and return all that a terminal would show."""
    return _run(["bash", "-e", "-o", "pipefail", "-c", commands], folder, place, subprocess.STDOUT)


def _carry_out(steps: list[Block], folder: Path) -> Iterator[str]:
    """Carry out the steps, and yield what each printed."""
    for kind, group in itertools.groupby(steps, lambda block: block.kind):
        if kind == "python":
            yield from _python(list(group), folder)
            continue
        for block in group:
            if block.file_name:
                (folder / block.file_name).write_text(block.text, "utf-8")
                yield ""
            else:
                yield shell(block.text, folder, block.place)


def _python(samples: list[Block], folder: Path) -> list[str]:
    """Run the samples as one script, and return what each printed."""
    # `python -c` would not do, since numba and the workers read the source of a sample's classes.
    script = f"print({_END_OF_BLOCK!r})\n".join(block.text for block in samples)
    (folder / "samples.py").write_text(script, "utf-8")
    printed = _run([str(_programs() / "python"), "samples.py"], folder, samples[0].place)
    return printed.split(f"{_END_OF_BLOCK}\n")


def _run(command: list[str], folder: Path, place: str, stderr: int = subprocess.PIPE) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{_programs()}{os.pathsep}{environment['PATH']}"
    # A terminal's width and colours would change what is printed.
    environment |= {"COLUMNS": "120", "NO_COLOR": "1"}
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        encoding="utf-8",
    )
    if done.returncode:
        raise PageError(f"{place} exited with {done.returncode}:\n{done.stdout}{done.stderr or ''}")
    return done.stdout


def _programs() -> Path:
    """Return the folder that holds the `neurafe` and `python` to use."""
    install = os.environ.get("NEURAFE_INSTALL")
    programs = Path(install, "bin").absolute() if install else Path(sys.executable).parent
    if not (programs / "neurafe").exists():  # or another one would be found further along PATH
        raise PageError(f"neurafe is not installed in {programs.parent}.")
    return programs


if __name__ == "__main__":
    page_name, folder_name = sys.argv[1:]
    Path(folder_name).mkdir(parents=True, exist_ok=True)
    follow(Path(page_name), Path(folder_name))
