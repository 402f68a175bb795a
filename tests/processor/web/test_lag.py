import json
from contextlib import closing

from tests.support.endpoints import fetch, metrics, reading, url_of
from tests.support.workers import Deployment, until


def test_the_endpoints_answer_while_the_broker_is_down(private_broker, prefix, tmp_path):
    with closing(Deployment(private_broker.address, prefix, tmp_path)) as deployment:
        worker = deployment.start("--http", 0, "--log-format", "json", "--session-timeout", 60)
        url = url_of(worker)
        deployment.client.insert("a", "b")
        deployment.result("status")
        assert metrics(url)["broker_up",] == 1
        private_broker.stop(kill=True)
        found = metrics(url)
        assert (found["broker_up",], found["updates_total", "default", "0"]) == (0, 1)
        assert fetch(f"{url}/healthz")[0] == 200
        until(lambda: reading(url, "default")["problem"] == "the broker does not answer")
        lines = [line for line in worker.output.splitlines() if not line.startswith("ready ")]
        assert sum(json.loads(line)["level"] == "error" for line in lines) <= 3
