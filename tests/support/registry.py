"""A stand-in for the HTTP interface of a Schema Registry, on loopback."""

import io
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro


class Registry:
    """Set ``failure`` to a status and a body to have every request answered with it, or
    ``unknown`` for only the paths that are not in ``entries``.
    """

    def __init__(self):
        self.entries, self.requests, self.failure = {}, [], None
        self.unknown = 404, {"error_code": 40403, "message": "Schema not found"}
        self.signs = {"/subjects": ["a-value"], "/config": {"compatibilityLevel": "BACKWARD"}}
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests.append((self.path, self.headers["Authorization"]))
                status, body = registry.failure or registry.answer(self.path)
                self.send_response(status)
                self.end_headers()
                with suppress(ConnectionError):  # a client need not read all of it
                    self.wfile.write(json.dumps(body).encode())

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path):
        if path in self.entries:
            return 200, self.entries[path]
        return (200, self.signs[path]) if path in self.signs else self.unknown

    def register(self, schema, **fields):
        """The five bytes that start each message of this schema."""
        number = len(self.entries) + 1
        self.entries[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **fields}
        return b"\0" + number.to_bytes(4)


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def datum(schema, value):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()
