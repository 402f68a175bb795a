"""Lets a sketch that counts edges say so, when it was given weights."""

import numpy as np

from sketches.core.arrays import Arrays
from sketches.core.batch import Batch
from sketches.interface import Summary

WEIGHTS_IGNORED = "weights_ignored"


class Unweighed:
    """Remembers whether any update had a weight other than 1."""

    def __init__(self) -> None:
        self._seen = False

    def note(self, batch: Batch) -> None:
        self._seen = self._seen or (batch.w is not None and bool((batch.w != 1).any()))

    def warn(self, summary: Summary) -> Summary:
        if self._seen:
            summary.warnings.add(WEIGHTS_IGNORED)
        return summary

    def save(self) -> Arrays:
        return {WEIGHTS_IGNORED: np.array([self._seen], np.uint8)}

    def load(self, arrays: Arrays) -> None:
        self._seen = WEIGHTS_IGNORED in arrays and bool(arrays[WEIGHTS_IGNORED][0])
