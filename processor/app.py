"""The Faust app: three agents and one table.

    inputs ─► router ─► shard log ─► shard ─► sketches ─► changelog
                            ▲        ▲ │
    commands ─► control ────┴────────┘ └─► replies ─► results

An event is a whole fetched batch, with the object that owns its partitions. Faust runs the agents
and holds the table, and librdkafka reads and writes; ``processor.runtime`` says why.
"""

from collections.abc import AsyncIterable

from confluent_kafka import Message

from processor.checkpoints.store import STORE_URL, StoreParts
from processor.control.controller import Controller
from processor.kafka.fetching import Fetched
from processor.routing.router import Router
from processor.runtime import App, Batch
from processor.shard.shard import Shard
from topics.frames import Frame, LoggedCommand, Tick


def build_app(prefix: str, inputs: int, shards: int, store: StoreParts) -> App:
    """An agent has one actor for each input topic or shard, so that none holds up another."""
    app = App(prefix)

    # The live graphs, by shard and name. Its store writes checkpoints, and recovers from them.
    app.Table("sketches", store=STORE_URL, options={"parts": store})

    @app.agent(app.channel(), name="router", concurrency=inputs)
    async def router_agent(batches: AsyncIterable[Batch[Router, Fetched]]) -> None:
        """Decode updates, write them to their shards' logs, and only then commit the input."""
        async for batch in batches:
            with batch as router:
                written = await router.write(batch.records)
                router.commit_after(written)

    @app.agent(app.channel(), name="shard", concurrency=shards)
    async def shard_agent(batches: AsyncIterable[Batch[Shard, list[Message]]]) -> None:
        """Apply one partition of the shard log to the same partition of the table, in order."""
        async for batch in batches:
            with batch as shard:
                for record, offset, following in shard.decode(batch.records):
                    if isinstance(record, Frame | Tick):
                        await shard.apply(record)
                    elif isinstance(record, LoggedCommand):
                        await shard.obey(record, offset)
                    await shard.advance(following)

    @app.agent(app.channel(), name="control")
    async def control_agent(batches: AsyncIterable[Batch[Controller, Fetched]]) -> None:
        """Answer commands together, as memory allows, and commit them after their results."""
        async for batch in batches:
            with batch as controller:
                for commands in controller.pieces(batch.records):
                    await controller.make_room(commands)
                    controller.answer(commands)

    return app
