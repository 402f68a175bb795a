"""TLS and SASL settings. Secrets come from the environment or a file, and are never shown."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

from topics.errors import TopicsError

_PROTOCOLS = ("plaintext", "ssl", "sasl_plaintext", "sasl_ssl")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")
_MAX_SECRET_BYTES = 16 << 10

SETTINGS = {
    "security_protocol": f"{', '.join(_PROTOCOLS)} (default: follows from the other settings)",
    "sasl_mechanism": f"{', '.join(_MECHANISMS)} (default: PLAIN)",
    "sasl_username": "the SASL user",
    "sasl_password_file": "a file with the SASL password; or set EDGESKETCH_SASL_PASSWORD",
    "tls_ca_file": "the PEM certificates to trust (default: the system's)",
    "tls_cert_file": "the client's PEM certificate, for mutual TLS",
    "tls_key_file": "the client's PEM key, for mutual TLS",
    "tls_key_password_file": "a file with the key's password; or set EDGESKETCH_TLS_KEY_PASSWORD",
    "oauth_token_url": "the OIDC provider's token endpoint, for OAUTHBEARER",
    "oauth_client_id": "the OIDC client",
    "oauth_client_secret_file": "a file with its secret; or set EDGESKETCH_OAUTH_CLIENT_SECRET",
    "oauth_scope": "the scope to ask for",
    "oauth_extensions": "KEY=VALUE pairs for the broker, with commas",
    "oauth_ca_file": "the PEM certificates to trust at the token endpoint (default: the system's)",
    "aws_region": "for AWS_MSK_IAM (default: from the brokers' names, else AWS_REGION)",
}
"""Each is a flag, an environment variable and a key of the configuration file."""

SECRETS = ("sasl_password", "tls_key_password", "oauth_client_secret")

PROPERTIES = {
    "security_protocol": "security.protocol",
    "sasl_mechanism": "sasl.mechanism",
    "sasl_username": "sasl.username",
    "sasl_password": "sasl.password",
    "tls_ca_file": "ssl.ca.location",
    "tls_cert_file": "ssl.certificate.location",
    "tls_key_file": "ssl.key.location",
    "tls_key_password": "ssl.key.password",
    "oauth_token_url": "sasl.oauthbearer.token.endpoint.url",
    "oauth_client_id": "sasl.oauthbearer.client.id",
    "oauth_client_secret": "sasl.oauthbearer.client.secret",
    "oauth_scope": "sasl.oauthbearer.scope",
    "oauth_extensions": "sasl.oauthbearer.extensions",
    "oauth_ca_file": "https.ca.location",
}
"""librdkafka's name for each setting."""


def variable(setting: str) -> str:
    """The environment variable of a setting."""
    return f"EDGESKETCH_{setting.upper()}"


def from_environment(settings: tuple[str, ...]) -> dict[str, str]:
    """Those of the settings that the environment gives. An empty variable gives nothing."""
    return {name: value for name in settings if (value := os.environ.get(variable(name)))}


