"""``edgesketch check``: how the bound topics would be understood. It changes nothing in Kafka."""

import argparse
import json
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from processor.cli.errors import UsageError
from processor.cli.options import add_connection, connection
from processor.cli.output import escaped
from processor.config import VARIABLE, add_config, load_config
from topics.errors import TopicsError

if TYPE_CHECKING:
    from confluent_kafka import Message
    from confluent_kafka.admin import AdminClient

    from topics.decoders import Decoder
    from topics.updates import Decoded, Updates

_MOST_MESSAGES = 10_000
_SHOWN_BYTES = 300


def configure(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--messages", type=int, default=5, metavar="N", help="how many of each topic (default: 5)"
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each topic")
    add_connection(parser)


def run(args: argparse.Namespace) -> int:
    """Fails if a topic cannot be read, or a message would be refused."""
    from topics.bindings.hazards import hazards, suspicions
    from topics.bindings.sample import latest
    from topics.patience import with_admin

    if not 0 < args.messages <= _MOST_MESSAGES:
        raise UsageError(f"--messages must be from 1 to {_MOST_MESSAGES:,}")
    config = load_config(args.config)
    if not config.bindings:
        raise UsageError(f"name a file that has [[bindings]], with --config or {VARIABLE}")
    kafka = connection(args, config.kafka)
    decoders = config.decoders()
    partitions, settings = with_admin(kafka, lambda admin: _described(admin, decoders))
    sound = True
    for topic, decoder in decoders.items():
        report: dict[str, Any] = {"topic": topic, "warnings": [], "messages": []}
        try:
            if topic not in partitions:
                raise TopicsError("there is no such topic, or this user may not see it")
            report["warnings"] = hazards(
                config.bindings_of(topic), config.sets, partitions[topic], settings.get(topic)
            )
            messages = latest(kafka, topic, partitions[topic], args.messages)
            decoded = _decoded(decoder, messages)
            report["messages"] = _understood(decoded, messages)
            report["warnings"] += suspicions(decoder.bindings, decoded, len(messages))
        except TopicsError as error:
            report["error"] = str(error)
        sound &= "error" not in report and not any(m["refused"] for m in report["messages"])
        print(json.dumps(report) if args.json else "\n".join(map(escaped, _lines(report))))
    return 0 if sound else 1


def _described(
    admin: "AdminClient", names: Iterable[str]
) -> tuple[dict[str, int], dict[str, dict[str, str]]]:
    """The partitions of the topics that exist, and the settings of those that show them."""
    from topics.layout import is_embedded, metadata, topic_settings

    topics = metadata(admin).topics
    partitions = {name: len(topics[name].partitions) for name in names if name in topics}
    if is_embedded(admin):  # it has no settings to show, and never compacts
        return partitions, {name: {"cleanup.policy": "delete"} for name in partitions}
    return partitions, topic_settings(admin, list(partitions))


def _decoded(decoder: "Decoder", messages: "list[Message]") -> "Decoded":
    from topics.bindings.headers import framed

    values, keys = [m.value() for m in messages], [m.key() for m in messages]
    if any(binding.schema_registry for binding in decoder.bindings):
        headers = [m.headers() for m in messages]
        values, keys = framed(values, headers, "value"), framed(keys, headers, "key")
    return decoder.decode(values, keys)


def _understood(decoded: "Decoded", messages: "list[Message]") -> list[dict[str, Any]]:
    reports: list[dict[str, Any]] = [
        {"partition": m.partition(), "offset": m.offset()}
        | {"key": _excerpt(m.key()), "value": _excerpt(m.value())}
        | {"updates": [], "refused": [], "warnings": []}
        for m in messages
    ]
    for row, (message, graph) in enumerate(zip(decoded.message, decoded.graph, strict=True)):
        update = {"graph": decoded.graphs[graph]} | _update(decoded.updates, row)
        reports[message]["updates"].append(update)
    for refused in decoded.refused:
        reports[refused.message]["refused"].append(refused.reason)
    for found in decoded.warnings:
        reports[found.message]["warnings"].append({"graph": found.graph, "warning": found.warning})
    return reports


def _update(updates: "Updates", row: int) -> dict[str, Any]:
    if updates.key is not None and updates.key[row].any() and updates.sign[row] < 0:
        return {"op": "clear"}
    update: dict[str, Any] = {"op": ("remove", "insert", "delete")[updates.sign[row]]}
    for end, vertex in (("u", int(updates.u[row])), ("v", int(updates.v[row]))):
        update[end] = vertex
        if updates.names is not None:
            offsets, data = updates.names
            update[end] = data[offsets[vertex] : offsets[vertex + 1]].tobytes().decode()
    if not updates.sign[row]:
        del update["v"]
    if updates.t is not None and 0 < updates.t[row] < math.inf:
        update["t"] = float(updates.t[row])
    return update | {"w": 1.0 if updates.w is None else float(updates.w[row])}


def _excerpt(data: bytes | None) -> str | None:
    if data is None:
        return None
    more = "..." if len(data) > _SHOWN_BYTES else ""
    return data[:_SHOWN_BYTES].decode(errors="backslashreplace") + more


def _lines(report: dict[str, Any]) -> Iterator[str]:
    messages = report["messages"]
    refused = sum(bool(message["refused"]) for message in messages)
    summary = f"{len(messages)} read, {refused} refused" if messages else "no messages yet"
    yield f"{report['topic']}: {report.get('error', summary)}"
    for warning in report["warnings"]:
        yield f"  warning: {warning}"
    for message in messages:
        key = "" if message["key"] is None else f", key {message['key']}"
        value = "(null)" if message["value"] is None else message["value"]
        yield f"  partition {message['partition']}, offset {message['offset']}{key}: {value}"
        for update in message["updates"]:
            if update["op"] == "clear":
                yield "    {graph}: delete the edges that this row had".format_map(update)
                continue
            if update["op"] == "remove":
                yield "    {graph}: remove {u!r}".format_map(update)
                continue
            weight = "" if update["w"] == 1 else f", weight {update['w']:g}"
            yield "    {graph}: {op} {u!r} - {v!r}".format_map(update) + weight
        for reason in message["refused"]:
            yield f"    refused: {reason}"
        for found in message["warnings"]:
            yield "    {graph}: every later answer would carry {warning}".format_map(found)
        if not (message["updates"] or message["refused"]):
            yield "    ignored"
