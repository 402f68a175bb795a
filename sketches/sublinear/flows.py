"""Finding a set with a small boundary, by growing a sink (after Hao and Orlin).

A source that sends k units to the sinks lies in no sink-free set with a cut below k, so it becomes
a sink itself. Its flow can stay: flow between sinks changes no such cut. Searches are short where
sinks are near, as they are when most vertices are unsampled.
"""

import numpy as np

from sketches.core.arrays import I32, Bools
from sketches.core.jit import lean_kernel
from sketches.core.table import Counted
from sketches.interface import Request
from sketches.static.flows import Network, Search, network_of, send


def cut_off(
    size: int, edges: Counted, sources: I32, sinks: Bools, k: int, request: Request
) -> Bools | None:
    """A set that holds a source and no sink, and that edges of under k in all leave."""
    network, search = network_of(size, edges, request.stop)
    search.sinks[:] = sinks
    reached = _first_short(network, search, sources, k)
    request.check_time()
    if not reached:
        return None
    inside = np.zeros(size, np.bool_)
    inside[search.queue[:reached]] = True
    return inside


@lean_kernel
def _first_short(network: Network, search: Search, sources: I32, k: int) -> int:
    """The size of the set found, whose vertices then begin the queue; or 0."""
    for source in sources:
        if not search.sinks[source]:
            _, reached = send(network, search, np.int64(source), k, np.bool_(False))
            if reached:
                return reached
            search.sinks[source] = True
    return 0
