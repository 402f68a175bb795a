"""The limit on what a batch may spend on growth that is useful but not needed."""

import math


class Room:
    """The bytes that the sketches of one graph may still spend on optional growth.

    Giving a vertex a sketch row is optional, for instance: its edges can stay in the exact table.
    """

    def __init__(self) -> None:
        self.left = math.inf

    def take(self, count: int, each: int) -> int:
        """Pay for up to ``count`` things of ``each`` bytes, and return how many were paid for."""
        if count * each > self.left:
            count = int(self.left // each)
        self.left -= count * each
        return count
