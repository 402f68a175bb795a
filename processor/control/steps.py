"""A feed's steps, from the round of queries that takes one until its publisher has it."""

import asyncio
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from processor.control.combiner import Union
from processor.control.rounds import Replies
from processor.rounds import UNEVEN_CUT
from sketches.feed import Step, Tracker
from sketches.interface import Request, Summary

FEED_BEHIND = "feed_behind"

_MOST_BYTES, _MOST_STEPS = 64 << 20, 4096


class Taken(NamedTuple):
    """A step, and the input that the graph had taken at its end."""

    step: Step
    as_of: dict[str, dict[str, int]]


class Steps:
    """Every ``lookup`` on a graph with a feed takes a step, so that its ids are the feed's.

    It cannot while the publisher has no ``tracker`` or is far behind, or if the round saw an
    older graph than the last step did. ``wake`` is called from any thread.
    """

    def __init__(self, wake: Callable[[], object]) -> None:
        self.tracker: Tracker | None = None
        self.ready = asyncio.Event()
        self._wake, self._lock = wake, threading.Lock()
        self._waiting: list[Taken] = []
        self._waiting_bytes = 0
        self._as_of: dict[str, dict[str, int]] | None = None

    @property
    def nbytes(self) -> int:
        return self._waiting_bytes + (self.tracker.nbytes if self.tracker else 0)

    def take_all(self) -> list[Taken]:
        """The steps that wait. It blocks while one is being taken."""
        with self._lock:
            waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        return waiting

    def summarizer(
        self, union: Union, replies: Replies, fresh: bool
    ) -> Callable[[str, Request], list[Summary]]:
        def summarize(sketch: str, request: Request) -> list[Summary]:
            (summary,) = union.summarize(sketch, request)
            with self._lock:
                if (tracker := self.tracker) is None or not self._may_step(union, replies, fresh):
                    return [replace(summary, warnings=summary.warnings | {FEED_BEHIND})]
                self.tracker = None  # it stays so if the step fails half way
                step = tracker.step(union.forest.ids, union.forest.keeper)
                self.tracker, self._as_of = tracker, replies.as_of
                if step is not None:
                    self._waiting.append(Taken(step, replies.as_of))
                    self._waiting_bytes += step.changed.nbytes + 32 * len(step.merges.other)
                    self._waiting_bytes += 32 * len(step.splits.other)
                    self._wake()
            return [replace(summary, component_ids=tracker.ids_of)]

        return summarize

    def _may_step(self, union: Union, replies: Replies, fresh: bool) -> bool:
        full = self._waiting_bytes > _MOST_BYTES or len(self._waiting) >= _MOST_STEPS
        if full or not union.kept or UNEVEN_CUT in replies.warnings:
            return False
        return fresh or (
            self._as_of is not None
            and all(
                replies.as_of.get(topic, {}).get(partition, 0) >= offset
                for topic, offsets in self._as_of.items()
                for partition, offset in offsets.items()
            )
        )
