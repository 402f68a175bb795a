"""Where connection settings come from, and what is refused before any socket opens."""

import argparse
import subprocess
import sys

import pytest

from processor.cli import options
from topics.connection import Connection
from topics.errors import TopicsError
from topics.security import Security


def connect(*flags, table=None):
    parser = argparse.ArgumentParser()
    options.add_connection(parser)
    return options.connection(parser.parse_args(flags), table)


def test_flag_beats_environment_beats_file_beats_default(monkeypatch):
    assert connect() == Connection("127.0.0.1:9092", "edgesketch")
    table = {"brokers": ["localhost:1", "[::1]:2"], "prefix": "file"}
    assert connect(table=table) == Connection("localhost:1,[::1]:2", "file")
    monkeypatch.setenv("EDGESKETCH_BROKERS", "localhost:3")
    monkeypatch.setenv("EDGESKETCH_PREFIX", "")
    assert connect(table=table) == Connection("localhost:3", "file")
    assert connect("--brokers", "localhost:4", table=table) == Connection("localhost:4", "file")
    assert Connection.from_environment(prefix="given") == Connection("localhost:3", "given")


def test_the_nearest_source_of_a_password_wins(monkeypatch, tmp_path):
    file = tmp_path / "password"
    file.write_bytes(b"\xef\xbb\xbf from file \r\n")
    table = {"sasl_username": "ada", "sasl_password_file": str(file)}
    assert connect(table=table).config()["sasl.password"] == " from file "
    monkeypatch.setenv("EDGESKETCH_SASL_PASSWORD", "from variable")
    assert connect(table=table).config()["sasl.password"] == "from variable"
    flagged = connect("--sasl-password-file", str(file), table=table)
    assert flagged.config()["sasl.password"] == " from file "
    monkeypatch.setenv("EDGESKETCH_SASL_PASSWORD_FILE", str(file))
    with pytest.raises(TopicsError, match="only one of"):
        connect(table=table)


def test_a_password_travels_under_tls_unless_told_otherwise_and_is_never_shown():
    security = Security(sasl_username="ada", sasl_password="s3cret", tls_key_password="s3cret")
    connection = Connection("localhost:1", security=security)
    assert connection.config()["security.protocol"] == "sasl_ssl"
    assert "ada" in repr(connection)
    assert "s3cret" not in repr(connection)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"broker": "localhost:1"}, "no setting 'broker'"),
        ({"sasl_password": "s3cret"}, "may not hold sasl_password"),
        ({"sasl_password_file": "s3cret"}, "cannot read the sasl_password_file"),
        ({"brokers": 9092}, "must be a string"),
        ({"brokers": "ada:s3cret@localhost:1"}, "no user or password"),
        ({"brokers": ""}, "not HOST:PORT"),
        ({"brokers": "localhost:65536"}, "not HOST:PORT"),
        ({"brokers": "ssl://localhost:1"}, "not HOST:PORT"),
        ({"prefix": "a b"}, "cannot start a topic name"),
        ({"prefix": "a\n"}, "cannot start a topic name"),
        ({"prefix": "a" * 201}, "cannot start a topic name"),
        ({"security_protocol": "tls"}, "unknown security protocol"),
        ({"sasl_mechanism": "gssapi"}, "unknown SASL mechanism"),
        ({"security_protocol": "sasl_ssl"}, "needs a user"),
        ({"sasl_username": "ada"}, "needs a password"),
        ({"sasl_username": "ada", "security_protocol": "ssl"}, "SASL settings are given"),
        ({"tls_ca_file": __file__, "security_protocol": "plaintext"}, "TLS settings are given"),
        ({"tls_cert_file": __file__}, "needs both"),
        ({"update_partitions": 0}, "a whole number, from 1"),
        ({"update_partitions": "many"}, "a whole number, from 1"),
        ({"oauth_client_secret": "s3cret"}, "may not hold oauth_client_secret"),
        ({"sasl_mechanism": "oauthbearer"}, "needs an oauth_token_url"),
        ({"oauth_token_url": "https://localhost", "oauth_client_id": "a"}, "CLIENT_SECRET_FILE"),
        ({"oauth_token_url": "https://ada:s3cret@localhost"}, "hold no password"),
        ({"oauth_token_url": "file:///token"}, "must start with https://"),
        ({"oauth_extensions": "cluster"}, "must be KEY=VALUE"),
        ({"oauth_scope": "a", "sasl_mechanism": "plain"}, "oauth_scope is given, but .* PLAIN"),
        ({"oauth_scope": "a", "sasl_username": "ada"}, "sasl_username is given, but"),
        ({"aws_region": "eu-west-1"}, "aws_region is given, but"),
        ({"sasl_mechanism": "aws_msk_iam", "aws_region": "a/b"}, "a name such as eu-west-1"),
        ({"tls_ca_file": "missing.pem"}, "cannot read the tls_ca_file 'missing.pem'"),
    ],
)
def test_bad_settings_are_named_in_one_line(table, cause):
    with pytest.raises(TopicsError, match=cause) as caught:
        connect(table=table)
    assert "\n" not in str(caught.value)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("content", [b"", b"a\nb", b"a\0b", b"\xff", b"a" * 20_000], ids=len)
def test_a_file_that_is_no_password_is_refused(content, tmp_path):
    (tmp_path / "password").write_bytes(content)
    with pytest.raises(TopicsError, match="the sasl_password_file"):
        connect("--sasl-username", "ada", "--sasl-password-file", str(tmp_path / "password"))


def test_the_flags_cost_no_heavy_import():
    code = "import sys, processor.cli.options; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"confluent_kafka", "numba", "numpy"} & set(loaded)
