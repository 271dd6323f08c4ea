"""The columns of a table of contacts that say which channel each contact is wired to."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from _neurafe.delimited import Row
from _neurafe.numbers import parse_number
from probes.contacts import UNCONNECTED

_SYSTEM = (
    "device|amp|amplifier|headstage|hs|rec|recorded|recording|acq|acquisition|daq|adc|hardware|hw"
    "|data|file|raw|native|system|readout|input|mapped|intan|rhd|rhs|openephys|oe|spikeglx|plexon"
    "|blackrock|neuralynx|tdt|mcs"
)
WIRING_HEADING = (
    rf"(?:{_SYSTEM}){{0,3}}(?:channel|chan|chn|ch)s?(?:map|mapping)?"
    r"(?:ids?|idx|ind|index|indices|num|number|no|nr)?(?:[01](?:ind|indexed|based))?|wiring"
)
_NAMED = re.compile(r"([A-Za-z]+)[-_ ]?(\d+)")
"""Such as A-012 or CH12."""
_IS_CONNECTED = dict.fromkeys(["1", "true", "yes", "y"], True) | dict.fromkeys(
    ["0", "false", "no", "n"], False
)


def read_wiring(rows: list[Row], place: int, heading: str) -> tuple[NDArray[np.float64], int]:
    """Each contact's channel from 0, and the number that the column gives to channel 0."""
    cells = [row.cells[place] for row in rows]
    named = [_NAMED.fullmatch(cell) for cell in cells]
    if len({match[1].lower() for match in named if match}) == 1:
        cells = [match[2] if match else cell for match, cell in zip(named, cells, strict=True)]
    channels = np.empty(len(rows))
    for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        number = parse_number(cell, {"."}) if cell else UNCONNECTED
        if number is None:
            raise ValueError(f"Line {row.line}: channel must be a number, not {cell[:40]!r}.")
        channels[index] = number
    connected = channels != UNCONNECTED
    first = _first_number(channels[connected], heading, has_unconnected=not connected.all())
    channels[connected] -= first
    return channels, first


def read_connected(rows: list[Row], place: int) -> NDArray[np.bool_]:
    """Kilosort's column `connected`."""
    words = [re.sub(r"[.,]0+$", "", row.cells[place].lower()) for row in rows]
    for row, word in zip(rows, words, strict=True):
        if word not in _IS_CONNECTED:
            raise ValueError(f"Line {row.line}: connected must be 1 or 0, not {word[:40]!r}.")
    return np.array([_IS_CONNECTED[word] for word in words], bool)


def _first_number(channels: NDArray[np.float64], heading: str, has_unconnected: bool) -> int:
    # probeinterface counts from 0, and its channel 0 may be the one that is unconnected.
    if 0 in channels or "0" in heading or (heading == "devicechannelindices" and has_unconnected):
        return 0
    if "1" in heading or heading == "chanmap":
        return 1
    return int(np.array_equal(np.sort(channels), np.arange(len(channels)) + 1))
