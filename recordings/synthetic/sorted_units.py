"""This module takes templates from a sorting of a real recording, and moves them on its probe."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recordings.randomness import keyed_rng
from recordings.signal import Signal
from recordings.source import Recording
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.library import CUT_OUT_MS
from recordings.synthetic.population import Population

if TYPE_CHECKING:
    from probeinterface import ProbeGroup
    from spikeinterface.core import BaseSorting

FEWEST_SPIKES, _MOST_SPIKES = 30, 300
_COMPONENTS = 4
_WINDOW_MS, _FADE_MS = (1.0, 2.0), 0.4
_TROUGH_WITHIN_MS = 0.5
_LEAST_SIGMAS = 4.0
"""A channel is left out of a template unless its mean exceeds its standard error this far."""
_SAME_PLACE_UM = 2.0
_KEPT_SHARE = 0.9
_MOST_PLACES_TRIED = 64


class SortedUnits(Population):
    """Copies of sorted units, each moved to other contacts, or it would be its own original."""

    cut_out_ms, drift_steps, num_inhibitory = CUT_OUT_MS, 1, 0

    def __init__(
        self,
        real: Recording,
        sorting: BaseSorting,
        probegroup: ProbeGroup,
        contacts_um: NDArray[np.float64],
        is_live: NDArray[np.bool_],
        num_units: int,
        seed: int,
    ) -> None:
        counts = sorting.count_num_spikes_per_unit(outputs="array")
        if not len(usable := np.flatnonzero(counts >= FEWEST_SPIKES)) or is_live.sum() < 2:
            raise ValueError(
                f"It needs two live channels, and a unit with {FEWEST_SPIKES} spikes or more "
                f"within {real.name}."
            )
        chosen = np.resize(keyed_rng(seed, "templates").permutation(usable), num_units)
        spikes = sorting.to_spike_vector()
        trains = (spikes[spikes["unit_index"] == unit] for unit in chosen)
        self._trains = [each[:: -(-len(each) // _MOST_SPIKES)] for each in trains]
        self._names = np.array([f"sorted unit {name}" for name in sorting.unit_ids[chosen]])
        self._real, self._contacts_um, self._is_live, self._seed = real, contacts_um, is_live, seed
        self.probegroups, self.num_units = [probegroup], num_units
        self.template_rate_hz = round(real.layout().sampling_rate_hz)

    def identity(self) -> dict[str, Any]:
        samples = [
            each[name] for each in self._trains for name in ("segment_index", "sample_index")
        ]
        places = digest(self._names, self._contacts_um, self._is_live, *samples)
        return {"sorted_in": self._real.identity(), "spikes": places, "seed": self._seed}

    def cells(self) -> Arrays:
        signal = self._real.open(Path())  # A file needs no cache.
        waveforms, footprints_uv, somata_um = [], [], []
        for unit, train in enumerate(self._trains):
            times, sizes, places = np.linalg.svd(self._template_uv(signal, train), False)
            lacking = [(0, max(_COMPONENTS - len(sizes), 0)), (0, 0)]
            waveforms.append(np.pad(times.T[:_COMPONENTS], lacking))
            footprint_uv = np.pad((sizes[:, np.newaxis] * places)[:_COMPONENTS], lacking)
            moved_uv, contact = self._moved(footprint_uv, keyed_rng(self._seed, "placement", unit))
            footprints_uv.append(moved_uv)
            somata_um.append([*self._contacts_um[contact], np.nan])
        return {
            "cell_types": self._names,
            "somata_um": np.array(somata_um),
            "waveforms": np.array(waveforms, np.float32),
            "step_um": np.zeros(self.num_units),
            "footprints_uv": np.array(footprints_uv, np.float32),
        }

    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        return np.array(cells["footprints_uv"][:, np.newaxis])

    def _template_uv(self, signal: Signal, train: NDArray[Any]) -> NDArray[np.float64]:
        """Return a unit's mean spike (time × channel), with its trough at the end of the lead."""
        from scipy.signal.windows import tukey

        per_ms = self.template_rate_hz / 1e3
        before, after, slack = (round(each * per_ms) for each in (*_WINDOW_MS, _TROUGH_WITHIN_MS))
        sums_uv = np.zeros((2, before + after + 2 * slack, signal.layout.num_channels))
        ramp, count = np.linspace(0, 1, sums_uv.shape[1])[:, np.newaxis], 0
        for segment, sample in zip(train["segment_index"], train["sample_index"], strict=True):
            start, stop = sample - before - slack, sample + after + slack
            if start >= 0 and stop <= signal.layout.segment_lengths[segment]:
                spike_uv = signal.read_uv(segment, start, stop).astype(float)
                # A line between the two ends takes out the offset and the LFP.
                first_uv, last_uv = spike_uv[:slack].mean(axis=0), spike_uv[-slack:].mean(axis=0)
                spike_uv -= first_uv + ramp * (last_uv - first_uv)
                sums_uv += spike_uv, spike_uv**2
                count += 1
        mean_uv, square_uv2 = sums_uv / max(count, 1)
        error_uv = np.sqrt((square_uv2 - mean_uv**2).mean(axis=0).clip(0) / max(count, 1))
        peaks_uv = np.abs(mean_uv).max(axis=0)
        mean_uv *= peaks_uv >= np.minimum(_LEAST_SIGMAS * error_uv, peaks_uv.max())
        # Sorters mark a spike a little before or after its trough.
        shift = int(np.abs(mean_uv[before : before + 2 * slack + 1]).max(axis=1).argmax())
        fade = tukey(before + after, 2 * _FADE_MS / sum(_WINDOW_MS))[:, np.newaxis]
        lead, tail = (round(each * per_ms) for each in self.cut_out_ms)
        spike_uv = fade * mean_uv[shift : shift + before + after]
        return np.pad(spike_uv, [(lead - before, tail - after), (0, 0)])

    def _moved(
        self, footprint_uv: NDArray[np.float64], rng: np.random.Generator
    ) -> tuple[NDArray[np.float64], int]:
        """Return the footprint shifted onto other live contacts, and its new best contact."""
        from scipy.spatial import KDTree

        contacts_um, powers = self._contacts_um, (footprint_uv**2).sum(axis=0)
        home = int(powers.argmax())
        others = np.flatnonzero(self._is_live & (np.arange(len(powers)) != home))
        tree, moves = KDTree(contacts_um), []
        for contact in rng.permutation(others)[:_MOST_PLACES_TRIED]:
            apart_um, sources = tree.query(contacts_um - contacts_um[contact] + contacts_um[home])
            moves.append(
                (footprint_uv[:, sources] * (self._is_live & (apart_um < _SAME_PLACE_UM)), contact)
            )
        kept = np.array([(moved_uv**2).sum() for moved_uv, _ in moves])
        moved_uv, contact = moves[int(np.argmax(kept >= _KEPT_SHARE * kept.max()))]
        return moved_uv, int(contact)
