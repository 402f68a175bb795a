"""A schema id that travels in a Kafka header, as Confluent's serializers can write it."""

from collections.abc import Sequence
from typing import Any, Literal

_LONGEST_ID = 17


def framed(
    parts: list[bytes | None], headers: Sequence[Any], side: Literal["key", "value"]
) -> list[bytes | None]:
    """Each key or value behind its header's id, which is spelled as the usual framing is."""
    if not any(headers):
        return parts
    name = f"__{side}_schema_id"
    ids = (dict(given or ()).get(name) or b"" for given in headers)
    return [
        lead + part if part is not None and 0 < len(lead) <= _LONGEST_ID else part
        for lead, part in zip(ids, parts, strict=True)
    ]
