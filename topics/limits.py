"""Limits on what is accepted from outside."""

MAX_MESSAGE_BYTES = 4 << 20
"""One inbound message, after decompression."""

MAX_RECORD_BYTES = 900_000
"""One message that we write: below the broker's default limit, with room for key and headers."""

MAX_NESTING = 32
MAX_ID_BYTES = 1024
MAX_NAME_BYTES = 200
"""A graph's name or a command's id."""

MAX_GRAPHS = 1024
