import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from docs.tools.write_settings import updated_page
from frontends.registry import builtin_models
from pipeline import experiment
from pipeline.experiment.json_schema import experiment_schema

STARTER = Path(experiment.__file__).with_name("starter.yaml")
DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(scope="module")
def validator():
    schema = experiment_schema()
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def starter(**sections):
    return yaml.safe_load(STARTER.read_text(encoding="utf-8")) | sections


def test_schema_takes_the_starter_and_every_models_defaults(validator):
    frontends = {
        name: {"model": name, **model().model_dump(mode="json")}
        for name, model in builtin_models().items()
    }
    frontends["own"] = {"model": "a:B", "trim": 1, "sweep": {"x": [1]}, "cost": {"power_uw": 1}}
    validator.validate(starter())
    validator.validate(starter(frontends=frontends))


@pytest.mark.parametrize(
    "sections",
    [
        {"frontends": {"a": {"model": "ideal", "bits": 99}}},
        {"frontends": {"a": {"model": "ideal", "gain_db": 40}}},
        {"frontends": {"a": {"model": "idael"}}},
        {"recordings": {"a": {"source": "file", "path": "x", "units": 3}}},
        {"conditions": {"a": {"mains": {"frequency": 50}}}},
        {"analyses": {"corelation": {}}},
    ],
)
def test_schema_refuses(validator, sections):
    assert not validator.is_valid(starter(**sections))


def test_reference_pages_are_current():
    pages = [path.read_text(encoding="utf-8") for path in DOCS.rglob("*.md")]
    assert all(page == updated_page(page) for page in pages), "run `make docs`"
    marked = " ".join(re.findall(r"<!-- parameters: (.*) -->", "".join(pages))).split()
    assert sorted(marked) == sorted(builtin_models())


def written_for(*names):
    """The generated text, and its tables as rows of cells by heading."""
    text = updated_page(f"<!-- parameters: {' '.join(names)} --><!-- end -->")
    tables = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        headings, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
        tables.append([dict(zip(headings, row, strict=True)) for row in rows])
    return text, tables


@pytest.mark.parametrize(
    "names",
    [
        ("sar_ramp", "ramp", "multiplexed_sar", "subranging_sar_ramp", "shared_sar"),
        ("neuropixels_1", "neuropixels_2", "intan_rhd2000", "intan_rhs2000"),
        ("wired_or", "wired_or_1024", "level_crossing"),
    ],
)
def test_a_table_of_several_models_says_all_that_their_own_tables_say(names):
    text, (shared, *others) = written_for(*names)
    others = [row for table in others for row in table]
    differing = {row["Key"]: row for row in others if "Model" not in row}
    assert text.count("| `recovery_ms` |") == 1
    for name in names:
        rebuilt = [dict(row) for row in shared]
        for row in (row for row in rebuilt if row["Key"] in differing):
            given = re.fullmatch(r"(.*) \((.*)\)", differing[row["Key"]][f"`{name}`"]).groups()
            for heading, cell in zip(("Default", "Origin of the default"), given, strict=True):
                row[heading] = row[heading].replace("see below", cell)
        own = (dict(row) for row in others)
        rebuilt += [row for row in own if f"`{name}`" in row.pop("Model", "")]
        alone, (expected,) = written_for(name)
        assert sorted(map(str, rebuilt)) == sorted(map(str, expected))
        limits = re.search(r"valid up to .*", alone)[0]
        assert re.search(f"`{name}`.* {re.escape(limits)}", text)
