"""Declares and checks the options of sketches and the arguments of queries.

Help, schemas and reference tables are made from the same declarations.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from sketches.core.batch import id_text
from sketches.errors import SketchError
from sketches.times import duration, instant

Values = dict[str, Any]


@dataclass(frozen=True)
class Param:
    """One option of a sketch, or one argument of a query. Numbers may be spelled as text."""

    name: str
    kind: Literal[
        "integer", "number", "boolean", "choice", "vertex", "vertices", "duration", "time"
    ]
    doc: str
    default: Any = None
    required: bool = False
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def expected(self) -> str:
        """What a valid value is, in words."""
        if self.kind in ("integer", "number"):
            bounds = "".join(
                f" {word} {bound:,}"
                for word, bound in (("from", self.low), ("up to", self.high))
                if bound is not None
            )
            return ("an integer" if self.kind == "integer" else "a number") + bounds
        return {
            "boolean": "true or false",
            "choice": " or ".join(self.choices),
            "duration": "seconds, or a text such as 90s, 15m, 12h, 30d or 2w, up to 100 years",
            "time": "seconds since 1970, or an RFC 3339 text with its zone",
            "vertex": "a vertex id",
            "vertices": "a list of vertex ids",
        }[self.kind]

    def convert(self, value: Any) -> Any:
        """The value in its plain Python type. Raises ValueError if it is not valid."""
        if self.kind == "vertex":
            if type(value) is int and 0 <= value < 2**64:
                return str(value)
            return id_text(value).decode()
        if self.kind == "time":
            return instant(value)
        if self.kind == "duration":
            return self._number(duration(value))
        if self.kind == "vertices":
            listed = value.tolist() if hasattr(value, "tolist") else value
            if isinstance(listed, list | tuple | set | range):
                return [id_text(vertex).decode() for vertex in listed]
        elif self.kind == "boolean":
            if isinstance(value, bool) or value in ("true", "false"):
                return value in (True, "true")
        elif self.kind == "choice":
            if value in self.choices:
                return value
        elif isinstance(value, Real | str) and not isinstance(value, bool):
            return self._number(value)
        raise ValueError

    def _number(self, value: Any) -> float:
        exact = isinstance(value, Integral) or (isinstance(value, str) and value.isdigit())
        number = int(value) if exact else float(value)
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not (math.isfinite(number) and low <= number <= high):
            raise ValueError
        if self.kind == "integer" and number != int(number):
            raise ValueError
        return int(number) if self.kind == "integer" else float(number)


def check(params: Sequence[Param], given: Mapping[str, Any], owner: str, code: str) -> Values:
    """``given`` with defaults filled in, or an error that names what is wrong with it."""
    values = {param.name: param.default for param in params}
    for name in given:
        if name not in values:
            takes = f"it takes {', '.join(values)}" if values else "it takes none"
            raise SketchError(code, f"{owner} has no {name!r:.60}; {takes}")
    for param in params:
        value = given.get(param.name)
        if value is None and param.required:
            raise SketchError(code, f"{owner} needs {param.name}: {param.expected}")
        try:
            values[param.name] = param.default if value is None else param.convert(value)
        except (ValueError, OverflowError, SketchError):
            message = f"{param.name} of {owner} must be {param.expected}, not {value!r:.60}"
            raise SketchError(code, message) from None
    return values


SEED = Param("seed", "integer", "chooses the hash functions", 0, low=0, high=2**63 - 1)
