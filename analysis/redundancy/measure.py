"""The analysis `redundancy` has its settings here, and builds its tallies and tables."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from analysis.base import MOST_PAIRED_CHANNELS
from analysis.metrics import Drawing, Metric
from analysis.redundancy import needed_range
from analysis.redundancy.differences import ClusterDifferences
from analysis.redundancy.entropy import CodeStatistics, likely_code_step
from analysis.redundancy.information import (
    bits_gained,
    mutual_information_bits,
    total_correlation_bits,
)
from analysis.streaming.chunks import require_samples
from analysis.streaming.pairs import (
    PairSettings,
    mean_or_nan,
    neighbours,
    pair_columns,
    stack_bands,
)
from analysis.streaming.pearson import Pearson, PearsonMatrix
from analysis.streaming.survey import SummedAnalysis, Survey, sum_all
from analysis.streaming.tally import SideOutput, Tally, Totals
from analysis.subject import Subject, Tables
from probes.geometry import clusters
from recordings.signal import Layout

_COLUMNS = [
    *("band", "low_hz", "high_hz", "neighbour_information_bits"),
    *("cluster_total_correlation_bits", "probe_total_correlation_bits"),
    *("largest_difference_uv", "smallest_difference_uv"),
    *("largest_difference_lsb", "smallest_difference_lsb", "largest_difference_peak_lsb", "flag"),
]
_COUNTERS = ("comparisons", "dac_steps")
_COST_COLUMNS = [
    *("converter_bits", "code_step", "raw_bits_per_s", "compressed_bits_per_s"),
    *(f"{name}_per_sample" for name in _COUNTERS),
]

COMPRESSED = Metric(
    column="compressed_data_rate_kbps",
    title="Compressed rate",
    unit="kbit/s",
    definition="What a lossless predictive codec leaves of the codes.",
    table="redundancy_cost",
    value="compressed_bits_per_s",
    scale=1e-3,
    cost="compressed_data_rate",
    limits={"gt": 0},
)
COMPARISONS, DAC_STEPS = (
    Metric(
        column=f"{name}_per_sample",
        title=title,
        unit="per sample",
        definition=f"How often {event}, in converters that count it.",
        table="redundancy_cost",
        cost=name,
        limits={"gt": 0},
    )
    for name, title, event in (
        ("comparisons", "Comparisons", "a comparator decides"),
        ("dac_steps", "DAC steps", "the DAC settles on a new level"),
    )
)


class Redundancy(PairSettings, SummedAnalysis):
    """Measure how many bits the channels share, how few would carry them, and what they cost.

    `Analysis.measure` gives the tables `redundancy`, `redundancy_pairs`, `redundancy_differences`,
    `redundancy_bits`, `redundancy_cost` and `redundancy_range`, which docs/analyses.md explains.

    Examples
    --------
    Noise of 8 steps RMS fills little more than 5 bits of a 16-bit word.

    >>> import numpy as np
    >>> from analysis import Redundancy, Subject
    >>> from recordings import ArraySignal, Coding
    >>> traces_uv = np.random.default_rng(0).normal(0, 8, (30_000, 4))
    >>> neural = ArraySignal(traces_uv, 30_000)
    >>> output = ArraySignal(traces_uv.round().astype(np.int16), 30_000, coding=Coding(1, 0, 16))
    >>> table = Redundancy().measure(Subject(output, neural, neural))["redundancy_bits"]
    >>> bits = table.set_index("method")["bits_per_sample"]
    >>> print(bits["converter"], round(bits["codec"], 1))
    16.0 5.1
    """

    version = 2
    core_s_per_sample = 20e-9
    most_channels = MOST_PAIRED_CHANNELS
    metrics = (COMPRESSED, COMPARISONS, DAC_STEPS)
    charts = (
        Drawing(
            name="bits_gained",
            section="Redundancy",
            shows="What each pair of channels shares more when the pitch shrinks",
        ),
        Drawing(
            name="cluster_differences",
            section="Redundancy",
            shows="The span that a shared converter has to search",
        ),
        Drawing(
            name="bits_by_method", section="Redundancy", shows="What prediction and coding can save"
        ),
    )

    cluster_size: int = Field(4, ge=2, le=64)
    """How many neighbouring channels form a cluster. The bits that channels share, and the
    differences between them, are measured within each cluster."""

    def survey(self, subject: Subject) -> Survey:
        signal = subject.signal
        require_samples(signal.layout)
        return _RedundancySurvey(self, subject, likely_code_step(signal) if signal.coding else 1)

    def compare(self, tables: Tables, cases: pd.DataFrame) -> Tables:
        return bits_gained(tables, cases)


class _RedundancySurvey(Survey):
    """This survey takes the signal's codes to be `step` apart."""

    def __init__(self, settings: Redundancy, subject: Subject, step: int) -> None:
        self._settings, self._subject, signal = settings, subject, subject.signal
        self._bands = settings.bands(signal.layout, subject.electrode.layout)
        self._members = _cluster_members(signal.layout, settings.cluster_size)
        self._pearson = Pearson(signal, self._bands)
        lsb_uv = abs(signal.coding.lsb_uv) * step if signal.coding else None
        self._differences = {
            band: ClusterDifferences(track, self._members, lsb_uv)
            for band, track in self._pearson.tracks.items()
        }
        self._codes = CodeStatistics(signal, step) if signal.coding else None
        self._counters = [
            SideOutput(signal, name)
            for name in (*_COUNTERS, "bits_sent")
            if name in signal.side_outputs
        ]
        self._is_source = signal is subject.electrode
        self._range = needed_range.NeededRange(subject, self._bands) if self._is_source else None
        tallies: list[Tally] = [*self._pearson.tallies, *self._differences.values()]
        tallies += [self._codes, *self._counters] if self._codes else []
        super().__init__(subject, tallies + (self._range.tallies if self._range else []))

    def tables(self, totals: Totals) -> Tables:
        if self._codes and (step := int(totals[self._codes]["step"][0])) < self._codes.step:
            # This is rare: only chunks that `likely_code_step` has passed over show the true step.
            again = _RedundancySurvey(self._settings, self._subject, step)
            return again.tables(sum_all([again]))
        listed, adjacent = self._settings.listed_pairs(self.layout), neighbours(self.layout)
        rows, by_pair, histograms = [], {}, {}
        for band in self._bands:
            if band.flag:
                rows.append({**band.columns(), "flag": band.flag})
                continue
            matrix, differences = self._pearson.matrix(band, totals), self._differences[band]
            shared = _shared_bits(matrix, adjacent, self._members)
            rows.append({**band.columns(), **shared, **differences.summary(totals[differences])})
            by_pair[band.name] = _pair_table(matrix, self.layout, listed)
            histograms[band.name] = differences.table(totals[differences])
        no_range = pd.DataFrame(columns=needed_range.COLUMNS)
        return {
            "redundancy": pd.DataFrame(rows, columns=_COLUMNS),
            "redundancy_pairs": stack_bands(by_pair),
            "redundancy_differences": stack_bands(histograms),
            **self._code_tables(totals),
            "redundancy_range": self._range.table(totals) if self._range else no_range,
        }

    def _code_tables(self, totals: Totals) -> Tables:
        bits: dict[str, float] = {}
        costs = []
        coding, layout = self._subject.signal.coding, self.layout
        if coding and self._codes:
            sums = totals[self._codes]
            # A file tells only the width in which it stores its converter's codes.
            word_bits = self._codes.least_bits(sums) if self._is_source else coding.bits
            values = layout.num_channels * sum(layout.segment_lengths)
            counts = {
                f"{counter.name}_per_sample": sum(totals[counter]["total"].tolist()) / values
                for counter in self._counters
            }
            sent_bits = counts.pop("bits_sent_per_sample", word_bits)
            bits = {"converter": sent_bits, **self._codes.bits_per_sample(sums)}
            cost = {
                "converter_bits": word_bits,
                "code_step": self._codes.step,
                "raw_bits_per_s": sent_bits * layout.sampling_rate_hz,
                "compressed_bits_per_s": bits["codec"] * layout.sampling_rate_hz,
            }
            costs.append(cost | counts)
        return {
            "redundancy_bits": pd.DataFrame(bits.items(), columns=["method", "bits_per_sample"]),
            "redundancy_cost": pd.DataFrame(costs, columns=_COST_COLUMNS),
        }


