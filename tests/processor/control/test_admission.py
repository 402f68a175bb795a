"""Who waits for whom: memory, and the order of commands."""

import asyncio

import pytest

from processor.control.admission import Admission
from processor.control.gate import Gate
from processor.control.turns import Turns
from sketches import SketchError
from topics.messages import Command

MB = 1 << 20


def test_a_gate_lends_in_order_and_forgets_those_who_gave_up():
    async def main():
        gate, granted = Gate(lambda: 10), []

        async def borrow(size):
            await gate.borrow(size)
            granted.append(size)

        tasks = [asyncio.create_task(borrow(size)) for size in (6, 5, 1, 99, 2)]
        for step, expected in [
            (lambda: None, [6]),
            (tasks[1].cancel, [6, 1]),
            (lambda: gate.give_back(6), [6, 1]),
            (lambda: gate.give_back(1), [6, 1, 99]),
            (lambda: gate.give_back(99), [6, 1, 99, 2]),
        ]:
            step()
            await asyncio.sleep(0.001)
            assert granted == expected

    asyncio.run(main())


def test_a_loan_covers_the_needs_and_a_query_that_cannot_fit_is_refused():
    admission, needs = Admission(lambda: 100 * MB, lambda: {0, 1}), [(20 * MB, 10 * MB)] * 3
    small = admission.first_loan("g", "forest", 3)
    large = admission.next_loan("forest", needs)
    assert small.gate is not large.gate
    assert 70 * MB <= large.size <= 103 * MB and min(large.allowances) >= 30 * MB
    admission.remember("g", "forest", needs)
    assert admission.first_loan("g", "forest", 3).gate is large.gate
    with pytest.raises(SketchError, match="forest needs about") as refusal:
        admission.next_loan("forest", [(20 * MB, 30 * MB)] * 3)
    assert refusal.value.code == "memory_budget"


@pytest.mark.parametrize(
    ("first", "second", "waits_until"),
    [
        ("create g", "create h", "logged"),
        ("create g", "forest g", "logged"),
        ("create g", "graphs h", "logged"),
        ("forest g", "create g", "answered"),
        ("forest g", "drop g", "answered"),
        ("checkpoint h", "drop g", "logged"),
        ("create g", "forest h", None),
        ("forest g", "drop h", None),
        ("forest g", "forest g", None),
    ],
)
def test_a_command_waits_only_where_the_order_shows(first, second, waits_until):
    turns, (one, two) = Turns(), (Command(1, *text.split()[::-1]) for text in (first, second))
    with turns.take(one, True) as earlier, turns.take(two, True) as later:
        expected = [getattr(earlier, waits_until)] if waits_until else []
        assert later.after_logged + later.after_answered == expected
    assert earlier.logged.is_set() and earlier.answered.is_set()
