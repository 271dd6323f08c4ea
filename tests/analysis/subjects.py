"""Small signals with known statistics, for the streaming analyses."""

from functools import partial

import numpy as np
from probeinterface import Probe, ProbeGroup
from scipy.signal import butter, sosfilt

from analysis.subject import Subject
from recordings.array_signal import ArraySignal
from recordings.signal import Coding

RATE_HZ = 32000


def noise(length, channels, rms=1.0, seed=0):
    return rms * np.random.default_rng(seed).standard_normal((length, channels))


def equally_correlated(length, channels, correlation, rms=10.0):
    draws = noise(length, channels + 1, rms)
    return np.sqrt(correlation) * draws[:, :1] + np.sqrt(1 - correlation) * draws[:, 1:]


def column(channels, pitch_um=20.0):
    probe = Probe()
    probe.set_contacts(np.column_stack([np.zeros(channels), pitch_um * np.arange(channels)]))
    probe.set_device_channel_indices(np.arange(channels))
    group = ProbeGroup()
    group.add_probe(probe)
    return group


def undigitized(traces, rate_hz=RATE_HZ, **options):
    signal = ArraySignal(traces, rate_hz, **options)
    return Subject(signal, signal, signal)


def coded(codes, lsb_uv=1.0, bits=16, **options):
    """The output of a front end, where only the codes matter."""
    codes = np.rint(codes).astype(np.int32)
    source = ArraySignal(codes * lsb_uv, RATE_HZ)
    signal = ArraySignal(codes, RATE_HZ, coding=Coding(lsb_uv, 0.0, bits), **options)
    return Subject(signal, source, source)


def through(model, electrode, neural=None):
    """`electrode` as a real front end digitizes it."""
    rate_hz = electrode.layout.sampling_rate_hz
    outputs = [
        model.digitize(electrode.read_uv(segment, 0, length), rate_hz)
        for segment, length in enumerate(electrode.layout.segment_lengths)
    ]
    form = outputs[0].format
    signal = ArraySignal(
        [output.codes for output in outputs],
        form.rate_hz,
        coding=Coding(form.lsb_uv, form.offset_uv, form.bits),
        side_outputs={name: [o.side_outputs[name] for o in outputs] for name in form.side_outputs},
    )
    response = partial(model.response, source_rate_hz=rate_hz)
    return Subject(signal, electrode, neural or electrode, response)


def band_passed(traces, low_hz, high_hz, rate_hz=RATE_HZ):
    """SciPy's version of a band, all at once."""
    traces = np.asarray(traces, float)
    traces = traces - traces[: int(np.ceil(rate_hz / low_hz))].mean(axis=0)
    for edge_hz, kind in ((high_hz, "lowpass"), (low_hz, "highpass")):
        traces = sosfilt(butter(4, edge_hz, kind, fs=rate_hz, output="sos"), traces, axis=0)
    return traces


def with_spikes(traces, depth_uv=200.0, every=1500):
    """Returns the traces, and the spike that was added to every channel."""
    time = np.arange(-32, 64) / 5.0
    spike = -depth_uv * (1 - time**2) * np.exp(-(time**2) / 2)
    traces = traces.copy()
    for start in range(500, len(traces) - len(spike), every):
        traces[start : start + len(spike)] += spike[:, np.newaxis]
    return traces, spike


def rows(table, **where):
    for name, value in where.items():
        table = table[table[name] == value]
    return table


def row(table, **where):
    found = rows(table, **where)
    assert len(found) == 1
    return found.iloc[0]
