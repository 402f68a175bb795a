"""A real Kafka dressed as a managed service: tokens to log in, and a policy on new topics."""

import base64
import json
import secrets
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from tests.support.broker import libraries

_OAUTH = "org.apache.kafka.common.security.oauthbearer"
_SOURCES = {
    # The topic's name says which settings it may not have.
    "Policy": """
        import org.apache.kafka.common.errors.PolicyViolationException;
        public class Policy implements org.apache.kafka.server.policy.CreateTopicPolicy {
          public void configure(java.util.Map<String, ?> settings) {}
          public void close() {}
          public void validate(RequestMetadata request) {
            if (request.topic().startsWith("__")) return;
            for (String name : request.configs().keySet())
              if (name.equals("segment.bytes") || request.topic().contains("no-" + name))
                throw new PolicyViolationException("not on this plan");
          }
        }""",
    # Takes a presigned address of one region until it expires. A test checks the signature.
    "Presigned": f"""
        import java.time.*;
        import java.util.*;
        import javax.security.auth.callback.Callback;
        import javax.security.auth.login.AppConfigurationEntry;
        import {_OAUTH}.*;
        public class Presigned
            implements org.apache.kafka.common.security.auth.AuthenticateCallbackHandler {{
          record Token(String value, long lifetimeMs, String principalName, Set<String> scope,
              Long startTimeMs) implements OAuthBearerToken {{}}
          public void configure(Map<String, ?> a, String b, List<AppConfigurationEntry> c) {{}}
          public void close() {{}}
          public void handle(Callback[] callbacks) {{
            if (!(callbacks[0] instanceof OAuthBearerValidatorCallback asked)) return;
            String url = new String(Base64.getUrlDecoder().decode(asked.tokenValue()));
            var form = java.time.format.DateTimeFormatter.ofPattern("yyyyMMdd'T'HHmmssX");
            long end = OffsetDateTime.parse(url.split("X-Amz-Date=")[1].split("&")[0], form)
                .toEpochSecond() + Long.parseLong(url.split("X-Amz-Expires=")[1].split("&")[0]);
            if (end * 1000 > System.currentTimeMillis() && url.contains("%2Feu-west-1%2F"))
              asked.token(new Token(asked.tokenValue(), end * 1000, "role", Set.of(), null));
            else asked.error("invalid_token", null, null);
          }}
        }}""",
}


def _encoded(data):
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Provider(ThreadingHTTPServer):
    """A stand-in for an OIDC provider. A token's audience is the scope that was asked for."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Requests)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.secret, self.issued, self.seconds = secrets.token_hex(12), [], 15
        self._key = folder / "provider.key"
        self._key.write_bytes(self._openssl("genrsa", "2048"))
        modulus = self._openssl("rsa", "-in", self._key, "-noout", "-modulus").decode()
        key = {"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB"}
        self.keys = {"keys": [key | {"n": _encoded(bytes.fromhex(modulus.partition("=")[2]))}]}

    def token(self, audience):
        now = int(time.time())
        claims = {"sub": "worker", "aud": audience, "iat": now, "exp": now + self.seconds}
        text = f"{_encoded({'alg': 'RS256', 'kid': '1'})}.{_encoded(claims)}"
        signature = self._openssl("dgst", "-sha256", "-sign", self._key, input=text.encode())
        self.issued.append(f"{text}.{_encoded(signature)}")
        return self.issued[-1]

    def _openssl(self, *words, input=b""):
        return subprocess.run(["openssl", *words], input=input, capture_output=True).stdout


class _Requests(BaseHTTPRequestHandler):
    def do_GET(self):
        self._reply(200, self.server.keys)

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if login == f"worker:{self.server.secret}" and form["grant_type"] == ["client_credentials"]:
            self._reply(200, {"access_token": self.server.token(form["scope"][0])})
        else:  # as careless as a provider can be
            self._reply(401, {"error": "invalid_client", "got": login})

    def _reply(self, status, document):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def log_message(self, *_):
        pass


class Managed:
    """The listeners ``OIDC`` and ``IAM`` close a connection that outlives its token."""

    def __init__(self, new_broker, folder):
        self.broker = new_broker(listeners={"OIDC": "SASL_PLAINTEXT", "IAM": "SASL_PLAINTEXT"})
        self.provider = Provider(folder)
        for name, source in _SOURCES.items():
            (folder / f"{name}.java").write_text(source)
        javac = ["javac", "-proc:none", "-cp", f"{libraries()}/*", *folder.glob("*.java")]
        subprocess.run(javac, check=True)
        command = self.broker._java
        command[command.index("-cp") + 1] += f":{folder}"
        command.insert(1, f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self.provider.url}")
        self.broker.settings |= {
            "create.topic.policy.class.name": "Policy",
            "auto.create.topics.enable": "false",
            "connections.max.reauth.ms": 60_000,
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "sasl.oauthbearer.jwks.endpoint.url": self.provider.url,
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }
        handlers = {"oidc": f"{_OAUTH}.OAuthBearerValidatorCallbackHandler", "iam": "Presigned"}
        for listener, handler in handlers.items():
            start = f"listener.name.{listener}.oauthbearer.sasl"
            self.broker.settings[f"{start}.server.callback.handler.class"] = handler
            self.broker.settings[f"{start}.jaas.config"] = (
                f'{_OAUTH}.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
            )

    def __enter__(self):
        threading.Thread(target=self.provider.serve_forever, daemon=True).start()
        self.broker.start()
        return self

    def __exit__(self, *_):
        self.broker.close()
        self.provider.shutdown()
        self.provider.server_close()

    def settings(self, listener, **changes):
        """What a client needs for a listener, with changes."""
        found = {"brokers": self.broker.addresses[listener], "security_protocol": "sasl_plaintext"}
        if listener == "IAM":
            return found | {"sasl_mechanism": "AWS_MSK_IAM", "aws_region": "eu-west-1"} | changes
        found |= {"oauth_token_url": f"{self.provider.url}/token", "oauth_scope": "kafka"}
        found |= {"oauth_client_id": "worker", "oauth_client_secret": self.provider.secret}
        return found | changes