@dataclass(frozen=True, slots=True)
class Security:
    """How to secure a connection. Credentials without a protocol turn TLS on."""

    security_protocol: str | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    tls_ca_file: str | None = None
    tls_cert_file: str | None = None
    tls_key_file: str | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: str | None = field(default=None, repr=False)
    oauth_scope: str | None = None
    oauth_extensions: str | None = None
    oauth_ca_file: str | None = None
    aws_region: str | None = None

    def __post_init__(self) -> None:
        protocol = self.protocol
        if protocol not in _PROTOCOLS:
            raise TopicsError(
                f"unknown security protocol {protocol!r}: use one of {', '.join(_PROTOCOLS)}"
            )
        if self.mechanism not in _MECHANISMS:
            raise TopicsError(
                f"unknown SASL mechanism {self.mechanism!r}: use one of {', '.join(_MECHANISMS)}"
            )
        if self._gives_sasl and not self.uses_sasl:
            raise TopicsError(f"SASL settings are given, but the security protocol is {protocol}")
        if self._gives_tls and not self.uses_tls:
            raise TopicsError(f"TLS settings are given, but the security protocol is {protocol}")
        self._check_credentials()
        if bool(self.tls_cert_file) != bool(self.tls_key_file):
            raise TopicsError("mutual TLS needs both tls_cert_file and tls_key_file")
        for name in ("tls_ca_file", "tls_cert_file", "tls_key_file", "oauth_ca_file"):
            if (path := getattr(self, name)) and not os.access(path, os.R_OK):
                raise TopicsError(f"cannot read the {name} {path!r}")

    def _check_credentials(self) -> None:
        takes = {"OAUTHBEARER": "oauth_", "AWS_MSK_IAM": "aws_"}.get(self.mechanism, "sasl_")
        for name in self._given("sasl_username", "sasl_password", "oauth_", "aws_"):
            if not name.startswith(takes):
                raise TopicsError(f"{name} is given, but the SASL mechanism is {self.mechanism}")
        if self.uses_sasl and takes == "sasl_":
            if not self.sasl_username:
                raise TopicsError(f"SASL needs a user: set {variable('sasl_username')}")
            if not self.sasl_password:
                name = variable("sasl_password")
                raise TopicsError(f"SASL needs a password: set {name} or {name}_FILE")
        url = self.oauth_token_url
        if url and not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url):
            raise TopicsError(
                "the oauth_token_url must start with https:// or http://, and hold no password"
            )
        pairs = self.oauth_extensions
        if pairs and not all(re.fullmatch(r"[A-Za-z]+=.+", pair) for pair in pairs.split(",")):
            raise TopicsError("the oauth_extensions must be KEY=VALUE, or several with commas")
        if self.aws_region and not re.fullmatch(r"[a-z0-9-]{1,40}", self.aws_region):
            raise TopicsError("the aws_region must be a name such as eu-west-1")

    @classmethod
    def of(cls, *layers: Mapping[str, str]) -> "Security":
        """Take each setting from the first layer that has it, and read the secrets' files."""
        values = {name: value for layer in reversed(layers) for name, value in layer.items()}
        for name in SECRETS:
            file = f"{name}_file"
            layer = next((each for each in layers if name in each or file in each), {})
            if name in layer and file in layer:
                raise TopicsError(f"set only one of {variable(name)} and {variable(file)}")
            if file in layer:
                values[name] = _read_secret(file, layer[file])
            values.pop(file, None)
        return cls(**values)

    @property
    def protocol(self) -> str:
        implied = "sasl_ssl" if self._gives_sasl else "ssl" if self._gives_tls else "plaintext"
        return (self.security_protocol or implied).lower()

    @property
    def mechanism(self) -> str:
        implied = "OAUTHBEARER" if self._given("oauth_") else "PLAIN"
        return (self.sasl_mechanism or implied).upper()

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("sasl")

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("ssl")

    @property
    def _gives_sasl(self) -> bool:
        return bool(self._given("sasl_", "oauth_"))

    @property
    def _gives_tls(self) -> bool:
        return bool(self._given("tls_"))

    def _given(self, *starts: str) -> list[str]:
        """The settings that have a value, of those whose names start so."""
        return [f.name for f in fields(self) if f.name.startswith(starts) and getattr(self, f.name)]

    def config(self) -> dict[str, str]:
        """The settings under librdkafka's names. They hold the secrets: never log them."""
        settings = {theirs: getattr(self, ours) for ours, theirs in PROPERTIES.items()}
        settings["security.protocol"] = self.protocol
        if self.uses_sasl:
            settings["sasl.mechanism"] = self.mechanism.replace("AWS_MSK_IAM", "OAUTHBEARER")
        if self.mechanism == "OAUTHBEARER":
            settings["sasl.oauthbearer.method"] = "oidc"
        return {name: value for name, value in settings.items() if value}


def _read_secret(setting: str, path: str) -> str:
    # No error names the path: it may be the secret itself, given here by mistake.
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise TopicsError(f"cannot read the {setting}: {error.strerror}") from None
    if len(data) > _MAX_SECRET_BYTES:
        raise TopicsError(f"the {setting} is larger than {_MAX_SECRET_BYTES} bytes")
    secret = data.decode("utf-8-sig", "replace").rstrip("\r\n")
    if not secret or any(sign in secret for sign in "\0\n\ufffd"):
        raise TopicsError(f"the {setting} must hold one line of UTF-8 text")
    return secret
