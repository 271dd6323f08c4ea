import pytest

from recordings.synthetic import recording

# The libraries whose versions enter a fingerprint. Both releases' fixtures were made with these.
RELEASED_VERSIONS = {
    "MEArec": "1.11.0",
    "elephant": "1.2.1",
    "LFPykit": "0.6.2",
    "numpy": "2.4.6",
    "scipy": "1.17.1",
    "spikeinterface": "0.106.0",
}


@pytest.fixture
def pretend_installed(tmp_path_factory, monkeypatch):
    """Return a function that makes `importlib.metadata` report the versions that it is given."""

    def pretend(versions):
        folder = tmp_path_factory.mktemp("versions")
        for name, version in versions.items():
            (info := folder / f"{name}-{version}.dist-info").mkdir()
            (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        monkeypatch.syspath_prepend(folder)
        recording._versions.cache_clear()

    yield pretend
    recording._versions.cache_clear()


@pytest.fixture
def released_libraries(pretend_installed):
    """An upgraded library rightly redoes results, and would so hide a change of ours that does."""
    pretend_installed(RELEASED_VERSIONS)
