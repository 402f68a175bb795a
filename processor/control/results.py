"""Writing results to the results topic."""

import asyncio
from typing import Any

from processor.control.coordinator import Answered
from processor.kafka.writer import Writer, acknowledged
from topics.messages import Command, encode_result, result_key


class Results:
    """Encodes each result as its command was, in parts if it is large."""

    def __init__(self, topic: str, writer: Writer) -> None:
        self._topic, self._writer = topic, writer

    async def publish(self, answered: Answered) -> None:
        """Returns once Kafka has stored them all."""
        records = (
            (result_key(command), record)
            for command, result in zip(answered.commands, answered.results, strict=True)
            for record in encode_result(result, command.encoding)
        )
        if answered.large:
            await acknowledged(await asyncio.to_thread(self._writer.send_all, self._topic, records))
        else:
            await self._writer.room()
            await acknowledged([self._writer.put_all(self._topic, list(records))])

    async def publish_one(self, command: Command, result: dict[str, Any]) -> None:
        await self.publish(Answered([command], [result]))
