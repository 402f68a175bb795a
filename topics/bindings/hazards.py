"""What a bound topic's settings can do to the graphs that it feeds, told beforehand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from topics.bindings.binding import Binding
from topics.bindings.spellings import looks_like_a_decimal
from topics.updates import Decoded

_NEVER = 1 << 62
_UNITS = (("days", 86_400_000), ("hours", 3_600_000), ("minutes", 60_000), ("seconds", 1000))


def hazards(
    bindings: Sequence[Binding],
    sets: Collection[str],
    partitions: int,
    settings: Mapping[str, str] | None,
) -> list[str]:
    """Warnings about one topic. ``settings`` is None if they cannot be read."""
    return list(dict.fromkeys(_hazards(bindings, sets, partitions, settings or {})))


def suspicions(bindings: Sequence[Binding], decoded: Decoded, messages: int) -> list[str]:
    """Warnings about what some messages of a topic gave."""
    found, names = [], decoded.updates.names
    bounds = [] if names is None else names.offsets.tolist()
    data = b"" if names is None else names.data.tobytes()
    ids = [data[start:stop].decode() for start, stop in pairwise(bounds)]
    prefixes = {"", *(p for binding in bindings for p in (binding.u_prefix, binding.v_prefix))}
    bare = (name.removeprefix(p).rpartition(":")[2] for name in ids for p in prefixes)
    from_a_table = any(binding.format == "debezium" or binding.rows for binding in bindings)
    if from_a_table and (odd := next(filter(looks_like_a_decimal, bare), None)):
        found.append(
            f"the id {odd!r} looks like a decimal in base64, which cannot be read without its "
            "schema: set decimal.handling.mode=string on the connector, or let it send schemas"
        )
    fed = {decoded.graphs[code] for code in decoded.graph[decoded.updates.sign > 0].tolist()}
    for binding in bindings:
        if binding.where and binding.graph not in fed and messages > len(decoded.refused):
            found.append(
                f"none of these messages gives the graph {binding.graph!r} an edge: check the "
                "names and values in where"
            )
    return list(dict.fromkeys(found))


def _hazards(
    bindings: Sequence[Binding], sets: Collection[str], partitions: int, settings: Mapping[str, str]
) -> Iterator[str]:
    policy = settings.get("cleanup.policy")
    if policy is None:
        yield (
            "its settings cannot be read, so whether compaction may thin it is unknown; "
            "allow DescribeConfigs on it"
        )
    for binding in bindings:
        if "compact" in (policy or ""):
            yield from _of_compaction(binding, settings)
        unordered = binding.format == "debezium" and not binding.keyed and partitions > 1
        if unordered and binding.graph in sets:
            yield (
                f"it has {partitions} partitions and feeds the set {binding.graph!r}: a pair that "
                "is made again under a new primary key can land in another partition, and its edge "
                "can then be missing; use rows = true on a counted graph, or one partition"
            )


def _of_compaction(binding: Binding, settings: Mapping[str, str]) -> Iterator[str]:
    # Where the key names the edge or the row, only a lost tombstone changes the outcome.
    name = "delete.retention.ms" if binding.keyed else "min.compaction.lag.ms"
    loss = "miss deletes" if binding.keyed else "miss updates"
    value = settings.get(name, "")
    if value.isdecimal() and int(value) >= _NEVER:
        return
    limit = (
        f"{name}={value} ({_duration(int(value))})" if value.isdecimal() else f"{name} (unknown)"
    )
    first = "" if binding.keyed else ", and the greatest safe age of a message when first read"
    remedy = "; rows = true needs only each key's latest message" * (not binding.keyed)
    yield (
        f"it is compacted, so graph {binding.graph!r} can {loss}: {limit} is the longest safe "
        f"outage or lag{first}; beyond that, answers may carry the warning input_compacted{remedy}"
    )


def _duration(milliseconds: int) -> str:
    unit, size = next((each for each in _UNITS if milliseconds >= 2 * each[1]), _UNITS[-1])
    return f"{milliseconds / size:.4g} {unit}" if milliseconds else "none at all"
