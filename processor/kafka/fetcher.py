"""Reading topics that users write, in bounded memory, past record batches that cannot be opened.

The reading is done by a child process (``processor.kafka.fetching``). When a fetch takes it past
its ceiling, the next child fetches less at a time. A batch that is too much even alone, or that
does not decompress, is reported as unreadable, with its offsets.
"""

import contextlib
import logging
import os
import pickle
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from processor.children import start_module
from processor.kafka import fetching
from processor.kafka.fetching import Ended, Fetched, Request, Unreadable
from processor.kafka.reader import TP, Lost
from topics.connection import Connection
from topics.errors import TopicsError

_log = logging.getLogger("edgesketch.fetcher")
_DECODER = msgspec.msgpack.Decoder(Fetched | Ended)
_FETCH_BYTES = (8 << 20, 512 << 10, 32 << 10, 1000)  # the last is the least that librdkafka takes
_LAST = len(_FETCH_BYTES) - 1
_CALM_SECONDS = 30  # after this long, larger fetches are tried again
_MOST_CRASHES = 5
_UNKNOWN = -1  # where a batch starts, if it ended the child
_TOO_LARGE = f"its record batch needs more than {fetching.CEILING >> 20} MiB to expand"


class _OverCeiling(Exception):
    """The child ended itself."""


class _Child:
    def __init__(self, connection: Connection, settings: dict[str, Any]) -> None:
        self._link, theirs = socket.socketpair()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
            link = theirs.fileno()
            self._process = start_module(
                fetching.__name__, link, os.getpid(), stdout=subprocess.DEVNULL, pass_fds=[link]
            )
        self._greeting = [pickle.dumps((connection, settings))]

    def ask(self, request: Request) -> Generator[Fetched, None, Unreadable | None]:
        try:
            for message in [*self._greeting, msgspec.msgpack.encode(request)]:
                fetching.send(self._link, message)
            self._greeting = []
            while isinstance(found := _DECODER.decode(fetching.receive(self._link)), Fetched):
                self._link.sendall(fetching.TAKEN)
                yield found
        except (EOFError, ConnectionError):
            if (status := self._process.wait()) == fetching.OVER_CEILING:
                raise _OverCeiling from None
            raise ChildProcessError(f"it ended with status {status}") from None
        if found.error:
            raise (Lost if found.lost else TopicsError)(found.error)
        unreadable: Unreadable | None = found.unreadable
        return unreadable

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._link.close()


