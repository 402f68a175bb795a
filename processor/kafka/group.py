"""Membership of the consumer group: who owns which partition, and the committed offsets.

The member fetches nothing. Each owned partition has a reader of its own, so a slow shard never
holds up a heartbeat. Ownership need not be exclusive: a deposed worker that has not noticed yet
only writes records that are recognised as repeats.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from processor.kafka.cluster import Commit
from processor.kafka.reader import GRANT, TP, open_consumer
from topics.connection import Connection
from topics.errors import TopicsError

_log = logging.getLogger("edgesketch.group")
_GATHER_SECONDS = 0.02  # so that a commit does not compete with the answer that it follows
_REFUSALS = {
    KafkaError.GROUP_AUTHORIZATION_FAILED: GRANT,
    KafkaError.TOPIC_AUTHORIZATION_FAILED: GRANT,
    KafkaError.INVALID_SESSION_TIMEOUT: "choose a --session-timeout that the broker allows",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "stop the other program in it, or change --prefix",
}


class Group:
    """Calls ``on_assignment``, from its own thread, with all that this worker now owns.

    All partitions of the topic ``together`` go to the owner of its first, and only that one is
    named. None means that the group has dropped this worker, and another assignment is to come.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        together: str,
        session_seconds: float,
        on_assignment: Callable[[set[TP] | None], object],
        fail: Callable[[BaseException], None],
    ) -> None:
        self._on_assignment = on_assignment
        self._together = together
        self._owned: set[TP] = set()
        self._uncommitted: dict[TP, Commit] = {}
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._leaving = False
        settings = {
            # Ranges go to members in order of name, so the oldest workers keep what they have.
            "client.id": f"edgesketch-{time.time_ns()}",
            "partition.assignment.strategy": "range",
            "session.timeout.ms": int(1000 * session_seconds),
            "heartbeat.interval.ms": int(min(1000, 250 * session_seconds)),
            "max.poll.interval.ms": int(1000 * max(60, session_seconds)),
            "coordinator.query.interval.ms": 3000,
        }

        def run() -> None:
            try:
                with closing(open_consumer(connection, **settings)) as member:
                    self._serve(member, list(topics))
            except Exception as error:
                fail(error)

        self._thread = threading.Thread(target=run, name="group", daemon=True)
        self._thread.start()

    def commit(self, offsets: Mapping[TP, Commit]) -> None:
        """Commit soon, and again after any failure, for as long as the partitions are ours."""
        with self._lock:
            self._uncommitted |= offsets
        self._wake.set()

    def leave(self) -> None:
        self._leaving = True
        self._wake.set()
        self._thread.join(10)

    def _serve(self, member: Consumer, topics: list[str]) -> None:
        member.subscribe(topics, self._assigned, lambda *_: self._flush(member), self._lost)
        while not self._leaving:
            if self._wake.wait(0.05):
                time.sleep(_GATHER_SECONDS)
            self._wake.clear()
            event = member.poll(0)
            if event is not None and (error := event.error()) and error.code() in _REFUSALS:
                advice = _REFUSALS[error.code()]
                raise TopicsError(f"cannot join the consumer group: {error.str()}; {advice}")
            self._flush(member)
        self._flush(member)

    def _assigned(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        member.assign([TopicPartition(p.topic, p.partition, OFFSET_END) for p in partitions])
        member.pause(partitions)
        tps = {(p.topic, p.partition) for p in partitions}
        self._own({tp for tp in tps if self._holder(tp) == tp})

    def _holder(self, tp: TP) -> TP:
        return (tp[0], 0) if tp[0] == self._together else tp

    def _lost(self, _member: Consumer, _partitions: list[TopicPartition]) -> None:
        _log.warning("the group has given this worker's partitions away")
        self._own(None)

    def _own(self, tps: set[TP] | None) -> None:
        with self._lock:
            kept = self._owned.intersection(tps or ())
            self._uncommitted = {
                tp: at for tp, at in self._uncommitted.items() if self._holder(tp) in kept
            }
        self._owned = tps or set()
        if not self._leaving:
            self._on_assignment(tps)

    def _flush(self, member: Consumer) -> None:
        with self._lock:
            offsets, self._uncommitted = self._uncommitted, {}
        ours = [tp for tp in offsets if self._holder(tp) in self._owned]
        wanted = [TopicPartition(*tp, *offsets[tp]) for tp in ours]
        try:
            if wanted and any(p.error for p in member.commit(offsets=wanted, asynchronous=False)):
                raise KafkaException(KafkaError(KafkaError._PARTIAL))
        except KafkaException as error:
            _log.debug("a commit failed and will be retried: %s", error)
            with self._lock:
                self._uncommitted = offsets | self._uncommitted
