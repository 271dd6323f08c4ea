"""`source: mearec` records the same simulated neurons at each pitch."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from _neurafe.settings import SettingError, setting_path
from probes.geometry import connected_part, with_pitch
from probes.load import load_noted_probe, probe_files
from recordings.randomness import keyed_rng
from recordings.source import Recording, Source
from recordings.synthetic.placement import PlacedCells
from recordings.synthetic.population import Population
from recordings.synthetic.recording import MearecRecording
from recordings.synthetic.settings import MearecSettings
from recordings.synthetic.template_file import TemplateFile

if TYPE_CHECKING:
    from probeinterface import ProbeGroup


class MearecSource(MearecSettings, Source):
    """Simulated neurons with ground truth, on a background of LFP and noise."""

    def recordings(self, name: str, folder: Path, seed: int) -> list[Recording]:
        seed = seed if self.seed is None else self.seed
        probegroups, notes = ([], []) if self.templates else self._probes(folder)
        recordings: list[Recording] = []
        for tissue in range(self.tissues):
            # Not seed + tissue, or experiments with neighbouring seeds would share their tissues.
            tissue_seed = int(keyed_rng(seed, "tissue", tissue).integers(2**32)) if tissue else seed
            population: Population
            if self.templates:
                path = folder / setting_path("templates", self.templates, folder)
                population = TemplateFile(self, path, tissue_seed)
            else:
                population = PlacedCells(self, probegroups, tissue_seed)
            names = self._names(f"{name}_tissue{tissue}" if self.tissues > 1 else name)
            recordings += [
                MearecRecording(full_name, self, population, probegroup, tissue_seed, tissue, notes)
                for full_name, probegroup in zip(names, population.probegroups, strict=True)
            ]
        for recording in recordings:
            recording.inputs = probe_files(self.probe, folder)
        return recordings

    def for_search(
        self, name: str, folder: Path, seed: int, duration_s: float, tissues: int
    ) -> list[Recording]:
        reduced = {
            "tissues": min(self.tissues, tissues),
            "seed": None,
            "duration_s": min(self.duration_s, duration_s),
        }
        seed = seed if self.seed is None else self.seed
        return Source.for_search(
            self.model_copy(update=reduced), name, folder, seed, duration_s, tissues
        )

    def _names(self, stem: str) -> list[str]:
        if not isinstance(self.pitch_um, tuple):
            return [stem]
        return [f"{stem}_{pitch_um:g}um" for pitch_um in self.pitch_um]

    def _probes(self, folder: Path) -> tuple[list[ProbeGroup], list[str]]:
        try:
            whole, notes = load_noted_probe(self.probe, folder)
            probegroup, _ = connected_part(whole)
        except ValueError as error:
            raise SettingError("probe", str(error)) from error
        if self.pitch_um is None:
            return [probegroup], notes
        pitches_um = self.pitch_um if isinstance(self.pitch_um, tuple) else (self.pitch_um,)
        try:
            return [with_pitch(probegroup, pitch_um) for pitch_um in pitches_um], notes
        except ValueError as error:
            raise SettingError("pitch_um", str(error)) from error
