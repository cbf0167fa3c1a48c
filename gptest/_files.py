"""Writing a file so that an interruption or a power cut leaves the old one, or none."""

import errno
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gptest.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` when the block ends well."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}.part{target.suffix}"
    try:
        made = [folder for folder in target.parents if not folder.exists()]
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _sync(scratch, os.O_RDWR)  # Windows syncs only what is open for writing
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
        for entry in (target, *made):
            # Windows cannot open a folder, and some network drives cannot sync one.
            with suppress(OSError):
                _sync(entry.parent, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another path.") from error


def _sync(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
        if sys.platform == "darwin":
            import fcntl

            # There fsync leaves the data in the drive's cache. Not every file system offers more.
            with suppress(OSError):
                fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that has no sync
            raise
    finally:
        os.close(handle)
