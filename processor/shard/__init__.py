"""A partition of the shard log, applied in order: updates, changes and queries."""