def _cluster_members(layout: Layout, size: int) -> NDArray[np.intp]:
    """Return the channels as cluster × size, without short clusters, whose differences are less."""
    labels = clusters(layout.positions_um, layout.num_channels, size)
    sizes = np.bincount(labels)
    if sizes.max() < 2:
        return np.empty((0, size), np.intp)
    whole = np.flatnonzero(sizes == sizes.max())
    return np.array([np.flatnonzero(labels == label) for label in whole])


def _shared_bits(
    matrix: PearsonMatrix, adjacent: NDArray[np.intp], members: NDArray[np.intp]
) -> dict[str, float | str]:
    def among(channels: NDArray[np.intp]) -> tuple[float, bool]:
        usable = channels[matrix.usable[channels]]
        return total_correlation_bits(matrix.values[np.ix_(usable, usable)], matrix.resolution)

    probe_bits, full_rank = among(np.arange(len(matrix.rms)))
    flags = [
        matrix.flag(),
        "" if full_rank else "dependent",
        "one_channel" if len(matrix.rms) == 1 else "",
    ]
    near = matrix.values[*matrix.usable_pairs(adjacent).T]
    return {
        "neighbour_information_bits": mean_or_nan(mutual_information_bits(near)),
        "cluster_total_correlation_bits": mean_or_nan([among(cluster)[0] for cluster in members]),
        "probe_total_correlation_bits": probe_bits,
        "flag": " ".join(filter(None, flags)),
    }


def _pair_table(matrix: PearsonMatrix, layout: Layout, pairs: NDArray[np.intp]) -> pd.DataFrame:
    bits = mutual_information_bits(matrix.values[*pairs.T])
    flags = [" ".join(sorted(set(pair) - {""})) for pair in matrix.flags[pairs]]
    return pd.DataFrame({**pair_columns(layout, pairs), "information_bits": bits, "flag": flags})
