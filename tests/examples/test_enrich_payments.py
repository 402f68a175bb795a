import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

from confluent_kafka import Producer

from tests.support import feed
from tests.support.workers import PATIENCE, until
from topics.layout import TopicSpec, ensure_topics

EXAMPLE = Path(__file__).parents[2] / "examples" / "enrich_payments.py"


def test_a_faust_app_joins_its_events_to_the_labels(running, tmp_path):
    where = running.connection
    payments, enriched = (f"{where.prefix}.payments{end}" for end in ("", "-by-cluster"))
    ensure_topics(where.admin(), [TopicSpec(payments, 4), TopicSpec(enriched, 4)])
    running.result("create", "accounts", feed=True)
    running.client.insert(["ann", "bob", "cy"], ["phone 1", "phone 1", "phone 2"], graph="accounts")
    producer, numbers = Producer(where.config(partitioner="murmur2_random")), itertools.count()

    def is_joined():
        assert app.poll() is None, (tmp_path / "log").read_text()
        rows = running.result("lookup", "accounts", vertices=["ann", "bob", "cy"])["rows"]
        for account, *_ in rows:
            producer.produce(payments, json.dumps({"number": next(numbers)}), account)
        producer.flush(30)
        latest = {
            m.key().decode(): json.loads(m.value()) for m in feed.committed(running, enriched)
        }
        return all(latest.get(account, {}).get("cluster") == label for account, label, _ in rows)

    variables = {"EDGESKETCH_BROKERS": where.brokers, "EDGESKETCH_PREFIX": where.prefix}
    with (tmp_path / "log").open("w") as log:
        command = [sys.executable, EXAMPLE, "worker", "--without-web"]
        app = subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | variables, stdout=log, stderr=log
        )
    try:
        until(is_joined, PATIENCE, 0.5)
        running.client.insert("cy", "phone 1", graph="accounts")
        until(is_joined, PATIENCE, 0.5)
    finally:
        app.kill()
        app.wait()
