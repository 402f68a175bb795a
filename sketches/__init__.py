"""Graph sketches as a plain library: arrays in, answers out.

Only the names in ``__all__`` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sketches.errors import SketchError

if TYPE_CHECKING:
    from sketches.feed import Step
    from sketches.graph import Graph
    from sketches.interface import Answer

__all__ = ["Answer", "Graph", "SketchError", "Step"]


def __getattr__(name: str) -> Any:
    # Numba is slow to import, and the command line's help must not pay for it.
    if name in __all__:
        return getattr(importlib.import_module("sketches.graph"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
