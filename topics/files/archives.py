"""Zip archives: the one file that is meant, and limits on how far it may expand."""

import re
import zipfile
from typing import IO

from topics.errors import TopicsError
from topics.files.headings import listed

MAX_EXPANSION = 200
"""Times its stored size, for a file of over ``_ALWAYS_SAFE`` bytes."""

_ALWAYS_SAFE = 64 << 20
_WORKBOOK = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_ASIDE = re.compile(r"(?i)__MACOSX/.*|(.*/)?(\..*|(readme|licen[cs]e|copying)[^/]*|thumbs\.db)")


def member_of(file: IO[bytes], given: str | None) -> tuple[str, IO[bytes]] | None:
    """The name and the contents of the file to read, or None if the archive is a workbook."""
    try:
        archive = zipfile.ZipFile(file)
        files = [each for each in archive.infolist() if not each.is_dir()]
        if any(each.filename in _WORKBOOK for each in files):
            _check_size(sum(f.file_size for f in files), sum(f.compress_size for f in files))
            return None
        member = _chosen(files, given)
        _check_size(member.file_size, member.compress_size)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TopicsError("the archive is compressed in an unusual way: unpack it first")
        return member.filename, archive.open(member)
    except TopicsError:
        raise
    except Exception as error:  # zipfile raises many unrelated types
        reason = "it has a password" if "encrypted" in str(error) else str(error)[:200]
        raise TopicsError(f"the zip archive cannot be read: {reason}") from None


def _chosen(files: list[zipfile.ZipInfo], given: str | None) -> zipfile.ZipInfo:
    found = [each for each in files if not _ASIDE.fullmatch(each.filename)]
    names = [each.filename for each in found]
    if given is not None:
        found = [each for each in files if given in (each.filename, each.filename.split("/")[-1])]
    if len(found) != 1:
        raise TopicsError(
            f"choose among the files {listed(names)} with --member" if names else "it is empty"
        )
    return found[0]


def _check_size(size: int, stored: int) -> None:
    """zipfile reads no more than a file's stated size."""
    if size > max(_ALWAYS_SAFE, MAX_EXPANSION * stored):
        raise TopicsError(
            f"the archive expands from {stored:,} bytes to {size:,}, over {MAX_EXPANSION} times: "
            "if that is right, unpack it first"
        )
