"""A table in PostgreSQL, through Debezium and a worker. The graph equals the table."""

import json
import os
import random
import time
from collections import Counter
from contextlib import ExitStack, closing

import pytest

from tests.support.broker import Unavailable
from tests.support.cdc import Connect, Postgres
from tests.support.workers import Deployment, until
from topics.layout import TopicSpec, ensure_topics

pytestmark = pytest.mark.slow

BARE = {f"{side}.converter.schemas.enable": "false" for side in ("key", "value")}
CONNECTORS = {
    "whole": {},  # every default: schemas, and decimals as bytes
    "flat": BARE
    | {
        "decimal.handling.mode": "string",
        "transforms": "flatten",
        "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
        "transforms.flatten.delete.tombstone.handling.mode": "rewrite",
    },
}
EAGER = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.001"}
PARTITIONS = 3
BINDING = """
[graphs.{name}]
sketches = {{ edge_connectivity = {{ k = 1000 }} }}

[[bindings]]
topic = "{name}.public.links"
graph = "{name}"
format = "{format}"
rows = true
u = "a"
v = "b"
nullable = true
where = "hidden==false"
"""
# The replica identity is the default one, so no event has the old row.
TABLE = """
create table links (
    id int primary key, a numeric(12, 0) not null, b numeric, hidden bool not null default false,
    until timestamptz default 'infinity'
);
"""


@pytest.fixture
def parts(new_broker, prefix, tmp_path):
    formats = {"whole": "debezium", "flat": "plain"}
    config = "".join(BINDING.format(name=name, format=kind) for name, kind in formats.items())
    (tmp_path / "config.toml").write_text(config)
    with ExitStack() as stack:
        try:
            database = stack.enter_context(closing(Postgres()))
            broker = stack.enter_context(new_broker({"log.cleaner.backoff.ms": 100}))
            connect = stack.enter_context(closing(Connect(broker.address, database, CONNECTORS)))
        except Unavailable as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
        site = stack.enter_context(closing(Deployment(broker.address, prefix, tmp_path)))
        specs = [TopicSpec(f"{name}.public.links", PARTITIONS, EAGER) for name in CONNECTORS]
        ensure_topics(site.connection.admin(), specs)
        site.flags += ["--config", tmp_path / "config.toml"]
        until(database.is_ready, pause=0.1)
        yield database, connect, site


def changes(rng, count):
    """Few ids, so that rows often hold the same pair."""
    for _ in range(count):
        key, a, b = rng.randrange(60), rng.randrange(-3, 6), rng.choice([*range(200, 206), "null"])
        yield rng.choice(
            [
                f"insert into links values ({key}, {a}, {b}) on conflict do nothing;",
                f"insert into links values ({key}, {a}, {b}) on conflict do nothing;",
                f"update links set a = {a}, b = {b} where id = {key};",
                f"update links set hidden = not hidden where id = {key};",
                f"delete from links where id = {key};",
            ]
        )


def test_the_graph_equals_the_table(parts):
    database, connect, site = parts
    rng, marks = random.Random(0), iter(range(1000, 10**6))

    def events(name):
        topic = f"{name}.public.links"
        return [(p, *record) for p in range(PARTITIONS) for record in site.records(topic, p)]

    def catch_up():
        """Write to every partition, and wait until each connector has passed all of it on."""
        mark = next(marks)
        rows = ", ".join(f"({key}, {mark}, null)" for key in range(100, 112))
        database.sql(f"insert into links values {rows} on conflict (id) do update set a = {mark};")
        database.sql(
            f"update links set until = '{mark + 2000}-01-01' where id >= 100 and id < 112;"
        )

        def arrived(name):
            found = {
                p
                for p, _, _, value in events(name)
                if b"%d-01-01" % (mark + 2000) in (value or b"")
            }
            return len(found) == PARTITIONS

        until(lambda: connect.check() and all(map(arrived, CONNECTORS)), 90, pause=0.2)

    def compare():
        catch_up()
        rows = database.sql("select a, b from links where b is not null and not hidden")
        table = Counter(frozenset(map(int, row)) for row in rows)
        assert len(table) > 5
        for name in CONNECTORS:
            answer = site.ask("certificate", name)
            edges = {frozenset(edge[:2]): edge[2] for edge in answer["result"]["edges"]}
            assert (edges, answer["warnings"]) == (table, []), name

    database.sql(TABLE + "\n".join(changes(rng, 150)))
    connect.start()
    worker = site.start("--shards", 2)
    compare()  # the first snapshot

    database.sql("\n".join(changes(rng, 300)))
    database.sql("update links set id = id + 500 where id < 20;")  # keys change
    compare()

    connect.stop()
    database.sql("update links set a = a + 1 where id % 3 = 0;")
    restarted = 1000 * time.time()
    connect.start()
    compare()
    latest = (json.loads(value)["payload"] for *_, value in events("whole") if value)
    assert any(each["op"] == "r" and each["ts_ms"] > restarted for each in latest)

    worker.stop()
    read = {
        (name, p): site.committed(f"{name}.public.links", p)
        for name in CONNECTORS
        for p in range(PARTITIONS)
    }
    database.sql("delete from links where id >= 510;" + "\n".join(changes(rng, 300)))

    def thinned():
        catch_up()
        held = {(name, p, offset) for name in CONNECTORS for p, offset, _, _ in events(name)}
        return all(
            any((*where, start + step) not in held for step in range(10))
            for where, start in read.items()
        )

    until(thinned, 90)
    site.start()
    compare()
    assert site.rejects() == []
