"""Running a worker as the main job of a process."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Awaitable, Callable

from processor.config import Config
from processor.heap import tune_heap
from processor.options import WorkerOptions
from processor.worker import Worker
from sketches.core.jit import on_compile
from topics.connection import Connection

_log = logging.getLogger("edgesketch.worker")

OnReady = Callable[[str | None], Awaitable[bool]]


def serve(connection: Connection, options: WorkerOptions, config: Config, ready: OnReady) -> None:
    """Run until SIGTERM or SIGINT, or until ``ready``, given the page's address, returns False."""

    async def main() -> None:
        worker = Worker(connection, options, config)

        def stop(number: int) -> None:
            # Repeated later, it ends us at once. Supervisors often send the first one twice.
            asyncio.get_running_loop().call_later(2, signal.signal, number, signal.SIG_DFL)
            worker.tasks.stop()

        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop, number)
        async with contextlib.AsyncExitStack() as stack:
            url = None
            if options.http is not None:
                from processor.web.server import serving

                url = await stack.enter_async_context(serving(worker.view, *options.http))
                _log.info("status page at %s", url)
            worker.tasks.spawn(when_ready(worker, url))
            await worker.run()

    async def when_ready(worker: Worker, url: str | None) -> None:
        await worker.view.ready.wait()
        if not await ready(url):
            worker.tasks.stop()

    tune_heap()
    on_compile(lambda: _log.warning("compiling kernels; they are cached for later runs"))
    asyncio.run(main())
