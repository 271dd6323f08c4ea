"""This module calls the steps of `MEArec.gen_recordings` that come before its convolution.

MEArec holds a whole recording in memory. Stopping short of the traces leaves only the spikes and
the waveforms, from which `SpikeField` adds up any chunk. The draws follow MEArec's order, so the
same seeds give the same recording as MEArec's own. A run uses MEArec's internals only here, and
test_against_mearec.py fails if they change.
"""

# ruff: noqa: NPY002 (MEArec knows only the global generator)

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.synthetic.settings import Firing, MearecSettings

# MEArec's defaults.
PAD_MS = 3.0
JITTERS = 10
UPSAMPLING = 8
SMOOTHED_SHARE_OF_PAD = 0.5
_EXCITATORY = ["PC", "SS", "SP"]
_INHIBITORY = ["AC", "BP", "BC", "BTC", "ChC", "DBC", "MC", "NGC"]

_MIN_RATE_SHARE = 0.1
_GLOBAL_GENERATOR = threading.Lock()


@contextmanager
def seeded_mearec(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, which MEArec draws from, for one thread at a time."""
    with _GLOBAL_GENERATOR, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        state = np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(state)


def choose_templates(
    templates: Any,
    cell_types: NDArray[np.str_],
    somata_um: NDArray[np.float64],
    num_inhibitory: int,
    settings: MearecSettings,
    seed: int,
) -> NDArray[np.int_]:
    """Return the templates' indices, excitatory first. Raise `RuntimeError` if too few fit."""
    from MEArec.tools import get_binary_cat, select_templates

    with seeded_mearec(seed):
        chosen, classes = select_templates(
            somata_um,
            templates,
            get_binary_cat(cell_types, _EXCITATORY, _INHIBITORY),
            settings.units - num_inhibitory,
            num_inhibitory,
            min_dist=settings.spacing_um,
            min_amp=settings.min_amplitude_uv,
            max_amp=settings.max_amplitude_uv,
        )
    return np.array(chosen, dtype=int)[np.argsort(classes, kind="stable")]


def spike_times_s(
    firing: Firing, num_excitatory: int, num_inhibitory: int, duration_s: float, seed: int
) -> list[NDArray[np.float64]]:
    """Return each unit's spike times, at rates that MEArec draws from a normal distribution."""
    parameters = {
        "n_exc": num_excitatory,
        "n_inh": num_inhibitory,
        "f_exc": firing.excitatory_rate_hz,
        "f_inh": firing.inhibitory_rate_hz,
        "st_exc": firing.rate_spread * firing.excitatory_rate_hz,
        "st_inh": firing.rate_spread * firing.inhibitory_rate_hz,
        "min_rate": _MIN_RATE_SHARE * min(firing.excitatory_rate_hz, firing.inhibitory_rate_hz),
    }
    return _trains_s(parameters, firing.gamma_shape, duration_s, seed)


def trains_at_rates_s(
    rates_hz: NDArray[np.float64], gamma_shape: float, duration_s: float, seed: int
) -> list[NDArray[np.float64]]:
    """Return a train of spike times for each of these rates."""
    return _trains_s({"rates": rates_hz}, gamma_shape, duration_s, seed)


def _trains_s(
    rates: dict[str, Any], gamma_shape: float, duration_s: float, seed: int
) -> list[NDArray[np.float64]]:
    """Let MEArec draw the trains, without its quadratically slow refractory period."""
    from MEArec import SpikeTrainGenerator

    parameters = rates | {
        "process": "poisson" if gamma_shape == 1 else "gamma",
        "gamma_shape": gamma_shape,
        "ref_per": 0,
        "duration": duration_s,
    }
    with seeded_mearec(seed):
        generator = SpikeTrainGenerator(parameters, seed=seed)
        if parameters["process"] == "gamma":
            # MEArec passes the rate where elephant expects the rate times the shape.
            generator.params["rates"] = [rate * gamma_shape for rate in generator.params["rates"]]
        generator.generate_spikes()
    return [train.rescale("s").magnitude for train in generator.spiketrains]


def amplitudes_and_jitters(
    trains_s: list[NDArray[np.float64]], spread: float, decays: list[float | None], seed: int
) -> tuple[list[NDArray[np.float64]], list[NDArray[np.int64]]]:
    """Return each spike's scale, and which of its unit's sub-sample shifts it has.

    `decays` has the exponent with which each bursting unit's spikes shrink. All contacts share the
    scale, since MEArec's draw for each contact would make a spike depend on the probe.
    """
    import quantities as pq
    from MEArec.tools import compute_modulation

    amplitudes, jitters = [], []
    with seeded_mearec(seed):
        for train_s, decay in zip(trains_s, decays, strict=True):
            shrinking = {"n_spikes": 0} if decay is None else {"n_spikes": 1, "exp": decay}
            modulation = np.empty(0)
            if len(train_s):
                modulation, _ = compute_modulation(train_s * pq.s, sdrand=spread, **shrinking)
            amplitudes.append(modulation)
        np.random.seed(np.random.randint(1000))
        for train_s in trains_s:
            unit_seed = np.random.randint(10_000)
            np.random.seed(unit_seed)
            jitters.append(np.random.randint(JITTERS, size=len(train_s)))
            np.random.seed(unit_seed)
            np.random.randint(JITTERS, size=min(len(train_s), 1))
    return amplitudes, jitters


def shaped_waveforms(
    waveforms: NDArray[np.float32],
    from_rate_hz: float,
    cut_out_ms: tuple[float, float],
    rate_hz: int,
) -> tuple[NDArray[np.float32], int]:
    """Pad, resample, jitter and fade the waveforms (unit × component × time).

    Return them as unit × jitter × time × component, with the number of samples before the trough.

    Each step is linear and works on time alone, so it can come before the footprints.
    """
    import quantities as pq
    from MEArec import tools

    options = {"drifting": False, "dtype": np.float32, "verbose": False}
    # Units of one cell model share their waveforms until each gets its own shifts.
    kinds: dict[bytes, int] = {}
    firsts = [kinds.setdefault(shape.tobytes(), unit) for unit, shape in enumerate(waveforms)]
    distinct, kind_of_unit = np.unique(np.array(firsts, int), return_inverse=True)
    shaped = tools.pad_templates(
        waveforms[distinct], [int(PAD_MS * from_rate_hz / 1e3)] * 2, **options
    )
    if rate_hz != from_rate_hz:
        length = int(shaped.shape[-1] * (rate_hz / from_rate_hz))
        shaped = tools.resample_templates(shaped, length, rate_hz, round(from_rate_hz), **options)
    rate = rate_hz * pq.Hz
    shaped = tools.jitter_templates(
        shaped[kind_of_unit], UPSAMPLING, rate, JITTERS, 1.0 / rate, **options
    )
    half_fade = int(SMOOTHED_SHARE_OF_PAD * int(PAD_MS * rate_hz / 1e3)) // 2
    fade = tools.sigmoid(np.arange(-half_fade, half_fade)) + 0.5
    shaped[..., : len(fade)] *= fade
    shaped[..., -len(fade) :] *= fade[::-1]
    lead = int((PAD_MS + cut_out_ms[0]) / (2 * PAD_MS + sum(cut_out_ms)) * shaped.shape[-1])
    return shaped.swapaxes(2, 3).astype(np.float32, order="C"), lead
