"""The `neuron_yield:` section of an experiment, and its table."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from _neurafe.paths import expand_path
from _neurafe.settings import SettingError
from _neurafe.spelling import did_you_mean
from analysis.metrics import Drawing, Metric
from analysis.neuron_yield import circumstances as seen_before
from analysis.neuron_yield.background import Background, measure_background
from analysis.neuron_yield.calibration import SHIPPED_SORTERS, Calibration, shipped_calibration
from analysis.neuron_yield.visibility import visibility
from analysis.sorting.summary import FOUND, of_reference
from analysis.spikes.gaps import has_gaps
from analysis.spikes.preprocessing import SpikeAnalysis, require_spike_band
from analysis.subject import NotApplicableError, Subject, Tables
from recordings.signal import Layout
from recordings.synthetic.virtual import virtual_neurons
from recordings.tissue import Tissue

DENSITY_PER_MM3 = 15_000.0
MARGIN_UM = 70.0
DISTANCE_UM = (10.0, 80.0)

NEURONS_KEPT = Metric(
    column="neurons_kept_percent",
    title="Neurons kept",
    unit="%",
    definition="Calibrated: the neurons that a sorter can be expected to give, as a share of those "
    "from the undigitized signal in the same condition. Thousands of virtual neurons are set "
    "against the noise, residues and clipping that the output shows.",
    higher_is_better=True,
    table="neuron_yield",
    value="kept_percent",
    resolution=3.0,
    limits={"ge": 0, "le": 100},
    decimals=0,
    evidence="estimate",
    sentence=FOUND.sentence,
    superlative=FOUND.superlative,
)
NOT_FOR_GAPS = (
    "The estimate takes every spike to arrive whole, and this front end sends only parts of the "
    "signal. Use `sorting`."
)
FLAGGED_RESOLUTION = 10.0
"""Its resolution outside the calibration, at best."""
UNSURE_SHARE_OF_LOST = 0.5
"""A sorter may keep many spikes in the time that counts as lost, or lose many beyond it."""


class NeuronYield(SpikeAnalysis):
    """How many neurons a sorter can be expected to give, estimated without running one.

    Virtual neurons are set against the noise, residues and clipping that the output shows;
    docs/neuron-yield.md says how far to trust the result. The analysis needs a probe's geometry,
    at least 1 s of signal at 5 kHz or more, and an output without gaps. `Analysis.measure` gives
    the table `neuron_yield`, with a row for each sorter, and `Analysis.compare` fills in its
    `kept_percent`.

    Examples
    --------
    Twice the noise hides many of the neurons round a tetrode.

    >>> import numpy as np
    >>> from analysis import NeuronYield, Subject
    >>> from probes import load_probe
    >>> from recordings import ArraySignal
    >>> noise = np.random.default_rng(0).normal(size=(30_000, 4))
    >>> for noise_uv in 10, 20:
    ...     signal = ArraySignal(noise_uv * noise, 30_000, probegroup=load_probe("tetrode"))
    ...     tables = NeuronYield().measure(Subject(signal, signal, signal))
    ...     print(round(tables["neuron_yield"]["neurons"][0]))
    6
    3
    """

    version = 1
    metrics = (NEURONS_KEPT,)
    charts = (
        Drawing(
            name="neurons_by_pitch",
            section="Neurons",
            shows="Neurons for each channel and for each mm of shank, by pitch",
        ),
    )
    core_s_per_sample = 20e-9

    sorters: tuple[str, ...] = Field(SHIPPED_SORTERS, min_length=1)
    """Those to estimate for; the report goes by the first. Left out: any that `calibrations`
    brings, or else our three."""
    calibrations: tuple[str | Calibration, ...] = ()
    """Files that `neurafe calibrate` wrote. They add to ours, or replace them."""
    density_per_mm3: float | None = Field(None, gt=0, le=1e6)
    """Active cells; null is that of a recording that fills its tissue evenly, or else 15,000."""

    @field_validator("sorters")
    @classmethod
    def _any_case(cls, sorters: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower() for name in sorters))

    @field_validator("calibrations")
    @classmethod
    def _read(cls, given: tuple[Any, ...], info: ValidationInfo) -> tuple[Calibration, ...]:
        folder = (info.context or {}).get("folder", Path())
        return tuple(
            Calibration.read(folder / expand_path(each, folder)) if isinstance(each, str) else each
            for each in given
        )

    @model_validator(mode="after")
    def _one_calibration_each(self) -> Self:
        """They stand in the settings in full, so that another fit redoes the estimate."""
        own = {each.sorter.lower(): each for each in self._calibrations}
        if len(own) < len(self.calibrations):
            raise SettingError("calibrations", "Two are for the same sorter. Keep one.")
        sorters = self.sorters if "sorters" in self.model_fields_set or not own else tuple(own)
        for name in sorters:
            if name not in (known := [*own, *SHIPPED_SORTERS]):
                raise SettingError(
                    "sorters",
                    f"There is no calibration for {name!r}.{did_you_mean(name, known)} Make one "
                    f"with `neurafe calibrate {name}`, and name its file under `calibrations`.",
                )
        chosen = tuple(own.get(name) or shipped_calibration(name) for name in sorters)
        vars(self).update(sorters=sorters, calibrations=chosen)  # the class is frozen
        return self

    @property
    def _calibrations(self) -> list[Calibration]:
        return [each for each in self.calibrations if isinstance(each, Calibration)]

    def measure(self, subject: Subject) -> Tables:
        if has_gaps(subject.signal):
            raise NotApplicableError(NOT_FOR_GAPS)
        layout = subject.neural.layout
        contacts_um, tissue = layout.positions_um, self._tissue(subject)
        assert contacts_um is not None
        background = measure_background(subject, self.preprocessing, contacts_um)
        neurons = virtual_neurons(tissue, contacts_um, subject.cache_dir)
        seen = visibility(neurons, background, subject, self.preprocessing)
        alongside, length_mm = _alongside_a_shank(layout, neurons.somata_um, neurons.channels[:, 0])
        found = seen_before.circumstances(subject, background, tissue)
        rows = []
        for sorter, calibration in zip(self.sorters, self._calibrations, strict=True):
            counts = neurons.stands_for * calibration.curve.accuracy(seen)
            rows.append(
                {
                    "sorter": sorter,
                    "neurons": counts.sum(),
                    "kept_percent": math.nan,
                    "neurons_per_channel": counts.sum() / layout.num_channels,
                    "neurons_per_mm": counts[alongside].sum() / (length_mm or math.nan),
                    "density_per_mm3": tissue.density_per_mm3,
                    "noise_uv": background.noise_uv,
                    "time_lost_percent": 100 * background.lost_share.mean(),
                    "label": "calibrated",
                    "flag": " ".join(self._flags(found, background, calibration)),
                }
            )
        return {"neuron_yield": pd.DataFrame(rows)}

    def compare(self, tables: Tables, cases: pd.DataFrame) -> Tables:
        """Fills in the percentage of `reference`'s neurons that is kept."""
        if "neuron_yield" not in tables:
            return {}
        table = tables["neuron_yield"]
        kept_percent = 100 * table["neurons"] / of_reference(table, "neurons")
        return {"neuron_yield": table.assign(kept_percent=kept_percent)}

    def _tissue(self, subject: Subject) -> Tissue:
        """That of the recording, if it has one: the estimate and a sorter then count alike."""
        layout = subject.neural.layout
        if (contacts_um := layout.positions_um) is None:
            raise NotApplicableError("The recording has no geometry. Give it a `probe`.")
        require_spike_band(layout)
        tissue = subject.recording.even_tissue if subject.recording else None
        tissue = tissue or Tissue.before(contacts_um, MARGIN_UM, DISTANCE_UM, DENSITY_PER_MM3)
        return replace(tissue, density_per_mm3=self.density_per_mm3 or tissue.density_per_mm3)

    def _flags(
        self, found: dict[str, float], background: Background, calibration: Calibration
    ) -> list[str]:
        flags = seen_before.beyond(found, calibration.ranges)
        if 100 * background.lost_share.mean() > seen_before.MOST_LOST_PERCENT:
            flags.append(seen_before.DISTURBED)
        removal = {"artifact_removal": self.preprocessing.artifact_removal}
        if calibration.preprocessing.model_copy(update=removal) != self.preprocessing:
            flags.append(seen_before.OTHER_PREPROCESSING)
        return flags


def _alongside_a_shank(
    layout: Layout, somata_um: NDArray[np.float64], nearest: NDArray[np.intp]
) -> tuple[NDArray[np.bool_], float]:
    """Which cells lie between a shank's first and last contact, and the length of all shanks.

    Those beyond its ends are left out, as they would make a short shank look the best.
    """
    assert layout.probegroup is not None
    contacts = pd.DataFrame(layout.probegroup.to_numpy(complete=True))
    contacts = contacts.query("device_channel_indices >= 0").sort_values("device_channel_indices")
    shanks = contacts.groupby([key for key in ("probe_index", "shank_ids") if key in contacts])["y"]
    low_um, high_um = (shanks.transform(end).to_numpy()[nearest] for end in ("min", "max"))
    alongside = (low_um <= somata_um[:, 1]) & (somata_um[:, 1] <= high_um)
    return alongside, float((shanks.max() - shanks.min()).sum()) / 1e3
