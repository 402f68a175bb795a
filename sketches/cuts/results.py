"""What the cut sketches share to pack edges into summaries, and to list them in results."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.agm.hybrid import Hybrid
from sketches.core.arrays import I32, Bools
from sketches.core.ids import VertexIds
from sketches.core.table import Counted
from sketches.interface import UNMATCHED_DELETES, Answer, Request, Summary
from sketches.static.min_cut import Cut

UNMENTIONED_VERTICES = "unmentioned_vertices"


def promoted(stores: Iterable[Hybrid]) -> I32:
    """The vertices that have a row in any of the stores, in rising order."""
    return np.unique(np.concatenate([np.zeros(0, np.int32), *(s.rows.vertices for s in stores)]))


def summary_of(ids: VertexIds, edges: Counted, sketched: bool, negative: bool) -> Summary:
    """A summary that carries edges, and says whether any sketch row stands behind them."""
    values = {"times": edges.times, "sketched": np.array([sketched])}
    warnings = {UNMATCHED_DELETES} if negative else set()
    return Summary(ids, {"a": edges.a, "b": edges.b}, values, warnings)


def gathered(summaries: Sequence[Summary], name: str) -> NDArray[Any]:
    """The shards' arrays of one name, end to end."""
    return np.concatenate([(summary.vertices | summary.values)[name] for summary in summaries])


def edges_of(summaries: Sequence[Summary]) -> Counted:
    return Counted(gathered(summaries, "a"), gathered(summaries, "b"), gathered(summaries, "times"))


def certain(summaries: Sequence[Summary]) -> dict[str, Any]:
    """The guarantee of an answer that no sampling decided."""
    return {"kind": "verified" if gathered(summaries, "sketched").any() else "exact"}


def crossing(edges: Counted, side: Bools) -> Bools:
    return np.asarray(side[edges.a] != side[edges.b])


def listed(ids: VertexIds, edges: Counted, *more: NDArray[Any]) -> list[list[Any]]:
    """Edges for a result, in the order of their ids, each with its smaller id first."""
    used = np.zeros(len(ids), np.bool_)
    used[edges.a] = used[edges.b] = True
    vertices = np.flatnonzero(used)
    vertices = vertices[ids.order(vertices)]
    rank = np.zeros(len(ids), np.int64)
    rank[vertices] = np.arange(len(vertices))
    ends = rank[edges.a], rank[edges.b]
    low, high = np.minimum(*ends), np.maximum(*ends)
    order = np.argsort(low << 32 | high)
    return ids.edges(vertices[low[order]], vertices[high[order]], *(c[order] for c in more))


def smaller_side(ids: VertexIds, side: Bools) -> list[Any]:
    """The ids on the smaller side of a cut. Of equal sides, the one with the first id."""
    excess = 2 * int(np.count_nonzero(side)) - len(side)
    if excess > 0 or (excess == 0 and not side[ids.order(np.arange(len(side)))[0]]):
        side = ~side
    return ids.sorted_names(np.flatnonzero(side))


def describe_cut(ids: VertexIds, edges: Counted, cut: Cut) -> dict[str, Any]:
    """A cut all of whose edges are among ``edges``."""
    across = edges.take(crossing(edges, cut.side))
    side = smaller_side(ids, cut.side)
    return {"value": cut.value, "side": side, "cut": listed(ids, across, across.times)}


def nameless_cut(request: Request, summaries: Sequence[Summary]) -> Answer | None:
    """The cut of a graph that has under two vertices, or an isolated one with no id."""
    mentioned = len(summaries[0].ids)
    unmentioned = (request.vertices or 0) > mentioned
    if mentioned >= 2 and not unmentioned:
        return None
    warnings = [UNMENTIONED_VERTICES] if unmentioned else []
    return Answer({"value": 0, "side": [], "cut": []}, {"kind": "exact"}, warnings)
