"""The demo's story. Updates go in as JSON, and every answer is read from the results topic."""

import json
import random
import threading
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from confluent_kafka import Producer

from processor.cli.changes import in_words
from topics.client import Client
from topics.connection import Connection
from topics.errors import TopicsError
from topics.layout import TopicNames

_MAP = r"""
    dub --- lon --- ams --- ber --- waw
             |       |       |       |
    lis      '----- par --- fra --- vie
     |               |       |
    mad ----------- bcn --- mil --- rom
"""
_ROUTES = (
    "dub lon ams ber waw vie fra par lon",
    "lis mad bcn mil rom",
    "ams par bcn",
    "ber fra mil",
)
_LINKS = [link for route in _ROUTES for link in pairwise(route.split())]
_MESH = 1200

Link = tuple[str, str]


class _Network:
    def __init__(self, connection: Connection, client: Client) -> None:
        self._client, self._topic = client, TopicNames(connection.prefix).updates
        self._producer = Producer(connection.config())

    def change(self, op: str, links: Iterable[Link], shown: int = 0) -> None:
        for number, (u, v) in enumerate(links):
            message = json.dumps({"graph": "backbone", "op": op, "u": u, "v": v})
            self._producer.produce(self._topic, message.encode())
            if number < shown:
                _say(f"   sent  {message}")
        self._producer.flush(10)

    def ask(self, command: str, graph: str = "backbone", **arguments: Any) -> dict[str, Any]:
        message = self._client.ask(command, graph, timeout=300, **arguments)
        if not message["ok"]:
            raise TopicsError(f"{command}: {message['error']['message']}")
        return dict(message["result"], guarantee=message["guarantee"]["kind"])

    def hear(self, kind: str) -> None:
        """Wait for an event of the feed. Those of the network's coming up were merges."""
        for event in self._client.changes("backbone", 300, beginning=kind == "split"):
            if event["event"] == kind:
                _say(f"   Unasked, on the feed: {in_words(event)}")
                return
        raise TopicsError(f"no {kind} came on the feed")

    def report(self) -> None:
        pieces, joined = self.ask("components"), self.ask("connected", u="ams", v="mad")
        _say(f"   How many pieces?      {pieces['count']} ({pieces['edges']} links up)")
        _say(f"   Can ams reach mad?    {'yes' if joined['connected'] else 'NO'}")
        if not joined["connected"]:
            _say(f"   Who is with mad?      {', '.join(self.ask('component', v='mad')['members'])}")


def tell(connection: Connection, url: str | None, ended: threading.Event) -> None:
    """Tell the story. With the status page's ``url``, go on until ``ended``."""
    with Client(connection) as client:
        network = _Network(connection, client)
        _say(f"\n1. A network comes up: {len(_LINKS)} links, one Kafka message each.\n{_MAP}")
        network.ask("create", feed=True)
        network.change("insert", _LINKS, shown=2)
        network.report()
        network.ask("lookup", vertices=[])  # so that the feed has seen the network whole
        _say("\n2. The link par-bcn fails. Traffic can still go round by fra-mil.")
        network.change("delete", [("par", "bcn")], shown=1)
        network.report()
        _say("\n3. Then fra-mil fails too, and the network splits.")
        network.change("delete", [("fra", "mil")], shown=1)
        network.hear("split")
        network.report()
        _say("\n4. par-bcn is repaired.")
        network.change("insert", [("par", "bcn")], shown=1)
        network.hear("merge")
        network.report()
        _mesh(client, network)
        if url is None:
            _say("\nNext: 'edgesketch analyze FILE --query components', or 'edgesketch worker'.")
        else:
            _say(f"\nLinks go on failing and coming back. Watch at {url} (Ctrl-C ends it).")
            _churn(network, ended)


def _mesh(client: Client, network: _Network) -> None:
    u, v = np.random.default_rng(0).permutation(np.transpose(np.triu_indices(_MESH, 1))).T
    _say(f"\n5. A dense graph is sketched, not stored: {_MESH:,} hosts, {len(u):,} links.")
    client.insert(u, v, graph="mesh")
    client.delete(u[u == 0], v[u == 0], graph="mesh")
    pieces, status = network.ask("components", "mesh"), network.ask("status", "mesh")
    _say(f"   Host 0 loses all {_MESH - 1:,} of its links.")
    _say(f"   How many pieces?      {pieces['count']} ({pieces['guarantee']} by a fingerprint)")
    held, listed = status["state_bytes"] / 1e6, 8 * status["edges"] / 1e6
    _say(f"   Memory?               {held:.1f} MB; as two 32-bit ids a link it is {listed:.1f} MB")


def _churn(network: _Network, ended: threading.Event) -> None:
    rng, down = random.Random(0), [("fra", "mil")]
    while not ended.wait(1):
        if rng.random() < len(down) / 7:
            network.change("insert", [down.pop(rng.randrange(len(down)))])
        else:
            down.append(rng.choice([link for link in _LINKS if link not in down]))
            network.change("delete", down[-1:])


def _say(text: str) -> None:
    print(text, flush=True)
