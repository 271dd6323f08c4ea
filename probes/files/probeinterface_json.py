"""probeinterface's JSON files, and the JSON channel maps of Kilosort 4."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from probes.contacts import UNCONNECTED, check_positions, make_group, make_probe
from probes.text import read_text

if TYPE_CHECKING:
    from probeinterface import Probe, ProbeGroup

_UM_PER_UNIT = {"um": 1.0, "mm": 1e3, "m": 1e6}


def read_json_probe(path: Path) -> ProbeGroup:
    """Contacts that the file leaves unwired are taken as channels in the file's order."""
    try:
        content = json.loads(read_text(path))
        if "chanMap" in content:
            positions_um = np.column_stack([content["xc"], content["yc"]])
            return make_group(
                [make_probe(positions_um, content["chanMap"], content.get("kcoords"))]
            )
        return make_group(_wired([_planar_probe(fields) for fields in content["probes"]]))
    except json.JSONDecodeError as error:
        raise ValueError(f"Line {error.lineno} is not valid JSON: {error.msg}.") from error
    except KeyError as error:
        raise ValueError(f"This is not a probeinterface file: {error} is missing.") from error
    except (TypeError, AttributeError, LookupError, AssertionError, ArithmeticError) as error:
        raise ValueError(f"This is not a probeinterface file ({error}).") from error
    except RecursionError as error:
        raise ValueError("This is not a probeinterface file: it is nested too deeply.") from error


def _planar_probe(fields: dict[str, Any]) -> Probe:
    from probeinterface import Probe

    if fields["si_units"] not in _UM_PER_UNIT:
        raise ValueError(f"si_units must be um, mm or m, not {fields['si_units']!r}.")
    scale = _UM_PER_UNIT[fields["si_units"]]
    positions_um = scale * np.array(fields["contact_positions"], dtype=float)
    axes = [0, 1]
    if positions_um.shape[1:] == (3,):
        flat_axes = np.flatnonzero(np.ptp(positions_um, axis=0) == 0)
        if not len(flat_axes):
            raise ValueError("The contacts must lie in the xy, xz or yz plane.")
        axes = [axis for axis in range(3) if axis != flat_axes[-1]]
        positions_um = positions_um[:, axes]
    check_positions(positions_um)
    planar: dict[str, Any] = {
        "ndim": 2,
        "si_units": "um",
        "contact_positions": positions_um,
        "contact_plane_axes": None,
        "contact_shape_params": [
            {name: scale * float(size) for name, size in shape.items()}
            for shape in fields["contact_shape_params"]
        ],
    }
    if len(planar["contact_shape_params"]) != len(positions_um):
        raise ValueError("contact_shape_params needs one entry for each contact.")
    if (contour := fields.get("probe_planar_contour")) is not None:
        planar["probe_planar_contour"] = scale * np.array(contour, dtype=float)[:, axes]
    return Probe.from_dict(fields | planar)


def _wired(probes: list[Probe]) -> list[Probe]:
    if not probes:
        raise ValueError("The file lists no probe.")
    unwired = [
        probe.device_channel_indices is None or (probe.device_channel_indices == UNCONNECTED).all()
        for probe in probes
    ]
    first = 0
    for probe, is_unwired in zip(probes, unwired, strict=True):
        count = probe.get_contact_count()
        if all(unwired):
            probe.set_device_channel_indices(np.arange(first, first + count))
        elif is_unwired:
            probe.set_device_channel_indices(np.full(count, UNCONNECTED))
        first += count
    return probes
