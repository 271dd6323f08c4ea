"""Reads the known spike trains of a file's neurons, in the forms in which labs keep them."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.text_table import parse_number
from recordings.files import phy
from recordings.files.placing import Timeline
from recordings.files.readers.mearec import read_spike_times_s
from recordings.files.time_table import TABLE_SUFFIXES, TimeTable, check_samples
from recordings.saved_by_others import load_sorting, refuse_pickles

if TYPE_CHECKING:
    from spikeinterface.core import BaseSorting

_UNITS = ("unit", "unit_id", "cluster_id")
_NO_UNIT = re.compile(r"|nan?|#?n/a|null|none|-?inf|#.*[!?]", re.IGNORECASE)
"""The ways in which tables and spreadsheets write a missing value."""


@dataclass(frozen=True, eq=False)
class TrueSpikes:
    """All spikes of a file's ground truth, in any order."""

    unit_ids: list[str]
    units: NDArray[np.intp]
    """The place in `unit_ids` of each spike's unit."""
    samples: NDArray[np.float64]
    """Each spike's sample along the file's segments, laid end to end, or NaN in a gap."""
    notes: list[str]
    """One sentence for each choice that was made in reading the spikes."""

    def digest(self) -> str:
        content = repr(self.unit_ids).encode() + self.units.tobytes() + self.samples.tobytes()
        return hashlib.sha256(content).hexdigest()[:16]

    def note_left_out(self, timeline: Timeline) -> list[str]:
        notes = timeline.note_left_out(self.samples, "spikes")
        active = np.count_nonzero(np.bincount(self.units[timeline.is_chosen(self.samples)]))
        if silent := len(self.unit_ids) - active:
            notes.append(f"Left out {silent} of {len(self.unit_ids)} units, which have no spike.")
        return notes

    def as_sorting(self, timeline: Timeline) -> BaseSorting | None:
        """Return the spikes inside the recording, counted in its samples, or None if none is."""
        from spikeinterface.core import NumpySorting

        chosen = timeline.is_chosen(self.samples)
        units, samples = self.units[chosen], np.rint(self.samples[chosen]).astype(np.int64)
        order = np.lexsort((samples, units))
        # A unit that is silent all through the chosen time could only ever score zero.
        active, firsts = np.unique(units[order], return_index=True)
        trains = np.split(samples[order], firsts)[1:]
        segments = [
            {
                self.unit_ids[unit]: train[slice(*train.searchsorted(limits))] - limits[0]
                for unit, train in zip(active, trains, strict=True)
            }
            for limits in timeline.spans()
        ]
        return NumpySorting.from_unit_dict(segments, timeline.rate_hz) if trains else None


def truth_files(path: Path) -> list[Path]:
    """Return the files that hold the spikes. Raise ValueError if their form is not known."""
    if _reader(path) is _read_phy:
        # The other label files enter the identity through the digest of the spikes.
        names = (*phy.SPIKE_FILES, phy.LABEL_FILES[0])
        return [path / name for name in names if (path / name).exists()]
    return [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]


def read_true_spikes(path: Path, timeline: Timeline) -> TrueSpikes:
    return _reader(path)(path, timeline)


def _reader(path: Path) -> Callable[[Path, Timeline], TrueSpikes]:
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if (path / phy.SPIKE_FILES[0]).exists():
        return _read_phy
    if path.suffix.lower() in (".npz", ".zarr") or (path / "si_folder.json").exists():
        return _read_spikeinterface
    readers = {".h5": _read_mearec, ".hdf5": _read_mearec, ".nwb": _read_nwb}
    readers |= dict.fromkeys(TABLE_SUFFIXES, _read_table)
    if path.suffix.lower() not in readers:
        raise ValueError(
            f"{path} is not a sorting saved by SpikeInterface, a Phy or Kilosort folder, an NWB or "
            "MEArec file, or a CSV file with the columns unit and time_s."
        )
    return readers[path.suffix.lower()]


def _read_mearec(path: Path, timeline: Timeline) -> TrueSpikes:
    # MEArec puts a spike's template at the sample that its time falls in.
    times_s = read_spike_times_s(path)
    trains = {unit: np.floor(each * timeline.rate_hz) for unit, each in times_s.items()}
    return _from_trains(trains, [])


