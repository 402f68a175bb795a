"""The yardstick for Kafka ingest: a Faust agent that takes each message and does nothing."""

import asyncio
import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor


def rates(brokers: str, topic: str, window: int, windows: int) -> list[float]:
    """Messages a second in each of several windows, after one that warms the agent up."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        clock = pool.submit(_run, brokers, topic, window, windows).result()
    return [window / (end - start) for start, end in itertools.pairwise(clock)]


def _run(brokers: str, topic: str, window: int, windows: int) -> list[float]:
    return asyncio.run(asyncio.wait_for(_consume(brokers, topic, window, windows), 300))


async def _consume(brokers: str, topic: str, window: int, windows: int) -> list[float]:
    import faust

    app = faust.App(
        f"{topic}.faust",
        broker=[f"kafka://{address}" for address in brokers.split(",")],
        value_serializer="raw",  # it does not even decode
        web_enabled=False,
        web_bind="127.0.0.1",
        topic_disable_leader=True,
        stream_wait_empty=False,
        stream_recovery_delay=0,
    )
    clock: list[float] = []
    finished = asyncio.Event()

    @app.agent(app.topic(topic))
    async def nothing(stream):
        seen = 0
        async for _ in stream:
            seen += 1
            if seen % window == 0:
                clock.append(time.perf_counter())
                if len(clock) > windows:
                    finished.set()

    app.finalize()
    await app.start()
    try:
        await finished.wait()
    finally:
        await app.stop()
    return clock[: windows + 1]
