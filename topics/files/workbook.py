"""Workbooks of Excel and OpenDocument: a sheet is read as the CSV that it would be saved as."""

import contextlib
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from topics.errors import TopicsError
from topics.files.edge_list import read_edge_list
from topics.files.options import ReadOptions
from topics.files.pieces import Account, Items
from topics.files.source import Source
from topics.files.text import Text

MAX_WORKBOOK_MEMORY = 2 << 30
_SECONDS = 300
_REFUSED = 3


def read_workbook(source: Source, options: ReadOptions, account: Account) -> Items:
    account.unit = "row"
    # The sheet's own file, and not its module: the worker's packages need not load.
    command = [sys.executable, "-P", str(Path(__file__).with_name("sheet.py"))]
    command += [str(MAX_WORKBOOK_MEMORY), *filter(None, [options.sheet])]
    file = source.seekable()
    with tempfile.NamedTemporaryFile(suffix=".csv") as saved:
        try:
            done = subprocess.run(
                command, stdin=file, stdout=saved, stderr=subprocess.PIPE, timeout=_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise TopicsError(
                f"the workbook took over {_SECONDS} s to read: save it as CSV"
            ) from None
        if done.returncode:
            raise TopicsError(_explained(done.returncode, done.stderr.decode(errors="replace")))
        chosen = replace(options, separator=",", decimal=options.decimal or ".")
        with contextlib.closing(Source(saved.name)) as sheet:
            yield from read_edge_list(Text(sheet, "utf-8"), chosen, account)
    account.phrases[0] = "a sheet of a workbook"
    account.phrases[1:2] = [phrase.replace("on line", "in row") for phrase in account.phrases[1:2]]


def _explained(status: int, output: str) -> str:
    last = (output.strip().splitlines() or [""])[-1][:300]
    if status == _REFUSED:
        return last
    if any(sign in output for sign in ("memory allocation", "MemoryError", "Cell limit")):
        return f"its sheet expands to over {MAX_WORKBOOK_MEMORY >> 30} GiB: save it as CSV"
    return f"it cannot be read as a workbook ({last.partition(': ')[2] or last})"
