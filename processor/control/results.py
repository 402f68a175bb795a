"""Writing results to the results topic."""

import asyncio
from typing import Any

from processor.kafka.writer import Ack, Writer, acknowledged
from topics.messages import Command, encode_result, result_key


class Results:
    """Encodes each result as its command was, in parts if it is large."""

    def __init__(self, topic: str, writer: Writer) -> None:
        self._topic, self._writer = topic, writer

    async def publish(self, command: Command, result: dict[str, Any]) -> None:
        """Returns once Kafka has stored it."""

        def send() -> list[Ack]:
            records, key = encode_result(result, command.encoding), result_key(command)
            return [self._writer.send(self._topic, -1, record, key) for record in records]

        await acknowledged(await asyncio.to_thread(send))
