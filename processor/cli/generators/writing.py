"""A stream as text that ``analyze`` and ``send`` read."""

from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from processor.cli.generators.graphs import Stream

_ROWS = 1 << 18


def write(stream: Stream, file: BinaryIO, as_json: bool) -> None:
    """Write JSON Lines of updates, or else CSV with a header."""
    weighted = stream.w is not None
    if not as_json:
        file.write(b"u,v,w,op\n" if weighted else b"u,v,op\n")
    leads = ['{"u":', ',"v":', ',"w":'] if as_json else ["", ",", ","]
    ends = [f',"op":"{op}"}}\n' if as_json else f",{op}\n" for op in ("delete", "insert")]
    columns = [stream.u, stream.v] if stream.w is None else [stream.u, stream.v, stream.w]
    for start in range(0, len(stream.u), _ROWS):
        rows = slice(start, start + _ROWS)
        cells: list[Any] = []
        for lead, column in zip(leads, columns, strict=False):
            cells += [lead, pa.array(column[rows]).cast(pa.string())]
        lines = pc.binary_join_element_wise(*cells, pc.if_else(stream.delete[rows], *ends), "")
        _, offsets, text = lines.buffers()
        file.write(text[: np.frombuffer(offsets, np.int32)[len(lines)]])
