"""The same settings keep the fingerprints under which users have stored their results."""

import importlib
import pkgutil

import pytest
from pydantic import BaseModel

from _neurafe.identity import fingerprint
from pipeline.experiment.load import load_experiment
from pipeline.plan.planner import make_plan
from tests.release.releases import FILES, pinned

PINNED = pinned("release_2", "fingerprints.yaml")


@pytest.fixture(scope="module")
def classes():
    """Our settings classes by name, as a class may move to any module."""
    found = {}
    for package in map(importlib.import_module, ("probes", "recordings", "frontends", "analysis")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for kind in vars(importlib.import_module(module.name)).values():
                is_settings = isinstance(kind, type(BaseModel))
                if is_settings and kind.__module__ == module.name:
                    found[kind.__name__] = kind
    return found


@pytest.fixture
def released_classes(classes, monkeypatch):
    """A raised `version` is the one right way to change a fingerprint, so it is undone here."""
    for name, entry in PINNED["classes"].items():
        if name in classes and "version" in entry:
            monkeypatch.setattr(classes[name], "version", entry["version"])
    return classes


@pytest.mark.parametrize("name", PINNED["classes"])
def test_a_settings_class_keeps_its_name_and_its_fingerprint(name, released_classes):
    assert name in released_classes, "A renamed settings class redoes users' results."
    entry = PINNED["classes"][name]
    assert fingerprint(released_classes[name](**entry.get("keys", {}))) == entry["fingerprint"]


def test_every_job_keeps_its_fingerprint(tmp_path, released_classes, released_libraries):
    """A search's fingerprint also holds every field of its metrics, even their definitions."""
    FILES.unpack(tmp_path)
    plan = make_plan(load_experiment(tmp_path / "every_setting.yaml"))
    planned = {node.job.fingerprint for node in plan.nodes}
    redone = [label for digest, label in PINNED["jobs"].items() if digest not in planned]
    assert list(dict.fromkeys(redone)) == []
