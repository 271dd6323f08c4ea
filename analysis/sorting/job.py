"""One sorter and one repeat, as run on each case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from analysis.sorting.preprocessing import Preprocessing
from analysis.sorting.sorters import sorter_versions


@dataclass(frozen=True)
class SortingJob:
    sorter: str
    repeat: int
    parameters: dict[str, Any]
    preprocessing: Preprocessing
    timeout_s: float | None = None

    def identity(self) -> dict[str, Any]:
        """JSON of all that decides the result, besides the subject."""
        return {
            "sorter": self.sorter,
            "repeat": self.repeat,
            "parameters": self.parameters,
            "preprocessing": self.preprocessing.model_dump(mode="json"),
            "versions": sorter_versions(self.sorter),
        }
