"""What all tables share: columns of numbers, the first of which rises."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from frontends.blocks.analog.bode import Floats

Column = tuple[float, ...]

_CONFIG = ConfigDict(
    frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
)


class TableFile(BaseModel):
    """One signal of a file that holds several."""

    model_config = _CONFIG

    file: str = Field(min_length=1, json_schema_extra={"format": "path"})
    """Its path."""
    signal: str | None = None
    """The name of the column or vector, such as v(out)."""


class Table(BaseModel):
    model_config = _CONFIG

    read_from: SkipJsonSchema[str] = Field("", exclude=True, repr=False)
    """For messages. It is no parameter: the same numbers are the same table."""

    @model_validator(mode="before")
    @classmethod
    def _from_arrays(cls, given: Any) -> Any:
        """Anything with named columns will do, such as a DataFrame."""
        if not hasattr(given, "items"):
            return given
        return {key: getattr(each, "tolist", lambda e=each: e)() for key, each in given.items()}

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        (name, first), *others = self.columns.items()
        for other, values in others:
            if len(values) != len(first):
                raise ValueError(
                    f"{name} has {len(first)} rows and {other} has {len(values)}. Give as many."
                )
        if len(first) < 2:
            raise ValueError("It has fewer than two rows. Give the whole sweep.")
        if (falls := np.flatnonzero(np.diff(first) <= 0)).size:
            before, after = first[falls[0] : falls[0] + 2]
            raise ValueError(
                f"It is not sorted: {name} goes from {before:g} to {after:g} in row "
                f"{falls[0] + 2} of the numbers. Give one sweep, in rising order, each value once."
            )
        return self

    @classmethod
    def column_names(cls) -> list[str]:
        return [name for name in cls.model_fields if name not in Table.model_fields]

    @property
    def columns(self) -> dict[str, Column]:
        return {name: values for name, values in self if isinstance(values, tuple)}

    def array(self, name: str) -> Floats:
        return np.array(self.columns[name])

    def refusal(self, key: str, message: str) -> ValueError:
        """For what shows only beside other settings."""
        return ValueError(f"{self.read_from or key}: {message}")

    def __str__(self) -> str:
        name, first = next(iter(self.columns.items()))
        return f"{len(first):,} rows, with {name} from {first[0]:g} to {first[-1]:g}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.columns == other.columns

    def __hash__(self) -> int:
        return hash(tuple(self.columns.values()))
