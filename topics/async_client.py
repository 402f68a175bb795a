"""The client for asyncio."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import TracebackType
from typing import Any, Self, TypeVar

from topics.client import Client
from topics.connection import Connection
from topics.errors import TopicsError
from topics.patience import SECONDS

_Result = TypeVar("_Result")
_STEP_SECONDS = 0.2  # the longest that a thread outlives a cancelled iteration


class AsyncClient:
    """A :class:`Client` whose calls are coroutines. They are sent in the order that they start::

    async with AsyncClient("127.0.0.1:9092") as client:
        await client.insert("ams", "fra")
        await asyncio.gather(*(client.ask("component", v=v) for v in ("ams", "mad")))
    """

    def __init__(
        self,
        brokers: str | Connection | None = None,
        prefix: str | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        patience: float = SECONDS,
    ) -> None:
        self._connect = partial(Client, brokers, prefix, properties=properties, patience=patience)
        self._client: Client | None = None
        self._sender = ThreadPoolExecutor(1, "edgesketch client")
        self._reading: set[asyncio.Future[Any]] = set()
        self._closing = self._closed = False

    async def insert(
        self, u: Any, v: Any, w: Any = None, graph: str = "default", *, t: Any = None
    ) -> None:
        await self._call(lambda client: client.insert(u, v, w, graph, t=t))

    async def delete(
        self, u: Any, v: Any, w: Any = None, graph: str = "default", *, t: Any = None
    ) -> None:
        await self._call(lambda client: client.delete(u, v, w, graph, t=t))

    async def remove(self, vertices: Any, graph: str = "default", *, t: Any = None) -> None:
        await self._call(lambda client: client.remove(vertices, graph, t=t))

    async def flush(self) -> None:
        await self._call(Client.flush)

    async def ask(
        self,
        command: str,
        graph: str = "default",
        fresh: bool = True,
        timeout: float = 60,
        **arguments: Any,
    ) -> dict[str, Any]:
        """The whole result message, whether ``ok`` or not. Any number may be open."""
        sent = await self._call(lambda c: c.submit(command, graph, fresh, timeout, **arguments))
        return await asyncio.wrap_future(sent)

    def results(self, id: str | int, timeout: float | None = None) -> AsyncIterator[dict[str, Any]]:
        """Follow a watch, until ``timeout`` quiet seconds pass."""
        return self._follow(lambda client: client.results(id, _STEP_SECONDS), timeout)

    async def changes(
        self, graph: str = "default", timeout: float | None = None, *, beginning: bool = False
    ) -> AsyncIterator[dict[str, Any]]:
        """A feed's merges and splits, until ``timeout`` quiet seconds pass."""
        await self._call(lambda client: client.changes(graph, beginning=beginning))
        async for event in self._follow(lambda c: c.changes(graph, _STEP_SECONDS), timeout):
            yield event

    async def close(self) -> None:
        if not self._closed:
            self._closing = True
            try:
                await asyncio.gather(*self._reading, return_exceptions=True)
                if self._client is not None:
                    await self._call(Client.close)
            finally:
                self._closed = True
                self._sender.shutdown(wait=False)

    async def __aenter__(self) -> Self:
        await self._call(lambda client: None)
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with contextlib.suppress(*[TopicsError] * (error is not None)):  # it would hide that one
            await self.close()

    async def _call(self, work: Callable[[Client], _Result]) -> _Result:
        def call() -> _Result:
            self._client = self._client or self._connect()
            return work(self._client)

        if self._closed:
            raise TopicsError("the client is closed")
        return await asyncio.get_running_loop().run_in_executor(self._sender, call)

    async def _follow(
        self, start: Callable[[Client], Iterator[dict[str, Any]]], timeout: float | None
    ) -> AsyncIterator[dict[str, Any]]:
        """``start`` gives an iterator that goes on where the last one ended."""
        now = asyncio.get_running_loop().time
        since = now()
        items: Iterator[dict[str, Any]] | None = None
        while not self._closing and (timeout is None or now() < since + timeout):
            items = items or await self._call(start)
            reading = asyncio.get_running_loop().run_in_executor(None, next, items, None)
            self._reading.add(reading)  # a consumer must not be closed under a thread
            reading.add_done_callback(self._reading.discard)
            if (item := await asyncio.shield(reading)) is None:
                items = None
            else:
                yield item
                since = now()
