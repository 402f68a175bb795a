"""The 128 bits that stand for a row's key in the shard log and in checkpoints.

They are part of the stored format. A binding's own bits are mixed in, so that two tables, or two
bindings of one table, never share a row.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from hashlib import blake2b
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray

_HASH = partial(blake2b, digest_size=16)
_WRAPPER, _PAYLOAD = b'{"schema":', b'"payload":'
_FRAMED = {0: 5, 1: 17}  # the bytes of a registry's header, by the first of them


def row_keys(keys: Sequence[bytes], topic: str, binding: int, framed: bool) -> NDArray[np.uint64]:
    """Two words for each key. What only describes a key is left out: its schema may change."""
    bare: Iterable[bytes] = keys
    if framed:
        bare = (key[_FRAMED.get(key[0], 0) :] for key in keys)
    elif any(map(methodcaller("startswith", _WRAPPER), keys)):
        bare = map(_unwrapped, keys)
    digests = b"".join(map(methodcaller("digest"), map(_HASH, bare)))
    own = np.frombuffer(_HASH(f"{topic}/{binding}".encode()).digest(), "<u8")
    return np.asarray(np.frombuffer(digests, "<u8").reshape(-1, 2) ^ own, np.uint64)


def _unwrapped(key: bytes) -> bytes:
    at = key.find(_PAYLOAD) if key.startswith(_WRAPPER) else -1
    return key if at < 0 else key[at + len(_PAYLOAD) : -1].strip()