def _read_phy(folder: Path, timeline: Timeline) -> TrueSpikes:
    clusters, samples = phy.read_spikes(folder)
    notes = check_samples(samples, timeline, "multiply them by the sampling rate")
    rate_hz = phy.read_rate_hz(folder) or timeline.rate_hz
    if (ratio := _rate_ratio(timeline, rate_hz)) != 1:
        notes.append(f"Its samples are converted from the {rate_hz:g} Hz of params.py.")
    if (is_noise := np.isin(clusters, phy.noise_clusters(folder))).any():
        notes.append(
            f"Left out {is_noise.sum():,} spikes of {len(np.unique(clusters[is_noise]))} clusters "
            "that are labelled noise."
        )
    return _from_labels(clusters[~is_noise], samples[~is_noise] * ratio, notes)


def _read_spikeinterface(path: Path, timeline: Timeline) -> TrueSpikes:
    sorting = load_sorting(path)
    count, expected = sorting.get_num_segments(), len(timeline.segment_lengths)
    if count not in (1, expected):
        raise ValueError(f"It has {count} segments, but the recording has {expected}.")
    spikes = sorting.to_spike_vector()
    samples = spikes["sample_index"] * _rate_ratio(timeline, sorting.sampling_frequency)
    segments, lengths = spikes["segment_index"], np.array(timeline.segment_lengths)
    # A spike beyond its segment's end would otherwise land in the next segment.
    kept = (np.rint(samples) < lengths[segments]) | (segments == count - 1)
    notes = [] if kept.all() else [f"Left out {(~kept).sum():,} spikes beyond their segment's end."]
    samples = samples + (np.cumsum(lengths) - lengths)[segments]
    unit_ids = list(map(str, sorting.unit_ids))
    return TrueSpikes(unit_ids, spikes["unit_index"][kept], samples[kept], notes)


def _read_nwb(path: Path, timeline: Timeline) -> TrueSpikes:
    from spikeinterface.extractors import read_nwb_sorting

    refuse_pickles(path)
    sorting = read_nwb_sorting(
        path, sampling_frequency=timeline.rate_hz, t_start=0.0, load_unit_properties=False
    )
    (segment,), clock = sorting.segments, timeline.clock
    trains = {
        str(unit): clock.samples_at(segment.get_unit_spike_train_in_seconds(unit))
        for unit in sorting.unit_ids
    }
    start_s = clock.first_times_s[0]
    note = f"Its times follow the recording's own clock, which starts at {start_s:g} s."
    is_plain = not start_s and clock.rates_hz.tolist() == [timeline.rate_hz]
    return _from_trains(trains, [] if is_plain else [note])


def _read_table(path: Path, timeline: Timeline) -> TrueSpikes:
    table = TimeTable(path, [_UNITS])
    samples, notes = table.samples(timeline), table.notes
    labels = next(table.cells[name] for name in _UNITS if name in table.cells)
    names = _unit_names({label for label in set(labels) if not _NO_UNIT.fullmatch(label)})
    if len(set(names.values())) < len(names):
        notes.append("Units whose names are the same number count as one.")
    kept = np.array([label in names for label in labels], bool)
    if not kept.all():
        notes.append(
            f"Left out {(~kept).sum():,} spikes that have no unit, the first on line "
            f"{table.lines[kept.argmin()]}."
        )
    units = np.array([names[label] for label in labels if label in names], str)
    return _from_labels(units, samples[kept], notes)


def _unit_names(labels: set[str]) -> dict[str, str]:
    """Return the unit's name for each label. Labels such as 1.0 and 2.0 become 1 and 2.

    One blank cell makes pandas write all units in that way.
    """
    numbers = {label: parse_number(label) for label in labels}
    if not all(number is not None and number.is_integer() for number in numbers.values()):
        return {label: label for label in labels}
    return {
        label: label if label.isascii() and label.isdigit() else f"{number:.0f}"
        for label, number in numbers.items()
    }


def _rate_ratio(timeline: Timeline, rate_hz: float) -> float:
    """Return the factor that converts samples at `rate_hz` into the recording's samples.

    It is 1 if the rates nearly agree: a nominal and a calibrated rate count the same samples.
    """
    ratio = timeline.rate_hz / rate_hz
    return 1.0 if abs(ratio - 1) < 1e-3 else ratio


def _from_labels(
    labels: NDArray[Any], samples: NDArray[np.float64], notes: list[str]
) -> TrueSpikes:
    names = np.unique(labels)
    return TrueSpikes(list(map(str, names)), np.searchsorted(names, labels), samples, notes)


def _from_trains(trains: dict[str, NDArray[np.float64]], notes: list[str]) -> TrueSpikes:
    units = np.repeat(np.arange(len(trains)), list(map(len, trains.values())))
    return TrueSpikes(list(trains), units, np.concatenate([[], *trains.values()]), notes)
