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

MAX_REASONS = 8
"""Rejects for one message. Each repeats the message, so more would multiply it."""

MAX_COMMAND_BRANCHES = 10_000
"""The maps, lists and fields of one command. The items of a list do not count."""

MAX_DECIMAL_BYTES = 1024
"""An Avro decimal that a binding reads."""

MAX_SCHEMA_BYTES = 1 << 20
"""The registry's answers for one schema, with all that it refers to."""

MAX_REFERENCES = 256
MAX_SCHEMA_NAME = 300
"""The characters of a name, a namespace, a symbol or a subject."""

MAX_BAD_SCHEMAS = 100
MAX_REGISTRY_REQUESTS = 1000
MAX_HELD_SCHEMA_BYTES = 2 << 20
"""Once a batch of messages has cost this much, no more of its schema ids are looked up."""

MAX_FEEDS = 64
"""Each has Kafka clients of its own, on one worker."""
