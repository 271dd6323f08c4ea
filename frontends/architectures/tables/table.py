"""The base of the tables that describe a circuit, and the reference to one in a file."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from _neurafe.settings import Settings
from frontends.blocks.analog.bode import Floats

Column = tuple[float, ...]


class TableFile(Settings):
    """One signal of a file that holds several."""

    file: str = Field(min_length=1, json_schema_extra={"format": "path"})
    """Path of the file."""
    signal: str | None = None
    """Name of the column or vector to read, such as v(out)."""


class CircuitTable(Settings):
    """Columns of numbers of equal length, the first of which rises."""

    read_from: SkipJsonSchema[str] = Field("", exclude=True, repr=False)
    """The table's file, for messages. It is not a parameter: equal numbers make equal tables."""

    @model_validator(mode="before")
    @classmethod
    def _from_arrays(cls, given: Any) -> Any:
        """Accept anything with named columns, such as a DataFrame."""
        if not hasattr(given, "items"):
            return given
        return {key: getattr(each, "tolist", lambda e=each: e)() for key, each in given.items()}

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        (name, first), *others = self.columns.items()
        for other, values in others:
            if len(values) != len(first):
                raise ValueError(
                    f"{name} has {len(first)} rows and {other} has {len(values)}. Make them equal."
                )
        if len(first) < 2:
            raise ValueError("The table has fewer than two rows. Give the whole sweep.")
        if (falls := np.flatnonzero(np.diff(first) <= 0)).size:
            before, after = first[falls[0] : falls[0] + 2]
            raise ValueError(
                f"The table is not sorted: {name} goes from {before:g} to {after:g} in row "
                f"{falls[0] + 2} of the numbers. Give one sweep, in rising order, each value once."
            )
        return self

    @classmethod
    def column_names(cls) -> list[str]:
        return [name for name in cls.model_fields if name not in CircuitTable.model_fields]

    @property
    def columns(self) -> dict[str, Column]:
        return {name: values for name, values in self if isinstance(values, tuple)}

    def array(self, name: str) -> Floats:
        return np.array(self.columns[name])

    def error_about(self, key: str, message: str) -> ValueError:
        """Return an error that names this table, for a conflict with other settings."""
        return ValueError(f"{self.read_from or key}: {message}")

    def __str__(self) -> str:
        name, first = next(iter(self.columns.items()))
        return f"{len(first):,} rows, with {name} from {first[0]:g} to {first[-1]:g}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CircuitTable) and self.columns == other.columns

    def __hash__(self) -> int:
        return hash(tuple(self.columns.values()))
