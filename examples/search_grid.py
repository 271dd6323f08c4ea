"""Compares the answer of search.yaml with the best design of a grid of 1,008.

    python examples/search_grid.py examples/results/search

The grid is judged on the tissues that confirmed the finalists. Its designs are run in order of
their power, on the first tissue; those that come near the limit there go on to all of them.
"""

from __future__ import annotations

import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import pipeline
from analysis.cost.pricing import price
from frontends import find_model
from pipeline.experiment.study import Design

EXPERIMENT = yaml.safe_load(Path(__file__).with_name("search.yaml").read_text("utf-8"))
STEPS = {"noise_uvrms": 7, "output_rate_hz": 4, "low_pass_hz": 4}
"""The number of grid values for each parameter, besides the nine word lengths."""
NEAR_POINTS = 3
DESIGNS_PER_RUN = 100


def grid() -> list[dict[str, Any]]:
    """Return the parameters of each design of the grid."""
    ranges = EXPERIMENT["frontends"]["best"]["search"]
    axes = {
        key: np.geomspace(*ranges[key], count).round(2).tolist() for key, count in STEPS.items()
    }
    axes["bits"] = list(range(ranges["bits"][0], ranges["bits"][1] + 1))
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def power_uw(values: dict[str, Any]) -> float:
    design = Design(find_model("lna_sar")(**values), "lna_sar", {})
    return float(price(design, 32e3, 5.8)["estimated_power_uw"])


def ranking(designs: dict[str, dict[str, Any]], tissues: int) -> pd.DataFrame:
    """Run the designs on this many tissues, and return their ranking."""
    changed = {
        "recordings": {"cortex": EXPERIMENT["recordings"]["cortex"] | {"tissues": tissues}},
        "frontends": {name: {"model": "lna_sar", **values} for name, values in designs.items()},
        "analyses": {"neuron_yield": {}},
    }
    with tempfile.TemporaryDirectory() as folder:
        return pipeline.run(EXPERIMENT | changed, folder, quiet=True)["ranking"]


def main(folder: str) -> None:
    answer = pipeline.load_results(folder)["ranking"].iloc[0]
    designs = {f"design{k}": each for k, each in enumerate(sorted(grid(), key=power_uw))}
    near = EXPERIMENT["requirements"]["min_neurons_kept_percent"] - NEAR_POINTS
    for first in range(0, len(designs), DESIGNS_PER_RUN):
        rough = ranking(dict(itertools.islice(designs.items(), first, first + DESIGNS_PER_RUN)), 1)
        if names := list(rough.frontend[rough.neurons_kept_percent >= near]):
            tissues = EXPERIMENT["recordings"]["cortex"]["tissues"]
            best = ranking({name: designs[name] for name in names}, tissues).iloc[0]
            if best.verdict == "pass":
                print(f"Best of {len(designs)}: {designs[best.frontend]}, {best.power_uw:.2f} µW")
                print(f"{answer.frontend}: {answer.power_uw / best.power_uw:.1%} of that")
                return
    print("No design of the grid passes.")


if __name__ == "__main__":
    main(sys.argv[1])
