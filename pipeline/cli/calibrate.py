"""The command `calibrate` fits `neuron_yield` to what a sorter finds in simulated tissue."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from rich.console import Console

from analysis.neuron_yield.fitting import UnitFeatures, calibrate
from pipeline.cli.run import run_study
from pipeline.cli.terminal import say
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from pipeline.output.json_files import read_json, write_json
from pipeline.results import load_results

_STUDY = Path(__file__).with_name("calibration.yaml")


def calibrate_sorter(
    sorter: str,
    parameters: dict[str, Any],
    output: Path,
    console: Console,
    *,
    experiment: Path | None,
    scale: int,
    **place: Any,
) -> int:
    """Write the calibration to `output`/<sorter>.json, and return the exit code.

    The experiment runs into `output`/run, which all sorters share. `place` says where it runs.
    """
    sorter = sorter.strip().lower()
    result = output / f"{sorter}.json"
    if result.exists() and "curve" not in read_json(result):
        raise ExperimentError(
            f"{result} is not a calibration, so it is kept. Give another --output."
        )
    analyses = {
        "sorting": {"sorters": [sorter], "parameters": {sorter: parameters}},
        f"{UnitFeatures.__module__}:{UnitFeatures.__name__}": {},
    }
    path, replaced = experiment or _STUDY, {"analyses": analyses, "requirements": {}}
    study = load_experiment(path, output / "run", replacing=replaced)
    if uneven := [each.name for each in study.recordings if each.even_tissue is None]:
        raise ExperimentError(
            f"recordings: {uneven[0]} does not fill its tissue evenly. A calibration needs "
            "`source: mearec` with `density_per_mm3`."
        )
    if scale > 1:
        entries = study.experiment.recordings.items()
        more = {name: entry | {"tissues": scale * entry["tissues"]} for name, entry in entries}
        study = load_experiment(path, output / "run", replacing=replaced | {"recordings": more})
    summary = run_study(study, take_over=True, console=console, verdict=False, **place)
    if summary.exit_code:
        say(console, "No calibration was written.", "red")
        return summary.exit_code
    results = load_results(study.output)
    try:
        if "sorting" not in results:
            raise ValueError(results["skipped"]["reason"].iloc[0])
        calibration = calibrate(results["unit_features"], results["sorting"], sorter, parameters)
    except ValueError as error:
        say(console, f"No calibration was written: {error}", "red")
        return 1
    write_json(calibration.model_dump(mode="json"), result)
    say(
        console,
        f"Fitted to {calibration.units:,} neurons, it explains "
        f"{calibration.variance_explained:.0%} of the variance of their accuracy. The percentage "
        f"kept is within {calibration.kept_error_points:g} points RMS of the sorter's.",
    )
    say(console, f"Wrote {result}. Name it under analyses: neuron_yield: calibrations.", "bold")
    return 0