class Fetcher:
    """Reads for one thread at a time, and any thread may close it.

    ``wait_ms`` is how long the broker holds a fetch that finds nothing.
    """

    def __init__(self, connection: Connection, wait_ms: int = 200) -> None:
        self._connection, self._wait_ms = connection, wait_ms
        self._child: _Child | None = None
        self._level, self._since = 0, 0.0
        self._closed = False

    def close(self) -> None:
        """A read that is under way then raises TopicsError."""
        self._closed = True
        if (child := self._child) is not None:
            child.kill()

    def read(
        self,
        topic: str,
        starts: Mapping[int, int],
        most: int,
        keys: bool = False,
        stop: int | None = None,
        schema_headers: bool = False,
    ) -> Iterator[Fetched]:
        """Batches from ``starts`` on: for ever, or of one partition up to ``stop`` or its end."""
        request, crashes = Request(topic, dict(starts), most, keys, stop, schema_headers), 0
        if self._level and self._is_calm():
            self._resize(self._level - 1)
        while stop is None or max(request.starts.values()) < stop:
            try:
                for batch in self._attempt(request):
                    if batch is None:
                        return
                    _advance(request.starts, batch)
                    crashes = 0
                    yield batch
            except ChildProcessError as error:
                self._end_child()
                cause = f"the process that fetches {topic} failed: {error}"
                if self._closed or (crashes := crashes + 1) == _MOST_CRASHES:
                    raise TopicsError(f"{cause}; start the worker again") from None
                _log.warning("%s; starting another", cause)
                time.sleep(0.2 * crashes)
            except BaseException:
                self._end_child()
                raise

    def _attempt(self, request: Request) -> Iterator[Fetched | None]:
        """Read with one child until it has to be replaced. None says that the request is done."""
        suspects = list(request.starts)
        try:
            batches = self._running().ask(request)
            while True:
                yield next(batches)
                if self._level and request.stop is None and self._is_calm():
                    self._resize(self._level - 1)
                    return
        except StopIteration as ended:
            if ended.value is None:
                yield None
            suspects = [ended.value.partition]
        except _OverCeiling:
            if self._level < _LAST:
                _log.warning("%s expands too much; fetching less at a time", request.topic)
                self._resize(self._level + 1)
                return
        self._end_child()
        for partition in suspects:
            start = request.starts[partition]
            found = self._probe(request, partition, start)
            if isinstance(found, Unreadable):
                found = Fetched(unreadable=self._extent(request, found))
            yield found

    def _probe(self, request: Request, partition: int, offset: int) -> Fetched | Unreadable:
        """Fetch the record batch at an offset, alone."""
        alone = msgspec.structs.replace(request, starts={partition: offset})
        try:
            return next(self._running(probing=True).ask(alone))
        except StopIteration as ended:
            fault: Unreadable | None = ended.value
            return fault or Fetched(ends={partition: request.stop or offset})
        except _OverCeiling:
            return Unreadable(partition, _UNKNOWN, offset + 1, _TOO_LARGE)
        finally:
            self._end_child()

    def _extent(self, request: Request, fault: Unreadable) -> Unreadable:
        """Find where an unreadable batch ends, by doubling and then halving.

        A batch that ends the child does not say where it starts, so it cannot be told from a like
        one just after it. The range then covers both.
        """
        partition, unbounded = fault.partition, msgspec.structs.replace(request, stop=None)
        first = max(request.starts[partition], fault.start)

        def is_inside(offset: int) -> bool:
            try:
                other = self._probe(unbounded, partition, offset)
            except Lost:  # past the partition's end
                return False
            return isinstance(other, Unreadable) and other.start == fault.start

        inside, step = first, 1
        while is_inside(inside + step):
            inside, step = inside + step, 2 * step
        while step > 1:
            step //= 2
            inside += step * is_inside(inside + step)
        return Unreadable(partition, first, inside + 1, fault.reason)

    def _running(self, probing: bool = False) -> _Child:
        if self._child is None:
            size = _FETCH_BYTES[_LAST if probing else self._level]
            settings = {
                "message.max.bytes": 1000,
                "fetch.max.bytes": size,
                "max.partition.fetch.bytes": size // 2,
                "fetch.wait.max.ms": 10 if probing else self._wait_ms,
            }
            if size == _FETCH_BYTES[_LAST]:  # so that no batch is fetched before its turn
                settings |= {"queued.min.messages": 1, "fetch.queue.backoff.ms": 1 + 999 * probing}
            self._child = _Child(self._connection, settings)
        if self._closed:
            raise ChildProcessError("the worker is stopping")
        return self._child

    def _is_calm(self) -> bool:
        return time.monotonic() > self._since + _CALM_SECONDS

    def _resize(self, level: int) -> None:
        self._end_child()
        self._level, self._since = level, time.monotonic()

    def _end_child(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.close()


class InputReader:
    """A thread that hands a topic's batches to ``sink``, which may block to hold the flow back."""

    def __init__(
        self,
        connection: Connection,
        topic: str,
        starts: Mapping[int, int],
        sink: Callable[[Fetched], None],
        fail: Callable[[BaseException], None],
        most: int,
        keys: bool = False,
        schema_headers: bool = False,
    ) -> None:
        self._fetcher, self._stopped = Fetcher(connection), False
        batches = self._fetcher.read(topic, dict(starts), most, keys, None, schema_headers)

        def run() -> None:
            try:
                for batch in batches:
                    if not self._stopped:
                        sink(batch)
            except Exception as error:
                if not self._stopped:
                    fail(error)

        threading.Thread(target=run, name=f"read {topic}", daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._fetcher.close()


class Lookup:
    """Ranges of users' messages, for any thread. All share one child, started at first need."""

    def __init__(self, connection: Connection) -> None:
        self._fetcher, self._lock = Fetcher(connection, wait_ms=10), threading.Lock()

    def close(self) -> None:
        self._fetcher.close()

    def scan(self, tp: TP, offsets: range, visit: Callable[[int, bytes | None], object]) -> None:
        """Call ``visit`` with the offset and value of each message that can still be read."""
        with self._lock, contextlib.suppress(Lost):
            starts = {tp[1]: offsets.start}
            for batch in self._fetcher.read(tp[0], starts, 4096, stop=offsets.stop):
                found = np.frombuffer(batch.offsets, np.int64).tolist()
                for offset, value in zip(found, batch.values, strict=True):
                    visit(offset, value)


def ends_of(batch: Fetched) -> dict[int, int]:
    """The next offset of each partition that a batch has moved."""
    partitions = np.frombuffer(batch.partitions, np.int32)
    lasts = np.flatnonzero(np.diff(partitions, append=-1))
    offsets = np.frombuffer(batch.offsets, np.int64)[lasts] + 1
    ends = dict(zip(partitions[lasts].tolist(), offsets.tolist(), strict=True))
    if batch.unreadable is not None:
        ends[batch.unreadable.partition] = batch.unreadable.stop
    return ends | {p: max(at, ends.get(p, 0)) for p, at in batch.ends.items()}


def _advance(starts: dict[int, int], batch: Fetched) -> None:
    for partition, end in ends_of(batch).items():
        starts[partition] = max(starts[partition], end)
