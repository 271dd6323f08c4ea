"""The sorting process: reads pickled requests, and answers each with spikes or an error's text."""

from __future__ import annotations

import contextlib
import faulthandler
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from analysis.sorting import kilosort4
from analysis.sorting.bypassed import FILTER_ONLY
from analysis.sorting.process import LOG_NAME, TRACES_NAME, Request
from analysis.sorting.sorters import full_parameters
from analysis.sorting.tuning import compile_less, pin_generators, without_common_reference
from analysis.spikes.trains import FEWEST_SPIKES, Spikes

# The variables in which a sorter's functions hold the events that it has found so far.
_EVENTS = {
    "_run_from_folder": ("waveforms", "peaks", "spikes", "st"),
    "extract_wPCA_wTEMP": ("clips",),
    "detect_spikes": ("st0",),
}


def run_sorter(request: Request) -> Spikes:
    from spikeinterface.core import read_binary, set_global_job_kwargs, set_global_tmp_folder
    from spikeinterface.sorters import sorter_dict

    set_global_job_kwargs(n_jobs=1, progress_bar=False)
    set_global_tmp_folder(request.folder)
    recording = read_binary(
        request.folder / TRACES_NAME,
        request.sampling_rate_hz,
        "float32",
        num_channels=len(request.positions_um),
        gain_to_uV=1.0,
        offset_to_uV=0.0,
        is_filtered=True,
    )
    recording.set_dummy_probe_from_locations(request.positions_um)
    parameters = full_parameters(request.sorter, request.parameters, request.seed)
    sorter = sorter_dict[request.sorter]
    adapted: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
    if request.sorter == "kilosort4":
        samples = recording.get_num_samples()
        parameters["batch_size"] = kilosort4.even_batch_size(parameters["batch_size"], samples)
        adapted = kilosort4.adapted(request.seed)
    elif parameters.get("apply_preprocessing") == FILTER_ONLY:
        adapted = without_common_reference(sorter)
    pin_generators(request.seed)
    # The steps of `spikeinterface.sorters.run_sorter`, which would keep only an error's text.
    folder = sorter.initialize_folder(recording, request.folder / "output", False, True)
    parameters = sorter.set_params_to_folder(recording, folder, parameters, False)
    sorter.setup_recording(recording, folder, False)
    try:
        with adapted:
            sorter._run_from_folder(folder / "sorter_output", parameters, False)
    except Exception as error:
        if _had_nothing_to_sort(error):
            return Spikes.none()
        raise
    return Spikes.from_sorting(sorter._get_result_from_folder(folder / "sorter_output"))


def _had_nothing_to_sort(error: Exception) -> bool:
    """The sorters trip in many places once they hold no peaks or no clusters.

    No message says so, but their variables do. That is a result; any other error is a failure.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if names := _EVENTS.get(frame.f_code.co_name):
            held = frame.f_locals
            events = [held[name] for name in names if name in held]
            units = getattr(held.get("templates"), "unit_ids", held.get("unit_ids", [None]))
            if len(units) == 0 or any(len(each) < FEWEST_SPIKES for each in events):
                return True
    return False


def serve() -> None:
    # Only this loop may use the pipes, whatever a sorter prints or reads.
    replies = os.fdopen(os.dup(1), "wb")
    incoming = os.fdopen(os.dup(0), "rb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    faulthandler.enable()
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    compile_less()
    while True:
        request = requests.get()
        reply: Spikes | str
        try:
            with _inside_folder(request, nowhere):
                reply = run_sorter(request)
        except Exception as error:
            reply = _describe(error)
        pickle.dump(reply, replies)
        replies.flush()


def _describe(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}, in {place.name}"
    return f"{type(error).__name__}: {error} ({where})"


def _listen(incoming: BinaryIO, requests: queue.SimpleQueue[Request]) -> None:
    """Ends the process, in mid-sorting too, once the parent is gone."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(incoming))
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


@contextlib.contextmanager
def _inside_folder(request: Request, nowhere: int) -> Iterator[None]:
    """Send all that a sorter prints, and its temporary files, to the request's folder."""
    tempfile.tempdir = os.environ["TMPDIR"] = str(request.folder)
    with (request.folder / LOG_NAME).open("wb") as log, contextlib.chdir(request.folder):
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(nowhere, 1)
            os.dup2(nowhere, 2)


if __name__ == "__main__":
    serve()
