"""The bytes of a file or of standard input, decompressed."""

import contextlib
import importlib
import os
import re
import select
import stat
import sys
import tempfile
from collections.abc import Callable
from typing import IO, Any

from topics.errors import TopicsError

_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b\x08", "gzip"),
    "bzip2": (rb"BZh[1-9]1AY&SY", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
    "zstd": (rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18", ""),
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


class _Zstd:
    """pyarrow unpacks it, from anything that reads as a file does."""

    closed = False

    def __init__(self, stored: _Stream) -> None:
        self.read = stored.read

    def close(self) -> None:
        pass

    @classmethod
    def open(cls, stored: _Stream) -> Any:
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(cls(stored), "r"), "zstd")


class Source:
    """An open input. ``size`` is None for a pipe; it and ``position`` count bytes as stored.

    Of a zip archive it is one ``member``, unless the archive ``is_workbook``.
    """

    def __init__(self, path: str, member: str | None = None) -> None:
        self.path = self._name = path
        self._held = contextlib.ExitStack()
        # Unbuffered: a thread that waits on a buffered standard input would block the exit.
        self.file = open(os.dup(sys.stdin.fileno()) if path == "-" else path, "rb", 0)  # noqa: SIM115
        self._held.enter_context(self.file)
        status = os.fstat(self.file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._stored = self._plain = _Stream(self.file.read, self._is_quiet)
        self.compression: str | None = None
        self.is_workbook = False
        self._copy: IO[bytes] | None = None
        try:
            self._unpack_stream()
            if self.peek(4) in (b"PK\x03\x04", b"PK\x05\x06"):
                self._open_archive(member)
        except BaseException:
            self.close()
            raise

    def peek(self, size: int) -> bytes:
        return self._plain.peek(size)

    def read(self, size: int, least: int | None = None) -> bytes:
        return self._plain.read(size, least)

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
        return os.path.splitext(re.sub(r"\.(gz|bz2|xz|zstd?)$", "", self._name.lower()))[1]

    def seekable(self) -> IO[bytes]:
        """All the bytes as a file, from its start. A pipe is first copied to a temporary one."""
        if self.plain_size is None and self._copy is None:
            self._copy = self._held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._copy.writelines(iter(lambda: self.read(1 << 20), b""))
        file = self._copy or self.file
        file.seek(0)
        return file

    def close(self) -> None:
        self._held.close()

    def _is_quiet(self) -> bool:
        return self.size is None and not select.select([self.file], [], [], _QUIET_SECONDS)[0]

    def _unpack_stream(self) -> None:
        for name, (magic, module) in _COMPRESSIONS.items():
            if re.match(magic, self.peek(10)):
                opener: Any = importlib.import_module(module) if module else _Zstd
                self._read_from(opener.open(self._plain), name)
                return

    def _open_archive(self, member: str | None) -> None:
        from topics.files.archives import member_of

        if (found := member_of(self.seekable(), member)) is None:
            self.is_workbook = True
            return
        self._name, self._copy = found[0], None
        self._read_from(found[1], "zip")
        self._unpack_stream()

    def _read_from(self, packed: Any, compression: str) -> None:
        def unpack(size: int) -> bytes:
            try:
                data = bytes(packed.read(size))
            except TopicsError:
                raise
            except Exception as error:  # each library has its own
                message = f"the {compression} data is damaged or cut short ({error})"
                raise TopicsError(message) from None
            if compression == "zip" and self.size is not None:
                self.note_position(self.file.tell())
            return data

        self.compression = " in ".join(filter(None, [compression, self.compression]))
        self._plain = _Stream(unpack)
