"""Kafka 2.7 gives topics no ids, and 2.8 is the first that does."""

from contextlib import closing

import pytest
from confluent_kafka.admin import NewTopic

from tests.faults.test_losses import assert_whole, grow
from tests.faults.test_offsets import assert_lossy
from tests.support.workers import Deployment, until
from tests.support.zookeeper import OldBroker

pytestmark = pytest.mark.slow


@pytest.fixture
def old(new_broker):
    with new_broker("2.7.2", kind=OldBroker) as broker:
        yield broker


@pytest.fixture
def site(old, prefix, tmp_path):
    with closing(Deployment(old.address, prefix, tmp_path)) as made:
        yield made


def recreate_input(site):
    admin, topic = site.connection.admin(), site.names.updates
    admin.delete_topics([topic])[topic].result()
    until(lambda: not admin.create_topics([NewTopic(topic, 4)])[topic].exception())
    site.producer = type(site.producer)(site.connection.config())


def test_a_recreated_input_is_noticed_without_topic_ids(site):
    worker = site.start("--shards", 2).wait_for("gives topics no ids")
    grow(site, 0)
    assert_whole(site, 1)
    until(lambda: any(b'"read":true' in value for _, _, value in site.records(site.names.meta)))
    worker.stop()
    recreate_input(site)
    grow(site, 1), grow(site, 2)
    assert "deleted and recreated" in site.launch().failure()
    site.start("--accept-loss")
    assert_lossy(site, 300)


def test_a_deployment_outlives_the_upgrade_that_brings_topic_ids(site, old):
    worker = site.start("--shards", 2)
    grow(site, 0)
    site.result("checkpoint")
    old.upgrade("2.8.2")
    grow(site, 1)
    assert_whole(site, 2)
    worker.stop()
    worker = site.start()
    grow(site, 2)
    assert_whole(site, 3)
    assert "no ids" not in worker.output
    recreate_input(site)
    assert site.names.updates in worker.failure()
    assert "was deleted and recreated, so" in site.launch().failure()
