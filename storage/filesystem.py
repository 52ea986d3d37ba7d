"""Writing files whole, and reading those that another machine has just written.

NFS and its kin remember for up to a minute that a file was missing. A build looks for each tile
before a worker writes it, so a plain `open` would not find the tile afterwards.
"""

import errno
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path

from ..numerics.errors import StoreError

PARTIAL = ".partial"  # ends the name of a file that is still being written
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


@contextmanager
def atomic(file: Path, partial_name: str | None = None) -> Iterator[Path]:
    """Yield a path beside `file` to write to, and rename it to `file` if the block succeeds.

    No reader ever sees half a file. Only a killed process leaves the partial one behind.
    """
    partial = file.with_name(partial_name or f"{file.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield partial
        partial.replace(file)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_file(file: Path, *parts: bytes | memoryview) -> None:
    """Replace a store's file in one step. It is not synced, as its reader checks it."""
    with writing(file), atomic(file) as partial, partial.open("wb") as stream:
        stream.writelines(parts)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a `StoreError` with its remedy."""
    try:
        yield
    except OSError as error:
        remedy = "Check that the folder exists and that you may write to it"
        if error.errno in _NO_ROOM:
            remedy = "Free some disk space, or raise the quota or the file-size limit"
        raise StoreError(
            f"Cannot write {path}: {error.strerror}. {remedy}, then run the same command again. "
            "Finished tiles are kept."
        ) from error


def open_uncached(file: Path) -> BufferedReader:
    """Open a file to read. `FileNotFoundError` is the server's word, and not a cache's."""
    try:
        return file.open("rb")
    except FileNotFoundError:
        _forget_absence(file)
        return file.open("rb")


def read_uncached(file: Path) -> bytes:
    with open_uncached(file) as stream:
        return stream.read()


def _forget_absence(path: Path) -> None:
    """Make the next look at `path` go to the server. This neither writes nor lists a folder."""
    folder = path.parent
    if folder != path and not folder.exists():
        _forget_absence(folder)
    with suppress(OSError):  # NFS checks whether a folder has changed when it is opened
        os.close(os.open(folder, os.O_RDONLY))
    if sys.platform == "linux" and folder.is_dir():
        with suppress(OSError):  # FUSE looks up a link's name anew, and Linux then links no folder
            os.link(folder, path, follow_symlinks=False)


def scratch_folder(parent: Path | None) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder in `parent`, which the workers should see, or else with the system's."""
    if parent is None or not os.access(parent, os.W_OK):
        parent = Path(tempfile.gettempdir())
    with writing(parent):
        return tempfile.TemporaryDirectory(
            prefix="signcem-", dir=parent, ignore_cleanup_errors=True
        )
