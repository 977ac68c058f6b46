"""Write a file whole or not at all."""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from fluorobayes.data import InputError
from fluorobayes.io._limits import cause_of

_REMEDIES = {
    (errno.EACCES, errno.EPERM, errno.EBUSY): "close it in Excel or wherever it is open, or choose "
    "a place where you may write",
    (errno.ENOSPC, errno.EDQUOT, errno.EFBIG): "free some space or choose another place",
    (errno.ENAMETOOLONG, errno.ENOENT, errno.EINVAL): "choose a shorter and plainer path",
}
# On Windows a virus scanner or an indexer holds each new file for a moment.
_WAITS_S = (0.05, 0.15, 0.4)


@contextlib.contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write into a sentence."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else cause_of(error)
        remedies = (text for codes, text in _REMEDIES.items() if error.errno in codes)
        remedy = next(remedies, "choose another place")
        raise InputError(f"{path}: It could not be written ({cause}); {remedy}.") from error


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, waiting a little if another program holds it."""
    for wait_s in _WAITS_S:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait_s)
    source.replace(target)


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` if all goes well."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    with write_errors(path):
        try:
            yield temporary
            move(temporary, path)
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
