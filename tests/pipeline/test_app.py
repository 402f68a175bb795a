"""Each way in which the app departs from Faust's defaults."""

import asyncio
import logging

import psutil

from processor.app import App
from topics.limits import MAX_GRAPHS


def test_the_app_needs_no_disk_no_port_and_no_event(deployment, tmp_path, monkeypatch, caplog):
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    async def main():
        before, app = listening(), App(deployment.connection, ["agent"], print)
        await app.start()
        app.table[0, "g"] = lane = object()
        assert dict(app.table) == {(0, "g"): lane}
        del app.table[0, "g"]
        assert (len(app.table), app.changelog) == (0, deployment.names.changelog)
        assert listening() == before
        await app.stop()

    monkeypatch.chdir(tmp_path)
    asyncio.run(main())
    assert not list(tmp_path.iterdir())
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_a_failing_agent_stops_the_worker_and_skips_nothing(deployment):
    deployment.produce(range(200), partition=0)
    batches = []

    async def handle(batch):
        batches.append(batch[0].offset())
        raise RuntimeError("no good")

    async def main():
        failed = asyncio.get_running_loop().create_future()
        app = App(deployment.connection, [deployment.names.updates], failed.set_result)
        await app.start()
        app.feed(deployment.names.updates, {0: 0}, handle, most=4)
        error = await asyncio.wait_for(failed, 60)
        await asyncio.sleep(0.3)
        await app.stop()
        return error

    assert (str(asyncio.run(main())), batches) == ("no good", [0])


def test_graphs_beyond_the_limit_are_refused_and_leave_room_for_create(deployment):
    worker = deployment.start("--session-timeout", 30)
    names = [f"g{number}" for number in range(MAX_GRAPHS + 2)]
    deployment.produce([{"graph": name, "u": 1, "v": 2} for name in names], partition=0)
    assert len(deployment.result("graphs")["graphs"]) == MAX_GRAPHS
    assert [reject["graph"] for reject in deployment.rejects()] == names[-2:]
    creates = [{"id": n, "command": "create", "graph": f"real{n}"} for n in range(MAX_GRAPHS)]
    deployment.produce(creates, deployment.names.control)
    assert deployment.ask("create", "one more")["error"]["code"] == "limit"
    assert len(deployment.result("graphs")["graphs"]) == 2 * MAX_GRAPHS
    worker.stop()
    deployment.start()
    assert deployment.ask("create", "one more")["error"]["code"] == "limit"
    deployment.result("drop", "real0")
    deployment.produce([{"graph": "stray", "u": 1, "v": 2}])
    assert deployment.result("create", "one more")["created"]
    assert deployment.ask("status", "stray")["error"]["code"] == "no_such_graph"
    assert deployment.result("components", names[MAX_GRAPHS - 1])["edges"] == 1


def test_a_configured_graph_must_match_the_one_that_exists(deployment, tmp_path):
    worker = deployment.start()
    deployment.result("create", "g")
    worker.stop()
    (tmp_path / "config.toml").write_text("[graphs.g]\nvertices = 5\n")
    failure = deployment.launch("--config", tmp_path / "config.toml").failure()
    assert "vertices is unset, not 5" in failure
