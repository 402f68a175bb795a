"""Letting work through while its memory fits, and making the rest wait its turn."""

import asyncio
from collections import deque
from collections.abc import Callable


class Gate:
    """Lends bytes in order of asking. With nothing lent, a loan of any size is granted."""

    def __init__(self, capacity: Callable[[], int]) -> None:
        self._capacity = capacity
        self._lent = 0
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def borrow(self, size: int) -> None:
        turn = asyncio.get_running_loop().create_future()
        self._waiting.append((size, turn))
        self._grant()
        try:
            await turn
        except asyncio.CancelledError:
            self.give_back(0 if turn.cancelled() else size)
            raise

    def give_back(self, size: int) -> None:
        self._lent -= size
        self._grant()

    def _grant(self) -> None:
        while self._waiting:
            size, turn = self._waiting[0]
            if not turn.cancelled():
                if self._lent and self._lent + size > self._capacity():
                    return
                self._lent += size
                turn.set_result(None)
            self._waiting.popleft()
