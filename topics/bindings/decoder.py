"""The decoder of a bound topic."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from topics.bindings.binding import Binding
from topics.bindings.readers import Reader
from topics.decoding.collector import Collector
from topics.errors import TopicsError
from topics.updates import Decoded

if TYPE_CHECKING:
    from topics.bindings.avro import Registry

_MOST_STEPS = 2


class BoundDecoder:
    """Reads one topic through all its bindings. ``sets`` are the graphs with edges="set".

    ``decode`` raises Unavailable, and nothing else, when a schema registry cannot be asked.
    """

    def __init__(self, bindings: Sequence[Binding], sets: Collection[str] = ()) -> None:
        urls = {binding.schema_registry for binding in bindings}
        registries = {url: _registry(url) for url in urls}
        self._readers = [
            Reader(binding, binding.graph in sets, registries[binding.schema_registry])
            for binding in bindings
        ]
        self.needs_keys = any(binding.keyed for binding in bindings)

    def decode(
        self, values: Sequence[bytes | None], keys: Sequence[bytes | None] | None = None
    ) -> Decoded:
        out = Collector()
        faults: dict[int, dict[str, list[str]]] = {}
        for index, reader in enumerate(self._readers):
            graph = reader.binding.graph
            reading = reader.read(values, keys or [None] * len(values))
            for step, edges in enumerate(reading.steps):
                item = np.full(len(edges.places), _MOST_STEPS * index + step, np.int32)
                out.add(edges.updates, [], graph, edges.places, item)
            for place, reason in reading.failed.items():
                faults.setdefault(place, {}).setdefault(reason, []).append(graph)
            for place, warning in reading.warnings.items():
                out.taint(place, graph, warning)
        for place, reasons in faults.items():
            out.refuse(place, None, "; ".join(map(self._explain, reasons, reasons.values())))
        return out.finish()

    def _explain(self, reason: str, graphs: list[str]) -> str:
        if len(graphs) == len(self._readers):
            return reason
        return f"for the graph {' and '.join(map(repr, dict.fromkeys(graphs)))}: {reason}"


def _registry(url: str | None) -> "Registry | None":
    if url is None:
        return None
    try:
        from topics.bindings.avro import Registry
    except ImportError:
        raise TopicsError("schema_registry needs Avro: pip install 'edgesketch[avro]'") from None
    return Registry(url)
