"""The times in one frame: its messages' timestamps, and how far they move each graph's clock."""

import time

import numpy as np

from sketches.core.arrays import F64, I64
from sketches.times import MOST_LEAD
from topics.frames import Deltas
from topics.timestamps import Timestamps

_LATEST_MILLISECONDS = 1 << 60


class Timing:
    """For messages at ``offsets`` from a frame's first. One with no timestamp gets the present."""

    def __init__(self, offsets: I64, milliseconds: I64) -> None:
        self.arrived, self.timestamps = time.time(), None
        if len(offsets):
            known = np.minimum(milliseconds, _LATEST_MILLISECONDS)
            self.timestamps = Timestamps.of(
                offsets, np.where(known < 0, int(self.arrived * 1e3), known)
            )

    def latest(self, t: F64 | None, deltas: Deltas) -> list[tuple[int, float]]:
        """A ``GraphBatch``'s field of that name, for updates with these times of their own."""
        if t is None or np.isnan(t).any():
            if self.timestamps is None:
                return []
            offsets = deltas >> 32
            if t is None and not self.timestamps.offsets:  # all its messages have the same
                t = np.array([self.timestamps.first / 1e3])
            elif t is None:
                t = self.timestamps.at(offsets[np.flatnonzero(np.diff(offsets, prepend=-1))])
            else:
                t = np.where(np.isnan(t), self.timestamps.at(offsets), t)
        found: list[tuple[int, float]] = []
        top = t.max()
        for lead in (1 << power for power in range(MOST_LEAD.bit_length())):
            most = (
                top
                if top <= self.arrived + lead
                else t.max(where=t <= self.arrived + lead, initial=-np.inf)
            )
            if most > (found[-1][1] if found else -np.inf):
                found.append((lead, float(most)))
            if most == top:
                break
        return found
