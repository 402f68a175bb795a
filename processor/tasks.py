"""A worker's background tasks, any of which ends the worker if it fails."""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Tasks:
    """Runs tasks on the current event loop, and holds the first reason to stop.

    ``ended`` gets that reason: an error, or None. ``stopping`` tells threads to give up.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[BaseException | None] = self._loop.create_future()
        self.stopping = threading.Event()
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        task = self._loop.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def wait_for(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """From another thread, run a coroutine on the loop."""
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def stop(self, error: BaseException | None = None) -> None:
        """End the worker, cleanly or with an error. Safe from any thread."""

        def end() -> None:
            if not self.ended.done():
                self.ended.set_result(error)

        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(end)

    def cancel(self) -> None:
        self.stopping.set()
        for task in self._running:
            task.cancel()

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception() is not None:
            self.stop(task.exception())
