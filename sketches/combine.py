"""From the summaries of a graph's shards to one answer."""

import contextlib
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from sketches.core.arrays import Arrays, nest, unnest
from sketches.core.ids import VertexIds
from sketches.interface import Answer, Request, Summary
from sketches.registry import sketch_class


def combine(sketch: str, request: Request, summaries: Sequence[Summary]) -> Answer:
    """Answer a request from one summary per shard."""
    if len(summaries) > 1:
        ids = VertexIds()
        summaries = [_moved(summary, ids) for summary in summaries]
    request.check_time()
    kind = sketch_class(sketch)
    answer = kind.answer(request, summaries)
    warnings = set(answer.warnings)
    for summary in summaries:
        warnings |= summary.warnings
    if request.vertices is not None and len(summaries[0].ids) > request.vertices:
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


def summary_arrays(summary: Summary) -> Arrays:
    """A summary as arrays that can travel. They are copies: the shard may go on changing."""
    warnings = np.frombuffer(" ".join(sorted(summary.warnings)).encode(), np.uint8)
    arrays = nest("ids", summary.ids.save()) | nest("values", summary.values)
    arrays |= nest("vertices", dict(summary.vertices)) | {"warnings": warnings}
    return {name: np.array(array, order="C") for name, array in arrays.items()}


def summary_from(arrays: Arrays) -> Summary:
    """The inverse of :func:`summary_arrays`, fit to be combined with other summaries."""
    ids = VertexIds()
    ids.load(unnest("ids", arrays))
    warnings = set(arrays["warnings"].tobytes().decode().split())
    return Summary(ids, unnest("vertices", arrays), unnest("values", arrays), warnings)


def _moved(summary: Summary, ids: VertexIds) -> Summary:
    index = ids.absorb(summary.ids)
    vertices = {name: index[array] for name, array in summary.vertices.items()}
    return Summary(ids, vertices, summary.values, summary.warnings)
