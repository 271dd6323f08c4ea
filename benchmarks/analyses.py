"""Times the three streaming analyses: against the first release, on two workers, and long."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
import uuid
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from benchmarks import baseline
from benchmarks.harness import Section, run_seconds, seconds, show
from pipeline.experiment.load import load_experiment
from pipeline.jobs.base import Analyse
from pipeline.jobs.origins import Stored
from pipeline.plan.graph import Node, Plan
from pipeline.planner import make_plan
from pipeline.workers.cluster import open_pool
from pipeline.workers.dispatch import Dispatcher
from pipeline.workers.task import Context

MODEL = "delta_delta_sigma"
TURNS = 3
DURATIONS_S = {"short": 3, "long": 30}
CONDITIONS: Section = {"clean": {}, "stimulated": {"electrode_offset": {}, "stimulation": {}}}
ANALYSES: Section = {"correlation": {}, "redundancy": {}, "reconstruction": {}}

# Each prints the processor time of each case, after a first one that loads the kernels.
FIRST_RELEASE = """
import json, sys, time
from functools import partial
from analysis.correlation import Correlation
from analysis.reconstruction import Reconstruction
from analysis.redundancy import Redundancy
from analysis.subject import Subject
from frontends import find_model
from recordings.store import open_store

for paths in json.loads(sys.argv[2]):
    start_s = time.process_time()
    stores = {path: open_store(path) for path in paths}
    rate_hz = stores[paths[-1]].layout.sampling_rate_hz
    response = partial(find_model(sys.argv[1])().response, source_rate_hz=rate_hz)
    for analysis in (Correlation(), Redundancy(), Reconstruction()):
        for table in analysis.measure(Subject(*map(stores.get, paths), response)).values():
            table.to_csv()
    print(time.process_time() - start_s)
"""
TODAY = "import sys; from benchmarks.analyses import run_here; run_here(*sys.argv[1:])"


def prepare(folder: Path) -> Path:
    """Write an experiment whose stores are finished and whose analyses are not; return its path."""
    source = {"source": "mearec", "probe": "Neuropixels-1.0"}
    experiment = {
        "output": "results",
        "recordings": {name: source | {"duration_s": each} for name, each in DURATIONS_S.items()},
        "conditions": CONDITIONS,
        "frontends": {MODEL: {"model": MODEL}},
    }
    path = folder / "experiment.yaml"
    path.write_text(yaml.safe_dump(experiment | {"analyses": {}}))
    run_seconds(path, cores=2)
    path.write_text(yaml.safe_dump(experiment | {"analyses": ANALYSES}))
    return path


def nodes_of(plan: Plan, case: str) -> list[Node]:
    """Return the node that sums the case `recording/condition`, and those that give its tables."""
    stages = next(each.stages for each in plan.cases if "/".join(each.names[:2]) == case)
    return [node for node in stages if node.serves or node.activity in ANALYSES]


def stores_of(plan: Plan, case: str) -> list[str]:
    job = nodes_of(plan, case)[-1].job
    assert isinstance(job, Analyse)
    signals = job.subject.signal, job.subject.electrode, job.subject.neural
    return [str(signal.path) for signal in signals if isinstance(signal, Stored)]


def run_here(experiment: str, *cases: str) -> None:
    """Run the cases' analyses as one worker would. Print each one's time and the peak memory."""
    for case in cases:
        nodes = nodes_of(make_plan(load_experiment(experiment)), case)
        start_s = time.process_time()
        while nodes:
            job = nodes.pop(0).job
            for method, *arguments in (task for phase in job.phases() for task in phase):
                getattr(job, method)(*arguments)
        peak_kb = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
        print(time.process_time() - start_s, int(peak_kb) / 1e3)


def context_of(plan: Plan) -> Context:
    plan.folder.scratch.mkdir(exist_ok=True)
    places = plan.folder.scratch, plan.study.cache_dir
    return Context(uuid.uuid4().hex, version("neurafe"), plan.study.folder, (), *places)


def printed(script: str, *arguments: str, env: dict[str, str]) -> list[list[float]]:
    command = [sys.executable, "-c", script, *arguments]
    lines = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return [list(map(float, line.split())) for line in lines]


def on_one_core(experiment: Path) -> None:
    plan = make_plan(load_experiment(experiment))
    worker_env = context_of(plan).environment()
    old_env = baseline.importing_from(baseline.unpack(experiment.parent)) | worker_env
    new_env = baseline.importing_from(baseline.CHECKOUT) | worker_env
    for condition in CONDITIONS:
        short, long = (f"{name}/{condition}" for name in DURATIONS_S)
        paths = [stores_of(plan, case) for case in (short, long)]
        printed(TODAY, str(experiment), short, env=new_env)  # or compiling would count as memory
        old_runs, new_runs = [], []
        for _ in range(TURNS):
            old_runs.append(printed(FIRST_RELEASE, MODEL, json.dumps(paths), env=old_env))
            new_runs.append(printed(TODAY, str(experiment), short, short, long, env=new_env))
        _, (old_s,) = np.min(old_runs, axis=0)
        _, (short_s, short_mb), (long_s, long_mb) = np.min(new_runs, axis=0)
        for title, new, old, unit in (
            (f"Three analyses / {baseline.COMMIT}, processor time", long_s, old_s, "s"),
            ("Ten times the duration, processor time", long_s, short_s, "s"),
            ("Ten times the duration, memory", long_mb, short_mb, "MB"),
        ):
            show(f"{title}, {condition}", new / old, "×", f"{new:.1f} against {old:.1f} {unit}")


def wall_seconds(experiment: Path, workers: int) -> float:
    """Time the long, clean case, on workers that have loaded their code on the short cases."""
    plan, again = (make_plan(load_experiment(experiment)) for _ in range(2))
    compute, context = plan.study.experiment.compute.overridden(workers, None), context_of(plan)

    def run(nodes: list[Node]) -> None:
        Dispatcher(nodes, pool, context).run(lambda: None)
        if errors := [node.error for node in nodes if node.error]:
            raise SystemExit(errors[0])

    with open_pool(compute, context, plan) as pool:
        pool.client.wait_for_workers(workers)
        run([node for name in CONDITIONS for node in nodes_of(again, f"short/{name}")])
        return seconds(lambda: run(nodes_of(plan, "long/clean")))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        experiment = prepare(Path(name))
        on_one_core(experiment)
        one_s, two_s = (wall_seconds(experiment, workers) for workers in (1, 2))
        detail = f"{one_s:.1f} against {two_s:.1f} s"
        show("Three analyses of one case, two workers / one, speed", one_s / two_s, "×", detail)
