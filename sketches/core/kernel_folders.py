"""Where compiled kernels are kept, on machines where little or nothing can be written.

Loading a kernel runs its code, so a folder that a stranger could have filled is never read.
"""

import functools
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path


def folders(source: Path, chosen: str, user_wide: str, subfolder: str) -> Iterator[Path]:
    """The places for the kernels of the package ``source``, best first.

    ``chosen`` and ``user_wide`` are shared with other packages, and hold it as ``subfolder``.
    """
    if chosen:
        yield Path(chosen, subfolder)
    yield source / "__pycache__"
    # With no home, the path still starts with "~".
    if os.path.isabs(user_wide) and writable(Path(user_wide, subfolder)):
        yield Path(user_wide, subfolder)
    if private := _private():
        yield private / subfolder


@functools.cache
def writable(folder: Path) -> bool:
    """Whether files can be made in a folder, which is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _private() -> Path | None:
    """A temporary folder that only this user can enter, and that later runs find again."""
    if os.name != "posix":
        return None
    folder = Path(os.environ.get("TMPDIR") or "/tmp", f"edgesketch-kernels-{os.geteuid()}")
    try:
        if not os.path.lexists(folder):
            folder.mkdir(0o700, exist_ok=True)
        held = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        own, parent = os.fstat(held), folder.parent.stat()
    except OSError:
        return None
    if own.st_uid == os.geteuid() and not own.st_mode & 0o077:
        # The descriptor stays with this folder even if someone puts another under its name.
        if (by_descriptor := Path(f"/proc/self/fd/{held}")).is_dir():
            return by_descriptor
        guarded = parent.st_mode & stat.S_ISVTX or not parent.st_mode & 0o022
        if guarded and parent.st_uid in (0, own.st_uid):
            return folder
    os.close(held)
    return None
