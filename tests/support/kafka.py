"""Fixtures for tests on a real Apache Kafka."""

import contextlib
import os
import uuid

import pytest

from tests.support.broker import Broker, Unavailable
from tests.support.cluster import ThreeBrokers

VARIABLE = "EDGESKETCH_TEST_BROKERS"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Start one broker for all the test processes, which inherit its address."""
    if not os.environ.get(VARIABLE):
        with contextlib.suppress(Unavailable):  # each test that needs it will say so
            broker = Broker()
            config.add_cleanup(broker.close)
            os.environ[VARIABLE] = broker.start().address


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Let ``-m`` choose the tests that need a broker, and those that need three."""
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if {"brokers", "new_broker"} & fixtures:
            item.add_marker(pytest.mark.kafka)
        if "three_brokers" in fixtures:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def new_broker():
    """Makes a ``Broker`` that is not yet started: ``with new_broker(settings) as broker``."""

    def make(*args, kind=Broker, **options):
        try:
            return kind(*args, **options)
        except Unavailable as error:
            reason = f"no Kafka to test on: {error}"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)

    return make


@pytest.fixture(scope="session")
def brokers(new_broker):
    """The address of the broker that the tests share."""
    if address := os.environ.get(VARIABLE):
        yield address
    else:
        with new_broker() as broker:
            yield broker.address


@pytest.fixture
def private_broker(new_broker):
    """A running ``Broker`` that this test alone uses, and may stop or restart."""
    with new_broker() as broker:
        yield broker


@pytest.fixture(scope="session")
def _three_brokers(new_broker):
    with ThreeBrokers(new_broker) as cluster:
        yield cluster


@pytest.fixture
def three_brokers(_three_brokers):
    """A whole cluster of three brokers, which the test may leave broken."""
    _three_brokers.heal()
    return _three_brokers


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:12]}"
