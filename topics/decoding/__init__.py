"""Our own formats for updates: JSON, MessagePack and packed batches."""

from topics.decoding.columns import concatenate
from topics.decoding.decoder import UpdateDecoder
from topics.decoding.packed import Packed, from_packed, pack, to_packed

__all__ = ["Packed", "UpdateDecoder", "concatenate", "from_packed", "pack", "to_packed"]
