import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not (SHARED / "data").is_dir():
        pytest.skip("the real data sets are not in ../shared")


@pytest.fixture(scope="session")
def shared():
    return SHARED


@pytest.fixture(autouse=True)
def _seeded_and_clean():
    """Where torch is in use, each test starts from one seed and an empty parameter store."""
    if "pyro" in sys.modules:
        sys.modules["pyro"].clear_param_store()
        sys.modules["torch"].manual_seed(0)
