"""Files read into plain rows, and the command line run in this process."""

import json
from contextlib import closing
from typing import NamedTuple

from processor.cli import main
from tests.support.decoded import rows_of
from topics.files.options import ReadOptions
from topics.files.pieces import Account, BadRow
from topics.files.reader import read
from topics.files.source import Source


class Read(NamedTuple):
    """``items`` holds ``(line, u, v, sign, w)`` and bad rows, in the order they came."""

    items: list
    mentions: list
    account: Account

    @property
    def bad(self):
        return [item for item in self.items if isinstance(item, BadRow)]

    @property
    def rows(self):
        assert not self.bad
        return [item[1:] for item in self.items]

    @property
    def pairs(self):
        return [row[:2] for row in self.rows]


def read_file(path, **options):
    found = Read([], [], Account())
    with closing(Source(str(path), options.get("member"))) as source:
        for item in read(source, ReadOptions(**options), found.account):
            if isinstance(item, BadRow):
                found.items.append(item)
            elif item.mentions:
                assert all(u == v for u, v, _, _ in rows_of(item.updates))
                found.mentions.extend(row[0] for row in rows_of(item.updates))
            else:
                numbered = zip(item.lines, rows_of(item.updates), strict=True)
                found.items.extend((int(line), *row) for line, row in numbered)
    return found


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def messages(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def results(self):
        assert self.status == 0, self.err + self.out
        return [message["result"] for message in self.messages]


def run_here(capsys, *words):
    try:
        status = main(list(map(str, words)))
    except SystemExit as stop:
        status = stop.code
    return Ran(status, *capsys.readouterr())
