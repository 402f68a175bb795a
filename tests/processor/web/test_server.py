import html
from urllib.parse import urlencode

import pytest

from tests.support.endpoints import fetch, metrics, reading, rendered, url_of
from tests.support.workers import until


def test_health_and_readiness_are_on_loopback(served):
    assert served.url.startswith("http://127.0.0.1:")
    assert fetch(f"{served.url}/healthz")[::2] == (200, "ok\n")
    assert fetch(f"{served.url}/readyz")[::2] == (200, "ready\n")
    assert fetch(f"{served.url}/", "POST")[0] == 405
    assert fetch(f"{served.url}/overview.py")[0] == 404


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:80", 200), ("example.org", 403), ("127.0.0.1.example", 403)],
)
def test_only_loopback_names_are_answered(served, host, status):
    found, headers, _ = fetch(f"{served.url}/", Host=host)
    assert found == status
    assert "default-src 'none'" in headers["Content-Security-Policy"]


def test_metrics_count_what_happened(served):
    graph, before = 'a"b\\c\n} 1', metrics(served.url)
    served.produce([*({"graph": graph, "u": n, "v": n + 1} for n in range(50)), b"junk"])
    served.result("connected", graph, u=0, v=50)
    status = served.result("status", graph)
    assert not served.ask("made_up", graph)["ok"]
    served.result("checkpoint", graph)
    after = metrics(served.url)

    def grown(*key):
        return after[key] - before.get(key, 0)

    assert sum(after["updates_total", graph, shard] for shard in "01") == 50
    assert sum(after["state_bytes", graph, shard] for shard in "01") == status["state_bytes"]
    assert grown("rejects_total") == 1
    assert grown("query_seconds_count", "connected") == 1
    assert grown("query_seconds_count", "unknown") == 1
    assert grown("query_errors_total", "unknown_command") == 1
    assert not any("made_up" in key for key in after)
    assert after["memory_budget_bytes",] == 1 << 30
    assert after["input_lag", served.names.updates] == 0
    assert all(0 <= after["checkpoint_age_seconds", shard] < 60 for shard in "01")
    until(lambda: metrics(served.url)["shard_lag", "0"] == 0)


def test_a_pause_at_the_budget_shows_as_lag(deployment):
    url = url_of(deployment.start("--http", 0, "--memory", "1K"))
    for number in range(3):
        deployment.client.insert(range(1000), range(number + 1, number + 1001))
        deployment.ask("status")
    found = until(lambda: (it := metrics(url))["paused", "0"] == 1 and it)
    assert found["shard_lag", "0"] > 0
    assert until(lambda: reading(url, "default")["graphs"])[0]["paused"]


def test_the_page_follows_a_split(served):
    def counts():
        return [count for _, count in reading(served.url, "line")["history"]]

    served.client.insert(["a", "b", "c"], ["b", "c", "d"], graph="line")
    served.result("status", "line")
    until(lambda: reading(served.url, "line")["graph"] == "line" and counts()[-1:] == [1])
    served.client.delete("b", "c", graph="line")
    served.client.flush()
    until(lambda: counts()[-1] == 2)
    assert counts()[0] == 1
    assert reading(served.url, "line")["components"]["sizes"] == {"2": 2}


def test_the_page_estimates_where_it_cannot_count(served):
    served.result("create", "rough", sketches={"component_estimate": {"epsilon": 0.5}}, vertices=9)
    served.client.insert(1, 2, graph="rough")
    served.result("status", "rough")
    until(lambda: reading(served.url, "rough")["graph"] == "rough")
    assert until(lambda: reading(served.url, "rough")["components"])["count"] == 8


def test_names_stay_text_in_a_browser(served, tmp_path):
    name, op = "<script>document.title='ran'</script><img src=x>", "<script>alert(1)</script>"
    edge = {"graph": name, "u": name, "v": "b"}
    served.produce([edge, edge | {"op": op}])
    assert served.result("component", name, v="b")["size"] == 2
    until(lambda: (it := reading(served.url, name))["graph"] == name and it["history"])
    page = rendered(f"{served.url}/#{urlencode({'graph': name})}", tmp_path)
    assert f'<bdi id="chosen">{html.escape(name, quote=False)}</bdi>' in page
    assert f">{html.escape(name, quote=False)}</a>" in page
    assert html.escape(op, quote=False) in page  # the reason of its reject quotes it
    assert "among 2 vertices" in page
    assert "<title>edgesketch</title>" in page
    assert page.count("<script") == 1
    assert "<img" not in page


def test_a_port_in_use_is_one_line(served):
    done = served.run("worker", "--http", served.url.removeprefix("http://"))
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "cannot listen on" in line
    assert "already in use" in line
