"""Which method removes the artifacts, and over what stretch round each pulse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, get_args

from pydantic import Field, model_validator

from _neurafe.settings import Settings
from analysis.artifact_removal.components import ComponentsRemoved
from analysis.artifact_removal.interpolation import Interpolated
from analysis.artifact_removal.pulses import pulses_of
from analysis.artifact_removal.subtraction import Subtracted
from recordings.signal import Events, Signal

Method = Literal["none", "interpolation", "template", "adaptive", "components"]

# Interpolation loses the spikes in its stretch, so that is short. A fit keeps them, so it can cover
# a decimator's ringing and the electrode's whole tail.
INTERPOLATED_MS = (0.5, 2.0)
FITTED_MS = (1.5, 6.5)


class ArtifactRemoval(Settings):
    """Removal of stimulation artifacts. The method's name alone is short for `{method: ...}`.

    A stimulation pulse leaves an artifact far larger than any spike. Where the times of the
    pulses are known, it can be taken out of the digitized signal; docs/sorting.md compares the
    methods.

    Examples
    --------
    >>> import numpy as np
    >>> from analysis import ArtifactRemoval
    >>> from recordings import ArraySignal, Events
    >>> trace_uv = np.full(3000, 20.0)
    >>> trace_uv[1500:1530] = 5000
    >>> pulse = Events("stimulation", 0, np.array([0.05]), np.array([0.001]))
    >>> removal = ArtifactRemoval(method="interpolation")
    >>> cleaned = removal.apply(ArraySignal(trace_uv, 30_000), [pulse])
    >>> print(cleaned.read_uv(0, 0, 3000).max())
    20.0
    """

    method: Method = "template"
    """A line across each pulse; one fitted artifact subtracted; a fit that follows slow changes;
    or the template and then its principal components, for pulses that differ."""
    before_ms: float | None = Field(None, ge=0, le=100)
    """Stretch treated before each pulse; null is 0.5 for `interpolation`, otherwise 1.5."""
    after_ms: float | None = Field(None, ge=0, le=1000)
    """Stretch treated after each pulse's end; null is 2 for `interpolation`, otherwise 6.5."""
    memory_pulses: int = Field(64, ge=16, le=1024)
    """How many of the latest pulses `adaptive` fits, rounded up to a multiple of 16."""
    channel_components: int = Field(8, ge=1, le=256)
    """The most patterns across channels that `components` removes."""
    pulse_components: int = Field(24, ge=1, le=256)
    """The most time courses across pulses that it removes of each."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lower() not in get_args(Method):
            raise ValueError(f"{value!r} is no method. Give one of: {', '.join(get_args(Method))}.")
        return {"method": value.lower()}

    def without_own_pulses(self, signal: Signal) -> Signal:
        """Remove the pulses that a signal itself knows of, as in a file recorded under stimulation.

        Parameters
        ----------
        signal : Signal
            Its own `events` give the pulses.

        Returns
        -------
        Signal
            As from `apply`.
        """
        return self.apply(signal, signal.events())

    def apply(self, signal: Signal, events: Sequence[Events]) -> Signal:
        """Remove the stimulation pulses from a signal. Offsets and slow potentials stay.

        Parameters
        ----------
        signal : Signal
            Usually a front end's output.
        events : sequence of Events
            Only those of the kind `stimulation` count.

        Returns
        -------
        Signal
            A view that is computed as it is read; `signal` itself if there is nothing to remove.
        """
        pulses = [pulses_of(events, k) for k in range(len(signal.layout.segment_lengths))]
        if self.method == "none" or not any(len(each.onsets_s) for each in pulses):
            return signal
        before_ms, after_ms = INTERPOLATED_MS if self.method == "interpolation" else FITTED_MS
        before_s = (before_ms if self.before_ms is None else self.before_ms) / 1000
        after_s = (after_ms if self.after_ms is None else self.after_ms) / 1000
        if self.method == "interpolation":
            return Interpolated(signal, pulses, before_s, after_s)
        memory = self.memory_pulses if self.method == "adaptive" else None
        subtracted = Subtracted(signal, pulses, before_s, after_s, memory)
        if self.method != "components":
            return subtracted
        most = self.channel_components, self.pulse_components
        return ComponentsRemoved(subtracted, pulses, before_s, after_s, *most)
