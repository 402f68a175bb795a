"""When a sampler or a spanner is worth giving up the exact edges for."""

from sketches.params import Param

FORCE = Param(
    "force", "boolean", "sketch from the first update, even where every edge takes less", False
)
LEAST_BYTES = 1 << 16
"""Below this size nothing is worth an inexact answer."""
SHARE = 0.8
"""The sketch must take less than this share of the exact form, since both grow in steps."""
