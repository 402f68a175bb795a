"""Admitting queries as their memory allows.

Only a shard knows what a query will take, and only when its turn comes. So a query carries an
allowance for each shard. A shard that needs more says how much, and does nothing; the query then
waits until that much is free, and is asked again.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from processor.control.gate import Gate
from processor.state.budget import too_large

Needs = Sequence[tuple[int, int]]
"""For each shard: the bytes that it takes itself, and those that its reply takes here."""

SMALL = 4 << 20
_FOR_SMALL = 32 << 20  # kept apart, so that small queries never wait behind large ones
_MOST_REMEMBERED = 4096


class Loan(NamedTuple):
    """What to borrow from which gate, and the allowances that it pays for."""

    gate: Gate
    size: int
    allowances: list[int]


class Admission:
    """``capacity`` gives the bytes that queries may take, and ``local`` this worker's shards."""

    def __init__(self, capacity: Callable[[], int], local: Callable[[], Collection[int]]) -> None:
        self._local = local
        self._capacity = capacity
        self._small, self._large = Gate(lambda: _FOR_SMALL), Gate(lambda: capacity() - _FOR_SMALL)
        self._remembered: dict[tuple[str, str], Needs] = {}

    def first_loan(self, graph: str, query: str, shards: int) -> Loan:
        """A guess from the last such query, since a wrong one costs a round to the shards."""
        needs = self._remembered.get((graph, query), ())
        if len(needs) != shards or self._cost(needs) > self._capacity():
            needs = [(0, 0)] * shards
        return self._loan(needs, 1.25)

    def next_loan(self, query: str, needs: Needs) -> Loan:
        """Raises ``memory_budget`` if the query would not fit even alone."""
        if (cost := self._cost(needs)) > (capacity := self._capacity()):
            raise too_large(query, cost, capacity)
        return self._loan(needs, 1.5)

    def remember(self, graph: str, query: str, needs: Needs) -> None:
        """A need that has fallen is forgotten slowly: the next delete may bring it back."""
        earlier = self._remembered.pop((graph, query), needs)
        self._remembered[graph, query] = [
            (max(own, old_own * 15 // 16), max(here, old_here * 15 // 16))
            for (own, here), (old_own, old_here) in zip(needs, earlier, strict=True)
        ]
        if len(self._remembered) > _MOST_REMEMBERED:
            del self._remembered[next(iter(self._remembered))]

    def _loan(self, needs: Needs, margin: float) -> Loan:
        cost, spare = self._cost(needs), SMALL // 2
        margin = max(1, min(margin, self._capacity() / max(1, cost)))
        size = int(cost * margin) + spare
        allowances = [int(sum(need) * margin) + spare // len(needs) for need in needs]
        return Loan(self._small if size <= SMALL else self._large, size, allowances)

    def _cost(self, needs: Needs) -> int:
        """Another worker's shard is charged only if it is the largest, to bound that worker too."""
        local = self._local()
        own = sum(need[0] for shard, need in enumerate(needs) if shard in local)
        return sum(need[1] for need in needs) + max(own, *(need[0] for need in needs))
