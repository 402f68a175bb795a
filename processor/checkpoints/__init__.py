"""The sketch table's store: checkpoints, recovery, export and import."""
