"""What the decoder of an input topic must offer, whether the topic is ours or a bound one."""

from collections.abc import Sequence
from typing import Protocol

from topics.bindings.binding import Binding
from topics.updates import Decoded


class Decoder(Protocol):
    """Turns the fetched messages of one topic into updates. Bad input never makes it raise."""

    needs_keys: bool

    @property
    def bindings(self) -> Sequence[Binding]:
        """None for the updates topic."""

    def decode(
        self, values: Sequence[bytes | None], keys: Sequence[bytes | None] | None = None
    ) -> Decoded: ...
