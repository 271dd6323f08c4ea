"""The shipped experiments are valid, and run."""

import shutil
import subprocess
from pathlib import Path

import dask
import pytest
import yaml

from pipeline.experiment.load import load_experiment
from pipeline.results import load_results
from tests.pipeline.runs import lab

ROOT = Path(__file__).parents[1]
STARTER = ROOT / "pipeline" / "experiment" / "starter.yaml"
EXPERIMENTS = [ROOT / "experiment.yaml", STARTER, *sorted((ROOT / "examples").glob("*.yaml"))]


def name_of(path):
    return str(path.relative_to(ROOT))


def shortened(recording):
    """Two recordings at most, of a few rows of contacts."""
    pitches_um, probe = recording.get("pitch_um"), recording.get("probe")
    less = {"duration_s": 2, "tissues": min(recording.get("tissues", 1), 2)}
    if isinstance(pitches_um, list):
        less |= {"pitch_um": pitches_um[:2], "tissues": 1}
    if isinstance(probe, dict) and "rows" in probe:
        less["probe"] = probe | {"rows": 4}
    return recording | less


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """One worker for all examples, so that it and its sorter load their libraries only once."""
    with (
        dask.config.set({"temporary-directory": str(tmp_path_factory.mktemp("dask"))}),
        lab.loopback_cluster(n_workers=1, threads_per_worker=1, memory_limit=0) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=name_of)
def test_a_shipped_experiment_is_valid_as_it_stands(experiment):
    assert not load_experiment(experiment).warnings


@pytest.mark.manual
@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=name_of)
def test_a_shortened_example_runs(experiment, tmp_path, scheduler):
    for module in (ROOT / "examples").glob("*.py"):
        shutil.copy(module, tmp_path)
    if experiment.with_suffix("").is_dir():
        shutil.copytree(experiment.with_suffix(""), tmp_path / experiment.stem)
    settings = yaml.safe_load(experiment.read_text("utf-8")) | {"output": "results"}
    settings.setdefault("frontends", {})
    first_name, first = next(iter(settings["recordings"].items()))
    settings["recordings"] = {first_name: shortened(first)}
    for entry in (*settings["frontends"].values(), *settings.get("conditions", {}).values()):
        if "sweep" in entry:
            entry["sweep"] = {key: values[-1:] for key, values in entry["sweep"].items()}
    settings["search"] = {"designs": 6, "tissues": 1}
    settings["frontends"] = dict(list(settings["frontends"].items())[:5])
    for entry in list(settings["frontends"].values())[1:]:
        entry.pop("assumptions", None)
    if sorting := settings["analyses"].get("sorting"):
        sorting["repeats"] = 1
        if "frontends" in sorting.get("only", {}):
            sorting["only"]["frontends"] = list(settings["frontends"])[:1]
        elif "conditions" in sorting.get("only", {}):
            sorting["only"]["conditions"] = ["clean"]
    (tmp_path / "short.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))

    # The experiment of `make run` starts its own workers, as it does there.
    place = [] if experiment == EXPERIMENTS[0] else ["--scheduler", scheduler]
    subprocess.run(lab.command("run", "short.yaml", *place), cwd=tmp_path, check=True)
    results = load_results(tmp_path / "results")
    assert set(results["cases"].status) == {"done"}
    assert all(len(results[name.partition(":")[0]]) for name in settings["analyses"])
