"""From the fields of foreign messages to checked updates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import repeat
from operator import is_
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from topics.bindings.binding import Binding, spell
from topics.decoding import bulk
from topics.decoding.columns import from_lists, trimmed
from topics.limits import MAX_ID_BYTES
from topics.updates import Updates

Mask = NDArray[np.bool_]

_IDS = {int, str}
_NUMBERS = {int, float}
_SCALARS = {int, float, str, bool, type(None), type(UNSET)}
_SHOWN = 60


class Other(Enum):
    """Stands for a field that can be no id, weight or word, and that may be very large."""

    MAP = "a map"
    LIST = "a list"
    BINARY = "binary data"


@dataclass
class Fields:
    """One entry for each message of a list. Any of them may be any scalar, an Other or UNSET."""

    u: list[Any]
    v: list[Any]
    w: list[Any] | None


@dataclass
class Edges:
    """Sound updates, the messages that they came from, and why other messages gave none."""

    updates: Updates
    places: bulk.Places
    failed: dict[int, str]


def edges_of(
    binding: Binding, exact_set: bool, fields: Fields, wanted: Mask, deletes: Mask
) -> Edges:
    """The updates of the ``wanted`` messages. A set's deletes need no weight."""
    labels = {name: spell(path) for name, path in binding.paths("u", "v", "w").items()}
    failed: dict[int, str] = {}
    good = wanted.copy()
    odd = [_not_of(_IDS, ids) for ids in (fields.u, fields.v)]
    if binding.nullable and (odd[0] | odd[1]).any():
        missing = are(fields.u, UNSET) | are(fields.v, UNSET)
        good &= missing | ~(are(fields.u, None) | are(fields.v, None))
    for name, ids, mask in zip("uv", (fields.u, fields.v), odd, strict=True):
        for place in np.flatnonzero(good & mask).tolist():
            failed[place] = complaint(labels.get(name, name), ids[place], "a text or an integer")
        good &= ~mask
    weights = fields.w
    if weights is not None and not set(map(type, weights)) <= {float}:
        weights = _numbers(weights)
        unknown = np.isnan(weights)
        if exact_set:
            weights = np.where(deletes & unknown, 1.0, weights).tolist()
            unknown &= ~deletes
        for place in np.flatnonzero(good & unknown).tolist():
            failed[place] = complaint(labels["w"], (fields.w or [])[place], "a finite number")
        good &= ~unknown
    u, v = list(bulk.pick(fields.u, good)), list(bulk.pick(fields.v, good))
    w = None if weights is None else list(bulk.pick(weights, good))
    prefixes = (binding.u_prefix, binding.v_prefix)
    updates, faults = from_lists(u, v, deletes[good].tobytes(), w, prefixes)
    places = bulk.places_of(good)
    sound = np.ones(len(places), np.bool_)
    for mask, reason in faults:
        failed |= dict.fromkeys(places[mask].tolist(), reason)
        sound &= ~mask
    if not sound.all():
        updates, places = trimmed(updates.take(sound)), places[sound]
    return Edges(updates, places, failed)


def are(column: Sequence[Any], marker: object) -> Mask:
    return np.frombuffer(bytes(map(is_, column, repeat(marker))), np.bool_)


def looked_up(words: Sequence[Any], meanings: Mapping[Any, int]) -> NDArray[np.uint8]:
    """Each word's meaning, or 0."""
    return np.frombuffer(bytes(map(meanings.get, words, repeat(0))), np.uint8).copy()


def scalars(column: list[Any]) -> list[Any]:
    """The column, with an ``Other`` for each value that is no scalar."""
    if set(map(type, column)) <= _SCALARS:
        return column
    others: dict[type, Other] = {dict: Other.MAP, list: Other.LIST}
    return [v if type(v) in _SCALARS else others.get(type(v), Other.BINARY) for v in column]


def complaint(label: str, found: object, expected: str) -> str:
    if found is UNSET or found is None:
        return f"{label} is {'missing' if found is UNSET else 'null'}"
    if isinstance(found, Other):
        return f"{label} must be {expected}, not {found.value}"
    shown = repr(found[:_SHOWN] if isinstance(found, str) else found)
    return f"{label} must be {expected}, not {shown[:_SHOWN]}"


def _not_of(types: set[type], column: Sequence[Any]) -> Mask:
    if set(map(type, column)) <= types:
        return np.zeros(len(column), np.bool_)
    return ~np.frombuffer(bytes(map(types.__contains__, map(type, column))), np.bool_)


def _numbers(column: list[Any]) -> list[float]:
    """NaN stands for whatever is not a number. Decimal columns often travel as text."""
    if set(map(type, column)) <= _NUMBERS:
        try:
            return list(map(float, column))
        except OverflowError:
            pass
    return list(map(_number, column))


def _number(value: Any) -> float:
    if type(value) not in (int, float, str):
        return math.nan
    if type(value) is str and len(value) > MAX_ID_BYTES:  # float's error would quote it whole
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan
