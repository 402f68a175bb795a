"""Every sketch by name. A module is imported only when its sketch is wanted."""

import functools
import importlib
from typing import TYPE_CHECKING

from sketches.errors import SketchError

if TYPE_CHECKING:
    from sketches.interface import Sketch

# Where a graph has two sketches that answer a query, the earlier one here does.
SKETCHES = {
    "connectivity": "agm.connectivity:Connectivity",
    "certificate": "growing.certificate:Certificate",
    "recent": "growing.recent:Recent",
    "spanner": "growing.spanner:Spanner",
    "edge_connectivity": "cuts.edge_connectivity:EdgeConnectivity",
    "min_cut": "cuts.min_cut:MinCut",
    "mst": "cuts.mst:SpanningTree",
    "component_estimate": "sublinear.component_estimate:ComponentEstimate",
    "mst_estimate": "sublinear.mst_estimate:MstEstimate",
    "connectivity_test": "sublinear.connectivity:ConnectivityTest",
    "edge_connectivity_test": "sublinear.connectivity:EdgeConnectivityTest",
    "vertex_connectivity_test": "sublinear.connectivity:VertexConnectivityTest",
    "cycle_free_test": "sublinear.cycle_free:CycleFreeTest",
    "bipartite_test": "sublinear.bipartite:BipartiteTest",
    "eulerian_test": "sublinear.eulerian:EulerianTest",
}


@functools.cache
def sketch_class(name: str) -> "type[Sketch]":
    if name not in SKETCHES:
        message = f"there is no sketch {name!r:.60}; choose from {', '.join(SKETCHES)}"
        raise SketchError("bad_settings", message)
    module, _, attribute = SKETCHES[name].partition(":")
    found: type[Sketch] = getattr(importlib.import_module(f"sketches.{module}"), attribute)
    return found


def all_sketches() -> "dict[str, type[Sketch]]":
    return {name: sketch_class(name) for name in SKETCHES}
