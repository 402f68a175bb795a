"""A shard: a deterministic function of one partition of the shard log."""
