"""Which partition of the updates topic a client sends a graph's updates to."""

import logging
import zlib

from topics.layout import UPDATE_PARTITIONS

_log = logging.getLogger("edgesketch.client")


class Spread:
    """One partition for each graph keeps its updates in order, as ``edges="set"`` needs.

    It must not depend on the topic's present size, or added partitions would move the graph, and a
    delete could overtake an insert that still waits in the old one. ``chosen`` is the user's count.
    """

    def __init__(self, topic: str, partitions: int, chosen: int | None) -> None:
        self._topic, self._partitions = topic, partitions
        self._used = chosen or min(partitions, UPDATE_PARTITIONS)
        self._explained = chosen is not None

    def partition_of(self, graph: str) -> int:
        digest = zlib.crc32(graph.encode())
        partition = digest % self._used
        if not self._explained and partition != digest % self._partitions:
            self._explained = True
            _log.warning(
                "%s has %d partitions, and this client uses the first %d. Set update_partitions "
                "to %d to keep that, or to %d if clients of release 0.1.0 write the same sets",
                *(self._topic, self._partitions, self._used),
                *(self._used, self._partitions),
            )
        return partition
