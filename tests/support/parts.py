"""The worker's parts joined by lists in memory, for quick tests with no broker."""

import asyncio
import json
from collections import defaultdict
from concurrent.futures import Future
from functools import partial
from types import SimpleNamespace

from confluent_kafka import Message

from processor.kafka.fetching import columns
from processor.kafka.offsets import Routed
from processor.kafka.rejects import Rejects
from processor.routing.compaction import Compaction
from processor.routing.framing import Framer
from processor.routing.resuming import Start
from processor.routing.router import Outputs, Router
from processor.shard.changes import Changes
from processor.shard.gaps import Gaps
from processor.shard.intake import Intake
from processor.shard.queries import Queries
from processor.shard.responder import Responder
from processor.shard.shard import Shard
from processor.state.budget import Budget
from processor.state.graph import GraphFactory
from processor.state.partition import TablePartition
from processor.state.progress import Progress
from processor.tasks import Tasks
from topics.decoding import UpdateDecoder
from topics.frames import Frame, LoggedCommand, Source, Tick

SOURCE = Source("topic", "id", 0)


def run(test):
    """Makes an ``async`` test an ordinary one."""

    def wrapped(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 120))

    wrapped.__wrapped__, wrapped.__name__, wrapped.__doc__ = test, test.__name__, test.__doc__
    return wrapped


class MemoryWriter:
    """Keeps records by topic and partition. While ``holding``, it acknowledges none."""

    has_room = True

    def __init__(self):
        self.records, self.held, self.holding = defaultdict(list), [], False

    def send(self, topic, partition, value, key=b""):
        ack, records = Future(), self.records[topic, partition]
        records.append(Message(topic, partition, len(records), key or None, value))
        self.held.append(partial(ack.set_result, len(records) - 1))
        if not self.holding:
            self.held.pop()()
        return ack

    put = send

    def put_all(self, topic, records, partition=-1):
        return [self.send(topic, partition, value, key) for key, value in records][-1]

    async def room(self):
        pass

    def values(self, topic, partition=-1):
        return [message.value() for message in self.records[topic, partition]]


def fetched(values, offsets=None, ends=None):
    """One batch of partition 0: bytes as they are, and anything else as JSON."""
    encoded = [v if isinstance(v, bytes) else json.dumps(v).encode() for v in values]
    pairs = zip(offsets or range(len(values)), encoded, strict=True)
    (batch,) = columns([Message("topic", 0, at, value=v) for at, v in pairs], ends or {}, False)
    return batch


class Bench:
    """Builds routers and shards around one ``MemoryWriter``. Make it inside the event loop."""

    def __init__(self, shards=1, memory=1 << 30):
        self.tasks, self.writer, self.commits, self.shards = Tasks(), MemoryWriter(), {}, {}
        self.routed = Routed(self.commits.update)
        self.rejects = Rejects("rejects", self.writer, SimpleNamespace(scan=lambda *_: None))
        self.budget = Budget(memory, self._used, lambda: 1)
        self.factory = GraphFactory(shards, self.budget, self.rejects.write_late, self.tasks)

    async def router(self, start=0, decoder=None, creates=True, accept_loss=False):
        decoder = decoder or UpdateDecoder()
        router = Router(
            decoder,
            Framer(self.factory.shards, creates),
            Compaction(decoder.bindings, 0),
            lambda graphs: {},
            Outputs(partial(self.writer.send, "log"), self.rejects, self.routed),
            self.tasks,
            accept_loss,
        )
        await router.start([Start(SOURCE, start, start)])
        return router

    async def shard(self, number, replies, accept_loss=False):
        """One that has nothing to replay."""
        partition = TablePartition(number, Progress("log"), self.factory)
        changes, tasks = Changes(partition, self.factory, None), self.tasks
        gaps = Gaps(partition, None, None, accept_loss)
        intake = Intake(partition, gaps, changes, self.budget, self.rejects.write_late, tasks)
        queries = Queries(partition, self.factory.shards, changes, self.budget, replies, tasks)
        responder = Responder(partition, changes, None, replies, tasks)
        self.shards[number] = Shard(partition, intake, responder, queries, accept_loss)
        await self.shards[number].replayed()
        return self.shards[number]

    async def drain(self, shard):
        """Take the shard agent's steps over what its log has gained."""
        unread = self.writer.records["log", shard.partition.number]
        for record, offset, following in shard.decode(unread[shard.partition.progress.offset :]):
            if isinstance(record, Frame | Tick):
                await shard.apply(record)
            elif isinstance(record, LoggedCommand):
                await shard.obey(record, offset)
            await shard.advance(following)

    def rejected(self):
        return list(map(json.loads, self.writer.values("rejects")))

    def _used(self):
        return sum(shard.partition.nbytes for shard in self.shards.values())


async def soon(condition):
    while not condition():
        await asyncio.sleep(0.001)
