"""A group of commands while it is answered: its clock, its memory, and what it waits for."""

import asyncio
import contextlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from processor.commands import CHANGES
from processor.control.admission import Loan
from processor.kafka.reader import TP
from topics.messages import Command


@dataclass
class Pending:
    """``command`` stands for the group. ``missing`` gives the shards that it has asked in vain."""

    command: Command
    clock: asyncio.Timeout
    behind: dict[TP, int] = field(default_factory=dict)
    missing: Callable[[], Collection[int]] | None = None
    loan: Loan | None = None

    @property
    def deadline(self) -> float:
        return self.clock.when() or 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - asyncio.get_running_loop().time()

    @contextlib.contextmanager
    def waiting_its_turn(self) -> Iterator[None]:
        """The clock stops, as it does for a command that is still unread."""
        left = self.seconds_left
        self.clock.reschedule(None)
        yield
        self.clock.reschedule(asyncio.get_running_loop().time() + left)

    async def borrow(self, loan: Loan) -> None:
        self.give_back()
        with self.waiting_its_turn():
            await loan.gate.borrow(loan.size)
            self.loan = loan

    def give_back(self) -> None:
        if self.loan is not None:
            self.loan.gate.give_back(self.loan.size)
            self.loan = None

    def why_late(self) -> str:
        within = f"within {self.command.timeout:g} seconds"
        if self.behind:
            tps = ", ".join(f"{topic} partition {number}" for topic, number in sorted(self.behind))
            lead = "no shard was asked" if self.missing is None else "no shard could answer"
            return f"{lead}, since input was not routed {within}: {tps}"
        if self.missing is None:
            return f"the command did not reach the shards {within}"
        shards = ", ".join(f"shard {number}" for number in sorted(self.missing()))
        later = "; the command may still take effect" if self.command.command in CHANGES else ""
        return f"{shards or 'the shards'} did not answer {within}{later}"
