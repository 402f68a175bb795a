"""What the cut sketches share to pack edges into summaries, and to list them in results."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.agm.hybrid import Hybrid
from sketches.core.arrays import I32, I64, Bools, distinct
from sketches.core.batch import as_shown
from sketches.core.ids import VertexIds
from sketches.core.table import Counted, EdgeTable
from sketches.interface import UNKNOWN_VERTEX, UNMATCHED_DELETES, Answer, Request, Summary
from sketches.static.min_cut import Cut

UNMENTIONED_VERTICES = "unmentioned_vertices"
_AT_ONCE = 1 << 14  # edges made into Python objects


def promoted(stores: Iterable[Hybrid]) -> I32:
    """The vertices that have a row in any of the stores, in rising order."""
    return distinct(np.concatenate([np.zeros(0, np.int32), *(s.rows.vertices for s in stores)]))


def present(table: EdgeTable) -> Counted:
    """The table's edges of positive count."""
    edges = table.edges()
    return edges.take(edges.times > 0) if table.debt else edges


def summary_of(ids: VertexIds, edges: Counted, sketched: bool, negative: bool) -> Summary:
    """A summary that carries edges, and says whether any sketch row stands behind them."""
    values = {"times": edges.times, "sketched": np.array([sketched])}
    warnings = {UNMATCHED_DELETES} if negative else set()
    return Summary(ids, {"a": edges.a, "b": edges.b}, values, warnings)


def gathered(summaries: Sequence[Summary], name: str) -> NDArray[Any]:
    """The shards' arrays of one name, end to end."""
    arrays = [(summary.vertices | summary.values)[name] for summary in summaries]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def edges_of(summaries: Sequence[Summary]) -> Counted:
    return Counted(gathered(summaries, "a"), gathered(summaries, "b"), gathered(summaries, "times"))


def certain(summaries: Sequence[Summary]) -> dict[str, Any]:
    """The guarantee of an answer that no sampling decided."""
    return {"kind": "verified" if gathered(summaries, "sketched").any() else "exact"}


def crossing(edges: Counted, side: Bools) -> Bools:
    return np.asarray(side[edges.a] != side[edges.b])


def listed(ids: VertexIds, edges: Counted, *more: NDArray[Any]) -> list[list[Any]]:
    """Edges for a result, in the order of their ids, each with its smaller id first."""
    a, b, order = _in_order(ids, edges)
    columns = [column[order] for column in more]
    del order
    return _rows(ids, a, b, columns)


def listed_sums(ids: VertexIds, edges: Counted, amounts: NDArray[Any]) -> list[list[Any]]:
    """:func:`listed`, with one row for each pair of ends and the sum of its amounts."""
    a, b, order = _in_order(ids, edges)
    firsts = np.flatnonzero((np.diff(a, prepend=-1) != 0) | (np.diff(b, prepend=-1) != 0))
    a, b, sums = a[firsts], b[firsts], np.add.reduceat(amounts[order], firsts)
    del order, firsts
    return _rows(ids, a, b, [sums])


def _in_order(ids: VertexIds, edges: Counted) -> tuple[I32, I32, I64]:
    """The ends of the edges as they are listed, and each one's place among ``edges``."""
    used = np.zeros(len(ids), np.bool_)
    used[edges.a] = used[edges.b] = True
    vertices = np.flatnonzero(used).astype(np.int32)
    vertices = vertices[ids.order(vertices)]
    rank = np.zeros(len(ids), np.int32)
    rank[vertices] = np.arange(len(vertices), dtype=np.int32)
    ends = rank[edges.a], rank[edges.b]
    low, high = np.minimum(*ends), np.maximum(*ends)
    del ends
    order = np.argsort(low.astype(np.int64) << 32 | high)
    return vertices[low[order]], vertices[high[order]], order


def _rows(ids: VertexIds, a: I32, b: I32, columns: list[NDArray[Any]]) -> list[list[Any]]:
    rows: list[list[Any]] = []
    for part in (slice(start, start + _AT_ONCE) for start in range(0, len(a), _AT_ONCE)):
        rows += ids.edges(a[part], b[part], *(column[part] for column in columns))
    return rows


def ends_of(request: Request, ids: VertexIds) -> tuple[int, int] | None:
    """The indexes of the two vertices that a cut must part, if the request names any."""
    u, v = request.arguments.get("u"), request.arguments.get("v")
    return None if u is None or v is None else (ids.index(u), ids.index(v))


def side_of(ids: VertexIds, side: Bools, ends: tuple[int, int] | None = None) -> list[Any]:
    """The ids on the smaller side of a cut. Of equal sides, that of u, or else of the first id."""
    excess = 2 * int(np.count_nonzero(side)) - len(side)
    if excess > 0 or (excess == 0 and not side[(ends or ids.order(np.arange(len(side))))[0]]):
        side = ~side
    return ids.sorted_names(np.flatnonzero(side))


def describe_cut(
    ids: VertexIds, edges: Counted, cut: Cut, ends: tuple[int, int] | None = None
) -> dict[str, Any]:
    """A cut all of whose edges are among ``edges``."""
    across = edges.take(crossing(edges, cut.side))
    side = side_of(ids, cut.side, ends)
    return {"value": cut.value, "side": side, "cut": listed_sums(ids, across, across.times)}


def nameless_cut(request: Request, summaries: Sequence[Summary]) -> Answer | None:
    """The cut of a graph that has under two vertices, or an isolated one that was never named."""
    if ends := ends_of(request, summaries[0].ids):
        if min(ends) >= 0:
            return None
        side = [as_shown(request.arguments["u" if ends[0] < 0 else "v"])]
        return Answer({"value": 0, "side": side, "cut": []}, {"kind": "exact"}, [UNKNOWN_VERTEX])
    mentioned = len(summaries[0].ids)
    unmentioned = (request.vertices or 0) > mentioned
    if mentioned >= 2 and not unmentioned:
        return None
    warnings = [UNMENTIONED_VERTICES] if unmentioned else []
    return Answer({"value": 0, "side": [], "cut": []}, {"kind": "exact"}, warnings)
