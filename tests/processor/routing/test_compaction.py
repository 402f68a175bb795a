"""Which graphs a gap in the offsets endangers, by the age of what is unread."""

from types import SimpleNamespace

import pytest

from processor.routing import compaction
from topics.bindings.binding import Binding

BINDINGS = [
    Binding("t", "events", u="a", v="b"),
    Binding("t", "keys", keyed=True, key_separator="|"),
]
SETTINGS = {
    "cleanup.policy": "compact,delete",
    "min.compaction.lag.ms": "60000",
    "delete.retention.ms": "600000",
}


@pytest.fixture
def now(monkeypatch):
    clock = [10_000.0]
    monkeypatch.setattr(compaction, "time", SimpleNamespace(time=lambda: clock[0]))
    return clock


def configured(first_read, **settings):
    made = compaction.Compaction(BINDINGS, first_read)
    made.configure(SETTINGS | settings)
    return made


@pytest.mark.parametrize(
    ("outage", "expected"), [(59, set()), (61, {"events"}), (601, {"events", "keys"})]
)
def test_an_outage_is_measured_from_when_the_router_was_last_caught_up(now, outage, expected):
    before = configured(0)
    before.observe(0, end=7, moment=now[0])
    before.observe(0, end=9, moment=now[0] + 30)
    before.reach(0, 8)
    now[0] += outage
    after = configured(0)
    after.resume(0, before.note(0))
    assert after.endangered(0) == expected


def test_a_first_read_and_a_topic_that_is_not_compacted(now):
    assert configured(now[0]).endangered(0) == {"events"}
    assert configured(now[0] - 601).endangered(0) == {"events", "keys"}
    assert configured(0, **{"cleanup.policy": "delete"}).endangered(0) == set()
