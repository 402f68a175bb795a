import uuid
from contextlib import closing

import pytest

from tests.ops.endpoints import url_of
from tests.support.workers import Deployment


@pytest.fixture(scope="session")
def served(brokers, tmp_path_factory):
    """One worker with two shards and its endpoints at ``url``. Give graphs names of their own."""
    prefix = f"ops-{uuid.uuid4().hex[:12]}"
    with closing(Deployment(brokers, prefix, tmp_path_factory.mktemp("served"))) as made:
        flags = ["--shards", 2, "--http", 0, "--memory", "1G", "--session-timeout", 30]
        made.url = url_of(made.start(*flags))
        yield made
