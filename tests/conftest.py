import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, which is not part of the project."""
    folder = Path(os.environ.get("LBLRT_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the reference data in ../shared or LBLRT_SHARED")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _empty_home(tmp_path_factory):
    """Keep the user's catalogue out of every test."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LBLRT_HOME", str(tmp_path_factory.mktemp("home")))
        yield
