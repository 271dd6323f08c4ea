"""These functions make up for what the output folders of earlier releases lack."""

from __future__ import annotations

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from _neurafe.checksums import SEAL


def with_experiment_file(manifest: dict[str, Any], file: str | None) -> dict[str, Any]:
    """Return a manifest that names its experiment's file, which the first release did not.

    Such a folder is taken to belong to `file`, the experiment that now asks for it.
    """
    return {"experiment_file": file} | manifest


def is_whole_unsealed_sorting(result: Path) -> bool:
    """Return whether a job's folder holds an undamaged sorting of the first release.

    That release kept no checksums of results. A sorting is one zip file, which has its own. Other
    results cannot be checked, as nothing would show that one of their tables is missing.
    """
    if (result / SEAL).exists():
        return False
    with suppress(Exception):  # a damaged zip file raises errors of many kinds
        (file,) = result.iterdir()
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    return False
