"""Every public name is documented, and its examples give what they show."""

import doctest
import inspect
import json

import pytest
from numpydoc.validate import validate
from pydantic import BaseModel

from _neurafe.identity import fingerprint
from docs.tools.api_reference import exported, field_lines, homes, is_constant, members
from frontends import FrontEnd
from frontends.registry import _models_in
from pipeline.cli import main
from pipeline.experiment.json_schema import experiment_schema

NAMES = [path for path, home in homes().items() if path == home and not is_constant(exported(path))]
MODEL_NAMES = [name for name in NAMES if hasattr(exported(name), "model_fields")]
# Sections that are unknown or out of order; parameters that are missing, unknown, out of order,
# or without type or meaning; and results that are not described.
CHECKS = {"GL06", "GL07", "GL08", "PR01", "PR02", "PR03", "PR04", "PR07", "RT01", "RT03", "YD01"}
AFTER_RUN = "goes on from the example of `run`"


def documented(name):
    """Return the named object, and those of its methods that the reference shows, by name."""
    value = exported(name)
    shown = members(value) if inspect.isclass(value) else {}
    methods = (member for member, what in shown.items() if what == "method")
    return {name: value} | {f"{name}.{member}": getattr(value, member) for member in methods}


def failures(name, value):
    """Run a docstring's examples with nothing imported, and return the report of any failures."""
    examples = doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, None)
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(examples, out=report.append)
    return "".join(report)


def test_names_are_gathered_from_every_level():
    assert {"pipeline.run", "frontends.blocks.Sar", "analysis.sorting.Spikes"} <= set(NAMES)
    assert homes()["recordings.store.open_store"] == "recordings.open_store"
    assert "model_config" not in members(FrontEnd)
    assert {"name": "attribute", "step": "method"}.items() <= members(FrontEnd).items()


@pytest.mark.parametrize("name", NAMES)
def test_parameters_and_results_are_described(name):
    errors = [(path, *error) for path in documented(name) for error in validate(path)["errors"]]
    if name in MODEL_NAMES:  # the reference takes their parameters from the fields
        errors = [error for error in errors if error[:2] != (name, "PR01")]
    assert [error for error in errors if error[1] in CHECKS] == []


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isclass(exported(name))])
def test_no_new_method_lacks_a_docstring(name):
    """The reference would leave such a method out."""
    kind = exported(name)
    assert [
        member
        for member, value in vars(kind).items()
        if (inspect.isroutine(value) or isinstance(value, property))
        and not (member.startswith("_") or any(hasattr(base, member) for base in kind.__bases__))
        and not value.__doc__
    ] == []


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_field_has_a_meaning(name):
    fields = exported(name).model_fields
    assert [key for key, field in fields.items() if not field.description] == []


def test_fields_are_listed_from_the_model():
    lines = list(field_lines(FrontEnd))
    at = lines.index("lossless_order : a whole number from 0 to 2, or None; default ``None``")
    assert lines[at + 1].endswith("send plain samples.")
    assert any("With None it is" in line for line in lines)


@pytest.fixture(scope="module")
def folder_after_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        report = failures("pipeline.run", exported("pipeline.run"))
    assert not report, report
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_examples_give_what_they_show(name, request, tmp_path, monkeypatch):
    text = exported(name).__doc__
    assert "Examples\n" in text
    assert any(example.want for example in doctest.DocTestParser().get_examples(text))
    is_run = name == "pipeline.run"
    needs_run = is_run or AFTER_RUN in text
    monkeypatch.chdir(request.getfixturevalue("folder_after_run") if needs_run else tmp_path)
    if not is_run:  # whose example the fixture has checked
        report = "".join(failures(*each) for each in documented(name).items())
        assert not report, report


def test_help_shows_no_numpydoc_sections(capsys, monkeypatch):
    schema = json.dumps(experiment_schema())
    assert "How alike the channels are" in schema
    assert ">>>" not in schema

    class Undescribed(FrontEnd):
        def output_format(self, source_rate_hz): ...
        def blocks(self, source_rate_hz): ...

    monkeypatch.setitem(_models_in("ideal"), "undescribed", Undescribed)
    assert main(["models", "undescribed"]) == 0
    shown = capsys.readouterr().out
    assert "A model of a recording chip" in shown
    assert ">>>" not in shown


def test_no_docstring_enters_a_fingerprint():
    def digest(text):
        return fingerprint(type("Part", (BaseModel,), {"__doc__": text})())

    assert digest("One wording.") == digest("Another.")
