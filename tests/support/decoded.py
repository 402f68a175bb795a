"""Columns of updates as plain rows, to compare with what a test expects."""

from itertools import pairwise


def rows_of(updates):
    """``(u, v, sign, w)`` with ids as text, since 7 and "7" are one vertex."""
    ends = [updates.u.tolist(), updates.v.tolist()]
    if updates.names is None:
        u, v = (list(map(str, ids)) for ids in ends)
    else:
        data = updates.names.data.tobytes()
        names = [data[start:end] for start, end in pairwise(updates.names.offsets.tolist())]
        u, v = ([names[i].decode() for i in ids] for ids in ends)
    w = [1.0] * len(updates) if updates.w is None else updates.w.tolist()
    return list(zip(u, v, updates.sign.tolist(), w, strict=True))


def placed(decoded):
    """``(message, item, graph, u, v, sign, w)`` for each update."""
    places = zip(decoded.message.tolist(), decoded.item.tolist(), decoded.graph, strict=True)
    return [
        (message, item, decoded.graphs[graph], *row)
        for (message, item, graph), row in zip(places, rows_of(decoded.updates), strict=True)
    ]


def refusals(decoded):
    """``(message, items, reason, graphs)`` for each refusal, with the items as a list."""
    return [(m, None if i is None else i.tolist(), *rest) for m, i, *rest in decoded.refused]


def refused_places(decoded):
    """``(message, item)`` for each refused update, and ``(message, None)`` for a whole message."""
    return sorted((m, item) for m, items, *_ in refusals(decoded) for item in items or [None])


def one_by_one(decoder, values, keys=None):
    """The updates and refusals of each message decoded alone, numbered as in the whole list."""
    updates, refused = [], []
    for place, value in enumerate(values):
        alone = decoder.decode([value], keys and [keys[place]])
        updates += [(place, *row[1:]) for row in placed(alone)]
        refused += [(place, *each[1:]) for each in refusals(alone)]
    return updates, refused


def mutated(rng, message):
    """The message with a few bytes changed, cut out or repeated."""
    data = bytearray(message)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        span = data[at : at + rng.randint(1, 4)]
        data[at : at + len(span)] = rng.choice([b"", span * 2, rng.randbytes(len(span))])
    return bytes(data)
