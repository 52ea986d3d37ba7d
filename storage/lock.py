"""One build at a time, by a lock that ends with its process."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import filelock

from ..numerics.errors import StoreError
from .filesystem import writing

LOCK = Path("records", "build.lock")  # inside an array, where Zarr readers look for no members
LEASE = ".lease"  # ends the name of the file that stands in for a lock where there is no `flock`
LEASE_SECONDS = 30.0  # after which a lease that is not renewed has ended

# From Lustre without its flock option, NFS without its lock daemon, and Linux's own ENOTSUPP.
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524}


def locked(root: Path) -> AbstractContextManager[None]:
    return holding(
        root / LOCK,
        f"The store {root} is locked: another build of it is running. Wait for that one to end, "
        "or choose another path.",
    )


@contextmanager
def holding(file: Path, busy: str) -> Iterator[None]:
    """Lock `file` for the block, creating its folders, or raise `StoreError(busy)`.

    A lease runs out while its process is paused. If another process took it meanwhile, the block
    ends in a `StoreError`, since the folder may no longer hold what this one wrote.
    """
    with writing(file.parent):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = _acquire(file)
        except filelock.Timeout:
            raise StoreError(busy) from None
    try:
        yield
    finally:
        lock.release()
    loss = lock.compromise if isinstance(lock, filelock.SoftFileLease) else None
    if loss and loss.reason != "refresh-failed":
        raise StoreError(
            f"Another run took over the lock {loss.lock_file} while this one was paused, so both "
            "may have written there. Once it has ended, run the same command again."
        )


def _acquire(file: Path) -> filelock.BaseFileLock:
    """The operating system's lock, or else a lease.

    filelock's own fallback is a marker that stays for ever if its machine is another.
    """
    lock: filelock.BaseFileLock = filelock.FileLock(file, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lock = filelock.SoftFileLease(file.with_suffix(LEASE), lease_duration=LEASE_SECONDS)
        lock.acquire(timeout=1.5 * LEASE_SECONDS)  # only time tells a dead holder from a live one
    return lock
