"""Choose the signals that are compared, and the tallies that are summed from them."""

from __future__ import annotations

from analysis.artifact_removal import ArtifactRemoval
from analysis.bands import AP, Band
from analysis.reconstruction.overload import RecoveryTime
from analysis.reconstruction.periods import Artifacts
from analysis.reconstruction.power import ErrorPower
from analysis.reconstruction.spectrum import Spectra
from analysis.streaming.mean_spikes import LEAST_RATE_HZ, MeanSpikes
from analysis.streaming.response import fit_response
from analysis.streaming.tally import CLIPPED, SideOutput, Tally
from analysis.streaming.tracks import Track
from analysis.subject import Subject

RESPONSES = ("as_is", "allowed")


class Comparison:
    """This holds every pair of a recovered and a true track, and their tallies."""

    def __init__(
        self,
        subject: Subject,
        bands: list[Band],
        removal: ArtifactRemoval,
        artifacts: Artifacts,
        recovered_within_uv: float,
    ) -> None:
        output, self.bands, self.artifacts = subject.signal, bands, artifacts
        self.layout, rate_hz = output.layout, output.layout.sampling_rate_hz
        source_rate_hz = subject.electrode.layout.sampling_rate_hz
        self.response = fit_response(subject.response, source_rate_hz, rate_hz)
        cleaned = removal.apply(output, subject.electrode.events())
        self.pairs = {
            (against, response): (
                Track(recovered),
                Track(truth, self.response if response == "allowed" else None),
            )
            for against, recovered, truth in (
                ("electrode", output, subject.electrode),
                ("neural", cleaned, removal.without_own_pulses(subject.neural)),
            )
            for response in RESPONSES
        }
        self.power, self.spikes = {}, None
        for band in (band for band in bands if not band.flag):
            has_spikes = band.name == AP and min(source_rate_hz, rate_hz) >= LEAST_RATE_HZ
            passed = {
                key: [track.in_band(band, rate_hz, decimate=not has_spikes) for track in pair]
                for key, pair in self.pairs.items()
            }
            for key, (recovered_track, true_track) in passed.items():
                self.power[band, key] = ErrorPower(recovered_track, true_track, artifacts)
            if has_spikes:
                versions = (track for each in RESPONSES for track in passed["neural", each])
                self.spikes = MeanSpikes(passed["neural", "as_is"][1], tuple(versions))
        self.spectra = Spectra(tuple(dict.fromkeys(self.pairs.values())))
        self.clipped = SideOutput(output, CLIPPED) if CLIPPED in output.side_outputs else None
        self.recovery = None
        if artifacts.count:
            faithful = self.pairs["electrode", "allowed"]
            self.recovery = RecoveryTime(*faithful, artifacts, recovered_within_uv)

    def tallies(self) -> list[Tally]:
        some = self.clipped, self.recovery, self.spectra, *self.power.values(), self.spikes
        return [tally for tally in some if tally]
