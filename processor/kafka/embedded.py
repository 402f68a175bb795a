"""librdkafka's mock cluster: a broker inside this process, on loopback."""

from confluent_kafka import Producer

NOTICE = "The embedded broker keeps nothing on disk, and only the last 5 MiB of each partition."


class EmbeddedBroker:
    """Serves for as long as this object lives."""

    PARTITIONS = 4

    def __init__(self) -> None:
        self._host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._host.list_topics(timeout=10).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
