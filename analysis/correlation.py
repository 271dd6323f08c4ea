"""The analysis `correlation` measures Pearson's ρ between channels, by band and by distance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from analysis.base import MOST_PAIRED_CHANNELS
from analysis.metrics import Drawing
from analysis.streaming.chunks import require_samples
from analysis.streaming.pairs import (
    PairSettings,
    distances_um,
    mean_or_nan,
    neighbours,
    pair_columns,
    pairs_among,
    stack_bands,
)
from analysis.streaming.pearson import Pearson, PearsonMatrix
from analysis.streaming.survey import SummedAnalysis, Survey
from analysis.streaming.tally import Totals
from analysis.subject import NotApplicableError, Subject, Tables
from recordings.signal import Layout

_BINS_PER_OCTAVE = 6
_COLUMNS = [
    *("band", "low_hz", "high_hz"),
    *("neighbour_correlation", "mean_correlation", "channels_used", "flag"),
]


class Correlation(PairSettings, SummedAnalysis):
    """How alike the channels are: this measures their correlation, by band and by distance.

    `Analysis.measure` gives the tables `correlation`, `correlation_pairs`, `correlation_distance`
    and `correlation_channels`, which docs/analyses.md explains. It needs two channels or more.

    Examples
    --------
    These channels have half of their power in common.

    >>> import numpy as np
    >>> from analysis import Correlation, Subject
    >>> from recordings import ArraySignal
    >>> noise_uv = np.random.default_rng(0).normal(0, 10, (30_000, 5))
    >>> signal = ArraySignal(noise_uv[:, 1:] + noise_uv[:, :1], 30_000)
    >>> table = Correlation().measure(Subject(signal, signal, signal))["correlation"]
    >>> print(table.set_index("band")["mean_correlation"].round(1)["ap"])
    0.5
    """

    version = 2
    core_s_per_sample = 12e-9
    most_channels = MOST_PAIRED_CHANNELS
    charts = (
        Drawing(
            name="correlation_matrices",
            section="Redundancy",
            shows="Every pair of channels, by pitch",
        ),
        Drawing(
            name="correlation_distance",
            section="Redundancy",
            shows="Correlation against distance, before and after each front end",
        ),
    )

    def survey(self, subject: Subject) -> Survey:
        if subject.signal.layout.num_channels < 2:
            raise NotApplicableError("Correlation needs two channels; this recording has one.")
        require_samples(subject.signal.layout)
        return _CorrelationSurvey(self, subject)


class _CorrelationSurvey(Survey):
    def __init__(self, settings: Correlation, subject: Subject) -> None:
        self._settings = settings
        self._bands = settings.bands(subject.signal.layout, subject.electrode.layout)
        self._pearson = Pearson(subject.signal, self._bands)
        super().__init__(subject, self._pearson.tallies)

    def tables(self, totals: Totals) -> Tables:
        layout = self.layout
        listed, adjacent = self._settings.listed_pairs(layout), neighbours(layout)
        rows, by_pair, by_distance, by_channel = [], {}, {}, {}
        for band in self._bands:
            if band.flag:
                rows.append({**band.columns(), "channels_used": 0, "flag": band.flag})
                continue
            matrix = self._pearson.matrix(band, totals)
            near = matrix.usable_pairs(adjacent)
            every = pairs_among(np.flatnonzero(matrix.usable))
            rows.append(
                {
                    **band.columns(),
                    "neighbour_correlation": mean_or_nan(matrix.values[*near.T]),
                    "mean_correlation": mean_or_nan(matrix.values[*every.T]),
                    "channels_used": matrix.usable.sum(),
                    "flag": matrix.flag(),
                }
            )
            by_pair[band.name] = pd.DataFrame(
                {**pair_columns(layout, listed), "correlation": matrix.values[*listed.T]}
            )
            by_distance[band.name] = _by_distance(matrix, layout, every)
            by_channel[band.name] = _by_channel(matrix, near)
        return {
            "correlation": pd.DataFrame(rows, columns=_COLUMNS),
            "correlation_pairs": stack_bands(by_pair),
            "correlation_distance": stack_bands(by_distance),
            "correlation_channels": stack_bands(by_channel),
        }


def _by_distance(matrix: PearsonMatrix, layout: Layout, pairs: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(
        {"distance_um": distances_um(layout, pairs), "correlation": matrix.values[*pairs.T]}
    ).dropna()
    apart_um = table["distance_um"].clip(lower=0.1)  # Two channels may share a contact.
    bins = table.groupby(np.round(_BINS_PER_OCTAVE * np.log2(apart_um / apart_um.min())))
    return bins.agg(
        distance_um=("distance_um", "mean"),
        pairs=("correlation", "size"),
        correlation=("correlation", "mean"),
        correlation_sd=("correlation", "std"),
    )


def _by_channel(matrix: PearsonMatrix, near: np.ndarray) -> pd.DataFrame:
    channels = np.arange(len(matrix.rms))
    with_neighbours = pd.Series(matrix.values[*near.T].repeat(2)).groupby(near.ravel()).mean()
    return pd.DataFrame(
        {
            "channel": channels,
            "rms_uv": matrix.rms,
            "neighbour_correlation": with_neighbours.reindex(channels).to_numpy(),
            "flag": matrix.flags,
        }
    )
