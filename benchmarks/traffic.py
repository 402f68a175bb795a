"""Plain Kafka traffic beside a deployment: a bare consumer, a bare round trip, a steady load."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.deployment import Deployment
from benchmarks.harness import check
from topics.layout import TopicSpec, ensure_topics

_LOAD_SECONDS = 0.01
_PATIENCE_SECONDS = 120


def consumer_of(deployment: Deployment, topic: str, partitions: int) -> Consumer:
    settings = {"group.id": f"{topic}.bare", "enable.auto.commit": False}
    consumer = Consumer(deployment.connection.config(**settings, **{"fetch.queue.backoff.ms": 5}))
    consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(partitions)])
    return consumer


@contextmanager
def echo(deployment: Deployment) -> Iterator[Callable[[], None]]:
    """Yields a function that writes one message and waits to read it back."""
    topic = f"{deployment.connection.prefix}.echo"
    ensure_topics(deployment.admin, [TopicSpec(topic, 1)])
    producer = Producer(deployment.connection.config(**{"linger.ms": 0}))
    with closing(consumer_of(deployment, topic, 1)) as consumer:

        def round_trip() -> None:
            producer.produce(topic, b"ping")
            check("The round trip", consumer.poll(_PATIENCE_SECONDS).value(), b"ping")

        yield round_trip
    producer.flush()


@contextmanager
def load(deployment: Deployment, messages: Sequence[bytes], each: int) -> Iterator[list[float]]:
    """Send a message of ``each`` updates 100 times a second. Yields a list that gets the rate."""
    done, achieved = threading.Event(), []

    def send() -> None:
        start, sent = time.monotonic(), 0
        while sent * _LOAD_SECONDS < _PATIENCE_SECONDS and not done.is_set():
            deployment.send([messages[sent % len(messages)]])
            sent += 1
            done.wait(max(0.0, start + sent * _LOAD_SECONDS - time.monotonic()))
        achieved.append(sent * each / (time.monotonic() - start))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield achieved
    finally:
        done.set()
        thread.join()


def seconds_of(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start
