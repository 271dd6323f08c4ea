"""Sources of signal, what reaches the electrodes, and the zarr store."""

from recordings.array_signal import ArraySignal
from recordings.conditions.condition import Condition
from recordings.signal import Signal
from recordings.spikeinterface_adapter import as_recording, as_signal
from recordings.store import StoreError, open_store

__all__ = [
    "ArraySignal",
    "Condition",
    "Signal",
    "StoreError",
    "as_recording",
    "as_signal",
    "open_store",
]
