"""Which shard holds an edge. The rule is part of the stored format."""

import math

import numpy as np

from sketches.core.arrays import I32
from sketches.core.batch import Batch
from sketches.core.hashing import derive
from sketches.core.keys import keys_of

_SEED = derive(0, "shard")[0]


def shard_of(batch: Batch, shards: int) -> I32:
    """A cell of a grid over the endpoints' hashes: a vertex meets one row and one column of it."""
    first, second = (keys_of(ids, batch.names).hashes(_SEED) for ids in (batch.u, batch.v))
    height = max(h for h in range(1, math.isqrt(shards) + 1) if shards % h == 0)
    # Hashes are ordered by their high bits and placed by their low bits, so cells fill evenly.
    row = np.minimum(first, second).astype(np.uint32) % height
    column = np.maximum(first, second).astype(np.uint32) % (shards // height)
    return np.asarray(column * height + row, np.int32)
