import pytest


@pytest.fixture(params=[1, 4], ids=["one-shard", "four-shards"])
def shards(request):
    return request.param
