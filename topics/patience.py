"""Waiting out a broker's fault, for a stated time."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka.admin import AdminClient

from topics.connection import Connection
from topics.errors import Unreachable

SECONDS = 120.0
"""Long enough for a failover, or for a broker to restart."""

_QUIET_SECONDS = 10
_Result = TypeVar("_Result")
_log = logging.getLogger("edgesketch.client")


def patiently(work: Callable[[], _Result], seconds: float = SECONDS) -> _Result:
    """Repeat ``work`` while it raises :class:`Unreachable`. No try begins after ``seconds``."""
    started, pause, told = time.monotonic(), 0.02, False
    while True:
        try:
            return work()
        except Unreachable as error:
            waited = time.monotonic() - started
            if waited + pause >= seconds:
                raise Unreachable(f"{error} (tried for {waited:.0f} seconds)") from None
            if waited > _QUIET_SECONDS and not told:
                _log.warning("waiting up to %g seconds for Kafka: %s", seconds, error)
                told = True
        time.sleep(pause)
        pause = min(2 * pause, 1)


def with_admin(
    connection: Connection, work: Callable[[AdminClient], _Result], seconds: float = SECONDS
) -> _Result:
    """Do ``work`` patiently, if the cluster answers at all: its address may simply be wrong.

    Each try has a new client, since an old one keeps asking the broker that it asked last.
    """
    first = [connection.admin()]
    return patiently(lambda: work(first.pop() if first else connection.admin()), seconds)
