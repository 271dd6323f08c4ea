"""The folders of Kilosort and Phy. SpikeInterface's reader would execute their params.py."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _neurafe.delimited import read_table
from _neurafe.text import read_text

SPIKE_FILES = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
LABEL_FILES = tuple(
    f"cluster_{kind}.{suffix}"
    for kind in ("group", "groups", "info", "KSLabel")
    for suffix in ("tsv", "csv")
)
"""Phy 2 keeps its labels in the first kind, Phy 1 in the second. The others are copies."""
_CLUSTER, _LABELS = ("cluster_id", "id"), ("group", "kslabel")
_BARE_LABEL = re.compile(r"^ *(\d+)[\t ,;]+([a-z]+)\s*?$", re.MULTILINE | re.IGNORECASE)
_RATE = re.compile(r"^sample_rate *= *(\d+\.?\d*(?:[eE]\+?\d+)?) *(?:#|$)", re.MULTILINE)


def read_spikes(folder: Path) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The cluster and the sample of each spike."""
    times, curated, automatic = (folder / name for name in SPIKE_FILES)
    if not curated.exists() and not automatic.exists():
        raise ValueError(f"{curated.name} is missing. Give the sorter's whole folder.")
    clusters = np.load(curated if curated.exists() else automatic).ravel().astype(np.int64)
    samples = np.load(times).ravel().astype(float)
    if len(clusters) != len(samples):
        raise ValueError(f"It has {len(samples)} spike times, but units for {len(clusters)}.")
    return clusters, samples


def read_rate_hz(folder: Path) -> float | None:
    params = folder / "params.py"
    found = _RATE.search(read_text(params)) if params.exists() else None
    return float(found[1]) or None if found else None


def noise_clusters(folder: Path) -> list[int]:
    """A curator's label outranks Kilosort's, and an earlier of `LABEL_FILES` a later."""
    labels: dict[str, dict[int, str]] = {column: {} for column in _LABELS}
    for path in (folder / name for name in LABEL_FILES if (folder / name).exists()):
        for column, cluster, label in _read_labels(path):
            labels[column].setdefault(cluster, label.lower())
    decided = labels["kslabel"] | labels["group"]
    return [cluster for cluster, label in decided.items() if label == "noise"]


def _read_labels(path: Path) -> list[tuple[str, int, str]]:
    text = read_text(path)
    if not text.strip() or _BARE_LABEL.match(text):  # There is no header.
        return [("group", int(cluster), label) for cluster, label in _BARE_LABEL.findall(text)]
    try:
        columns, rows, *_ = read_table(path, [_CLUSTER], [[column] for column in _LABELS])
        cluster_place = next(iter(columns.values()))
        return [
            (column, int(float(row.cells[cluster_place])), row.cells[columns[column]])
            for row in rows
            for column in _LABELS
            if column in columns and row.cells[columns[column]]
        ]
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error
