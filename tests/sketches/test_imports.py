"""The package's modules import each other in one direction only."""

import ast
import graphlib
from pathlib import Path

import sketches

ROOT = Path(sketches.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):  # under TYPE_CHECKING too
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_there_is_no_import_circle():
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for path in ROOT.rglob("*.py")
    }
    uses = {name: set(imported(path)) & set(paths) for name, path in paths.items()}
    assert "sketches.engine" in uses["sketches.graph"]
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) == len(paths)
