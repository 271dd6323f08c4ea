"""The same settings keep the fingerprints under which users have stored their results."""

import pytest

from _neurafe.identity import fingerprint
from pipeline.experiment.load import load_experiment
from pipeline.planner import make_plan
from tests.release.releases import FILES, pinned

PINNED = pinned("release_2", "fingerprints.yaml")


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
