"""Where the two packages meet: decoded updates as the engine's batch."""

import time

import numpy as np

from sketches.core.arrays import F64
from sketches.core.batch import Batch
from topics.updates import Updates


def batch_of(updates: Updates, arrived: F64 | None = None) -> Batch:
    """The same columns, not copied. Unless it is said when they ``arrived``, they do so now."""
    if arrived is None and updates.t is not None:
        arrived = np.broadcast_to(time.time(), len(updates))
    columns = (updates.u, updates.v, updates.sign, updates.w, updates.names, updates.key)
    return Batch(*columns, updates.t, arrived)
