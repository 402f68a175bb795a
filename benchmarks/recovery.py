"""How often recovery from sketch rows fails on hard shapes, and how many rounds it takes."""

import argparse
from collections import Counter

import numpy as np

from sketches.agm.hybrid import ROUNDS, Hybrid
from sketches.agm.recovery import recover
from sketches.core.arrays import I64
from sketches.core.table import Counted
from sketches.core.unionfind import singletons, span
from sketches.errors import SketchError
from sketches.interface import Request

SHAPES = ("path", "tree", "cycle", "chained cliques", "two hubs")


def shape_edges(shape: str, size: int, rng: np.random.Generator) -> tuple[I64, I64]:
    """A connected graph whose cuts are small."""
    later = np.arange(1, size)
    if shape == "tree":
        return (rng.random(size - 1) * later).astype(np.int64), later
    if shape == "cycle":
        return np.arange(size), np.roll(np.arange(size), 1)
    if shape == "two hubs":  # every vertex but two is a cut of two edges, the likeliest to fail
        return np.repeat([0, 1], size - 2), np.tile(later[1:], 2)
    if shape == "chained cliques":
        a, b = (np.arange(0, size, 10)[:, None] + ends for ends in np.triu_indices(10, 1))
        links = np.arange(10, size, 10)
        return np.append(a, links - 1), np.append(b, links)
    return later - 1, later


def trial(shape: str, size: int, seed: int, rounds: int = ROUNDS.default) -> tuple[str, int]:
    """Sketch every vertex, recover a forest and check it. Returns the outcome and the rounds."""
    rng = np.random.default_rng(seed)
    a, b = rng.permutation(size).astype(np.int32)[np.array(shape_edges(shape, size, rng))]
    store = Hybrid(seed, "trial", rounds, promote_at=0)
    store.add(Counted(a, b, np.ones(len(a), np.int32)), size)
    parent, exact = singletons(size), store.table.edges()
    span(parent, exact.a, exact.b)
    try:
        found = recover(store.rows, parent, Request("forest", {}, {}, None))
    except SketchError:
        return "undetermined", rounds
    pairs = np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)
    real = np.isin(found.forest.a.astype(np.int64) * size + found.forest.b, pairs).all()
    return "right" if real and parent.min() == -size else "wrong", found.rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    scale = 100 if parser.parse_args().quick else 1
    print("| Rounds | Vertices | Shape | Recoveries | Wrong | Undetermined | Most rounds used |")
    print("| --: | --: | --- | --: | --: | --: | --: |")
    for rounds, size, seeds in (
        (4, 1000, 500),
        (8, 1000, 2000),
        (12, 1000, 2000),
        (12, 32_770, 50),
    ):
        for shape in SHAPES:
            trials = [trial(shape, size, seed, rounds) for seed in range(seeds // scale)]
            seen = Counter(outcome for outcome, _ in trials)
            cells = (len(trials), seen["wrong"], seen["undetermined"], max(r for _, r in trials))
            print(f"| {rounds} | {size:,} | {shape} |", *(f"{cell:,} |" for cell in cells))


if __name__ == "__main__":
    main()
