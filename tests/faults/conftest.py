import os
from contextlib import closing

import pytest

from tests.support.workers import Deployment


@pytest.fixture
def replicated():
    """Whether this run is that of ``make faults``: on three brokers, and not on the shared one."""
    return bool(os.environ.get("EDGESKETCH_TEST_REPLICATED"))


@pytest.fixture
def deployment(request, new_broker, replicated, prefix, tmp_path):
    found = request.getfixturevalue("three_brokers" if replicated else "brokers")
    with closing(Deployment(found.address if replicated else found, prefix, tmp_path)) as made:
        yield made
