from pathlib import Path

import pytest

pytest_plugins = ["tests.support.kafka", "tests.support.workers"]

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
