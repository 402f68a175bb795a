"""The Kafka timestamps of a frame's messages, which stand in for the times that updates lack."""

import msgspec
import numpy as np
from numpy.typing import NDArray

_I64 = NDArray[np.int64]


class Timestamps(msgspec.Struct, array_like=True):
    """Each message whose timestamp is not that of the one before, as steps from the last such.

    ``first`` has the milliseconds of the frame's first message. ``widths`` are in bytes.
    """

    first: int
    widths: tuple[int, int]
    offsets: bytes
    milliseconds: bytes

    @classmethod
    def of(cls, offsets: _I64, milliseconds: _I64) -> "Timestamps":
        """``offsets`` count from the frame's first."""
        changes = np.flatnonzero(steps := np.diff(milliseconds))
        columns = [_narrow(np.diff(offsets[changes + 1], prepend=0)), _narrow(steps[changes])]
        widths = (columns[0].itemsize, columns[1].itemsize)
        return cls(int(milliseconds[0]), widths, *(column.tobytes() for column in columns))

    @property
    def is_sound(self) -> bool:
        (own, other), sizes = self.widths, (len(self.offsets), len(self.milliseconds))
        whole = {own, other} <= {1, 2, 4, 8} and not (sizes[0] % own or sizes[1] % other)
        return whole and sizes[0] // own == sizes[1] // other

    def at(self, offsets: _I64) -> NDArray[np.float64]:
        """The seconds of the messages at these offsets."""
        starts, steps = (
            np.cumsum(np.frombuffer(column, f"<i{width}"), dtype=np.int64)
            for column, width in zip((self.offsets, self.milliseconds), self.widths, strict=True)
        )
        since_first = np.append(0, steps)[np.searchsorted(starts, offsets, "right")]
        return np.asarray((self.first + since_first) / 1e3)


def _narrow(numbers: _I64) -> NDArray[np.signedinteger]:
    reach = int(np.abs(numbers).max(initial=0))
    return numbers.astype(f"<i{next(w for w in (1, 2, 4, 8) if reach < 1 << 8 * w - 1)}")
