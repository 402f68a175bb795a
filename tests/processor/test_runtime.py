"""Each way in which the app departs from Faust's defaults."""

import asyncio
import logging
import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import faust
import psutil
from faust.stores.base import Store

import processor
from processor.app import build_app
from processor.checkpoints.store import StoreParts
from processor.kafka.reader import Reader
from processor.state.partition import TablePartition
from processor.state.progress import Progress
from tests.support.parts import run, soon

RECOVERY = SimpleNamespace(empty=lambda shard: TablePartition(shard, Progress("log"), None))


def new_app(prefix="test"):
    return build_app(prefix, 2, 1, StoreParts(RECOVERY, lambda partition: None))


def router(write):
    return SimpleNamespace(write=write, commit_after=lambda written: None)


def reader_of(*batches):
    def start(sink, fail):
        asyncio.get_running_loop().run_in_executor(None, list, map(sink, batches))
        return SimpleNamespace(stop=lambda: None)

    return start


def test_the_app_needs_no_disk_no_port_and_no_event(deployment, tmp_path, monkeypatch, caplog):
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    async def main():
        before, made = listening(), new_app(deployment.connection.prefix)
        await made.start_agents()
        table = made.tables["sketches"]
        app = SimpleNamespace(table=table, changelog=table.changelog_topic.get_topic_name())
        partition = table.data.open(0)
        app.table[0, "g"] = graph = object()
        assert dict(app.table) == {(0, "g"): graph}
        assert partition.graphs == {"g": graph}  # there is no second copy
        del app.table[0, "g"]
        assert (len(app.table), app.changelog) == (0, deployment.names.changelog)
        assert listening() == before
        await made.stop_agents()

    monkeypatch.chdir(tmp_path)
    asyncio.run(main())
    assert not list(tmp_path.iterdir())
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_a_failing_agent_stops_the_worker_and_skips_nothing(deployment):
    deployment.produce(range(200), partition=0)
    batches = []

    async def handle(batch):
        batches.append(batch[0].offset())
        raise RuntimeError("no good")

    async def main():
        failed, app = asyncio.get_running_loop().create_future(), new_app()
        await app.start_agents()
        reader = partial(Reader, deployment.connection, deployment.names.updates, {0: 0}, most=4)
        app.subscribe("router", router(handle), reader, failed.set_result)
        error = await asyncio.wait_for(failed, 60)
        await asyncio.sleep(0.3)
        await app.stop_agents()
        return error

    assert (str(asyncio.run(main())), batches) == ("no good", [0])


@run
async def test_batches_keep_their_order_and_a_stuck_owner_holds_up_no_other(caplog):
    app, seen, failures = new_app(), [], []
    await app.start_agents()

    async def stuck(batch):
        seen.append(batch)
        await asyncio.Event().wait()

    async def slow(batch):
        await asyncio.sleep(0.01 / batch)
        seen.append(batch)

    for _ in range(3):  # an actor whose batch was revoked is free again
        seen.clear()
        first = app.subscribe("router", router(stuck), reader_of("a", "b"), failures.append)
        await soon(lambda: seen)
        app.subscribe("router", router(slow), reader_of(1, 2, 3, 4), failures.append)
        await soon(lambda: len(seen) == 5)
        first.stop()
        await asyncio.sleep(0.01)
        assert seen == ["a", 1, 2, 3, 4]
    await app.stop_agents()
    assert not failures and not [it for it in caplog.records if it.levelno >= logging.ERROR]


@run
async def test_a_batch_that_is_revoked_while_it_waits_is_left_out():
    app, seen, gate = new_app(), [], asyncio.Event()
    await app.start_agents()

    async def handle(batch):
        seen.append(batch)
        await gate.wait()

    subscriptions = []
    for name in "abcd":  # there are two actors
        subscriptions.append(app.subscribe("router", router(handle), reader_of(name), print))
        await asyncio.sleep(0.05)
    subscriptions[2].stop()
    gate.set()
    await soon(lambda: "d" in seen)
    await app.stop_agents()
    assert seen == ["a", "b", "d"]


def test_no_private_name_of_faust_is_overridden():
    theirs = {name for kind in (faust.App, faust.Table, faust.Stream, Store) for name in dir(kind)}
    for path in ("runtime.py", "checkpoints/store.py"):
        text = (Path(processor.__file__).parent / path).read_text()
        subclasses = re.findall(r"(?ms)^class \w+\((?:faust|Store).*?(?=^\S|\Z)", text)
        assert subclasses and not theirs & set(re.findall(r"\b_[a-z]\w*", "".join(subclasses)))
