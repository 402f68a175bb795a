"""Three Apache Kafka brokers on loopback, set up as the manual asks of a real cluster."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "controller.socket.timeout.ms": 5000,
    # Leaders go back to a broker that returns, so the next fault finds some there too.
    "leader.imbalance.check.interval.seconds": 2,
}


class ThreeBrokers:
    """``nodes`` maps each node id to its ``Broker``. All three are controllers too."""

    def __init__(self, new_broker):
        self.nodes = {number: new_broker(_REPLICATED | {"node.id": number}) for number in (1, 2, 3)}
        voters = ",".join(f"{n}@{node.addresses['CONTROLLER']}" for n, node in self.nodes.items())
        for node in self.nodes.values():
            node.settings["controller.quorum.voters"] = voters
            node.cluster_id = self.nodes[1].cluster_id
        self.address = ",".join(node.address for node in self.nodes.values())

    def partitions(self, via=None):
        """Every partition's state by topic and number, as node ``via`` or any other has it."""
        brokers = self.address if via is None else self.nodes[via].address
        with contextlib.suppress(KafkaException):
            admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
            topics = admin.list_topics(timeout=2).topics
            return {(t, n): p for t in topics for n, p in topics[t].partitions.items()}
        return None

    def leader(self, topic, partition=0):
        return self._when(lambda found: (topic, partition) in found)[topic, partition].leader

    def await_failover(self, lost):
        """Wait until node ``lost`` is no partition's leader or replica in sync."""
        via = min(self.nodes.keys() - {lost})
        self._when(lambda f: all(p.leader > 0 and lost not in p.isrs for p in f.values()), via)

    def heal(self):
        """Bring every node back, and wait until all replicas are in sync."""
        stopped = [node for node in self.nodes.values() if not node.running]
        for node in self.nodes.values():
            if node.running:
                node.thaw()
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda node: node.start(), stopped))
        for via in self.nodes:
            self._when(lambda found: all(len(p.isrs) == 3 for p in found.values()), via)

    def __enter__(self):
        self.heal()
        return self

    def __exit__(self, *_):
        for node in self.nodes.values():
            node.close()

    def _when(self, condition, via=None):
        deadline = time.monotonic() + 120
        while (found := self.partitions(via)) is None or not condition(found):
            assert time.monotonic() < deadline, "the cluster did not settle"
            time.sleep(0.2)
        return found
