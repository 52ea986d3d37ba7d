"""One build at a time. The operating system holds the lock, so it ends with its process."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import filelock

from ..numerics.errors import StoreError
from .chunks import writing

LOCK = Path("records", "build.lock")  # inside an array, where Zarr readers look for no members


def locked(root: Path) -> AbstractContextManager[None]:
    return holding(
        root / LOCK,
        f"The store {root} is locked: another build of it is running. Wait for that one to end, "
        "or choose another path.",
    )


@contextmanager
def holding(file: Path, busy: str) -> Iterator[None]:
    """Lock `file` for the block, creating its folders, or raise `StoreError(busy)`."""
    lock = filelock.FileLock(file, blocking=False)
    with writing(file.parent):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StoreError(busy) from None
    try:
        yield
    finally:
        lock.release()
