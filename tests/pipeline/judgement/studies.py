"""Makes a study's tables from a few numbers, and judges them with no run and no file."""

import pandas as pd

from pipeline.experiment.declarations import Declarations
from pipeline.experiment.requirements import requirements_for
from pipeline.judgement.criteria import Criteria
from pipeline.judgement.judge import Judgement
from pipeline.report.findings import Findings

REQUIREMENTS = requirements_for(Declarations().metrics)
CASE = ["recording", "condition", "frontend"]
ERROR_ROW = {"against": "neural", "response": "allowed", "period": "all"}
DEFAULTS = {"condition": "c", "pitch_um": 25, "tissue": 0, "status": "done", "data_rate_kbps": 300}


def rows_of(frontend, **columns):
    """One row for each tissue; a list gives each tissue its own value."""
    count = max([len(each) for each in columns.values() if isinstance(each, list)], default=1)
    return pd.DataFrame(DEFAULTS | {"frontend": frontend, "tissue": range(count)} | columns)


def tables_of(*parts):
    """The columns `estimate`, `sorted`, `ap_uv`, `beyond` and so on each go to their table."""
    rows = pd.concat(parts, ignore_index=True)
    rows["recording"] = [
        f"r_tissue{t}_{p}um" for t, p in zip(rows.tissue, rows.pitch_um, strict=True)
    ]
    wanted = ["estimate", "flag", "sorted", "detected", "neurons", "beyond", "power_uw"]
    rows = rows.reindex(columns=[*dict.fromkeys([*rows, *wanted, "ap_uv", "recorded", "lfp_uv"])])
    done = rows[rows["status"] == "done"].fillna({"neurons": 40})

    def table(source, name, **more):
        measured = done.dropna(subset=source)
        return measured[CASE].assign(**{name: measured[source]}, **more)

    costs = {"compared_power_uw": rows["power_uw"], "power_basis": "yours", "entry": "r"}
    cases = rows[[*CASE, "pitch_um", "tissue", "status", "data_rate_kbps", "power_uw"]]
    errors = [
        table("ap_uv", "error_uv", band="ap", recorded_fraction=done["recorded"], **ERROR_ROW),
        table("lfp_uv", "error_uv", band="lfp", recorded_fraction=1.0, **ERROR_ROW),
    ]
    neurons = {"reference_neurons": done["neurons"]}
    tables = {
        "cases": cases.assign(model=rows["frontend"], **costs),
        "neuron_yield": table("estimate", "kept_percent", sorter="s", flag=done["flag"]),
        "sorting_summary": table("sorted", "found_percent", sorter="s", **neurons),
        "detection_summary": table("detected", "found_percent", **neurons),
        "reconstruction": pd.concat(errors),
        "validity": table("beyond", "is_beyond", quantity="input_mvpp", size=200, limit=100),
    }
    return {name: each.dropna(subset=CASE) for name, each in tables.items()}


def criteria(**requirements):
    return Criteria.of(REQUIREMENTS(**requirements), {})


def judged(*parts, **requirements):
    return Judgement(tables_of(*parts).get, criteria(**requirements))


def findings_of(judgement, synthetic=True, **manifest):
    recordings = judgement.measured.table("cases")["recording"]
    described = {
        "experiment": {"conditions": {name: {} for name in judgement.conditions}},
        "recordings": {name: {"synthetic": synthetic} for name in recordings},
    }
    return Findings(judgement, described | manifest)
