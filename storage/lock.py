"""One build at a time. The operating system holds the lock, so it ends with its process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from ..numerics.errors import StoreError
from .chunks import writing

LOCK = Path("records", "build.lock")  # inside an array, where Zarr readers look for no members


@contextmanager
def locked(root: Path) -> Iterator[None]:
    lock = filelock.FileLock(root / LOCK, blocking=False)
    with writing(root):
        (root / LOCK.parent).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StoreError(
                f"The store {root} is locked: another build of it is running. Wait for that "
                "one to end, or choose another path."
            ) from None
    try:
        yield
    finally:
        lock.release()
