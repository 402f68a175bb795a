"""What the endpoints may see of a worker. It is there before the worker has connected."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from processor.control.coordinator import OnResult
from processor.feed.progress import FeedProgress
from processor.kafka.rejects import Rejects
from processor.shard.shard import Shard
from processor.state.budget import Budget
from processor.web.events import LatestEvents
from processor.web.lag import LagSource
from topics.messages import Command


@dataclass
class View:
    """A worker's state, for reading. The fields that start as None are set once it has connected.

    ``trouble`` says why it cannot serve just now, apart from starting and recovering.
    """

    prefix: str
    memory_limit: int
    trouble: Callable[[], str | None]
    ready: asyncio.Event = field(default_factory=asyncio.Event)
    shards: dict[int, Shard] = field(default_factory=dict)
    feeds: dict[str, FeedProgress] = field(default_factory=dict)
    on_result: list[OnResult] = field(default_factory=list)
    budget: Budget | None = None
    rejects: Rejects | None = None
    events: LatestEvents | None = None
    lag: LagSource | None = None
    ask: Callable[[Command], Awaitable[dict[str, Any]]] | None = None
