import os
from pathlib import Path

import pytest
from hypothesis import settings

from pipeline.caches import library_caches

# Kernels are compiled once: into the folder that the tests' commands and workers will choose too.
KERNELS = library_caches(Path(__file__).parents[1] / ".pytest_cache")["NUMBA_CACHE_DIR"]
os.environ["NUMBA_CACHE_DIR"] = KERNELS
# The test processes fill the cores, so BLAS's threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

# The front ends' tests come first, so that each kernel is compiled by one process and not by
# several workers at once. The slowest tests follow, so that quick ones fill the cores at the end.
FIRST = (
    "tests/frontends/",
    "tests/analysis/sorting/",
    "tests/pipeline/runs/",
    "tests/release/",
    "tests/test_examples.py",
)


def pytest_collection_modifyitems(items):
    def place(item):
        return next((k for k, path in enumerate(FIRST) if item.nodeid.startswith(path)), len(FIRST))

    items.sort(key=place)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and probe files, which are not part of the project."""
    folder = os.environ.get("PIPELINE_TEST_DATA")
    if not folder:
        pytest.skip("PIPELINE_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def cache_dir(tmp_path_factory):
    """Keeps the tests out of the user's cache."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEURAFE_CACHE", str(folder))
        yield folder
