"""Whole columns of UTF-8 texts: joining them, and looking for words in them."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from topics.decoding.bulk import windows
from topics.decoding.columns import offsets_of
from topics.updates import Names

_JOINED_BYTES = 1 << 19


def end_to_end(parts: Sequence[Names]) -> Names:
    if len(parts) == 1:
        return parts[0]
    bases = np.cumsum([0, *(len(part.data) for part in parts)])
    starts = [part.offsets[:-1] + base for part, base in zip(parts, bases, strict=False)]
    return Names(np.concatenate([*starts, bases[-1:]]), np.concatenate([p.data for p in parts]))


def behind(leads: Names, places: NDArray[np.int64], names: Names) -> Names:
    """Each of the names, behind the lead at its place. Places may repeat."""
    lead_sizes = np.diff(leads.offsets)[places]
    offsets = offsets_of(lead_sizes) + names.offsets
    data = np.empty(offsets[-1], np.uint8)
    for rows in windows(np.diff(offsets), _JOINED_BYTES):  # an index takes 8 bytes for each byte
        sizes, own = lead_sizes[rows], names.offsets[rows.start : rows.stop + 1]
        runs = np.column_stack([sizes, np.diff(own)]).ravel()
        leading = np.repeat(np.resize([True, False], len(runs)), runs)
        shifts = np.repeat(leads.offsets[places[rows]] - offsets_of(sizes)[:-1], sizes)
        part = data[offsets[rows.start] : offsets[rows.stop]]
        part[leading] = leads.data[shifts + np.arange(len(shifts))]
        part[~leading] = names.data[own[0] : own[-1]]
    return Names(offsets, data)


def holding(names: Names, marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The texts in which some marked byte lies."""
    return np.unique(np.searchsorted(names.offsets, np.flatnonzero(marked), "right") - 1)


def spelled_as(names: Names, words: Collection[str]) -> NDArray[np.bool_]:
    """Which texts are one of the words."""
    offsets, data = names
    found = offsets[1:] == offsets[:-1] if "" in words else np.zeros(len(offsets) - 1, np.bool_)
    spellings = [word.encode(errors="surrogatepass") for word in words if word]
    if not (spellings and len(data)):
        return found
    # Most texts are ruled out by their last byte.
    likely = np.zeros(256, np.bool_)
    likely[[word[-1] for word in spellings]] = True
    lasts = data.take(offsets[1:] - 1, mode="clip").tobytes()
    some = np.flatnonzero(np.frombuffer(lasts.translate(likely.tobytes()), np.bool_))
    sizes = offsets[some + 1] - offsets[some]
    for word in spellings if len(some) else ():
        rows = some[sizes == len(word)]
        for place in reversed(range(len(word))):
            rows = rows[data[offsets[rows] + place] == word[place]]
        found[rows] = True
    return found
