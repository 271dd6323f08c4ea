"""The .prb files of Klusta and SpyKING CIRCUS."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from probes.contacts import make_group, make_probe
from probes.files.python_data import read_assignment
from probes.text import read_text

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

# Between groups whose coordinates are each their own, as in most files of tetrodes.
GROUP_GAP_UM = 200.0


def read_prb_probe(path: Path) -> ProbeGroup:
    """Each channel group is a shank. Groups whose contacts coincide are set side by side."""
    groups = read_assignment(read_text(path), "channel_groups")
    contacts: list[tuple[float, float, float, int]] = []
    try:
        for shank, group in enumerate(groups.values()):
            geometry = group["geometry"]
            if not isinstance(geometry, dict):
                geometry = dict(zip(group["channels"], geometry, strict=True))
            for channel in group["channels"]:
                if channel not in geometry:
                    raise ValueError(f"Channel {channel!r} has no position under 'geometry'.")
                x_um, y_um = geometry[channel][:2]
                contacts.append((float(x_um), float(y_um), float(channel), shank))
    except (TypeError, AttributeError, KeyError, OverflowError) as error:
        raise ValueError(
            "channel_groups must look like {0: {'channels': [0, 1], "
            "'geometry': {0: (0, 0), 1: (0, 25)}}}."
        ) from error
    if not contacts:
        raise ValueError("channel_groups lists no channel.")
    xs_um, ys_um, channels, shanks = zip(*contacts, strict=True)
    overlap = len({contact[:2] for contact in contacts}) < len(contacts)
    step_um = max(xs_um) - min(xs_um) + GROUP_GAP_UM if overlap else 0.0
    positions_um = [
        (x + shank * step_um, y) for x, y, shank in zip(xs_um, ys_um, shanks, strict=True)
    ]
    return make_group([make_probe(positions_um, channels, shanks)])
