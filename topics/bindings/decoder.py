"""The decoder of a bound topic."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from topics.bindings.batch import Batch
from topics.bindings.binding import Binding
from topics.bindings.readers import Parts, Reader, Scanner, Step
from topics.bindings.row_keys import row_keys
from topics.decoding.bulk import Places, pick
from topics.decoding.collector import Collector
from topics.errors import TopicsError
from topics.mapping.column import Ints, Mask
from topics.updates import Decoded, Updates

if TYPE_CHECKING:
    from topics.bindings.avro import Schemas

_TURNS = 2


class BoundDecoder:
    """Reads one topic through all its bindings. ``sets`` are the graphs that are sets or windows.

    ``decode`` raises Unavailable, and nothing else, when a schema registry cannot be asked.
    """

    def __init__(
        self,
        bindings: Sequence[Binding],
        sets: Collection[str] = (),
        scanner: Scanner | None = None,
    ) -> None:
        urls = {binding.schema_registry for binding in bindings}
        self._schemas = {url: _schemas(url) for url in urls}
        self._readers = [
            Reader(binding, binding.graph in sets, self._schemas[binding.schema_registry], scanner)
            for binding in bindings
        ]
        self.bindings: Sequence[Binding] = tuple(bindings)
        self.needs_keys = any(binding.keyed for binding in bindings)

    def decode(
        self, values: Sequence[bytes | None], keys: Sequence[bytes | None] | None = None
    ) -> Decoded:
        keys = keys or [None] * len(values)
        batch = self._prepared({"values": values, "keys": keys})
        out = Collector()
        faults: dict[int, dict[str, list[str]]] = {}
        taken = np.zeros(len(values), np.int64)
        for index, reader in enumerate(self._readers):
            graph = reader.binding.graph
            reading = reader.read(values, keys, batch)
            steps = reading.steps
            if reading.cleared is not None:
                steps = _with_row_keys(steps, reading.cleared, keys, reader.binding, index)
            for updates, places, turn in steps:
                items = _items(places, taken, _TURNS * index + turn)
                out.add(updates, [], graph, places.astype(np.int32), items)
            for place, reason in reading.failed.items():
                faults.setdefault(place, {}).setdefault(reason, []).append(graph)
            for place, warning in reading.warnings.items():
                out.warn(place, graph, warning)
        for place, reasons in faults.items():
            graphs = tuple(dict.fromkeys(chain.from_iterable(reasons.values())))
            out.refuse(place, "; ".join(map(self._explain, reasons, reasons.values())), graphs)
        return out.finish()

    def _prepared(self, sides: dict[str, Sequence[bytes | None]]) -> Callable[[str], Batch]:
        """Makes each side's batch when it is first wanted. Their schemas are looked up now."""
        parsed: dict[str | None, set[str]] = {url: set() for url in self._schemas}
        for reader in self._readers:
            parsed[reader.binding.schema_registry] |= {s for s in sides if reader.parses[s]}
        batch = cache(lambda side: Batch(sides[side]))
        for url, schemas in self._schemas.items():
            if schemas is not None:
                framed = (pick(batch(side).values, batch(side).framed) for side in parsed[url])
                schemas.prepare(chain.from_iterable(framed))
        return batch

    def _explain(self, reason: str, graphs: list[str]) -> str:
        if len(graphs) == len(self._readers):
            return reason
        return f"for the graph {' and '.join(map(repr, dict.fromkeys(graphs)))}: {reason}"


def _items(places: Ints, taken: Ints, least: int) -> Places:
    """Each update's place in its message, which has ``taken`` so many already. Moves that on.

    A binding's updates start at a place of its own, unless those before it needed more room.
    """
    items = np.maximum(taken[places], least)
    if (places[1:] == places[:-1]).any():
        items += np.arange(len(places)) - np.searchsorted(places, places)
    np.maximum.at(taken, places, items + 1)
    return items.astype(np.int32)


def _with_row_keys(
    steps: list[Step], cleared: Mask, keys: Parts, binding: Binding, index: int
) -> list[Step]:
    """A step that clears the rows, and then the steps with the key of each update's row."""
    places = np.flatnonzero(cleared)
    key = row_keys(pick(keys, cleared), binding.topic, index)
    nobody = np.zeros(len(places), np.int64)
    clears = Step(Updates(nobody, nobody, np.full(len(places), -1, np.int8), key=key), places)
    keyed = (replace(s.updates, key=key[np.searchsorted(places, s.places)]) for s in steps)
    return [clears, *(step._replace(updates=u) for step, u in zip(steps, keyed, strict=True))]


def _schemas(url: str | None) -> "Schemas | None":
    if url is None:
        return None
    try:
        from topics.bindings.avro import Schemas
    except ImportError:
        raise TopicsError("schema_registry needs Avro: pip install 'edgesketch[avro]'") from None
    return Schemas(url)
