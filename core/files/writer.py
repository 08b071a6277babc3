"""Replace files safely. All of phasekit's files are written through this module.

Windows refuses to replace a file that another program has open. A virus scanner or a sync client
lets go in a moment, so the writer waits. Excel does not, so the new version is then kept beside the
old one, as `trials.waiting.csv` for `trials.csv`, until a later write can put it in place.
"""

import contextlib
import errno
import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeVar

from phasekit.core.errors import PhasekitError
from phasekit.core.files.paths import any_length, plain

T = TypeVar("T")
_PATIENCE_S = 2.0
_SHORT_PATIENCE_S = 0.5  # For a file that is already known to be locked.


class WriteError(PhasekitError, OSError):
    """A file could not be written. It is as it was before."""

    def __str__(self) -> str:
        return str(self.strerror)


class FileLocked(WriteError):
    """Another program holds a file. The new version is safe beside it, where `newest` finds it."""


def write_file(path: Path, content: str | bytes, *, durable: bool = False) -> None:
    """Write a whole file, with text as UTF-8. A crash leaves the old file or the new one.

    With `durable`, it is forced to the disk first, so that this holds for a power cut too.

    Raises
    ------
    FileLocked
        If another program holds the file for over two seconds.
    WriteError
        For any other cause. Both are `OSError`s, with a message for the user.
    """
    path = any_length(path)
    # Sync clients leave `.tmp` files alone, and no two writers share this name.
    draft = path.with_name(f"{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                force_to_disk(file)
        _put_in_place(draft, path)
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, f"Cannot write {plain(path)}: {error.strerror}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def read_file(path: Path) -> bytes:
    """Read a whole file. If another program has locked it briefly, wait for it."""
    return _patiently(path.read_bytes, _PATIENCE_S)


def newest(path: Path) -> Path:
    """Return `path`, or the waiting copy beside it if `path` was locked at the last write."""
    waiting = _waiting(path)
    return waiting if waiting.exists() else path


def force_to_disk(file: IO[bytes]) -> None:
    """Flush a file to the disk, as far as its file system can. Some network folders cannot."""
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def is_lock(error: OSError) -> bool:
    """Whether an error means that another program has the file open."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY  # EBUSY: over SMB.


def _waiting(path: Path) -> Path:
    return path.with_name(f"{path.stem}.waiting{path.suffix}")


def _put_in_place(draft: Path, path: Path) -> None:
    if path.is_dir():  # Windows would report this as it does a lock.
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    waiting = _waiting(path)
    # If a waiting copy exists, replace that first, so that it is never older than the file.
    if not waiting.exists() and _move(draft, path, _PATIENCE_S):
        return
    if not _move(draft, waiting, _PATIENCE_S):
        raise PermissionError(errno.EACCES, "another program holds it. Close that program")
    if not _move(waiting, path, _SHORT_PATIENCE_S):
        raise FileLocked(
            errno.EACCES,
            f"{plain(path)} is open in another program, or is read-only. Close it there. "
            f"The new version is beside it, as {waiting.name}.",
        )


def _move(source: Path, target: Path, patience_s: float) -> bool:
    """Replace `target`. Returns False if either file stays locked."""
    try:
        _patiently(lambda: os.replace(source, target), patience_s)
    except OSError as error:
        if not is_lock(error):
            raise
        return False
    return True


def _patiently(action: Callable[[], T], patience_s: float) -> T:
    deadline = time.monotonic() + patience_s
    while True:
        try:
            return action()
        except OSError as error:
            if not is_lock(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.02)
