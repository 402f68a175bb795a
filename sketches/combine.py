"""From the summaries of a graph's shards to one answer."""

import contextlib
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from sketches.core.arrays import nest, unnest
from sketches.core.ids import VertexIds
from sketches.interface import Answer, Request, Summary
from sketches.registry import sketch_class

Packed = dict[str, tuple[str, list[int], bytes]]
"""Named arrays, each as its type, its shape and its bytes."""

_NO_IDS = VertexIds()


def together(summaries: list[Summary]) -> list[Summary]:
    """Bring the shards' summaries to one dictionary. Each in turn replaces its original."""
    ids = VertexIds()
    for at in range(len(summaries) if len(summaries) > 1 else 0):
        summaries[at] = _moved(summaries[at], ids)
    return summaries


def combine(sketch: str, request: Request, summaries: Sequence[Summary]) -> Answer:
    """Answer a request from one summary per shard, which share a dictionary."""
    request.check_time()
    kind = sketch_class(sketch)
    answer = kind.answer(request, summaries)
    warnings, ids = set(answer.warnings), summaries[0].ids
    for summary in summaries:
        warnings |= summary.warnings
    if request.vertices is not None and len(ids) - ids.hidden_count > request.vertices:
        warnings.add("more_vertices_than_declared")
    return Answer(answer.result, answer.guarantee, sorted(warnings))


@contextlib.contextmanager
def time_limit(request: Request, seconds: float | None) -> Iterator[None]:
    """Within the block, make the request's time checks fail after ``seconds``."""
    if seconds is None:
        yield
        return
    timer = threading.Timer(seconds, request.stop.fill, [1])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def packed(summary: Summary) -> Packed:
    """A summary that can travel. It is a copy: the shard may go on changing."""
    warnings = np.frombuffer(" ".join(sorted(summary.warnings)).encode(), np.uint8)
    arrays = nest("ids", summary.ids.save() if len(summary.ids) else {})
    arrays |= nest("values", summary.values) | nest("vertices", dict(summary.vertices))
    arrays["warnings"] = warnings
    return {name: (a.dtype.str, list(a.shape), a.tobytes()) for name, a in arrays.items()}


def unpacked(sent: Packed) -> Summary:
    """The inverse of :func:`packed`, which uses its argument up."""
    arrays = {}
    while sent:
        name, (kind, shape, data) = sent.popitem()
        arrays[name] = np.frombuffer(data, kind).reshape(shape).copy()
    ids = VertexIds() if "ids/keys" in arrays else _NO_IDS
    if ids is not _NO_IDS:
        ids.load(unnest("ids", arrays))
    warnings = set(arrays["warnings"].tobytes().decode().split())
    return Summary(ids, unnest("vertices", arrays), unnest("values", arrays), warnings)


def _moved(summary: Summary, ids: VertexIds) -> Summary:
    index = ids.absorb(summary.ids)
    vertices = {name: index[array] for name, array in summary.vertices.items()}
    return Summary(ids, vertices, summary.values, summary.warnings)
