"""Which column is which: from the flags, from a header's names, or from the values."""

import re
from dataclasses import replace
from functools import partial

from topics.errors import TopicsError
from topics.files import doubts
from topics.files.endpoints import ends_among, holds_operations
from topics.files.headings import (
    MAX_COLUMNS,
    Rows,
    cells_of,
    declared_space,
    endpoints,
    kind_of,
    listed,
    named,
    plain,
)
from topics.files.meaning import Meaning, check_different, mapping_of, with_marks
from topics.files.options import ReadOptions, flag
from topics.files.pieces import Account, shown
from topics.mapping.paths import parse_path, spell
from topics.mapping.spec import ROLES, Field, Mapping

WEIGHT = re.compile(r"w|(edge )?weights?( \w+)?")
_OP = re.compile("op|operation")
_EVENT = re.compile("action|event|change|(event |change )?type|kind")
_VERTEX = ("id|node|vertex|(node|vertex) id", r".* id", "name|label")


def choose(
    options: ReadOptions,
    header: list[str] | None,
    rows: Rows,
    width: int,
    account: Account,
    doubt_points: bool = False,
) -> Meaning:
    """The meaning of each column, or an error that names the flag which would settle it."""
    if width > MAX_COLUMNS:
        raise TopicsError(f"a row has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    names = header or []
    mapping = mapping_of(options, partial(_find, header, width, options.nodes))
    if options.nodes:
        mapping = replace(mapping, u=mapping.u or _field(vertex_column(names), names))
    else:
        mapping = _completed(mapping, options, names, rows, width)
    if options.u_prefix is None and options.v_prefix is None:
        mapping = _in_declared_spaces(mapping, options.spaces)
    check_different(mapping, "column")
    mapping = with_marks(replace(mapping, one_line_ids=True), options.decimal, doubt_points)
    for field, mark in mapping.marks.items():
        mark.learn(cells_of(rows, int(field.path[0])))
    meaning = Meaning(mapping, wary=options.null is None)
    unused = sorted(set(range(width)) - set(meaning.used))
    for at in unused if mapping.op is None and options.op is None and not options.nodes else ():
        if options.op_words is not None or holds_operations(rows, at):
            raise TopicsError(
                f"column {at + 1} may say insert or delete: pass --op {at + 1}, "
                "or --op none to insert every row"
            )
    if mapping.u is not None and mapping.v is not None:
        u, v = (cells_of(rows, int(end.path[0])) for end in mapping.ends)
        doubts.of_sides(mapping, options, u, v, account)
    for field in mapping.ids if options.whole_ids is None else ():
        doubts.refuse_pointed_ids(cells_of(rows, int(field.path[0])), field)
    if mapping.t is not None and options.t_unit is None:
        doubts.refuse_dates_as_numbers(cells_of(rows, int(mapping.t.path[0])), mapping.t)
    if mapping.w is None and options.w is None:
        numeric = [at for at in unused if kind_of(rows, at) in ("integer", "number")]
        doubts.of_weights({_field(at, names).name: cells_of(rows, at) for at in numeric}, account)
    return meaning


def describe(mapping: Mapping, unused: list[str]) -> str:
    """The chosen columns in words."""

    def called(field: Field) -> str:
        return field.label if field.name.isdecimal() else shown(field.name)

    roles = {{"w": "weight", "t": "time"}.get(role, role): getattr(mapping, role) for role in ROLES}
    parts = [f"ids = {' '.join(map(called, mapping.ids))}"] * bool(mapping.ids)
    parts += [f"{role} = {called(field)}" for role, field in roles.items() if field is not None]
    prefixes = {"u": mapping.u_prefix, "v": mapping.v_prefix}
    parts += [f"{shown(prefix)} before {end}" for end, prefix in prefixes.items() if prefix]
    parts += ["no weights"] * (mapping.w is None and len(mapping.ends) > 1)
    return ", ".join(parts + [f"ignoring {listed(unused)}"] * bool(unused))


def describe_table(meaning: Meaning, header: list[str] | None) -> str:
    unused = [name for at, name in enumerate(header or []) if name and at not in meaning.used]
    return describe(meaning.mapping, unused)


def vertex_column(names: list[str]) -> int:
    """Where a list of vertices has its ids."""
    neo4j = [at for at, name in enumerate(names) if re.search(r":ID(\(|$)", name)]
    for pattern in _VERTEX:
        found = neo4j or [at for at, n in enumerate(names) if re.fullmatch(pattern, plain(n))]
        if len(found) == 1:
            return found[0]
        if found:
            break
    if len(names) > 1:
        raise TopicsError(f"the columns are {listed(names)}: name that of the ids with --nodes-id")
    return 0


def _completed(
    mapping: Mapping, options: ReadOptions, names: list[str], rows: Rows, width: int
) -> Mapping:
    """With the weight, the operation and the ends that no flag names."""

    def taken() -> set[int]:
        roles = filter(None, (getattr(mapping, role) for role in ROLES))
        return {int(field.path[0]) for field in (*roles, *mapping.ids)}

    if options.w is None:
        mapping = replace(mapping, w=_only(WEIGHT, names, "w", taken()))
    if options.op is None:
        telling = [name * holds_operations(rows, at) for at, name in enumerate(names)]
        op = _only(_OP, names, "op", taken()) or _only(_EVENT, telling, "op", taken())
        mapping = replace(mapping, op=op)
    if mapping.ids or (mapping.u and mapping.v):
        return mapping
    free = sorted(set(range(width)) - taken())
    compared = {int(each.field.path[0]) for each in mapping.where}
    if len(set(free) - compared) == 2 and not endpoints(names):
        free = sorted(set(free) - compared)
    known = (None if end is None else int(end.path[0]) for end in (mapping.u, mapping.v))
    u, v = ends_among(next(known), next(known), free, names, rows)
    return replace(mapping, u=mapping.u or _field(u, names), v=mapping.v or _field(v, names))


def _in_declared_spaces(mapping: Mapping, others: bool) -> Mapping:
    """Where there is only one id space, ids stay as they are written."""
    spaces = [declared_space(end.name) for end in mapping.ends]
    if mapping.ids or not (others or len(set(spaces)) > 1):
        return mapping
    prefixes = [f"{space}:" if space else "" for space in (*spaces, None)]
    return replace(mapping, u_prefix=prefixes[0], v_prefix=prefixes[1])


def _field(at: int, names: list[str]) -> Field:
    return Field((at,), (names[at] if at < len(names) else "") or str(at + 1))


def _find(header: list[str] | None, width: int, nodes: bool, option: str, given: str) -> Field:
    """A position, a name, or a name with a path into its cells."""
    said = flag("nodes_id" if nodes else option)
    if re.fullmatch("[0-9]{1,9}", given):
        if not 1 <= int(given) <= width:
            raise TopicsError(f"{said} {given}: the columns are numbered from 1 to {width}")
        return _field(int(given) - 1, header or [])
    if header is None:
        raise TopicsError(f"{said} {shown(given)}: no header has that name; give a position")
    if len(found := named(header, given)) == 1:
        return Field((found[0],), given if option == "ids" else header[found[0]])
    if not found and re.fullmatch(r"[^.\[]+(\.[^.\[\]]+|\[[0-9]{1,6}\])+", given):
        path = parse_path(said, given)
        if len(found := named(header, str(path[0]))) == 1:
            return Field((found[0], *path[1:]), spell(path))
    problem = "several columns have" if found else "no column has"
    raise TopicsError(f"{said} {shown(given)}: {problem} that name among {listed(header)}")


def _only(pattern: re.Pattern[str], names: list[str], role: str, taken: set[int]) -> Field | None:
    found = [at for at, n in enumerate(names) if pattern.fullmatch(plain(n)) and at not in taken]
    if len(found) > 1:
        choices = listed([names[at] for at in found])
        raise TopicsError(f"choose among the columns {choices} with {flag(role)}")
    return _field(found[0], names) if found else None
