import os

import pytest

from tests.support.secured import Secured


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    """The developer's own cluster settings must not reach these tests."""
    for name in list(os.environ):
        if name.startswith("EDGESKETCH_") and not name.startswith("EDGESKETCH_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def secured(new_broker, tmp_path_factory):
    with Secured(new_broker, tmp_path_factory.mktemp("certificates")) as cluster:
        yield cluster
