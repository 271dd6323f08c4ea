"""Apply the steps of preprocessing that SpikeInterface has for Neuropixels probes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.rates import at_rate
from analysis.spikes.gaps import cleaned_with_noise_floor
from analysis.spikes.preprocessing import Preprocessing
from analysis.subject import NotApplicableError, Subject
from recordings.signal import Signal
from recordings.spikeinterface_adapter import as_recording, as_signal

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording

ONE_PROCESS: dict[str, Any] = {"n_jobs": 1, "progress_bar": False}
_BAD_CHANNEL_CHUNKS = 20


def sorter_input(subject: Subject, chain: Preprocessing, noise_floor: float, seed: int) -> Signal:
    """Return a front end's output as a sorter gets it, after all of the preprocessing."""
    cleaned = cleaned_with_noise_floor(subject, chain, noise_floor, seed)
    cleaned = at_rate(cleaned, subject.neural.layout.sampling_rate_hz)
    if not chain.sorting_keys:
        return chain.filtered(cleaned)
    import spikeinterface.preprocessing as si

    if cleaned.layout.probegroup is None and chain.sorting_keys != ["phase_shift"]:
        raise NotApplicableError(f"`{chain.sorting_keys[-1]}` needs a geometry. Give a `probe`.")
    # The common reference comes after these steps, as skew and bad channels would spoil it.
    unreferenced = chain.model_copy(update={"common_reference": "none"})
    recording = as_recording(unreferenced.filtered(cleaned))
    recording.annotate(is_filtered=True)
    if chain.phase_shift and (skew := subject.signal.sampling_skew()) is not None:
        ratio = cleaned.layout.sampling_rate_hz / subject.signal.layout.sampling_rate_hz
        recording = si.phase_shift(recording, inter_sample_shift=ratio * skew)
    if chain.bad_channels != "keep" and len(bad := _bad_channels(cleaned, seed)):
        if chain.bad_channels == "remove":
            recording = recording.remove_channels(bad)
        else:
            recording = si.interpolate_bad_channels(recording, bad)
    if chain.common_reference == "median":
        recording = si.common_reference(recording, operator="median")
    if chain.motion_correction:
        recording = _without_motion(recording, chain.motion_correction, seed)
    return as_signal(recording)


def _bad_channels(unfiltered: Signal, seed: int) -> np.ndarray:
    """Return the ids of the dead and the noisy channels. Noise shows above the band-pass."""
    from spikeinterface.preprocessing import detect_bad_channels

    bad, _ = detect_bad_channels(
        as_recording(unfiltered),
        method="coherence+psd",
        num_random_chunks=_BAD_CHANNEL_CHUNKS,
        seed=seed,
        job_kwargs=ONE_PROCESS,
    )
    if len(bad) > unfiltered.layout.num_channels / 2:
        raise NotApplicableError(
            f"`bad_channels` finds {len(bad)} of {unfiltered.layout.num_channels} channels bad. "
            "Its limits are made for Neuropixels. Leave it out, and choose the `channels` yourself."
        )
    return bad


def _without_motion(recording: BaseRecording, preset: str, seed: int) -> BaseRecording:
    from spikeinterface.core import get_noise_levels
    from spikeinterface.preprocessing import correct_motion

    if recording.get_num_segments() > 1:
        raise NotApplicableError("`motion_correction` needs a recording of one segment.")
    # The recording keeps these levels, which would otherwise come from unseeded chunks.
    get_noise_levels(
        recording, return_in_uV=False, random_slices_kwargs={"seed": seed}, **ONE_PROCESS
    )
    kept = {"border_mode": "force_extrapolate"}
    return correct_motion(recording, preset, interpolate_motion_kwargs=kept, **ONE_PROCESS)
