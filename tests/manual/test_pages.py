"""Checks the pages' links and samples, as far as that needs no run."""

import re

import pytest
import yaml

from docs.tools.follow import blocks
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from tests.manual.pages import DOCS, GUIDES, PAGES, first_experiment, name_of, samples


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def links(page):
    """Yield the file and the anchor of each local link or image."""
    for target in re.findall(r"\]\(((?!https?:)[^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_images_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.is_file(), path
        assert not anchor or anchor in anchors(path), f"{path}#{anchor}"


def test_the_stated_numbers_of_predictions_are_those_of_the_table():
    text = (DOCS / "validation.md").read_text("utf-8")
    table = text.partition("<!-- predictions -->")[2].partition("<!-- end -->")[0]
    agreeing, missed = table.count("| pass |"), table.count("| known miss |")
    for page in PAGES[0], DOCS / "validation.md":
        stated = rf"Of (the )?{agreeing + missed} .*, {agreeing} agree and {missed} are"
        assert re.search(stated, " ".join(prose(page).split())), page


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert {path.resolve() for path in (DOCS / "figures").rglob("*.*")} <= shown


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page, "python")], ids=name_of)
def test_python_samples_show_a_result(page):
    shown = [block.shown or "" for block in blocks(page) if block.kind == "python"]
    assert "".join(shown).replace("...", "").strip()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if samples(page, "yaml") and page not in GUIDES], ids=name_of
)
def test_yaml_samples_are_valid(page, tmp_path, monkeypatch):
    """A sample of some sections only goes on from the experiment before it. The guides' samples
    need their files, and are run in test_guides.py."""
    monkeypatch.chdir(tmp_path)
    settings = yaml.safe_load(first_experiment())
    for sample in samples(page, "yaml"):
        settings |= yaml.safe_load(sample)
        if "source: file" not in sample:
            load_experiment(settings)
            continue
        with pytest.raises(ExperimentError) as refusal:
            load_experiment(settings)
        assert all(".path: " in line for line in str(refusal.value).splitlines() if ": " in line)
