"""Users' messages as the worker holds them: in columns."""

from dataclasses import dataclass, field
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import NDArray

from processor.kafka.fetching import Fetched, pack_values, unpack_values


@dataclass(frozen=True)
class Messages:
    """Fetched messages as columns. ``sizes`` has the whole length of each value that was cut.

    ``fault`` marks a single message that could not be fetched at all.
    """

    packed: msgspec.Raw  # the values, of which no object is made until one is read
    keys: list[bytes | None]
    partitions: NDArray[np.int32]
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]
    sizes: dict[int, int] = field(default_factory=dict)
    fault: str = ""

    @cached_property
    def values(self) -> list[bytes | None]:
        return unpack_values(self.packed)

    @classmethod
    def of(cls, batch: Fetched) -> "Messages":
        partitions = np.frombuffer(batch.partitions, np.int32)
        offsets, timestamps = (
            np.frombuffer(c, np.int64) for c in (batch.offsets, batch.timestamps)
        )
        return cls(batch.packed, batch.keys, partitions, offsets, timestamps, batch.sizes)

    @classmethod
    def placeholder(cls, partition: int, offset: int, fault: str) -> "Messages":
        return cls(
            pack_values([None]),
            [],
            np.array([partition], np.int32),
            np.array([offset]),
            np.array([-1]),
            {},
            fault,
        )

    def cut(self, start: int, stop: int) -> "Messages":
        if stop - start == len(self.offsets):
            return self
        rows = slice(start, stop)
        sizes = {at - start: size for at, size in self.sizes.items() if start <= at < stop}
        places = self.partitions[rows], self.offsets[rows], self.timestamps[rows]
        fault = self.fault if start < stop else ""
        return Messages(pack_values(self.values[rows]), self.keys[rows], *places, sizes, fault)
