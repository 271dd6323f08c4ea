"""Holds one signal of a simulator's file, and chooses the signal that the user means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_OUTPUT = re.compile(r"v?out(put)?(_v)?")


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal of a simulator's file, with its axis."""

    name: str
    """The signal's heading, with its unit if it has one. It is empty in a file without headings."""
    values: NDArray[Any]
    """The signal's values, which are real or complex."""
    axis_name: str
    axis: NDArray[np.float64]

    @property
    def node(self) -> str:
        """Return the circuit node: `out` for v(out), vdb(out) and dB20(VF("/out")) alike."""
        inner = re.search(r"(?<=\w)\(([^()]*)\)", self.name)
        name = inner[1] if inner else re.sub(r"\s+[(\[].*", "", self.name)
        return name.partition(" ?")[0].strip("\"'/ ").casefold()

    def name_matches(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.name, re.IGNORECASE))


def choose(traces: Sequence[Trace], signal: str | None, how: str) -> Trace:
    """Return the trace called `signal`, or else the only trace, or else the output.

    Raise ValueError if the choice is not clear. `how` tells the user how to name a signal.
    """
    names = ", ".join(dict.fromkeys(trace.name for trace in traces[:12]))
    if len(traces) > 12:
        names += ", …"
    if signal is not None:
        wanted = signal.replace(" ", "").casefold()
        found = [each for each in traces if each.name.replace(" ", "").casefold() == wanted]
        found = found or [each for each in traces if each.node == wanted.strip("/")]
        if not found:
            raise ValueError(f"It has no signal {signal}. Give one of: {names or 'none is named'}.")
    elif len({trace.node for trace in traces}) > 1:
        found = [
            each
            for each in traces
            if _OUTPUT.fullmatch(each.node) and not each.name_matches(r"^i\(")
        ]
    else:
        found = list(traces)
    if len(found) == 1:
        return found[0]
    if not any(trace.name for trace in traces):
        raise ValueError(
            "It has several columns and no headings. Write only one signal, or name them: "
            "in ngspice, `set wr_vecnames`."
        )
    if len({trace.name for trace in found}) == 1:
        raise ValueError(
            f"It holds {found[0].name} {len(found)} times. Write one run to each file."
        )
    raise ValueError(f"It holds several signals: {names}. Choose one with {how}.")
