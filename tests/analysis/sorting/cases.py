"""The default MEArec recording through real front ends, for the tests of sorting and detection."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from analysis.subject import Subject
from frontends.registry import find_model
from recordings.array_signal import ArraySignal
from recordings.conditions.condition import Condition
from recordings.mearec_source import MearecSource
from recordings.signal import Coding

SEED = 7
STIMULATED = Condition(electrode_offset={"max_mv": 50}, stimulation={"pause_s": 0})


def in_memory(signal):
    length = signal.layout.segment_lengths[0]
    return ArraySignal(
        signal.read_uv(0, 0, length),
        signal.layout.sampling_rate_hz,
        probegroup=signal.layout.probegroup,
        common_mode_uv=signal.read_common_mode_uv(0, 0, length),
        events=signal.events(),
    )


def traces_of(signal):
    return signal.read_uv(0, 0, signal.layout.segment_lengths[0])


@cache
def clean(cache_dir):
    """Neuronexus-32 at 25 µm, undigitized."""
    (recording,) = MearecSource(pitch_um=25).recordings("cortex", cache_dir, SEED)
    recording.prepare(cache_dir)
    neural = in_memory(recording.open(cache_dir))
    return Subject(neural, neural, neural, None, recording.ground_truth(cache_dir), SEED)


@cache
def stimulated(cache_dir):
    subject = clean(cache_dir)
    electrode = in_memory(STIMULATED.apply(subject.neural, SEED))
    return replace(subject, signal=electrode, electrode=electrode)


def digitized(subject, name, **parameters):
    model, layout = find_model(name)(**parameters), subject.electrode.layout
    common_mode_uv = subject.electrode.read_common_mode_uv(0, 0, layout.segment_lengths[0])
    output = model.digitize(traces_of(subject.electrode), layout.sampling_rate_hz, common_mode_uv)
    form = output.format
    coding = Coding(form.lsb_uv, form.offset_uv, form.bits)
    signal = ArraySignal(output.codes, form.rate_hz, probegroup=layout.probegroup, coding=coding)
    response = partial(model.response, source_rate_hz=layout.sampling_rate_hz)
    return replace(subject, signal=signal, response=response)


def with_traces(subject, traces):
    layout = subject.neural.layout
    signal = ArraySignal(traces, layout.sampling_rate_hz, probegroup=layout.probegroup)
    return replace(subject, signal=signal)


def delayed(subject, samples):
    """A front end that does nothing but delay, and says so in its response."""
    delay_s = samples / subject.neural.layout.sampling_rate_hz
    late = with_traces(subject, np.roll(traces_of(subject.neural), samples, axis=0))
    return replace(late, response=lambda hz: np.exp(-2j * np.pi * hz * delay_s))


def in_two_segments(subject):
    from spikeinterface.core import NumpySorting

    layout, cut = subject.neural.layout, 130_001
    halves = np.split(traces_of(subject.neural), [cut])
    signal = ArraySignal(halves, layout.sampling_rate_hz, probegroup=layout.probegroup)
    spikes = subject.ground_truth.to_spike_vector()
    first, second = spikes[spikes["sample_index"] < cut], spikes[spikes["sample_index"] >= cut]
    truth = NumpySorting.from_samples_and_labels(
        [first["sample_index"], second["sample_index"] - cut],
        [first["unit_index"], second["unit_index"]],
        layout.sampling_rate_hz,
    )
    return Subject(signal, signal, signal, None, truth, SEED)
