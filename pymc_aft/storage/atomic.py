"""Writing a file so that a reader finds either all of it or what was there before."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _inherit_access(old: Path, new: Path) -> None:
    """Give `new` the owner, the permissions and any access list of `old`, and open it to no one else."""
    before = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):  # Only the superuser may give a file away.
                os.chown(new, owner, group)
    shutil.copystat(old, new)
    os.utime(new)
    if new.stat().st_gid != before.st_gid:  # What the old group might do was not granted to this one.
        new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, whose file takes the place of `path` once the block ends without an error.

    A symbolic link stays, and the file that it names is replaced. That file's permissions are kept.
    """
    path = Path(os.path.realpath(path))
    if path.is_symlink():
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError(f"{path} is not a regular file, so it is not replaced. Give another path.")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if path.is_file():
            partial.touch(0o600)  # It holds patients' rows while it is being written, too.
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if path.is_file():
            _inherit_access(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
