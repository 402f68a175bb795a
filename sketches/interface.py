"""The interface that every sketch implements.

A sketch takes batches of edges, reduces itself to a summary for a query, answers from the
summaries of all shards, and saves to and loads from named arrays.
"""

import abc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from sketches.core.arrays import I32, I64, U8, Arrays, Bools
from sketches.core.batch import Batch
from sketches.core.ids import VertexIds
from sketches.core.room import Room
from sketches.core.table import Counted
from sketches.errors import SketchError
from sketches.memory import Cost, Extent
from sketches.params import Param, Values

UNMATCHED_DELETES = "unmatched_deletes"
UNKNOWN_VERTEX = "unknown_vertex"


@dataclass(frozen=True)
class Query:
    """A query that a sketch answers, and the memory that answering it takes.

    Its summary must not depend on the arguments that name vertices, so that it can be shared.
    """

    name: str
    doc: str
    arguments: tuple[Param, ...] = ()
    cost: Cost = field(kw_only=True)


@dataclass(frozen=True)
class Setup:
    """What a sketch is built from. ``ids`` and ``room`` are shared by all the graph's sketches."""

    options: Values
    vertices: int | None
    ids: VertexIds
    shard: int = 0
    shards: int = 1
    room: Room = field(default_factory=Room)


class Edges:
    """One batch on its way into the sketches of a graph."""

    def __init__(self, batch: Batch, ids: VertexIds) -> None:
        self.batch = batch
        self._ids = ids
        self._indexed: Counted | None = None
        self._ends: I32 | None = None

    @property
    def indexed(self) -> Counted:
        """The updates between dictionary indexes, self loops left out; ``times`` is 1 or -1.

        Only this enters ids in the dictionary, so a sketch that samples reads ``batch`` instead.
        """
        if self._indexed is None:
            self._indexed = self._index()
        return self._indexed

    @indexed.setter
    def indexed(self, edges: Counted) -> None:
        self._indexed = edges

    @property
    def ends(self) -> I32:
        """The indexes of both ends of every update, as two rows."""
        if self._ends is None:
            self._ends = self._ids.intern_together([self.batch.u, self.batch.v], self.batch.names)
        return self._ends

    def _index(self) -> Counted:
        batch, ends = self.batch, self.ends
        a, b = ends[0], ends[1]
        edges = Counted(a, b, batch.sign.astype(np.int32), batch.w)
        loops = a == b
        return edges.take(~loops) if np.count_nonzero(loops) else edges


@dataclass
class Request:
    """A checked query. ``stop[0]`` is set when its time is up; kernels read it with ``stopped``."""

    name: str
    arguments: Values
    options: Values
    vertices: int | None
    stop: U8 = field(default_factory=lambda: np.zeros(1, np.uint8))

    def check_time(self) -> None:
        """Call between steps of long work."""
        if self.stop[0]:
            raise SketchError("timeout", f"{self.name} ran past its time limit")


@dataclass
class Summary:
    """One shard's contribution to an answer.

    ``vertices`` holds arrays of indexes into ``ids``; ``values`` holds all other arrays. Before
    ``answer`` sees them, all summaries are brought to one dictionary. ``shortcut`` does not
    travel: it survives only when this is the only summary.
    """

    ids: VertexIds
    vertices: dict[str, I32] = field(default_factory=dict)
    values: Arrays = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)
    shortcut: Any = None
    per_vertex: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each of ``vertices`` that may list some with no edge, and the ``values`` that go with it."""
    component_ids: Callable[[I32], I64] | None = None
    """Gives vertices the ids of a feed. It does not travel either."""


@dataclass
class Answer:
    """The ``result``, ``guarantee`` and ``warnings`` of a result message, in plain Python types."""

    result: dict[str, Any]
    guarantee: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    horizon: float | None = field(default=None, repr=False)
    """Under a window: the edges and vertices that count are those of later times."""


class Sketch(abc.ABC):
    """One shard's sketch of one graph. Its methods are never called concurrently."""

    doc: ClassVar[str]
    options: ClassVar[tuple[Param, ...]]
    queries: ClassVar[tuple[Query, ...]]
    inserts_only: ClassVar[bool] = False
    timed: ClassVar[bool] = False
    """True if it reads ``Edges.batch.t``."""
    weighted: bool = False
    """True if its answers depend on the weights."""
    sampled: ClassVar[bool] = False
    """True if it keeps nothing for most vertices, and so never reads ``Edges.indexed``."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @classmethod  # noqa: B027
    def check(cls, options: Values, vertices: int | None) -> None:
        """Refuse, with the code ``bad_settings``, options that are valid only one by one."""

    @classmethod  # noqa: B027
    def check_request(cls, request: Request) -> None:
        """Refuse arguments that these options cannot answer. The graph's next sketch is tried."""

    @classmethod
    def notes(cls, options: Values, vertices: int | None) -> list[str]:
        """What ``create`` should say about a sketch with these options."""
        return []

    @classmethod
    @abc.abstractmethod
    def expected_bytes(cls, options: Values, vertices: int, edges: int) -> int:
        """The likely size of the state, without the shared dictionary."""

    def screen(self, batch: Batch) -> Iterable[tuple[Bools, str]]:
        """Updates that this sketch cannot take, with the reason. No sketch then sees them."""
        return ()

    @abc.abstractmethod
    def update(self, edges: Edges) -> None: ...

    @property
    @abc.abstractmethod
    def update_bytes(self) -> int:
        """The most that one more update must add to the state. Read after every batch.

        It leaves out the shared dictionary, what ``setup.room`` pays for, and the steps in which
        arrays grow: each update is charged its share of those.
        """

    @abc.abstractmethod
    def extent(self, request: Request) -> Extent:
        """How large :meth:`summarize` could get. It reads only sizes, and changes nothing."""

    @abc.abstractmethod
    def summarize(self, request: Request) -> Summary:
        """Reduce the state for one query, without changing what it stands for."""

    @classmethod
    @abc.abstractmethod
    def answer(cls, request: Request, summaries: Sequence[Summary]) -> Answer:
        """Answer from one summary per shard, which it must not change. The caller adds warnings."""

    @abc.abstractmethod
    def save(self) -> Arrays:
        """The state as C-contiguous arrays: views, not copies, valid until the next update."""

    @abc.abstractmethod
    def load(self, arrays: Arrays) -> None:
        """Adopt saved arrays, without copying them, into a sketch just built from its setup."""

    @property
    @abc.abstractmethod
    def nbytes(self) -> int:
        """The size of the state. Read after every batch, so it must be cheap."""

    def exact_edges(self) -> Counted | None:
        """Every edge with its count, if none is sketched or left out; with its weight if kept."""
        return None

    @property
    def spare_bytes(self) -> int:
        """The part of ``nbytes`` that is kept only to make queries quicker."""
        return 0

    def shed(self) -> None:  # noqa: B027
        """Free the spare bytes."""

    @property
    def state_version(self) -> int:
        """The oldest format that can hold the present state."""
        return 1

    @property
    def sketched_vertices(self) -> int:
        """Vertices that have a sketch row."""
        return 0

    @property
    def debt(self) -> int:
        """Unmatched deletes that the sketch knows of without searching."""
        return 0
