"""The endpoints of a worker that is not running, with scripted shards, broker and clock."""

import asyncio
from types import SimpleNamespace

import pytest

from processor.config import Config
from processor.options import WorkerOptions
from processor.web import lag, overview
from processor.web.server import serving
from processor.worker import Worker
from tests.support.endpoints import fetch, metrics, reading
from topics.connection import Connection
from topics.messages import Command, failure, success


def with_worker(check):
    async def main():
        worker = Worker(Connection("127.0.0.1:1"), WorkerOptions(), Config())  # never connects
        async with serving(worker.view, "127.0.0.1", 0) as url:
            await asyncio.to_thread(check, worker, url)

    asyncio.run(main())


def test_before_the_worker_has_connected():
    def check(worker, url):
        assert fetch(f"{url}/healthz")[0] == 200
        assert fetch(f"{url}/readyz")[0] == 503
        assert metrics(url)["broker_up",] == 0
        assert reading(url, "any")["problem"] == "the worker is not ready"
        worker.view.ready.set()
        assert fetch(f"{url}/readyz")[0] == 200
        worker.view.shards[3] = SimpleNamespace(serving=False)
        assert fetch(f"{url}/readyz")[::2] == (503, "recovering shards [3]\n")

    with_worker(check)


def test_undetermined_answers_are_counted():
    def check(worker, url):
        for code in ("undetermined", "timeout"):
            (observe,) = worker.view.on_result
            observe(failure(Command("q", "g", "forest"), code, ""), 0.25)
        found = metrics(url)
        assert found["undetermined_total",] == 1
        assert found["query_seconds_sum", "forest"] == 0.5

    with_worker(check)


def test_input_lag_and_a_silent_broker(monkeypatch):
    def check(worker, url):
        topic, silent, asked = worker.names.updates, [], []

        def offsets(by_partition):
            async def ask(places):
                asked.append(places)
                if silent:
                    await asyncio.Event().wait()
                return {p: by_partition[p[1]] for p in places if p[1] in by_partition}

            return ask

        deployment = SimpleNamespace(tps=lambda name: [(name, 0), (name, 1)])
        cluster = SimpleNamespace(
            ends=offsets({0: 100, 1: 30}), committed=offsets({0: 60}), beginnings=offsets({1: 28})
        )
        worker.view.lag = lag.LagSource([topic], deployment, cluster, {})
        assert metrics(url)["input_lag", topic] == 42
        monkeypatch.setattr(lag, "_SECONDS", 0.05)
        silent.append(True)
        asked.clear()
        for _ in range(3):
            found = metrics(url)
            assert found["broker_up",] == 0
            assert ("input_lag", topic) not in found
        assert len(asked) == 1

    with_worker(check)


@pytest.mark.parametrize(
    ("seconds", "moving", "expected"), [(0, True, 20), (0, False, 1), (0.5, True, 2)]
)
def test_viewers_share_readings_and_slow_counts_are_rare(monkeypatch, seconds, moving, expected):
    now, asked = [1000.0], []
    clock = SimpleNamespace(monotonic=lambda: now[0], time=lambda: now[0])
    monkeypatch.setattr(overview, "time", clock)

    async def ask(command):
        asked.append(command.command)
        result = {"graphs": [{"graph": "g", "updates": len(asked) * moving, "edges": 1}]}
        if command.command == "components":
            now[0] += seconds
            result = {"count": 1, "sizes": {"2": 1}, "vertices": 2}
        return success(command, result, {"kind": "exact"}, [], {})

    def check(worker, url):
        worker.view.ask = ask
        worker.view.ready.set()
        metrics(url)
        assert asked == []
        for second in range(20):
            now[0] = 1000.0 + second
            assert all(reading(url, "g")["components"]["count"] == 1 for _ in range(3))
        assert (asked.count("graphs"), asked.count("components")) == (20, expected)

    with_worker(check)
