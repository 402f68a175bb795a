"""Decoding a bound topic as a worker does, against our own JSON that holds the same edges."""

import json
from functools import partial

import fastavro
import msgspec
import numpy as np

from benchmarks.harness import Table, at_least, main, rate, side_by_side, times
from processor.kafka.fetching import pack_values
from processor.routing.fields.scanner import FieldScanner
from processor.routing.plain_json import decode_plain
from tests.support.registry import Registry, datum, record
from topics.bindings.binding import Binding
from topics.bindings.decoder import BoundDecoder
from topics.decoders import Decoder
from topics.decoding import UpdateDecoder, pack
from topics.updates import Updates

_FETCH = 10_000


def _own(u, v, delete):
    return {"graph": "g", "op": "delete" if delete else "insert", "u": u, "v": v}


def _own_prefixed(u, v, delete):
    return _own(f"account:{u}", f"device:{v}", delete)


def _event(u, v, delete):
    action = "logout" if delete else "login"
    return {"action": action, "account": {"id": u}, "device": v, "at": 1_700_000_000_000}


def _change(u, v, delete):
    row = {"id": u ^ v, "src": u, "dst": v}
    source = {"connector": "postgresql", "db": "shop", "table": "links", "lsn": 24023128}
    sides = {"before": row, "after": None} if delete else {"before": None, "after": row}
    return sides | {"source": source, "op": "d" if delete else "c", "ts_ms": 1_700_000_000_000}


def _wrapped(u, v, delete):
    """As Kafka Connect writes JSON by default: each message behind its schema."""

    def struct(field, row):
        kinds = {name: "int64" if isinstance(x, int) else "string" for name, x in row.items()}
        fields = [{"type": kind, "optional": False, "field": name} for name, kind in kinds.items()]
        return {"type": "struct", "fields": fields, "optional": True, "field": field}

    change = _change(u, v, delete)
    row = change["before"] or change["after"]
    fields = [struct("before", row), struct("after", row), struct("source", change["source"])]
    return {"schema": {"type": "struct", "fields": fields}, "payload": change}


def _identified(u, v, delete):
    return {"action": "delete" if delete else "insert", "account": u, "device": v, "email": None}


def _json(write, edges) -> list[bytes]:
    return [json.dumps(write(*edge)).encode() for edge in edges]


def _avro(registry, edges) -> list[bytes]:
    row = record("Row", id="long", src="long", dst="long")
    source = record("Source", connector="string", db="string", table="string", lsn="long")
    sides = {"before": ["null", row], "after": ["null", "Row"]}
    schema = record("Change", **sides, source=source, op="string", ts_ms="long")
    frame, parsed = registry.register(schema), fastavro.parse_schema(schema)
    return [frame + datum(parsed, _change(*edge)) for edge in edges]


def _decode_rows(decoder: Decoder, values: list[bytes], keys: list[bytes]) -> int:
    """Inserts less the rows that were only cleared."""
    starts = range(0, len(values), _FETCH)
    batches = (decoder.decode(values[at : at + _FETCH], keys[at : at + _FETCH]) for at in starts)
    return 2 * sum(int((batch.updates.sign > 0).sum()) for batch in batches) - len(values)


def _decode(decoder: Decoder, values: list[bytes], fetch: int = _FETCH) -> int:
    """Inserts less deletes."""
    batches = (values[start : start + fetch] for start in range(0, len(values), fetch))
    return sum(int(decoder.decode(batch).updates.sign.sum()) for batch in batches)


def _decode_plain(fetches: list[tuple[msgspec.Raw, int]]) -> int:
    return sum(int(decode_plain(*fetch).updates.sign.sum()) for fetch in fetches)


def mapped(quick: bool) -> None:
    count = 2000 if quick else 300_000
    rng = np.random.default_rng(0)
    u, v = rng.integers(1, 10**6, (2, count))
    deletes = rng.random(count) < 0.2
    edges = list(zip(u.tolist(), v.tolist(), deletes.tolist(), strict=True))
    net = count - 2 * int(deletes.sum())
    event = {
        "u": "account.id",
        "v": "device",
        "op": "action",
        "insert": "login",
        "delete": "logout",
    }
    prefixes = {"u_prefix": "account:", "v_prefix": "device:"}
    debezium = {"format": "debezium", "u": "src", "v": "dst"}
    ids = {"ids": ["account", "device", "email"], "op": "action"}
    cases = {
        "field paths and op words": (_own, _event, event),
        "the same, with prefixes": (_own_prefixed, _event, event | prefixes),
        "Debezium, no wrapper": (_own, _change, debezium),
        "Debezium, `rows = true`": (_own, _change, debezium | {"rows": True}),
        "`ids`, two of three present": (_own_prefixed, _identified, ids),
        "Debezium, with its schema in each message": (_own, _wrapped, debezium),
        "Debezium, in Avro": (_own, None, debezium),
    }
    columns = ("Binding", "Mapped", "Our JSON", "Ratio", "Target", "Verdict")
    table = Table(f"Decoding {count:,} messages, one core, no broker", *columns)
    keys = [b'{"id":%d}' % (first ^ second) for first, second, _ in edges]
    with Registry() as registry:
        for name, (own, foreign, settings) in cases.items():
            avro = {} if foreign else {"schema_registry": registry.url}
            decoder = BoundDecoder([Binding("t", "g", **settings, **avro)], scanner=FieldScanner)
            values = _json(foreign, edges) if foreign else _avro(registry, edges)
            runs = {"own": partial(_decode, UpdateDecoder(), _json(own, edges))}
            runs["mapped"] = partial(_decode, decoder, values)
            if settings.get("rows"):
                runs["mapped"] = partial(_decode_rows, decoder, values, keys)
            runs["mapped"]()  # compiles whatever is needed
            seconds = side_by_side(runs, expect=net, quick=quick)
            rates = (rate(count / seconds[side]) for side in ("mapped", "own"))
            ratio = seconds["own"] / seconds["mapped"]
            table.add(name, *rates, *(at_least(ratio, 0.5) if foreign else [times(ratio)]))
    batches = list(pack(Updates(u, v, np.where(deletes, -1, 1).astype(np.int8)), "g"))
    singles = _json(_own, edges)
    own_decoder = UpdateDecoder()
    runs = {
        "packed": partial(_decode, own_decoder, batches, 4),
        "own": partial(_decode, own_decoder, singles),
    }
    seconds = side_by_side(runs, expect=net, quick=quick)
    table.note(
        f"Packed batches of the same edges decode at {rate(count / seconds['packed'])}, "
        f"{times(seconds['own'] / seconds['packed'])} our JSON."
    )
    fetches = [singles[at : at + _FETCH] for at in range(0, count, _FETCH)]
    runs["plain"] = partial(_decode_plain, [(pack_values(some), len(some)) for some in fetches])
    runs["plain"]()
    seconds = side_by_side(runs, expect=net, quick=quick)
    table.note(
        "Our JSON is read here by the general decoder. Where a whole fetch is plain, a worker "
        f"decodes it in one pass, at {rate(count / seconds['plain'])}."
    )
    table.show()


if __name__ == "__main__":
    main({"mapped": mapped})
