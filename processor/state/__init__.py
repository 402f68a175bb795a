"""What the sketch table holds: live graphs, their shard's progress, and the memory budget."""
