"""One result from the replies of all shards, never from some."""

import asyncio
from collections import defaultdict
from typing import Any

import numpy as np

from processor.commands import MOSTLY_REFUSED, Reply, is_mostly_refused
from sketches.combine import combine, summary_from, time_limit
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.interface import Answer
from sketches.settings import Settings
from topics.messages import Command, success

_COUNTERS = ("updates", "refused", "edges", "state_bytes", "sketched_vertices")
_INSERTS_ONLY = "This graph takes inserts only: a delete goes to the rejects topic."


async def merge(command: Command, replies: list[Reply], seconds: float) -> dict[str, Any]:
    # A graph's first frame reaches the shards one by one; until it has, a shard's part is empty.
    present = [r for r in replies if r.error is None or r.error[0] != "no_such_graph"] or replies
    for reply in present:
        if reply.error is not None:
            raise SketchError(*reply.error)
    first = present[0]
    if any(reply.settings != first.settings for reply in present):
        message = "a create raced with the graph's first update, and its shards differ; drop it"
        raise SketchError("graph_failed", message)
    if first.summary is not None:
        answer = await asyncio.to_thread(_combine, command, replies, first, seconds)
    else:
        answer = Answer(_result(command.command, present), first.guarantee)
    warnings = set(answer.warnings).union(*(reply.warnings for reply in replies))
    if is_mostly_refused(*map(sum, zip(*(reply.counts for reply in replies), strict=True))):
        warnings.add(MOSTLY_REFUSED)
    return success(command, answer.result, answer.guarantee, sorted(warnings), _earliest(replies))


def _combine(command: Command, replies: list[Reply], first: Reply, seconds: float) -> Answer:
    settings = Settings.parse(first.settings or {})
    sketch, request = settings.request(command.command, command.arguments)
    summaries = []
    for shard, reply in enumerate(replies):
        if reply.summary is None:
            summaries.append(Engine(settings, shard, len(replies)).summarize(sketch, request))
            continue
        arrays = {
            name: np.frombuffer(data, kind).reshape(shape).copy()
            for name, (kind, shape, data) in reply.summary.items()
        }
        summaries.append(summary_from(arrays))
        reply.summary = {}
    with time_limit(request, seconds):
        return combine(sketch, request, summaries)


def _result(command: str, replies: list[Reply]) -> dict[str, Any]:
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
        notes = [_INSERTS_ONLY] if Settings.parse(settings).inserts_only else []
        created = any(result["created"] for result in results)
        return {"created": created, "settings": settings, "notes": notes}
    return results[0]


def _total(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One graph's status, from its status on each shard."""
    times = [row["checkpointed_at"] for row in rows]
    total = rows[0] | {name: sum(row[name] for row in rows) for name in _COUNTERS}
    total["paused"] = any(row["paused"] for row in rows)
    total["checkpointed_at"] = None if None in times else min(times)
    if "warnings" in total:
        refused = [MOSTLY_REFUSED] * is_mostly_refused(total["updates"], total["refused"])
        total["warnings"] = sorted(set(refused).union(*(row["warnings"] for row in rows)))
    return total


def _earliest(replies: list[Reply]) -> dict[str, dict[str, int]]:
    """The input that every shard's reply includes."""
    return {
        topic: {
            partition: min(reply.as_of.get(topic, {}).get(partition, 0) for reply in replies)
            for partition in sorted(partitions, key=int)
        }
        for topic, partitions in replies[0].as_of.items()
    }
