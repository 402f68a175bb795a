"""Routers, shards and a coordinator with no broker. The shards' logs are lists."""

import asyncio

from processor.control.admission import Admission
from processor.control.asking import Asking
from processor.control.barrier import Barrier
from processor.control.checks import Checks
from processor.control.clock import Clock
from processor.control.combiner import Combiner
from processor.control.coordinator import Coordinator
from processor.control.exchange import Exchange
from processor.control.groups import grouped
from processor.control.rounds import Rounds
from processor.rounds import Round
from tests.support.parts import Bench, fetched, soon
from topics.connection import Connection
from topics.frames import LoggedCommand, decode_record
from topics.messages import Command

TP = ("topic", 0)


class LocalExchange(Exchange):
    """Keeps each round that asks something, with its replies."""

    rounds = ()

    async def listen(self):
        pass

    async def gather(self, message, *args):
        replies = await super().gather(message, *args)
        if isinstance(message, Round) and message.questions:
            self.rounds += ((message, replies),)
        return replies


class Site:
    """Shards in ``frozen`` take no steps."""

    @classmethod
    async def start(cls, for_queries=1 << 30, shards=3, memory=1 << 30):
        site, bench = cls(), Bench(shards, memory)
        site.bench, site.end, site.frozen, tasks = bench, 0, set(), bench.tasks
        exchange = LocalExchange(Connection("127.0.0.1:1"), None, bench.writer, bench.shards, tasks)
        barrier = Barrier({"topic": ()}, bench.routed, site, None, Clock(None, [], tasks), tasks)
        checks = Checks(bench.factory, bench.budget, lambda name: None, {})
        admission = Admission(lambda: for_queries, bench.shards.keys)
        combiner = Combiner(shards, bench.budget)
        asking = Asking(
            shards, admission, Rounds(shards, barrier, exchange, combiner, tasks), combiner
        )
        log = [("log", shard) for shard in range(shards)]
        site.coordinator = Coordinator(checks, barrier, asking, exchange, bench.writer, log)
        site.router, site.exchange = await bench.router(), exchange
        await soon(lambda: bench.commits)
        for number in range(shards):
            await bench.shard(number, exchange)
            tasks.spawn(site.follow(number))
        return site

    async def ends(self, topics):
        return {TP: self.end}

    async def follow(self, number):
        while True:
            if number not in self.frozen:
                await self.bench.drain(self.bench.shards[number])
            await asyncio.sleep(0.001)

    async def send(self, rows):
        batch, self.end = fetched([rows], [self.end]), self.end + 1
        self.router.commit_after(await self.router.write(batch))

    def ask(self, name, graph="default", timeout=60, fresh=True, **arguments):
        command = Command(1, graph, name, arguments, fresh, timeout)
        return asyncio.create_task(self.coordinator.ask(command))

    async def ask_together(self, questions):
        """The result messages of pairs of a name and arguments, which arrive at one time."""
        found = {}

        async def deliver(answered):
            found.update((result["id"], result) for result in answered.results)

        commands = ((Command(n, "default", *it), 100, None) for n, it in enumerate(questions))
        await asyncio.gather(*(self.coordinator.answer(it, deliver) for it in grouped(commands)))
        return [found[number] for number in range(len(questions))]

    def logged(self):
        records = map(decode_record, self.bench.writer.values("log", 0))
        return [(it.command, it.graph) for it in records if isinstance(it, LoggedCommand)]


def rows_of(graph):
    return [{"u": u, "v": v} for u, v in graph.edges]


def rows_from(u, v, delete):
    rows = zip(u.tolist(), v.tolist(), delete.tolist(), strict=True)
    return [{"u": a, "v": b, "op": "delete" if gone else "insert"} for a, b, gone in rows]
