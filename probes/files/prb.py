"""Reads the .prb files of Klusta and SpyKING CIRCUS."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from _neurafe.text import read_text
from probes.contacts import MAX_CONTACTS, make_group, make_probe
from probes.files.python_data import CodeError, read_assignment
from probes.planar import flatten

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

GROUP_GAP_UM = 200.0
"""The gap between groups that all use the same coordinates, as in most files of tetrodes."""
_UNEVENLY_SPACED = re.compile(r"[\[(] *-?\d+(,\d+, +-?\d+|, +-?\d+,\d+) *[\])]")
_DECIMAL_POINTS = "Write decimals with a point, not a comma."
_CONVERSION = (
    "import runpy, sys; g = runpy.run_path(sys.argv[1], dict(xrange=range))['channel_groups']; "
    "print('channel_groups =', {k: dict(channels=[int(c) for c in v['channels']], geometry="
    "[[float(x) for x in v['geometry'][c]] for c in v['channels']]) for k, v in g.items()})"
)


def read_prb_probe(path: Path) -> tuple[ProbeGroup, list[str]]:
    """Return the probe in a .prb file, and notes for the user.

    Each channel group is a shank. Groups whose contacts coincide are set side by side.
    """
    text = read_text(path)
    try:
        given_um, channels, shanks = zip(
            *_contacts(read_assignment(text, "channel_groups")), strict=True
        )
    except CodeError as error:
        raise ValueError(
            f"{error}. Probe files are never executed. If you trust this one, convert it to plain "
            f'numbers with\n  python -c "{_CONVERSION}" "{path}" > plain.prb'
        ) from error
    positions_um, notes = flatten(given_um)
    if len(given_um[0]) == 3:
        if found := _UNEVENLY_SPACED.search(text):
            raise ValueError(f"{found[0]} may be two coordinates or three. {_DECIMAL_POINTS}")
        if any(position_um[2] for position_um in given_um):
            notes.append(f"Each position is read as x, y and z. {_DECIMAL_POINTS}")
    if len(np.unique(positions_um, axis=0)) < len(positions_um):
        positions_um[:, 0] += np.array(shanks) * (np.ptp(positions_um[:, 0]) + GROUP_GAP_UM)
    return make_group([make_probe(positions_um, channels, shanks)]), notes


def _contacts(groups: Any) -> list[tuple[list[float], float, int]]:
    """Return the position, the channel and the shank of each contact."""
    contacts: list[tuple[list[float], float, int]] = []
    try:
        for shank, group in enumerate(groups.values()):
            geometry = group["geometry"]
            if not isinstance(geometry, dict):
                geometry = dict(zip(group["channels"], geometry, strict=True))
            for channel in group["channels"]:
                if channel not in geometry:
                    raise ValueError(f"Channel {channel!r} has no position under 'geometry'.")
                count = len(geometry[channel])
                if count not in (2, 3) or (contacts and count != len(contacts[0][0])):
                    raise ValueError(
                        f"Channel {channel} has {count} coordinates, but all need two, or all "
                        f"three. {_DECIMAL_POINTS}"
                    )
                if len(contacts) == MAX_CONTACTS:
                    raise ValueError(f"It has more than the limit of {MAX_CONTACTS} contacts.")
                contacts.append((list(map(float, geometry[channel])), float(channel), shank))
    except (TypeError, AttributeError, KeyError, OverflowError) as error:
        raise ValueError(
            "channel_groups must look like {0: {'channels': [0, 1], "
            f"'geometry': {{0: (0, 0), 1: (0, 12.5)}}}}}}. {_DECIMAL_POINTS}"
        ) from error
    if not contacts:
        raise ValueError("channel_groups lists no channel.")
    return contacts
