"""A real Kafka with TLS, mutual TLS, SASL and ACLs, on certificates made for the occasion."""

import secrets
import socket
import subprocess
import time

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    NewTopic,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from topics.connection import Connection

_LOGIN = "org.apache.kafka.common.security"
LISTENERS = {
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "SASL": "SASL_SSL",
    "BARE": "SASL_PLAINTEXT",
    "ASTRAY": "PLAINTEXT",  # advertises a port that we hold and do not listen on
}


class Secured:
    """The users ``admin`` and ``CN=client`` may do anything; the others, what they are allowed."""

    def __init__(self, new_broker, folder):
        self.broker = new_broker(listeners=LISTENERS)
        self.folder = folder
        self.password, self.key_password = secrets.token_hex(12), secrets.token_hex(12)
        self._certify("ca")
        self._certify("other-ca")
        self._certify("broker", "ca")
        self._certify("client", "ca", self.key_password)
        self._certify("stranger", "other-ca")
        keystore = folder / "keystore.pem"
        keystore.write_text("".join((folder / f"broker.{e}").read_text() for e in ("key", "pem")))
        users = " ".join(f'user_{user}="{self.password}"' for user in ("admin", "worker", "client"))
        plain = f"{_LOGIN}.plain.PlainLoginModule required {users};"
        scram = f"{_LOGIN}.scram.ScramLoginModule required;"
        self.broker.settings |= {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl.plain.sasl.jaas.config": plain,
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.bare.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.bare.plain.sasl.jaas.config": plain,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=client",
            "auto.create.topics.enable": "false",
        }
        self._held = socket.socket()
        self._held.bind(("127.0.0.1", 0))
        self.nowhere = f"127.0.0.1:{self._held.getsockname()[1]}"
        advertised = self.broker.addresses | {"ASTRAY": self.nowhere}
        self.broker.settings["advertised.listeners"] = ",".join(map("://".join, advertised.items()))

    def __enter__(self):
        self.broker.start()
        self.admin = Connection(self.broker.address).admin()
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            info = ScramCredentialInfo(mechanism, 4096)
            change = UserScramCredentialUpsertion("admin", info, self.password.encode())
            self.admin.alter_user_scram_credentials([change])["admin"].result()
        self._settle()
        return self

    def __exit__(self, *_):
        del self.admin
        self.broker.close()
        self._held.close()

    def settings(self, listener, **changes):
        """What a client needs for a listener, with changes. None takes a setting away."""
        found = {"brokers": self.broker.addresses[listener]}
        if listener in ("TLS", "MUTUAL", "SASL"):
            found["tls_ca_file"] = "ca.pem"
        if listener == "MUTUAL":
            found |= {"tls_cert_file": "client.pem", "tls_key_file": "client.key"}
            found["tls_key_password"] = self.key_password
        if listener in ("SASL", "BARE"):
            found |= {"sasl_username": "admin", "sasl_password": self.password}
        if listener == "BARE":
            found["security_protocol"] = "sasl_plaintext"
        return {
            name: str(self.folder / value) if name.endswith("_file") else value
            for name, value in (found | changes).items()
            if value is not None
        }

    def allow(self, user, grants):
        """Give a user ACLs: rows of resource type, name (a prefix with ``*``) and operations."""
        bindings = [
            AclBinding(
                ResourceType[kind.upper()],
                name.removesuffix("*"),
                ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
                f"User:{user}",
                "*",
                AclOperation[operation.upper()],
                AclPermissionType.ALLOW,
            )
            for kind, name, operations in grants
            for operation in operations
        ]
        for future in self.admin.create_acls(bindings).values():
            future.result()
        self._settle()

    def _settle(self):
        """The broker applies the controller's log in order: once it has this, it has the rest."""
        marker = f"marker-{secrets.token_hex(4)}"
        self.admin.create_topics([NewTopic(marker, 1)])[marker].result()
        deadline = time.monotonic() + 30
        while marker not in self.admin.list_topics(timeout=30).topics:
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def _certify(self, name, signer=None, password=None):
        command = ["openssl", "req", "-x509", "-days", "2", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        command += ["-passout", f"pass:{password}"] if password else ["-nodes"]
        if signer:
            command += ["-CA", f"{signer}.pem", "-CAkey", f"{signer}.key"]
            command += ["-addext", "basicConstraints=CA:FALSE"]
            command += ["-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)


@pytest.fixture(scope="session")
def secured(new_broker, tmp_path_factory):
    with Secured(new_broker, tmp_path_factory.mktemp("certificates")) as cluster:
        yield cluster
