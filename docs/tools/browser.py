"""Opens a local page in Chromium, without a window or a network."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

_FLAGS = (
    "headless",
    "disable-gpu",
    "disable-quic",
    "no-first-run",
    "disable-background-networking",
    "disable-component-update",
    "disable-sync",
)


def find_browser() -> str | None:
    return shutil.which("chromium") or shutil.which("google-chrome")


def open_in_browser(page: Path, *flags: str) -> str:
    """Open the page, and return what Chromium printed. Give flags without dashes: `dump-dom`."""
    if (browser := find_browser()) is None:
        raise FileNotFoundError("Chromium is not installed.")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += ("no-sandbox",)  # Chromium's sandbox refuses to run as root
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = (*_FLAGS, *flags, f"user-data-dir={profile}")
        command = [browser, *(f"--{flag}" for flag in flags), page.absolute().as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    return done.stdout
