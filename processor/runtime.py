"""Faust without its Kafka transport. Every departure from Faust's defaults is here.

That transport handles one message at a time, acknowledges an event whose agent failed, resets a
lost offset in silence and commits past a failed changelog write. So librdkafka readers put whole
batches on the agents' channels, and a failed batch stops the worker. No private name of Faust's is
used.
"""

import asyncio
import threading
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Any, Generic, Protocol, TypeVar

import faust

_Owner = TypeVar("_Owner")
_Records = TypeVar("_Records")

Fail = Callable[[BaseException], None]


class Stoppable(Protocol):
    """A running reader."""

    def stop(self) -> None: ...


StartReader = Callable[[Callable[[Any], None], Fail], Stoppable]
"""Starts a reader, given what to call with each batch and with a failure."""


class Subscription:
    """Carries one reader's batches to an agent, one at a time, so that they stay in order."""

    def __init__(self, channel: Any, owner: object, start: StartReader, fail: Fail) -> None:
        self.stopped = False
        self.handler: asyncio.Task[Any] | None = None
        self._channel, self._owner, self._fail = channel, owner, fail
        self._loop = asyncio.get_running_loop()
        self._idle = threading.Semaphore(1)
        self._reader = start(self._put, fail)

    def stop(self) -> None:
        """The batch in hand is given up, with any that follow. Their offsets are not committed."""
        if not self.stopped:
            self.stopped = True
            self._reader.stop()
            self._idle.release()
            if self.handler is not None:
                self.handler.cancel()

    def finish(self, error: BaseException | None) -> None:
        self.handler = None
        if error is not None and not self.stopped:
            self.stop()
            self._fail(error)
        self._idle.release()

    def _put(self, records: object) -> None:
        self._idle.acquire()
        if not self.stopped:
            asyncio.run_coroutine_threadsafe(self._deliver(records), self._loop)

    async def _deliver(self, records: object) -> None:
        await self._channel.put(Batch(self, self._owner, records))


class Batch(Generic[_Owner, _Records]):
    """An agent's event. ``with batch as owner`` runs a block for the owner of its partitions.

    The block is cancelled if they are revoked. An error in it stops the worker, where Faust would
    restart the agent and go on without the batch.
    """

    def __init__(self, subscription: Subscription, owner: _Owner, records: _Records) -> None:
        self.records, self._owner, self._subscription = records, owner, subscription

    @property
    def revoked(self) -> bool:
        return self._subscription.stopped

    def __enter__(self) -> _Owner:
        self._subscription.handler = asyncio.current_task()
        return self._owner

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        handler, revoked = self._subscription.handler, self.revoked
        del self.records, self._owner  # the stream holds on to its last event
        failed = isinstance(error, Exception)
        self._subscription.finish(error if failed else None)
        if revoked and handler is not None:
            return handler.uncancel() == 0
        return failed


class _Table(faust.Table):  # type: ignore[type-arg]
    """Its changelog takes whole checkpoints from its store, not a record for each change."""

    def on_key_set(self, key: Any, value: Any) -> None:
        pass

    def on_key_del(self, key: Any) -> None:
        pass


class _Stream(faust.Stream):  # type: ignore[type-arg]
    """Leaves out the batches that were revoked while they waited."""

    async def __aiter__(self) -> Any:
        async for batch in super().__aiter__():
            if not batch.revoked:
                yield batch


class _AgentsOnly(faust.App.BootStrategy):  # type: ignore[misc,valid-type]
    def server(self) -> Iterable[Any]:
        return list(self.agents())


class App(faust.App):
    """A Faust app that needs no disk, no port and no settings from the environment."""

    BootStrategy = _AgentsOnly

    def __init__(self, prefix: str) -> None:
        # With no ``env``, Faust would take settings from variables such as WEB_PORT.
        settings = {"env": {}, "web_enabled": False, "Table": _Table, "Stream": _Stream}
        super().__init__(prefix, loop=asyncio.get_running_loop(), **settings)  # type: ignore[arg-type]

    async def on_first_start(self) -> None:
        """Faust would make folders here."""

    async def start_agents(self) -> None:
        self.flow_control.resume()  # Faust would wait for an assignment of its own
        await self.start()
        # What is put on a channel before its agent listens is dropped.
        while not all(agent.channel.subscriber_count for agent in self.agents.values()):
            await asyncio.sleep(0.001)

    async def stop_agents(self) -> None:
        """Faust takes a cancelled agent for a crashed one, unless the agent is stopped first."""
        for agent in self.agents.values():
            await agent.stop()

    def subscribe(self, agent: str, owner: object, start: StartReader, fail: Fail) -> Subscription:
        return Subscription(self.agents[agent].channel, owner, start, fail)
