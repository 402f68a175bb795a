"""What managed services ask for: OIDC, Amazon's IAM, and topics without forbidden settings."""

import base64
import hashlib
import hmac
import json
import logging
import os
import pickle
import shutil
import socket
import sys
import time
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest
from confluent_kafka import Consumer, Producer

from tests.pipeline.test_secured import environment, run
from tests.support.managed import Managed
from tests.support.workers import WorkerProcess
from topics import connection, msk, offsets
from topics.connection import Connection
from topics.errors import TopicsError, Unreachable
from topics.layout import TopicSpec, ensure_topics, topic_settings
from topics.patience import patiently

AWS_SECRET = "made-up-secret-key"
TOKEN_SECONDS = 4


@pytest.fixture(autouse=True)
def made_up_aws(monkeypatch, tmp_path):
    """AWS's libraries find these keys first, and may look nowhere else."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "AKIDMADEUP")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", AWS_SECRET)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(connection, "_RETRY_SECONDS", 0)
    msk.tokens.cache_clear()


@pytest.fixture
def signer():
    return pytest.importorskip("aws_msk_iam_sasl_signer.MSKAuthTokenProvider")


@pytest.fixture(scope="module")
def managed(new_broker, tmp_path_factory):
    if not shutil.which("javac"):
        pytest.skip("the broker's policy and token checker need a JDK to compile them")
    with Managed(new_broker, tmp_path_factory.mktemp("managed")) as service:
        yield service


def failure(settings, kind=TopicsError):
    with pytest.raises(TopicsError) as caught:
        Connection.resolve(settings, {}).admin()
    assert type(caught.value) is kind, caught.value
    assert str(caught.value).isprintable()
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("listener", ["OIDC", "IAM"])
def test_the_pipeline_runs_and_shows_no_secret(managed, prefix, tmp_path, request, listener):
    if listener == "IAM":
        request.getfixturevalue("signer")
    settings = managed.settings(listener, prefix=prefix)
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n4 5\n")
    worker = WorkerProcess(["--log-level", "debug"], tmp_path / "log", environment(settings))
    try:
        worker.ready()
        sent = run(settings, "send", tmp_path / "edges.txt", "-X", "debug=all")
        time.sleep(managed.provider.seconds * (listener == "OIDC"))
        asked = run(settings, "query", "components", "--json")
        worker.stop()
    finally:
        worker.kill()
    assert json.loads(asked.stdout)["result"]["count"] == 2
    assert "without segment.bytes" in worker.output
    shown = worker.output + sent.stderr + asked.stderr
    signed_address = base64.urlsafe_b64encode(b"https://kafka.eu").decode()[:20]
    for secret in (managed.provider.secret, AWS_SECRET, signed_address, *managed.provider.issued):
        assert secret not in shown


@pytest.mark.parametrize("listener", ["OIDC", "IAM"])
def test_clients_that_are_never_polled_outlive_their_tokens(
    managed, prefix, monkeypatch, request, listener
):
    if listener == "IAM":
        signer = request.getfixturevalue("signer")
        monkeypatch.setattr(signer, "DEFAULT_TOKEN_EXPIRY_SECONDS", TOKEN_SECONDS)
    monkeypatch.setattr(managed.provider, "seconds", TOKEN_SECONDS)
    where = pickle.loads(pickle.dumps(Connection.resolve(managed.settings(listener), {})))
    admin, consumer = where.admin(), Consumer(where.config(**{"group.id": prefix}))
    ensure_topics(admin, [TopicSpec(prefix, 1)])
    time.sleep(TOKEN_SECONDS + 1)
    assert patiently(lambda: offsets.ends(consumer, prefix, [0]), 20) == {0: 0}
    assert prefix in patiently(lambda: topic_settings(admin, [prefix]), 20)
    consumer.close()


def test_a_refused_client_or_token_is_named(managed, caplog):
    wrong = managed.settings("OIDC", oauth_client_secret="s3cret")
    line = failure(wrong)
    assert f"cannot get a token for Kafka from {managed.provider.url}" in line
    assert "invalid_client" in line
    producer = Producer(Connection.resolve(wrong, {}).config())
    with caplog.at_level(logging.INFO):
        for _ in range(300):
            if "invalid_client" not in caplog.text:
                producer.poll(0.1)
    assert "invalid_client" in caplog.text
    assert "s3cret" not in line + caplog.text
    assert "refused the OAuth token" in failure(managed.settings("OIDC", oauth_scope="other"))


def test_a_provider_that_is_down_is_worth_waiting_for(managed):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}/token"
        assert url in failure(managed.settings("OIDC", oauth_token_url=url), Unreachable)


def test_an_iam_token_is_signed_for_the_brokers_region(signer):
    """Checked by the published steps of Signature Version 4. No client is made."""
    brokers = "boot-ab12.c1.kafka-serverless.eu-north-1.amazonaws.com:9098"
    settings = Connection.resolve(
        {"brokers": brokers, "sasl_mechanism": "aws_msk_iam"}, {}
    ).config()
    assert (settings["security.protocol"], settings["sasl.mechanism"]) == (
        "sasl_ssl",
        "OAUTHBEARER",
    )
    token, expiry = settings["oauth_cb"](None)
    assert expiry == pytest.approx(time.time() + 900, abs=60)
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
    scope = [query["X-Amz-Date"][:8], "eu-north-1", "kafka-cluster", "aws4_request"]
    fields, empty = urlencode(sorted(query.items()), quote_via=quote), hashlib.sha256().hexdigest()
    digest = hashlib.sha256(f"GET\n/\n{fields}\nhost:{url.netloc}\n\nhost\n{empty}".encode())
    text = f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{'/'.join(scope)}\n{digest.hexdigest()}"
    key = f"AWS4{AWS_SECRET}".encode()
    for step in [*scope, text]:
        key = hmac.digest(key, step.encode(), "sha256")
    assert (key.hex(), query["Action"]) == (signature, "kafka-cluster:Connect")


def test_iam_failures_are_named(managed, signer, monkeypatch):
    assert "refused the IAM token" in failure(managed.settings("IAM", aws_region="us-east-1"))
    assert "needs a region" in failure(managed.settings("IAM", aws_region=None))
    monkeypatch.setattr(signer, "__load_default_credentials__", lambda: None)
    assert "no AWS credentials" in failure(managed.settings("IAM"))
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    assert "edgesketch[msk]" in failure(managed.settings("IAM"))


def test_an_iam_token_serves_until_it_expires_if_credentials_fail(signer, monkeypatch):
    tokens, now = msk.Tokens("eu-west-1"), time.time()
    first = tokens()
    monkeypatch.setattr(signer, "__load_default_credentials__", lambda: None)
    monkeypatch.setattr(time, "time", lambda: now + 800)
    assert tokens() == first
    monkeypatch.setattr(time, "time", lambda: now + 1000)
    with pytest.raises(TopicsError, match="no AWS credentials"):
        tokens()


def test_only_the_forbidden_settings_are_left_out(managed, prefix, caplog):
    admin = Connection(managed.broker.address).admin()
    wishes = {"retention.ms": "5000", "segment.bytes": "2000000", "max.message.bytes": "3000000"}
    forbidden = {prefix: {"segment.bytes"}}
    forbidden[f"{prefix}-no-retention.ms"] = {"segment.bytes", "retention.ms"}
    needs = {"cleanup.policy": "compact"}
    ensure_topics(admin, [TopicSpec(name, 2, wishes, True, needs) for name in forbidden])
    found = patiently(lambda: topic_settings(admin, list(forbidden)))
    for (name, left_out), line in zip(forbidden.items(), caplog.messages, strict=True):
        assert {
            key for key in wishes | needs if found[name][key] != (wishes | needs)[key]
        } == left_out
        assert {key for key in wishes if key in line.partition(" without ")[2]} == left_out

    strict = TopicSpec(f"{prefix}-no-cleanup.policy", 1, wishes, True, needs)
    with pytest.raises(TopicsError, match=r"not on this plan.*cleanup\.policy=compact"):
        ensure_topics(admin, [strict])
    assert strict.name not in admin.list_topics(timeout=30).topics
