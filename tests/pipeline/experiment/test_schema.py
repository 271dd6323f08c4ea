import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from docs.tools.write_settings import families, model_rows, updated_page
from frontends.registry import builtin_models, find_model
from pipeline import experiment
from pipeline.experiment.evidence import limits_in_words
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
    stale = [
        page.name for page in DOCS.rglob("*.md") if page.read_text("utf-8") != updated_page(page)
    ]
    assert not stale, "run `make docs`"


def test_each_model_is_in_one_family():
    assert sorted(name for family in families() for name in family.names) == sorted(
        builtin_models()
    )


def written_for(family):
    """Return the text that is generated for the family, without any nested sections."""
    text = updated_page(family.page).partition(f"<!-- parameters: {' '.join(family.names)} -->")[2]
    return text.partition("<!-- end -->")[0].partition("\n#")[0]


def cells_in(table):
    headings, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    return headings, rows


def parameters_as_read(family, name):
    """Return a model's rows as a reader finds them, by following the links and the exceptions."""
    found, applies = {}, True
    for paragraph in written_for(family).strip().split("\n\n"):
        if paragraph.startswith("These parameters belong only to"):
            applies = f"`{name}`" in paragraph
        elif applies and paragraph.startswith("| Key | Allowed"):
            found |= {row[0]: row for row in cells_in(paragraph)[1]}
        elif applies and paragraph.startswith("| Key"):
            headings, rows = cells_in(paragraph)
            [column] = (k for k, heading in enumerate(headings) if f"`{name}`" in heading)
            for row in rows:
                default, origin = re.fullmatch(r"(.*) \((.*)\)", row[column]).groups()
                found[row[0]][2::2] = default, origin
        elif applies:
            for path, anchor, keys in re.findall(r"\]\((.*)#(.*)\): (.*)\.", paragraph):
                page = (family.page.parent / path).resolve() if path else family.page
                [other] = (f for f in families() if (f.page, f.anchor) == (page, anchor))
                listed = {row[0]: row for row in listed_rows(other)}
                found |= {key: listed[key] for key in keys.split(", ")}
    return found.values()


def listed_rows(family):
    tables = re.findall(r"^\| Key \| Allowed.*\n(?:\|.*\n)+", written_for(family), re.M)
    return [row for table in tables for row in cells_in(table)[1]]


@pytest.mark.parametrize("name", builtin_models())
def test_the_pages_give_every_parameter_of_a_model_with_its_default(name):
    [family] = (each for each in families() if name in each.names)
    assert sorted(map(tuple, parameters_as_read(family, name))) == sorted(model_rows(name)[0])
    if limits := limits_in_words(find_model(name)().valid_range()):
        assert re.search(f"`{name}`.* valid up to {re.escape(limits)}", written_for(family))


def test_no_parameter_is_described_twice():
    described = [(row[0], row[1], row[3]) for family in families() for row in listed_rows(family)]
    assert len(described) == len(set(described))
