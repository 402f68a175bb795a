"""How far one feed has come, for the metrics and the log."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from processor.control.steps import FEED_BEHIND, Taken

_log = logging.getLogger("edgesketch.feed")


@dataclass
class FeedProgress:
    """What this worker has published. ``behind_since`` is when the graph first differed from it."""

    steps: int = 0
    labels: int = 0
    events: int = 0
    behind_since: float | None = None
    _fault: str | None = None

    @property
    def lag_seconds(self) -> float:
        return 0 if self.behind_since is None else time.monotonic() - self.behind_since

    def count(self, taken: Sequence[Taken]) -> None:
        self.steps += len(taken)
        for step, _ in taken:
            self.labels += len(step.changed.ids)
            self.events += len(step.splits.other) + len(step.merges.other)

    def note(self, graph: str, result: dict[str, Any], began: float, changed: bool) -> None:
        """All is published up to a look that ``began`` then, unless its result says otherwise."""
        fault = None if result["ok"] else result["error"]["message"]
        if fault not in (None, self._fault) and result["error"]["code"] != "no_such_graph":
            _log.warning("the feed of graph %r waits: %s", graph, fault)
        self._fault = fault
        if result["ok"] and FEED_BEHIND not in result["warnings"]:
            self.behind_since = began if changed else None
