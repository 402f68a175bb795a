"""Input messages in, frames of the shard log and rejects out."""
