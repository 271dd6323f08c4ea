"""Make Kilosort 4 follow our seed and our preprocessing, where it has no parameter for that."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

from analysis.sorting.adapters.common import expecting, seed_all_generators
from analysis.spikes.trains import FEWEST_SPIKES


def even_batch_size(longest: int, samples: int) -> int:
    """Return a size of at most `longest` that cuts the samples into two or more equal batches.

    Kilosort whitens by all batches but the last, and so fails on a single one. It fills a short
    last batch with its last sample, which makes a jump that only its high-pass would take out.
    """
    return math.ceil(samples / max(2, math.ceil(samples / longest)))


@contextlib.contextmanager
def adapted(seed: int) -> Iterator[None]:
    """Make Kilosort keep the seed, take None for `highpass_cutoff`, download nothing, and say when
    it has nothing to sort."""
    import torch
    from kilosort import plots, preprocessing, spikedetect

    runner = import_module("kilosort.run_kilosort")  # The package has a function of that name.
    original_highpass = preprocessing.get_highpass_filter
    original_drift_correction = runner.compute_drift_correction
    original_learning = spikedetect.extract_wPCA_wTEMP

    def highpass(fs: float, cutoff: float | None, device: Any) -> Any:
        if cutoff:
            return original_highpass(fs, cutoff, device=device)
        # `skip_kilosort_preprocessing` would drop the whitening too, on which the thresholds rest.
        impulse = torch.zeros_like(original_highpass(fs, device=device))
        impulse[len(impulse) // 2] = 1
        return impulse

    def drift_correction(**arguments: Any) -> Any:
        # This is the first call after SpikeInterface has set every seed to 1, even without drift.
        seed_all_generators(seed)
        torch.manual_seed(seed)
        return original_drift_correction(**arguments)

    def learn_spike_shapes(*arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(ValueError):
            return original_learning(*arguments, **options)
        # That read one batch in 25, and a quiet start must not pass for a signal without units.
        with expecting("kilosort.spikedetect.extract_snippets", FEWEST_SPIKES, combine=sum):
            return original_learning(*arguments, **{**options, "nskip": 1})

    def skip(*arguments: Any) -> None:
        pass

    shipped_shapes = Path(spikedetect.__file__).with_name("wTEMP.npz")
    with (
        patch.object(preprocessing, "get_highpass_filter", highpass),
        patch.object(runner, "compute_drift_correction", drift_correction),
        patch.object(spikedetect, "extract_wPCA_wTEMP", learn_spike_shapes),
        # For `templates_from_data: false` it would download this file into the home folder.
        patch.object(spikedetect, "template_path", lambda: shipped_shapes),
        patch.object(runner, "log_thread_count", skip),  # It runs `ps`, which slim images lack.
        patch.multiple(
            plots, plot_diagnostics=skip, plot_drift_amount=skip, plot_drift_scatter=skip
        ),
        expecting("kilosort.spikedetect.run", FEWEST_SPIKES, lambda out: len(out[0])),
        expecting("kilosort.template_matching.extract", FEWEST_SPIKES, lambda out: len(out[0])),
    ):
        try:
            yield
        finally:
            runner.close_logger()  # After an error its log would stay open in a deleted folder.
