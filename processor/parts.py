"""Building each part of a worker from just what it uses."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from processor.app import build_app
from processor.checkpoints.checkpointer import Checkpointer
from processor.checkpoints.recovery import Recovery
from processor.checkpoints.store import SketchStore, StoreParts
from processor.checkpoints.transfer import imported_labels
from processor.control.admission import Admission
from processor.control.asking import Asking
from processor.control.barrier import Barrier
from processor.control.catalogue import Catalogue
from processor.control.checks import Checks
from processor.control.clock import Clock
from processor.control.combiner import Combiner
from processor.control.controller import Controller
from processor.control.coordinator import Coordinator
from processor.control.exchange import Exchange
from processor.control.results import Results
from processor.control.rounds import Rounds
from processor.control.watches import Watches
from processor.feed.feeds import Feeds
from processor.feed.publisher import FeedParts
from processor.kafka.clients import Clients
from processor.kafka.cluster import Commit
from processor.kafka.offsets import Routed
from processor.kafka.reader import TP
from processor.options import WorkerOptions
from processor.routing.compaction import Compaction
from processor.routing.declarations import Declarations
from processor.routing.framing import Framer
from processor.routing.router import Outputs, Router
from processor.shard.changes import Changes
from processor.shard.gaps import Gaps
from processor.shard.intake import Intake
from processor.shard.queries import Queries
from processor.shard.responder import Responder
from processor.shard.shard import Shard
from processor.state.budget import Budget
from processor.state.graph import GraphFactory, LiveGraph
from processor.state.partition import TablePartition
from processor.tasks import Tasks
from processor.web.view import View
from topics.decoders import Decoder


class Parts:
    """The parts that last as long as a worker, and the making of those that come and go."""

    def __init__(
        self,
        kafka: Clients,
        options: WorkerOptions,
        decoders: Mapping[str, Decoder],
        configured: dict[str, dict[str, Any]],
        commit: Callable[[Mapping[TP, Commit]], None],
        view: View,
        tasks: Tasks,
    ) -> None:
        self.decoders, self.configured = decoders, configured
        self._kafka, self._options, self._commit, self._tasks = kafka, options, commit, tasks
        cluster, deployment, names = kafka.cluster, kafka.deployment, kafka.deployment.names
        shards = deployment.shards

        self._budget = view.budget = Budget(
            view.memory_limit,
            lambda: self.store.nbytes,
            lambda: max(1, len(self.store.partitions)) / shards,
        )
        self.factory = GraphFactory(shards, self._budget, kafka.rejects.write_late, tasks)
        recovery = Recovery(cluster, deployment, kafka.scan, self.factory, options.accept_loss)
        self.app = build_app(
            names.prefix, len(decoders), shards, StoreParts(recovery, self._checkpointer)
        )
        self.store: SketchStore = self.app.tables["sketches"].data  # type: ignore[attr-defined]

        self.routed = Routed(commit)
        self._declarations = Declarations(
            configured, deployment, kafka.lookup, self.factory, self._find, tasks
        )

        fed = {topic: {b.graph for b in decoder.bindings} for topic, decoder in decoders.items()}
        log = [(names.log, shard) for shard in range(shards)]
        self._clock = Clock(kafka.writer, log, tasks)
        self._barrier = Barrier(fed, self.routed, deployment, cluster, self._clock, tasks)
        self.exchange = Exchange(kafka.connection, cluster, kafka.writer, view.shards, tasks)
        self.combiner = Combiner(shards, self._budget)
        self._rounds = Rounds(shards, self._barrier, self.exchange, self.combiner, tasks)
        admission = Admission(self._budget.for_queries, view.shards.keys)
        self._asking = Asking(shards, admission, self._rounds, self.combiner)
        self._checks = Checks(self.factory, self._budget, self._find, configured)
        self._feeds = view.feeds
        self.coordinator = Coordinator(
            self._checks,
            self._barrier,
            self._asking,
            self.exchange,
            kafka.writer,
            log,
            view.on_result,
        )

    def router(self, topic: str) -> tuple[Router, Compaction]:
        kafka, options, decoder = self._kafka, self._options, self.decoders[topic]
        deployment = kafka.deployment
        compaction = Compaction(decoder.bindings, deployment.records[topic].since)
        append = partial(kafka.bulk_writer.send, deployment.names.log)
        router = Router(
            decoder,
            Framer(deployment.shards, options.auto_create),
            compaction,
            self._declarations.settings_of,
            Outputs(append, kafka.rejects, self.routed),
            self._tasks,
            options.accept_loss,
        )
        return router, compaction

    def shard(self, number: int) -> tuple[Shard, Gaps]:
        kafka, tasks, accept_loss = self._kafka, self._tasks, self._options.accept_loss
        partition, deployment = self.store.open(number), kafka.deployment
        gaps = Gaps(partition, kafka.cluster, deployment, accept_loss)
        changes = Changes(
            partition, self.factory, partial(kafka.scan, deployment.names.log, number)
        )
        intake = Intake(partition, gaps, changes, self._budget, kafka.rejects.write_late, tasks)
        queries = Queries(partition, deployment.shards, changes, self._budget, self.exchange, tasks)
        checkpoint = partial(self.store.checkpoint, number, everything=True)
        responder = Responder(partition, changes, checkpoint, self.exchange, tasks)
        return Shard(partition, intake, responder, queries, accept_loss), gaps

    def controller(self) -> Controller:
        kafka, tasks = self._kafka, self._tasks
        results = Results(kafka.deployment.names.results, kafka.writer)
        watches = Watches(self.coordinator, self._barrier, self._rounds, results, kafka.meta, tasks)
        parts = FeedParts(
            kafka.connection,
            kafka.meta,
            self._asking,
            self.coordinator.ask,
            kafka.make_feed_topics,
            partial(imported_labels, partial(kafka.scan, kafka.deployment.names.log, 0)),
            self._options.feed_interval,
        )
        feeds = Feeds(parts, self._feeds, self._attach, tasks)
        catalogue = Catalogue(self.coordinator.ask, [feeds, self._clock], tasks)
        outputs = (results, kafka.rejects, self._commit)
        return Controller(kafka.deployment, self.coordinator, watches, catalogue, *outputs, tasks)

    def _attach(self, feeds: Feeds | None) -> None:
        self.exchange.on_change = feeds.wake if feeds else None
        self._checks.prepare = feeds.prepare if feeds else None

    def _checkpointer(self, partition: TablePartition) -> Checkpointer:
        kafka = self._kafka
        interval = 0 if kafka.embedded else self._options.checkpoint_interval
        names = kafka.deployment.names
        return Checkpointer(
            partition, names, kafka.bulk_writer, kafka.cluster, self._tasks, interval
        )

    def _find(self, name: str) -> LiveGraph | None:
        """A graph, as the first of this worker's shards has it. Any thread may ask."""
        partitions = list(self.store.partitions.values())
        return partitions[0].graphs.get(name) if partitions else None
