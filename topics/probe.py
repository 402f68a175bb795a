"""Asking a listener which security protocol it speaks. No credential is sent.

A broker hangs up on the wrong protocol just as a proxy does while its broker is down, and only
the second is worth waiting for.
"""

import contextlib
import socket
import ssl
import struct

_SECONDS = 1
_MARK = 0x65646765
# SaslHandshake version 1, with an empty client id and an empty mechanism.
_REQUEST = struct.pack(">ihhihh", 12, 17, 1, _MARK, 0, 0)
_REPLY = struct.Struct(">iih")
_UNSUPPORTED_MECHANISM = 33


def protocols_of(address: str) -> set[str]:
    """The protocols that the listener at HOST:PORT may speak: none, if it does not answer."""
    host, _, port = address.rpartition(":")
    place = (
        (host.strip("[]"), int(port)) if host and port.isdecimal() else (address.strip("[]"), 9092)
    )
    with contextlib.suppress(OSError), socket.create_connection(place, _SECONDS) as plain:
        return {"sasl_plaintext" if _wants_sasl(plain) else "plaintext"}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with (
        contextlib.suppress(OSError),
        socket.create_connection(place, _SECONDS) as plain,
        context.wrap_socket(plain, server_hostname=place[0]) as secure,
    ):
        try:
            return {"sasl_ssl" if _wants_sasl(secure) else "ssl"}
        except OSError:  # it may want a client certificate first
            return {"sasl_ssl", "ssl"}
    return set()


def _wants_sasl(link: socket.socket) -> bool:
    link.sendall(_REQUEST)
    with link.makefile("rb") as stream:
        reply = stream.read(_REPLY.size)
    _, mark, code = _REPLY.unpack(reply.ljust(_REPLY.size))
    if mark != _MARK:
        raise ConnectionError("not an answer of Kafka's")
    return bool(code == _UNSUPPORTED_MECHANISM)
