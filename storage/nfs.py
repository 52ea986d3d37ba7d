"""Reading files that another machine has just written.

NFS and its kin remember for up to a minute that a file was missing. A build looks for each tile
before a worker writes it, so it would not find the tile afterwards.
"""

import os
import sys
from contextlib import suppress
from io import BufferedReader
from pathlib import Path


def open_fresh(file: Path) -> BufferedReader:
    """Open a file to read. `FileNotFoundError` is the server's word, and not a cache's."""
    try:
        return file.open("rb")
    except FileNotFoundError:
        _forget_absence(file)
        return file.open("rb")


def read_fresh(file: Path) -> bytes:
    with open_fresh(file) as stream:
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
