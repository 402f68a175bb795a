"""Decoding a bound topic, against decoding our own JSON that holds the same edges."""

import json
from functools import partial

import numpy as np

from benchmarks.harness import Table, at_least, main, rate, side_by_side, times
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


def _decode(decoder: Decoder, values: list[bytes], fetch: int = _FETCH) -> int:
    """Inserts less deletes."""
    batches = (values[start : start + fetch] for start in range(0, len(values), fetch))
    return sum(int(decoder.decode(batch).updates.sign.sum()) for batch in batches)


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
    cases = {
        "field paths and op words": (_own, _event, event),
        "the same, with prefixes": (_own_prefixed, _event, event | prefixes),
        "Debezium, no wrapper": (_own, _change, {"format": "debezium", "u": "src", "v": "dst"}),
    }
    columns = ("Binding", "Mapped", "Our JSON", "Ratio", "Target", "Verdict")
    table = Table(f"Decoding {count:,} messages, one core, no broker", *columns)
    for name, (own, foreign, settings) in cases.items():
        decoders = {own: UpdateDecoder(), foreign: BoundDecoder([Binding("t", "g", **settings)])}
        runs = [
            partial(_decode, decoder, [json.dumps(write(*edge)).encode() for edge in edges])
            for write, decoder in decoders.items()
        ]
        seconds = side_by_side({"own": runs[0], "mapped": runs[1]}, expect=net, quick=quick)
        rates = (rate(count / seconds[side]) for side in ("mapped", "own"))
        table.add(name, *rates, *at_least(seconds["own"] / seconds["mapped"], 0.5))
    batches = list(pack(Updates(u, v, np.where(deletes, -1, 1).astype(np.int8)), "g"))
    singles = [json.dumps(_own(*edge)).encode() for edge in edges]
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
    table.show()


if __name__ == "__main__":
    main({"mapped": mapped})
