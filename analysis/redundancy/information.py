"""Compute the bits per sample that Gaussian channels share, and what a narrower pitch adds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from analysis.streaming.covariance import UNRESOLVED
from analysis.subject import CASE_COLUMNS, Tables


def mutual_information_bits(correlation: ArrayLike) -> NDArray[np.float64]:
    """Return -log2(1 - ρ²) / 2 (Navikas 2025, Eq. 1), or NaN where a channel copies the other."""
    unexplained = 1 - np.asarray(correlation, float) ** 2
    return np.log2(1 / np.where(unexplained < UNRESOLVED, np.nan, unexplained)) / 2


def total_correlation_bits(
    correlation: NDArray[np.float64], resolution: float
) -> tuple[float, bool]:
    """Return -log2(det R) / 2 per channel, and whether R has full rank.

    A channel that is a weighted sum of others, as after common-average referencing, would make
    it infinite: those with less than `resolution` of their variance to themselves are left out.
    """
    from scipy.linalg.lapack import dpstrf

    if len(correlation) < 2:
        return np.nan, True
    factor, _, rank, _ = dpstrf(correlation, tol=resolution)
    return float(np.log2(1 / np.diag(factor)[:rank]).mean()), rank == len(correlation)


def bits_gained(tables: Tables, cases: pd.DataFrame) -> Tables:
    """Compare each pitch with the next wider one of the same neurons (Navikas 2025, Eq. 2)."""
    steps = _steps_in_pitch(cases)
    if steps.empty or "redundancy" not in tables:
        return {}
    gained = {
        "redundancy_gain": _gain(
            tables["redundancy"],
            steps,
            [],
            neighbour_bits_gained="neighbour_information_bits",
            cluster_bits_gained="cluster_total_correlation_bits",
            probe_bits_gained="probe_total_correlation_bits",
        )
    }
    if "redundancy_pairs" in tables:
        gained["redundancy_gain_pairs"] = _gain(
            tables["redundancy_pairs"],
            steps,
            ["channel_a", "channel_b"],
            bits_gained="information_bits",
        )
    return gained


def _steps_in_pitch(cases: pd.DataFrame) -> pd.DataFrame:
    steps = cases[["recording", "pitch_um"]].dropna().drop_duplicates("recording")
    steps = steps.sort_values("pitch_um").rename(columns={"pitch_um": "to_pitch_um"})
    # The recordings of one entry are called <entry>_<pitch>um.
    entries = steps.groupby(steps["recording"].astype(str).str.extract(r"(?s)(.*)_[^_]+um$")[0])
    return steps.assign(
        wider=entries["recording"].shift(-1), from_pitch_um=entries["to_pitch_um"].shift(-1)
    ).dropna()


def _gain(
    table: pd.DataFrame, steps: pd.DataFrame, pair: list[str], **columns: str
) -> pd.DataFrame:
    both = table.merge(steps, on="recording").merge(
        table.rename(columns={"recording": "wider"}),
        on=["wider", "condition", "frontend", "band", *pair],
        suffixes=("", "_wider"),
    )
    gains = {name: both[column] - both[f"{column}_wider"] for name, column in columns.items()}
    return both[[*CASE_COLUMNS, "band", "from_pitch_um", "to_pitch_um", *pair]].assign(**gains)
