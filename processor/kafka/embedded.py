"""librdkafka's mock cluster: a broker inside this process, on loopback."""

import ctypes

from confluent_kafka import Producer

NOTICE = "The embedded broker keeps nothing on disk, and only the last 5 MiB of each partition."


class EmbeddedBroker:
    """Serves until the process ends."""

    PARTITIONS = 4

    def __init__(self) -> None:
        host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        # It is never freed. Clients that lose their broker end threads, which races with the exit.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(host))
        (broker,) = host.list_topics(timeout=10).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
