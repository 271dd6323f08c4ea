"""This module reads MEArec's saved recordings and neurons with h5py, which imports faster."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from probes.contacts import make_group, make_probe
from recordings.files.opened import Opened, Target
from recordings.files.settings import FileSettings
from recordings.raw_traces import RawTraces, open_hdf5
from recordings.signal import Layout

if TYPE_CHECKING:
    import h5py


def open_mearec(target: Target, settings: FileSettings) -> Opened:
    with open_hdf5(target.path) as file:
        if "recordings" not in file:
            raise SettingError("path", f"{target.path} is a MEArec file without a recording.")
        traces = file["recordings"]
        contacts_um = file["channel_positions"][()][:, _axes(file)[:2]]
        if traces.shape[1] != len(contacts_um):
            raise ValueError("Its traces are not time × channel. Save it again with MEArec.")
        layout = Layout(
            float(file["info/recordings/fs"][()]),
            tuple(map(str, range(len(contacts_um)))),
            (len(traces),),
            make_group([make_probe(contacts_um)]),
        )
        # MEArec scales only integers, but stores the gain that it was given with floats too.
        stated = traces.attrs.get("gain_to_uV", 1.0)
        gain_to_uv = stated if traces.dtype.kind == "i" else 1.0
        raw = RawTraces(layout, traces.dtype, partial(_read, target.path), gain_to_uv)
    return Opened(raw, [target.path], version=1 if gain_to_uv == stated else 2)


def read_spike_times_s(path: Path) -> dict[str, NDArray[np.float64]]:
    with open_hdf5(path) as file:
        return {unit: file[f"spiketrains/{unit}/times"][()] for unit in _units(file)}


def read_neurons(path: Path) -> list[dict[str, Any]]:
    with open_hdf5(path) as file:
        if not {"template_locations", "template_celltypes", "voltage_peaks"} <= set(file):
            return []
        axes = _axes(file)
        plane_um = file["channel_positions"][0, axes[2]]
        rows = []
        for index, unit in enumerate(_units(file)):
            # A drifting neuron has a row of positions, and starts at the first.
            x_um, y_um, z_um = np.atleast_2d(file["template_locations"][index])[0, axes]
            rows.append(
                {
                    "unit": unit,
                    "cell_type": file["template_celltypes"][index].decode(),
                    "x_um": float(x_um),
                    "y_um": float(y_um),
                    "distance_um": float(abs(z_um - plane_um)),
                    "peak_uv": float(np.abs(file["voltage_peaks"][index]).max()),
                }
            )
        return rows


def _axes(file: h5py.File) -> list[int]:
    """Return the two axes of the probe's plane, and then the one across it."""
    entry = file.get("info/electrodes/plane")
    plane = "yz" if entry is None else entry.asstr()[()]
    return ["xyz".index(axis) for axis in sorted("xyz", key=lambda axis: axis not in plane)]


def _units(file: h5py.File) -> list[str]:
    return sorted(file.get("spiketrains", ()), key=int)


def _read(path: Path, segment: int, start: int, stop: int, columns: slice) -> NDArray[Any]:
    with open_hdf5(path) as file:
        return file["recordings"][start:stop, columns]
