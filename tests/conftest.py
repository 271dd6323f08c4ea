import os
from pathlib import Path

import pytest
from hypothesis import settings

# Compiled kernels are shared by all test processes and their workers, and kept between runs.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "numba"))

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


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
