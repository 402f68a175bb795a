"""The buffer of the ``certificate`` sketch: edges in blocks, so that growing it copies nothing."""

import numpy as np

from sketches.core.arrays import I32, Arrays, nest
from sketches.growing.edges import NO_WEIGHTS, Plain

_BLOCK = 1 << 15


def _ends() -> I32:
    return np.empty(_BLOCK, np.int32)


class Waiting:
    """Edges in the order of their arrival. A block has weights only if one of them is not 1."""

    def __init__(self) -> None:
        self._blocks: list[Plain] = []
        self._count = self._weighted_blocks = 0

    def __len__(self) -> int:
        return self._count

    @property
    def blocks(self) -> list[Plain]:
        return [b.take(slice(self._count - i * _BLOCK)) for i, b in enumerate(self._blocks)]

    @property
    def nbytes(self) -> int:
        unused = -self._count % _BLOCK if self._count and len(self._blocks[-1].w) else 0
        return 8 * (self._count + self._weighted_blocks * _BLOCK - unused)

    def append(self, edges: Plain) -> None:
        while len(edges.a):
            at = self._count % _BLOCK
            if not at:
                self._blocks.append(Plain(_ends(), _ends(), NO_WEIGHTS))
            some, edges = edges.take(slice(_BLOCK - at)), edges.take(slice(_BLOCK - at, None))
            block, rows = self._blocks[-1], slice(at, at + len(some.a))
            if not len(block.w) and (some.w != 1).any():
                block = self._blocks[-1] = block._replace(w=np.empty(_BLOCK))
                block.w[:at] = 1
                self._weighted_blocks += 1
            block.a[rows], block.b[rows] = some.a, some.b
            block.w[rows] = some.w if len(some.w) and len(block.w) else 1
            self._count += len(some.a)

    def save(self) -> Arrays:
        saved = (nest(str(i), block._asdict()) for i, block in enumerate(self.blocks))
        return {name: array for arrays in saved for name, array in arrays.items()}

    def load(self, arrays: Arrays) -> None:
        if "a" in arrays:  # format 1 has one block, of any length
            self.append(Plain(**arrays))
        while f"{(at := self._count // _BLOCK)}/a" in arrays and not self._count % _BLOCK:
            block = Plain(**{name: arrays[f"{at}/{name}"] for name in Plain._fields})
            if len(block.a) < _BLOCK:
                self.append(block)
            else:
                self._blocks.append(block)
                self._count += _BLOCK
                self._weighted_blocks += len(block.w) > 0
