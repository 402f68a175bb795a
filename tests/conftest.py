import os
from pathlib import Path

import pytest

pytest_plugins = [
    "tests.support.file_fixtures",
    "tests.support.kafka",
    "tests.support.secured",
    "tests.support.workers",
]

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real graphs, which lies beside the checkout."""
    if not DATA.is_dir():
        pytest.skip("the real graphs are not in ../shared/data")
    return DATA


@pytest.fixture(params=[0, 3, None], ids=["all-sketched", "promote-at-3", "default"])
def promote_at(request):
    return request.param


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    """The developer's own cluster settings must not reach the tests."""
    for name in list(os.environ):
        if name.startswith("EDGESKETCH_") and not name.startswith("EDGESKETCH_TEST_"):
            monkeypatch.delenv(name)
