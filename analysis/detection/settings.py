"""The analysis `detection` has its settings here, and builds its tables."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.detection.matching import Matcher, whitening_matrix
from analysis.metrics import Drawing
from analysis.spikes.gaps import has_gaps
from analysis.spikes.preprocessing import SpikeAnalysis, require_spike_band
from analysis.spikes.scoring import recovery_table, timing_errors_s, true_spikes, unit_table
from analysis.spikes.summary import SPIKE_CHARTS, SPIKE_METRICS, summarize
from analysis.spikes.templates import Templates, estimate_templates, through_front_end
from analysis.spikes.trains import Spikes
from analysis.subject import Subject, Tables

_SPIKES_PER_TEMPLATE = 100
_LEAST_NOISE_UV = 0.1


class Detection(SpikeAnalysis):
    """Find and label spikes with the true templates, which is quick and has no random scatter.

    A template is a neuron's mean spike. The analysis needs a ground truth, and at least 1 s of
    signal at 5 kHz or more. `Analysis.measure` gives the tables `detection`, with a row for each
    neuron, and `detection_recovery`; docs/sorting.md explains them.

    Examples
    --------
    >>> import numpy as np
    >>> from spikeinterface.core import NumpySorting
    >>> from analysis import Detection, Subject
    >>> from recordings import ArraySignal
    >>> traces_uv = np.random.default_rng(0).normal(0, 10, (30_000, 4))
    >>> peaks = np.arange(500, 29_500, 1000)
    >>> for peak in peaks:
    ...     traces_uv[peak - 7 : peak + 8] -= np.outer(np.hanning(15), [150, 80, 40, 0])
    >>> signal = ArraySignal(traces_uv, 30_000)
    >>> truth = NumpySorting.from_unit_dict({"cell": peaks}, 30_000)
    >>> tables = Detection().measure(Subject(signal, signal, signal, ground_truth=truth))
    >>> print(tables["detection"][["unit", "accuracy"]])
       unit  accuracy
    0  cell       1.0
    """

    version = 1
    metrics = SPIKE_METRICS
    charts = (
        Drawing(
            name="detection_accuracy",
            section="Neurons",
            shows="Each case's accuracy, with intervals",
        ),
        *SPIKE_CHARTS,
    )

    def measure(self, subject: Subject) -> Tables:
        layout = subject.neural.layout
        truth = true_spikes(subject)
        require_spike_band(layout)
        neural = self.preprocessing.filtered(self.preprocessing.neural(subject))
        templates = estimate_templates(neural, truth, _SPIKES_PER_TEMPLATE)
        seen = self._as_received(templates, truth, subject)

        # Band-limited noise has fewer independent values than samples.
        low_hz, high_hz = self.preprocessing.edges_hz(layout.sampling_rate_hz)
        independent_share = 2 * (high_hz - low_hz) / layout.sampling_rate_hz
        odds = sum(layout.segment_lengths) / truth.counts()
        # A channel that is stuck on one code is not free of error.
        lsb_uv = subject.signal.coding.lsb_uv if subject.signal.coding else 0.0
        least_noise_uv = max(lsb_uv * math.sqrt(independent_share / 12), _LEAST_NOISE_UV)

        recovered = self.preprocessing.recovered(subject)
        whitening = whitening_matrix(recovered, least_noise_uv)
        matcher = Matcher(seen, whitening, np.log(odds) / independent_share)
        found = matcher.find(recovered, truth.unit_ids)

        same = {unit: unit for unit in range(len(truth.unit_ids))}
        errors_s = timing_errors_s(truth, found, same, layout)
        units = unit_table(truth, found, same, errors_s, "ground_truth", templates.snr)
        detected = ~np.isnan(
            timing_errors_s(_unlabelled(truth), _unlabelled(found), {0: 0}, layout)
        )
        detected |= ~np.isnan(errors_s)
        units["detected"] = np.bincount(truth.units, detected) / truth.counts()
        recovery = recovery_table(truth, errors_s, subject.electrode.events(), layout)
        return {"detection": units, "detection_recovery": recovery}

    def _as_received(self, templates: Templates, truth: Spikes, subject: Subject) -> Templates:
        """Return the templates as they come out of the front end."""
        if not has_gaps(subject.signal):
            waveforms_uv = through_front_end(templates.waveforms_uv, subject)
            return replace(templates, waveforms_uv=waveforms_uv)
        # What arrives of a spike depends on its size, so no linear response can foresee it.
        received = self.preprocessing.recovered(subject)
        return estimate_templates(received, truth, _SPIKES_PER_TEMPLATE)

    def compare(self, tables: Tables, cases: pd.DataFrame) -> Tables:
        """Return each case's mean accuracy, and its loss against `reference`."""
        if "detection" not in tables or tables["detection"].empty:
            return {}
        summary = summarize(tables["detection"].assign(sorter="", repeat=0), cases)
        return {"detection_summary": summary.drop(columns=["sorter", "repeats", "scatter"])}


def _unlabelled(spikes: Spikes) -> Spikes:
    return replace(spikes, unit_ids=("any",), units=np.zeros_like(spikes.units))
