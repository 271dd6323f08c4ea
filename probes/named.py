"""Builds probes by name: MEAutility's, probeinterface's Neuropixels parts, and the Utah array."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from probes.contacts import make_group, make_probe

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

_NEUROPIXELS_ALIASES = {
    "Neuropixels-1.0": "NP1000",
    "Neuropixels-2.0": "NP2003",
    "Neuropixels-2.0-4shank": "NP2013",
    "Neuropixels-Ultra": "NP1100",
}
_UTAH, _UTAH_PITCH_UM = "Utah-96", 400.0
PLANE_AXES = {"xy": [0, 1], "xz": [0, 2], "yz": [1, 2]}
"""The coordinates that span each of MEAutility's planes."""


def probe_names() -> list[str]:
    return list(_builders())


def named_probe(name: str) -> ProbeGroup | None:
    """Return the probe of this name, or None. Letter case, spaces and dashes do not count."""
    for known, build in _builders().items():
        if _plain(known) == _plain(name):
            return build()
    return None


def is_needle_array(probe: object) -> bool:
    """Tell whether a `probe:` key names an array whose contacts are the tips of needles."""
    return isinstance(probe, str) and _plain(probe) == _plain(_UTAH)


def meautility_probe(description: Mapping[str, Any]) -> ProbeGroup:
    """Return the probe that a MEAutility description gives, centred as MEArec centres it."""
    from MEAutility.core import get_positions

    positions_um = get_positions(description, center=description.get("center", True))
    probe = make_probe(
        positions_um[:, PLANE_AXES[description.get("plane", "yz")]],
        square=description.get("shape") != "circle",
        width_um=2 * float(np.min(description.get("size", 5))),
    )
    probe.model_name = description.get("electrode_name")
    return make_group([probe])


@cache
def neuropixels_table() -> dict[str, Any]:
    """Return probeinterface's table of the Neuropixels parts and their features."""
    table = resources.files("probeinterface") / "resources/neuropixels_probe_features.json"
    return json.loads(table.read_bytes())


def _neuropixels_probe(part_number: str) -> ProbeGroup:
    """Return the sites nearest the tip, one for each channel, shared evenly among the shanks."""
    from probeinterface.neuropixels_tools import build_neuropixels_probe

    whole = build_neuropixels_probe(part_number)
    by_shank = np.arange(whole.get_contact_count()).reshape(whole.get_shank_count(), -1)
    sites = by_shank[:, : whole.annotations["num_readout_channels"] // len(by_shank)].ravel()
    probe = make_probe(
        whole.contact_positions[sites],
        shanks=None if whole.shank_ids is None else whole.shank_ids[sites],
        square=True,
        width_um=whole.contact_shape_params[0]["width"],
    )
    probe.model_name, probe.manufacturer = part_number, whole.manufacturer
    return make_group([probe])


def _utah_array() -> ProbeGroup:
    """Return 10 × 10 needles without the corners, numbered row by row."""
    places = [(x, y) for y in range(10) for x in range(10) if not {x, y} <= {0, 9}]
    probe = make_probe(_UTAH_PITCH_UM * np.array(places), width_um=40)
    probe.model_name = _UTAH
    return make_group([probe])


@cache
def _builders() -> dict[str, Callable[[], ProbeGroup]]:
    builders: dict[str, Callable[[], ProbeGroup]] = {_UTAH: _utah_array}
    meautility = find_spec("MEAutility")
    assert meautility and meautility.origin
    for file in sorted(Path(meautility.origin).with_name("electrodes").glob("*.y*ml")):
        description = yaml.safe_load(file.read_bytes())
        builders[description["electrode_name"]] = partial(meautility_probe, description)
    parts = {part: part for part in neuropixels_table()["neuropixels_probes"]}
    for name, part in (_NEUROPIXELS_ALIASES | parts).items():
        builders[name] = partial(_neuropixels_probe, part)
    return builders


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()
