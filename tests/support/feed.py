"""Reading a feed as a user would, and holding it to the rules for ids."""

import json
from collections import Counter, defaultdict
from contextlib import closing

import networkx as nx
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition


class Follower:
    """Rebuilds the labels step by step, and checks that the events explain every change."""

    def __init__(self):
        self.labels, self._used = {}, set()

    def take(self, changed, events):
        before, after = self.labels, {**self.labels, **changed}
        assert all(before.get(vertex) != changed[vertex] for vertex in changed)
        after = {vertex: label for vertex, label in after.items() if label is not None}
        stayed = [vertex for vertex in before if vertex in after]
        sizes = Counter(before[vertex] for vertex in stayed)
        pieces = Counter((before[vertex], after[vertex]) for vertex in stayed)
        kinds = Counter(event["event"] for event in events)
        assert kinds["split"] == len(pieces) - len(sizes)
        assert kinds["merge"] == len(pieces) - len({new for _, new in pieces})
        for event in events:
            kept, other, size, other_size = (
                event[k] for k in ("component", "other", "size", "other_size")
            )
            if event["event"] == "split":
                assert (
                    other not in self._used and sizes[kept] == size + other_size >= 2 * other_size
                )
                sizes[kept], sizes[other] = size, other_size
                self._used.add(other)
            else:
                assert (sizes[kept], sizes.pop(other)) == (size, other_size)
                assert (size, other) > (other_size, kept)
                sizes[kept] += other_size
        assert sizes == Counter(after[vertex] for vertex in stayed)
        assert not (set(after.values()) - set(sizes)) & self._used
        self.labels, self._used = after, self._used | set(after.values())

    def check(self, graph):
        groups = defaultdict(set)
        for vertex, label in self.labels.items():
            groups[label].add(vertex)
        assert set(map(frozenset, groups.values())) == set(
            map(frozenset, nx.connected_components(graph))
        )


def committed(deployment, topic):
    """Every message that a ``read_committed`` consumer sees."""
    settings = {"group.id": "reader", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
    with closing(Consumer(deployment.connection.config(**settings))) as consumer:
        unread, found = set(consumer.list_topics(topic, 30).topics[topic].partitions), []
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
        while unread:
            message = consumer.poll(60)
            if not message.error():
                found.append(message)
            elif message.error().code() == KafkaError._PARTITION_EOF:
                unread.discard(message.partition())
        return found


def table(deployment, graph="default"):
    """The labels topic as a consumer's table would have it."""
    latest = {m.key(): m.value() for m in committed(deployment, deployment.names.labels(graph))}
    return {it["vertex"]: it["component"] for it in map(json.loads, filter(None, latest.values()))}


def steps(deployment, graph="default"):
    """Each step's labels and events. It checks that every partition has its steps in order."""
    found, last = defaultdict(lambda: ({}, [])), {}
    for topic in (deployment.names.labels(graph), deployment.names.changes(graph)):
        for message in committed(deployment, topic):
            record = json.loads(message.value())
            where = (topic, message.partition())
            assert last.get(where, 0) <= record["step"]
            last[where], (labels, events) = record["step"], found[record["step"]]
            assert message.key().decode() == str(record.get("vertex", record["component"]))
            if "vertex" in record:
                assert record["vertex"] not in labels
                labels[record["vertex"]] = record["component"]
            else:
                events.append(record)
    return [found[number] for number in sorted(found)]
