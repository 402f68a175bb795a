"""Paths into a record, such as ``order.buyer`` and ``hops[0].ip``."""

import re

from topics.errors import TopicsError

Path = tuple[str | int, ...]
"""Field names, and indexes into lists. In a table, the first step is a column's place."""

_STEP = re.compile(r"([^.\[\]]+)((?:\[[0-9]{1,6}\])*)")
_LONGEST_PATH = 16


def spell(path: Path) -> str:
    return "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in path).removeprefix(".")


def parse_path(key: str, given: str | list[str | int]) -> Path:
    """The value of the setting ``key``, as a path."""
    steps: list[str | int] = []
    if isinstance(given, list):
        steps = given
    elif all(matches := [_STEP.fullmatch(step) for step in given.split(".")]):
        for match in filter(None, matches):
            steps += [match[1], *map(int, re.findall("[0-9]+", match[2]))]
    if not (0 < len(steps) <= _LONGEST_PATH and isinstance(steps[0], str)) or any(
        isinstance(step, int) and step < 0 for step in steps
    ):
        raise TopicsError(f"{key} must be a path such as order.buyer or hops[0], not {given!r:.60}")
    return tuple(steps)
