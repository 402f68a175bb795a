"""Fixtures that write files, and read them with the readers or the command line."""

from functools import partial

import pytest

from tests.support.files import read_file, run_here
from topics.files import table, text


@pytest.fixture
def write(tmp_path):
    def write(content, name="edges.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(params=["row-by-row", "pyarrow", "tiny-blocks"])
def read(request, monkeypatch, write):
    """Reads some content by each route that a file can take."""
    if request.param != "row-by-row":
        monkeypatch.setattr(table, "SMALL_BYTES", 0)
    if request.param == "tiny-blocks":
        monkeypatch.setattr(text, "BLOCK_BYTES", 37)
        monkeypatch.setattr(text, "_MAX_BLOCKS_AHEAD", 10**6)
    return lambda content, name="edges.txt", **options: read_file(write(content, name), **options)


@pytest.fixture
def cli(capsys):
    return partial(run_here, capsys)


@pytest.fixture
def analyze(cli):
    def analyze(*words, ask=("components",)):
        return cli("analyze", *words, "--json", *(f"--query={query}" for query in ask))

    return analyze
