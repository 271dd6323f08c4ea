"""SHYBRID's .yml, .bin and .prb. Its own reader executes the probe file."""

from __future__ import annotations

import numpy as np
import yaml

from _neurafe.text import read_text
from probes.files.python_data import read_assignment
from probes.load import load_noted_probe
from recordings.files.format_table import UNCHECKED
from recordings.files.opened import Opened, Target
from recordings.files.settings import FileSettings
from recordings.spikeinterface_adapter import as_raw_traces


def open_shybrid(target: Target, settings: FileSettings) -> Opened:
    from spikeinterface.core import BinaryRecordingExtractor

    described, samples = target.path.with_suffix(".yml"), target.path.with_suffix(".bin")
    data = yaml.safe_load(read_text(described))["data"]
    probe = described.parent / data["probe"]
    recording = BinaryRecordingExtractor(
        samples,
        float(data["fs"]),
        np.dtype(data["dtype"]),
        num_channels=read_assignment(read_text(probe), "total_nb_channels"),
        time_axis={"F": 0, "C": 1}[data["order"]],
    )
    probegroup, notes = load_noted_probe(probe, described.parent)
    recording = recording.select_channels_with_probegroup(probegroup)
    notes.append(UNCHECKED.format("shybrid"))
    return Opened(as_raw_traces(recording), [described, samples, probe], notes)
