"""Where a topic's partitions begin and end, asked through a consumer and checked.

For a dead leader librdkafka can give a negative offset and no error. ``get_watermark_offsets``
then puts one bound in place of the other, so each bound is asked for alone.
"""

import contextlib
from collections.abc import Iterable

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaException,
    TopicPartition,
)

from topics import diagnosis
from topics.errors import Unreachable

_SECONDS = 3


def beginnings(consumer: Consumer, topic: str, partitions: Iterable[int]) -> dict[int, int]:
    return _offsets(consumer, topic, partitions, OFFSET_BEGINNING)


def ends(consumer: Consumer, topic: str, partitions: Iterable[int]) -> dict[int, int]:
    """The offset after the last record that the consumer could read from each partition."""
    return _offsets(consumer, topic, partitions, OFFSET_END)


def _offsets(
    consumer: Consumer, topic: str, partitions: Iterable[int], which: int
) -> dict[int, int]:
    try:
        return _ask(consumer, topic, [TopicPartition(topic, each, which) for each in partitions])
    except Unreachable:
        # A consumer keeps the leaders of a topic that it is not reading until it is told to look.
        with contextlib.suppress(KafkaException):
            consumer.list_topics(topic, timeout=_SECONDS)
        raise


def _ask(consumer: Consumer, topic: str, wanted: list[TopicPartition]) -> dict[int, int]:
    try:
        found = consumer.offsets_for_times(wanted, timeout=_SECONDS)
        for place in found:
            if place.error is not None:
                raise KafkaException(place.error)
            if place.offset < 0:
                raise Unreachable(f"cannot read {topic}: partition {place.partition} has no leader")
    except KafkaException as error:
        raise diagnosis.of_request(f"cannot read {topic}", error.args[0]) from None
    return {place.partition: place.offset for place in found}
