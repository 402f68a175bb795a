"""The 128 bits that stand for a row's key in the shard log and in checkpoints.

They are part of the stored format. A key of up to 15 bytes is itself, with its length. A longer
one is hashed, so that nobody can choose a key to clear another's row. A binding's own bits are
mixed in, so that two tables, or two bindings of one table, never share a row.
"""

from collections.abc import Sequence
from hashlib import blake2s
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray

from topics.decoding import bulk

_WRAPPER, _PAYLOAD = b'{"schema":', b'"payload":'
_SHORT, _HASHED = 15, 255


def row_keys(keys: Sequence[bytes], topic: str, binding: int) -> NDArray[np.uint64]:
    """Two words for each key. Connect's wrapper is left out, since its schema may change."""
    heads = np.array(keys, "S16")
    if np.strings.startswith(heads, _WRAPPER).any():
        keys = list(map(_unwrapped, keys))
        heads = np.array(keys, "S16")
    bits, sizes = heads.view(np.uint8).reshape(-1, 16), bulk.sizes_of(keys)
    if (long := sizes > _SHORT).any():
        digests = b"".join(map(methodcaller("digest"), map(blake2s, bulk.pick(keys, long))))
        bits[long] = np.frombuffer(digests, np.uint8).reshape(-1, 32)[:, :16]
    bits[:, -1] = np.where(long, _HASHED, sizes)
    own = np.frombuffer(blake2s(f"{topic}/{binding}".encode()).digest(), "<u8", 2)
    return np.asarray(bits.view("<u8") ^ own, np.uint64)


def _unwrapped(key: bytes) -> bytes:
    at = key.find(_PAYLOAD) if key.startswith(_WRAPPER) else -1
    return key if at < 0 else key[at + len(_PAYLOAD) : -1].strip()
