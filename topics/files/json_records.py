"""JSON objects as records: which fields hold the edge, and the pieces that they give."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET

from topics import codec
from topics.bindings.batch import Batch
from topics.bindings.shape import Shape
from topics.decoding import bulk
from topics.files import columns, doubts, headings
from topics.files.endpoints import holds_operations
from topics.files.meaning import check_different, mapping_of, pieces
from topics.files.options import ReadOptions
from topics.files.pieces import Account, BadRow, Items, Piece, shown
from topics.mapping.column import MISSING, Column, Ints
from topics.mapping.edges import map_records
from topics.mapping.paths import parse_path
from topics.mapping.spec import INSERT, Field, Mapping
from topics.mapping.values import Values

_GRAPH, _OP, _W, _U, _V, _T = (Field((name,), name) for name in ("graph", "op", *"wuvt"))
_SAMPLED_BYTES = 1 << 16


class JsonRecords:
    """Reads objects like those of a ``sample``. ``is_own`` says that they are our own updates."""

    def __init__(self, sample: Sequence[bytes], options: ReadOptions, account: Account) -> None:
        small = [value for value in sample[: doubts.SAMPLE_ROWS] if len(value) <= _SAMPLED_BYTES]
        objects = [row for row in bulk.each(codec.decode, small).rows if isinstance(row, dict)]
        names = list(dict.fromkeys(str(name) for row in objects for name in row))

        def find(option: str, given: str) -> Field:
            literal = given in names or not re.search(r"[.\[]", given)
            return Field((given,) if literal else parse_path(f"--{option}", given), given)

        self._account, self._wary = account, options.null is None
        given = mapping_of(options, find)
        self._mapping = mapping = _completed(given, options, names)
        check_different(mapping, "field")
        own = replace(mapping_of(ReadOptions(), find), u=_U, v=_V, w=_W, op=_OP)
        self.is_own = mapping == own
        if (
            options.t is None
            and not options.nodes
            and "t" not in {f.path[0] for f in mapping.fields}
        ):
            self._mapping = mapping = replace(mapping, t=_T, checks_times=False)
        insert = next(word for word, sign in mapping.words.items() if sign == INSERT)
        self._defaults: dict[Field | None, Any] = {}
        self._defaults |= {mapping.w: 1} if given.w is None else {}
        self._defaults |= {mapping.op: insert} if given.op is None else {}
        roots = {field.path[0] for field in mapping.fields}
        paths = [field.path for field in mapping.fields] + [_GRAPH.path] * ("graph" not in roots)
        self._shape = Shape(paths, lists=[end.path for end in mapping.ids or mapping.ends[1:]])
        if not self.is_own:
            told = {role: getattr(mapping, role) for role in ("w", "op", "t")}
            absent: dict[str, Any] = {r: None for r, f in told.items() if f and f.name not in names}
            unused = [name for name in names if name not in roots and name != "graph"]
            account.phrases.append(columns.describe(replace(mapping, **absent), unused))
        _note_doubts(mapping, options, objects, [n for n in names if n not in roots], account)

    def items(self, values: Sequence[bytes], lines: Ints, places: Ints | None = None) -> Items:
        """``places`` has each value's place in its line's array, from 1; or 0."""
        table, absent, failed = self._shape.parse(Batch(values))
        fields: dict[Field, Column] = {f: table[f.path] for f in self._mapping.fields}
        for field, default in self._defaults.items():
            if field is not None and (fields[field].kinds == MISSING).any():
                fields[field] = Values(
                    [default if c is UNSET else c for c in fields[field].values()]
                )
        codes, graphs = table.get(_GRAPH.path, Values([UNSET] * len(values))).distinct()
        nameless = [not (graph is UNSET or codec.is_name(graph)) for graph in graphs]
        for at in np.flatnonzero(absent | np.array(nameless, np.bool_)[codes]).tolist():
            failed.setdefault(at, "it is null" if absent[at] else f"graph must be {codec.NAME}")
        signs = np.ones(len(values), np.int8)
        signs[list(failed)] = 0
        mapped = map_records(self._mapping, fields, signs)
        for at, reason in (failed | mapped.failed).items():
            mapped.failed[at] = _explained(reason, values[at], 0 if places is None else places[at])
        if self._wary:
            doubts.of_missing_ids(self._mapping, fields, mapped, self._account)
        start = 0
        for item in pieces(mapped, lines, self._account):
            if isinstance(item, BadRow):
                yield item
                continue
            own = codes[mapped.records[start : (start := start + len(item.updates))]]
            for code in np.unique(own).tolist():
                rows, graph = own == code, graphs[code]
                some = item.updates.take(rows), np.asarray(item.lines)[rows]
                yield Piece(*some, None if graph is UNSET else graph)


def _completed(mapping: Mapping, options: ReadOptions, names: list[str]) -> Mapping:
    """Our own names, unless the objects have neither ``u`` nor ``v`` and say otherwise."""
    if options.nodes:
        name = names[columns.vertex_column(names)] if names and not mapping.u else "id"
        return replace(mapping, u=mapping.u or Field((name,), name))
    u, v, w = _U, _V, _W
    if not (mapping.ids or (mapping.u and mapping.v) or {"u", "v"} & set(names)):
        others = [name for name in names if name not in ("graph", "op", "w", "weight")]
        pair = headings.endpoints(others)
        if pair is None and len(others) == 2 and all(map(headings.is_heading, others)):
            pair = 0, 1
        if pair is not None:
            u, v = (Field((others[at],), others[at]) for at in pair)
            w = Field(("weight",), "weight") if "weight" in names and "w" not in names else w
    taken = {field.path[0] for field in mapping.fields if field not in _compared(mapping)}
    return replace(
        mapping,
        u=None if mapping.ids else mapping.u or u,
        v=None if mapping.ids else mapping.v or v,
        w=w if options.w is None and w.name not in taken else mapping.w,
        op=_OP if options.op is None and "op" not in taken else mapping.op,
    )


def _compared(mapping: Mapping) -> set[Field]:
    """The fields that only ``where`` reads."""
    return set(mapping.fields) - set(replace(mapping, where=()).fields)


def _note_doubts(
    mapping: Mapping,
    options: ReadOptions,
    objects: list[dict[str, Any]],
    unused: list[str],
    account: Account,
) -> None:
    def cells(field: Field, kinds: tuple[type, ...]) -> list[str]:
        found = Values(objects).inside(field.path).values()
        return [str(cell) for cell in found if type(cell) in kinds]

    if mapping.u is not None and mapping.v is not None:
        u, v = (cells(end, (int, str)) for end in mapping.ends)
        doubts.of_sides(mapping, options, u, v, account)
    if options.op is None and mapping.op is not None and not cells(mapping.op, (int, str)):
        for name in unused[:100]:
            words = [[word] for word in cells(Field((name,), name), (str,))]
            if holds_operations(words, 0):
                account.doubts[doubts.UNREAD_OPS] = (
                    f"every object is an insert: pass --op {shown(name)} if that field says which "
                    "are, or confirm with --op none"
                )
    if options.w is None and mapping.w is not None and not cells(mapping.w, (int, float, str)):
        unused = sorted(unused[:100], key=lambda name: not columns.WEIGHT.fullmatch(name.lower()))
        numeric = {name: cells(Field((name,), name), (int, float)) for name in unused}
        doubts.of_weights({name: some for name, some in numeric.items() if some}, account)


def _explained(reason: str, value: bytes, place: int) -> str:
    if value.decode(errors="ignore").encode() != value:
        return "it is not UTF-8; name the file's encoding, as in --encoding cp1252"
    if value.startswith(b"[") and (faults := bulk.each(codec.decode, [value]).failed):
        reason = faults[0]
    if missing := re.match("(.*?) is missing($|;)", reason):
        reason = f"the field `{missing[1]}` is missing; --u, --v, --w and --op name other fields"
    return f"update {place} of its array: {reason}" if place else reason
