"""Where the two packages meet: decoded updates as the engine's batch."""

from sketches.core.batch import Batch
from topics.updates import Updates


def batch_of(updates: Updates) -> Batch:
    """The same columns, not copied."""
    return Batch(updates.u, updates.v, updates.sign, updates.w, updates.names, updates.key)
