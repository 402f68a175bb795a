"""Readings that may not be what was meant. Each becomes a warning that names a flag."""

import re

import numpy as np

from topics.errors import TopicsError
from topics.files.headings import name_different_things
from topics.files.options import ReadOptions
from topics.files.pieces import Account, shown
from topics.mapping.column import LIST, Column
from topics.mapping.edges import LONE, Mapped
from topics.mapping.spec import Field, Mapping
from topics.mapping.texts import spelled_as
from topics.updates import Names

TWO_KINDS = "ids_may_differ_in_kind"
NULL_WORDS = "ids_may_be_null"
MISSING_IDS = "ids_missing"
MAY_BE_HEADER = "header_may_be_an_edge"
NOTHING_MATCHED = "nothing_matched"
UNREAD_OPS = "operations_unread"
UNREAD_WEIGHTS = "weights_unread"

_DATES_AS_NUMBERS = (
    (re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(\d{4}|\d{6})?"), "dates"),
    (re.compile(r"[345]\d{4}(\.\d+)?"), "a spreadsheet's day numbers"),  # 1982 to 2064
)

SAMPLE_ROWS = 200

_NULL_WORDS = (
    *("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "Null", "(null)"),
    *("None", "none", "nil", "undefined", "unknown", "Unknown", "\\N", "-", "?"),
)
_WHOLE = re.compile(r"-?\d+")
_MOMENT = re.compile(r"[0-9]{9,}(\.[0-9]*)?")


def of_sides(
    mapping: Mapping, options: ReadOptions, u: list[str], v: list[str], account: Account
) -> None:
    """Whether the ids of the two ends belong together, judging by a sample of each."""
    first, second = mapping.ends
    if (mapping.u_prefix, mapping.u_space) != (mapping.v_prefix, mapping.v_space):
        return
    if options.whole_ids is None:
        for whole, pointed, field in ((u, v, second), (v, u, first)):
            if 2 * sum(map(bool, map(_WHOLE.fullmatch, whole))) > len(whole):
                refuse_pointed_ids(pointed, field)
    if options.u_prefix is not None or options.v_prefix is not None:
        return
    numbered = all(cell.isdecimal() for cell in u + v)
    may_meet = not set(u).isdisjoint(v) or (numbered and len(u) > SAMPLE_ROWS // 2)
    if may_meet and name_different_things(first.name, second.name):
        account.doubts[TWO_KINDS] = (
            f"{shown(first.name)} and {shown(second.name)} may hold different things, yet an id in "
            "both is one vertex: keep them apart with --u-prefix a: --v-prefix b:, or confirm "
            "with --u-prefix ''"
        )


def refuse_pointed_ids(pointed: list[str], field: Field) -> None:
    """pandas writes ``7.0`` in a column that had a gap, and ``7`` in any other."""
    if pointed and all(re.fullmatch(r"-?\d+\.0", cell) for cell in pointed):
        raise TopicsError(
            f"{field.label} has ids like {shown(pointed[0])}: pass --whole-ids if that is the "
            f"vertex {shown(pointed[0][:-2])}, or --no-whole-ids if it is another"
        )


def of_weights(unused: dict[str, list[str]], account: Account) -> None:
    """Given the numeric columns that were not read. Times and keys are no weights."""
    for name, cells in unused.items():
        is_key = re.search(r"(?i)(^|[\W_])(id|index|unnamed|time|timestamp|ts|year)($|[\W_])", name)
        if not is_key and not all(map(_MOMENT.fullmatch, cells)) and name != "1":
            given = name if re.fullmatch(r"[\w.]{1,40}", name) else shown(name)
            account.doubts[UNREAD_WEIGHTS] = (
                f"every edge weighs 1: pass --w {given} if that holds the weights, or confirm "
                "with --w none"
            )
            return


def of_missing_ids(
    mapping: Mapping, columns: dict[Field, Column], mapped: Mapped, account: Account
) -> None:
    """Cells that are empty, and words that would join strangers."""
    if mapped.counts[LONE] and not any((columns[end].kinds == LIST).any() for end in mapping.ends):
        account.doubts[MISSING_IDS] = (
            "some rows lack an id, and only mention their other one: confirm with --null ''"
        )
    if mapped.updates.names is None or NULL_WORDS in account.doubts:
        return
    for end in mapping.ends:
        if (found := columns[end].spots(_NULL_WORDS)).any():
            found = found & (np.bincount(mapped.records, minlength=len(found)) > 0)
        if found.any():
            cells = columns[end].take(found).elements()[0]
            _note_null(cells.take(cells.among(_NULL_WORDS)).values()[0], account)


def _note_null(word: str, account: Account) -> None:
    account.doubts[NULL_WORDS] = (
        f"{shown(word)} is read as a vertex: pass --null '{word}' if it means no id, or confirm "
        "with --null ''"
    )


def of_null_words(names: Names, account: Account) -> None:
    """For ids that no mapping has seen."""
    for at in np.flatnonzero(spelled_as(names, _NULL_WORDS))[:1]:
        _note_null(
            names.data[names.offsets[at] : names.offsets[at + 1]].tobytes().decode(), account
        )


def refuse_dates_as_numbers(cells: list[str], field: Field) -> None:
    """20310517 and 47985 are each a day in 2031, or a second of 1970."""
    for pattern, what in _DATES_AS_NUMBERS:
        if cells and all(map(pattern.fullmatch, cells)):
            raise TopicsError(
                f"{field.label} may hold {what} such as {cells[0]}, or seconds since 1970: write "
                "dates as in 2031-05-17, or confirm with --t-unit s"
            )
