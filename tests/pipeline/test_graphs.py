"""The limits on graphs, and the graphs of the configuration."""

import pytest

from topics.limits import MAX_GRAPHS


@pytest.mark.slow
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
