"""A program that writes one sheet of a workbook as CSV: ``sheet.py MEMORY [NAME] < WORKBOOK``.

It runs in a process of its own, with a limit on memory, because a workbook of a few bytes can put
one cell in each corner of a sheet, and calamine then asks for room for all that lie between.
"""

import contextlib
import csv
import sys
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

REFUSED = 3


def main(memory: str, name: str | None = None) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(memory), int(memory)))
    workbook = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    sheet = workbook.get_sheet_by_name(_chosen(workbook, name))
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out:
        writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
        rows = sheet.to_python()
        out.write("\n" * (sheet.start or (0, 0))[0])  # so that a line's number is its row's
        writer.writerows(map(_spelled, row) for row in rows)


def _chosen(workbook: CalamineWorkbook, given: str | None) -> str:
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if given is None:
        shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        names = [name for name in shown if workbook.get_sheet_by_name(name).height] or names[:1]
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if given is None and len(names) == 1:
        return names[0]
    if given in names or given in numbered:
        return str(given) if given in names else numbered[str(given)]
    print(
        f"choose among the sheets {', '.join(map(repr, names[:20]))} with --sheet", file=sys.stderr
    )
    sys.exit(REFUSED)


def _spelled(cell: Any) -> Any:
    """A workbook holds every number as a float, and from 10^15 on has lost some of its digits."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell) if abs(cell) < 1e15 else f"{cell:.14e}"
    return str(cell).lower() if isinstance(cell, bool) else cell


if __name__ == "__main__":
    main(*sys.argv[1:])
