"""One result from the replies of all shards, never from some."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from processor.commands import MOSTLY_REFUSED, Reply, is_mostly_refused
from processor.rounds import RoundReply
from sketches.errors import SketchError
from sketches.settings import Settings
from topics.messages import Command, success

_Reply = TypeVar("_Reply", Reply, RoundReply)
_COUNTERS = ("updates", "refused", "edges", "state_bytes", "sketched_vertices", "late")


def present(replies: Sequence[_Reply]) -> Sequence[_Reply]:
    """The replies of the shards that have the graph. Raises the error of any of them."""
    # A graph's first frame reaches the shards one by one; until it has, a shard's part is empty.
    found = [r for r in replies if r.error is None or r.error[0] != "no_such_graph"] or replies
    for reply in found:
        if reply.error is not None:
            raise SketchError(*reply.error)
    if any(reply.settings != found[0].settings for reply in found):
        message = (
            "the graph's shards have different settings: an alter is under way, or a create raced "
            "with its first update; if this lasts, drop it"
        )
        raise SketchError("graph_failed", message)
    return found


def warnings_of(replies: Sequence[_Reply]) -> set[str]:
    warnings = set[str]().union(*(reply.warnings for reply in replies))
    if is_mostly_refused(*map(sum, zip(*(reply.counts for reply in replies), strict=True))):
        warnings.add(MOSTLY_REFUSED)
    return warnings


def earliest(places: Iterable[dict[str, dict[str, int]]]) -> dict[str, dict[str, int]]:
    """The input that every shard has applied."""
    first, *others = places
    return {
        topic: {
            partition: min([at, *(other.get(topic, {}).get(partition, 0) for other in others)])
            for partition, at in sorted(partitions.items(), key=lambda item: int(item[0]))
        }
        for topic, partitions in first.items()
    }


def total(command: Command, replies: Sequence[Reply]) -> dict[str, Any]:
    """The result message of a built-in command."""
    result, as_of = _result(command.command, present(replies)), earliest(r.as_of for r in replies)
    message = success(command, result, {"kind": "exact"}, sorted(warnings_of(replies)), as_of)
    return message | ({"horizon": result["horizon"]} if "horizon" in result else {})


def _result(command: str, replies: Sequence[Reply]) -> dict[str, Any]:
    results, settings = [reply.result for reply in replies], replies[0].settings
    if command == "status":
        return _total(results) | {"settings": settings, "shards": len(replies)}
    if command == "graphs":
        rows = defaultdict(list)
        for row in (row for result in results for row in result["graphs"]):
            rows[row["graph"]].append(row)
        return {"graphs": [_total(rows[name]) for name in sorted(rows)], "shards": len(replies)}
    if command == "checkpoint":
        return {"bytes": sum(result["bytes"] for result in results), "shards": results}
    if command in ("create", "import") and settings is not None:
        notes = Settings.parse(settings).notes
        created = any(result["created"] for result in results)
        return {"created": created, "settings": settings, "notes": notes}
    if command == "alter" and settings is not None:
        altered = any(result["altered"] for result in results)
        return {"altered": altered, "settings": settings, "notes": Settings.parse(settings).notes}
    return results[0]


def _total(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One graph's status, from its status on each shard."""
    times = [row["checkpointed_at"] for row in rows]
    total = rows[0] | {
        name: sum(row.get(name, 0) for row in rows) for name in _COUNTERS if name in rows[0]
    }
    total["paused"] = any(row["paused"] for row in rows)
    total["checkpointed_at"] = None if None in times else min(times)
    if "warnings" in total:
        refused = [MOSTLY_REFUSED] * is_mostly_refused(total["updates"], total["refused"])
        total["warnings"] = sorted(set(refused).union(*(row["warnings"] for row in rows)))
    return total
