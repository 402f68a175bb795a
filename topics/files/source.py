"""The bytes of a file or of standard input, decompressed."""

import importlib
import os
import re
import select
import stat
import sys
from collections.abc import Callable

from topics.errors import TopicsError

_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b\x08", "gzip"),
    "bzip2": (rb"BZh[1-9]1AY&SY", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
}
_QUIET_SECONDS = 0.2
_LONGEST_MAGIC = 12


class _Stream:
    """Reads with a look ahead that works on pipes too."""

    def __init__(self, read: Callable[[int], bytes], quiet: Callable[[], bool] = bool) -> None:
        self._read, self._quiet = read, quiet
        self._ahead = b""
        self.taken = 0

    def peek(self, size: int) -> bytes:
        head = self.read(size, _LONGEST_MAGIC)
        self._ahead = head + self._ahead
        return head

    def read(self, size: int, least: int | None = None) -> bytes:
        """Short only at the end, or if a pipe falls quiet after ``least`` bytes."""
        parts = [self._ahead[:size]] if self._ahead else []
        held, self._ahead = len(self._ahead), self._ahead[size:]
        while held < size and not (held >= (least or size) and self._quiet()):
            if not (part := self._read(size - held)):
                break
            parts.append(part)
            held += len(part)
            self.taken += len(part)
        return b"".join(parts)


class Source:
    """An open input. ``size`` is None for a pipe; it and ``position`` count bytes as stored."""

    def __init__(self, path: str) -> None:
        self.path = path
        # Unbuffered: a thread that waits on a buffered standard input would block the exit.
        self.file = open(os.dup(sys.stdin.fileno()) if path == "-" else path, "rb", 0)  # noqa: SIM115
        status = os.fstat(self.file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._stored = self._plain = _Stream(self.file.read, self._is_quiet)
        self.compression: str | None = None
        for name, (magic, module) in _COMPRESSIONS.items():
            if re.match(magic, self._stored.peek(10)):
                self.compression = name
                self._unpacked = importlib.import_module(module).open(self._stored)
                self._plain = _Stream(self._unpack)
        self.peek, self.read = self._plain.peek, self._plain.read

    @property
    def position(self) -> int:
        return self._stored.taken

    def note_position(self, position: int) -> None:
        """For a reader that takes ``file`` and seeks in it."""
        self._stored.taken = position

    @property
    def plain_size(self) -> int | None:
        """The number of bytes that ``read`` will give, if that is known."""
        return None if self.compression else self.size

    @property
    def suffix(self) -> str:
        """The file's extension, under that of its compression."""
        return os.path.splitext(re.sub(r"\.(gz|bz2|xz)$", "", self.path.lower()))[1]

    def close(self) -> None:
        self.file.close()

    def _is_quiet(self) -> bool:
        return self.size is None and not select.select([self.file], [], [], _QUIET_SECONDS)[0]

    def _unpack(self, size: int) -> bytes:
        try:
            return bytes(self._unpacked.read(size))
        except Exception as error:  # each library has its own
            message = f"the {self.compression} data is damaged or cut short ({error})"
            raise TopicsError(message) from None
