"""Output paths: checked before the work, and replaced only by a whole file."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...numerics.errors import InputError, SigncemError
from ..filesystem import atomic

_ONLY_2D = {".csv"}


def check_output(
    path: str | os.PathLike[str], formats: Collection[str], ndim: int | None = None
) -> Path:
    """Refuse a path that could not be written, and return it with `~` expanded.

    `formats` are the extensions allowed, such as ".png"; `ndim` is the medium's number of axes.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file to write, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    known = [f".{extension.lstrip('.')}" for extension in formats]
    usable = [extension for extension in known if ndim != 3 or extension not in _ONLY_2D]
    try:
        _check_place(_target(file))
        if (extension := file.suffix.lower()) not in usable:
            cause = f"{extension} cannot hold 3D" if extension in known else "unknown extension"
            raise InputError(f"{cause}. Use one of {', '.join(usable)}.")
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return file


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same extension, which replaces `path` on success.

    This is `atomic` for a user's own file: it also syncs the data, follows a symbolic link and
    keeps the old file's permissions.
    """
    file = Path(path).expanduser()
    target = _target(file)
    try:
        with atomic(target, f".partial-{secrets.token_hex(6)}{file.suffix.lower()}") as partial:
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, partial)
    except OSError as error:
        raise SigncemError(
            f"Cannot write {path}: {error.strerror or error}. Nothing was replaced. "
            "Check the folder and its free space."
        ) from error


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _check_place(target: Path) -> None:
    if target.is_dir():
        raise InputError("it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist. Create it first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError("it is read-only, or not an ordinary file. Choose another path.")
    tempfile.TemporaryFile(dir=target.parent).close()
